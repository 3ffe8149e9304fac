"""Loading of settings from a TOML file, the environment and the command line."""

import re
import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, TypeVar

from pydantic import ValidationError

from monitor.config.base import Section
from monitor.config.wording import sentence
from monitor.errors import OnsetdError, cause
from monitor.system.disk import UNREADABLE, read_text

Tree = dict[str, Any]

_PREFIX = "ONSETD_"
_SECRET_NAMES = {"password", "token", "secret", "url", "webhook", "notify"}
# Deeper nesting is refused. No setting lies half as deep.
_DEEPEST_NESTING = 16
_S = TypeVar("_S", bound=Section)


def read_tree(path: Path) -> Tree:
    """Return a TOML file's values, with its relative paths resolved against its own folder."""
    try:
        tree = _parse_toml(text := read_text(path))
        if UNREADABLE in str(tree):
            row = text.count("\n", 0, text.find(UNREADABLE)) + 1
            raise OnsetdError(f"{path}, row {row}: it is not UTF-8; save the file as UTF-8")
        normal: Tree = _normalise("", tree, path.absolute().parent)
    except (ValueError, OSError, RuntimeError) as error:  # Also of a path that cannot be one.
        raise OnsetdError(f"{path}: not valid TOML: {cause(error)}") from None
    return normal


def _parse_toml(text: str) -> Tree:
    """Parse TOML. Raise ValueError if it is invalid, or nested deeply enough to
    overflow the stack.
    """
    too_deep = ValueError(f"its values are nested more than {_DEEPEST_NESTING} deep")
    try:
        tree = tomllib.loads(text)
    except RecursionError:
        raise too_deep from None
    level: list[Any] = [tree]
    for _ in range(_DEEPEST_NESTING):
        inner = (node.values() if isinstance(node, dict) else node for node in level)
        level = [value for values in inner for value in values if isinstance(value, dict | list)]
    if level:
        raise too_deep
    return tree


def _normalise(name: str, value: Any, folder: Path) -> Any:
    if isinstance(value, dict):
        return {_key(key): _normalise(_key(key), item, folder) for key, item in value.items()}
    if isinstance(value, list):
        return [_normalise(name, item, folder) for item in value]
    if isinstance(value, str) and "://" not in value:
        is_model = name in ("model", "name") and (folder / value).is_file()
        if is_model or name == "inventory" or name.endswith(("_file", "_dir")):
            return str(folder / Path(value).expanduser())
    return value


def _key(name: str) -> str:
    return name.strip().lower().replace("-", "_")


def apply_environment(tree: Tree, environment: Mapping[str, str], names: Iterable[str]) -> None:
    """Set values from variables: `ONSETD_MQTT__PASSWORD` sets `mqtt.password`.

    `names` are the settings outside any section. pydantic-settings cannot do this, because it
    cannot set a value in one of a repeated section, such as `ONSETD_SEEDLINK__0__TOKEN`.
    """
    plain = set(names)
    for variable, value in sorted(environment.items()):
        key = variable.removeprefix(_PREFIX).lower().replace("__", ".")
        if variable.startswith(_PREFIX) and ("." in key or key in plain):
            assign(tree, key, value)


def apply_assignments(tree: Tree, assignments: Iterable[str]) -> None:
    for assignment in assignments:
        key, equals, value = assignment.partition("=")
        if not equals:
            raise OnsetdError(f"--set {key}: write it as section.key=value")
        assign(tree, key, value)


def assign(tree: Tree, key: str, value: Any) -> None:
    """Set a dotted key. A number chooses one of a repeated section; without a number,
    all are set.
    """
    *parents, last = names = [_key(name) for name in key.split(".")]
    # A secret may begin with a bracket, unless it is a list of addresses.
    is_text = last in _SECRET_NAMES and last != "notify"
    if isinstance(value, str) and value.startswith(("[", "{")) and not is_text:
        try:
            value = _parse_toml(f"value = {value}")["value"]
        except ValueError:
            if not re.fullmatch(r"\[[\w:]+\](:\d+)?", value):  # An IPv6 address is plain text.
                raise OnsetdError(f"{key}: write a list as in TOML, such as ['a', 'b']") from None
    nodes: list[Any] = [tree]
    for name, following in zip(parents, names[1:], strict=True):
        nodes = [_child(node, name, [] if following.isdigit() else {}, key) for node in nodes]
        if not following.isdigit():
            nodes = [
                item for node in nodes for item in (node if isinstance(node, list) else [node])
            ]
    for node in nodes:
        _child(node, last, None, key)
        node[int(last) if isinstance(node, list) else last] = value


def _child(node: Any, name: str, new: Any, key: str) -> Any:
    if isinstance(node, dict) and not name.isdigit():
        return node.setdefault(name, new)
    if isinstance(node, list) and name.isdigit() and int(name) <= len(node):
        if int(name) == len(node):
            node.append(new)
        return node[int(name)]
    raise OnsetdError(f"{key}: there is no such setting; see `onsetd config`")


def validate(section: type[_S], tree: Tree, source: object) -> _S:
    """Return the checked settings, or raise OnsetdError with the first problem. It
    shows no secret.
    """
    try:
        return section.model_validate(tree)
    except ValidationError as error:
        first = error.errors()[0]
        problem, given = sentence(first), first["input"]
        shown = isinstance(given, str | int | float) and "@" not in str(given)
        if shown and not _SECRET_NAMES & set(first["loc"]) and repr(given) not in problem:
            problem += f" (it is {given!r})"
        raise OnsetdError(": ".join(filter(None, [str(source), problem]))) from None
