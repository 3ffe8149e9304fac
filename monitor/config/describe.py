"""The output of `onsetd config`: the settings as TOML, with descriptions and without secrets."""

import inspect
import json
import textwrap
from collections.abc import Iterator
from typing import Any, Literal, get_args, get_origin

from pydantic.fields import FieldInfo

from monitor.config.base import Section


def describe(settings: Section) -> str:
    return "\n".join(_section(type(settings), settings, "")).strip() + "\n"


def subsection(field: FieldInfo) -> type[Section] | None:
    """Return the class of a field that is a section or a repeated section, and otherwise None."""
    kinds = field.annotation, *get_args(field.annotation)
    return next((k for k in kinds if inspect.isclass(k) and issubclass(k, Section)), None)


def explanation(field: FieldInfo) -> str:
    choices = get_args(field.annotation) if get_origin(field.annotation) is Literal else ()
    return f"{field.description}" + (f". One of: {', '.join(choices)}" if choices else "")


def _section(kind: type[Section], values: Section | None, path: str) -> Iterator[str]:
    """Yield a section's lines of TOML. Without `values`, yield a commented-out example."""
    shown = values.model_dump(mode="json") if values else {}
    for name, field in kind.model_fields.items():
        if not subsection(field):
            yield from _comment(explanation(field))
            value = shown.get(name, None if field.is_required() else field.default)
            line = f"{name} = {toml_value(value)}".rstrip()
            yield line if values and value is not None else f"# {line}"
    for name, field in kind.model_fields.items():
        if child := subsection(field):
            repeated = get_origin(field.annotation) is tuple
            given = getattr(values, name, None)
            for item in (given or [None]) if repeated else [given]:
                title = f"[[{path}{name}]]" if repeated else f"[{path}{name}]"
                yield ""
                yield from _comment(" ".join((child.__doc__ or "").split()))
                yield title if item else f"# {title}"
                yield from _section(child, item, f"{path}{name}.")


def _comment(text: str) -> list[str]:
    return textwrap.wrap(text, 100, initial_indent="## ", subsequent_indent="## ")


def toml_value(value: Any) -> str:
    return "" if value is None else json.dumps(value, ensure_ascii=False)
