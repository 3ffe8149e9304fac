"""The base class of the settings sections, and the field types that they share."""

import re
from difflib import get_close_matches
from typing import Annotated, Any, Literal, get_origin
from urllib.parse import urlsplit

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, model_validator
from pydantic_core import PydanticCustomError

from monitor.core.codes import STATION, stream_pattern


def written_as(pattern: str, words: str) -> AfterValidator:
    """Return a validator that requires text to match the regular expression `pattern`.

    `words` state the requirement, and follow the setting's name in the error message.
    """

    def check(text: str) -> str:
        if not re.fullmatch(pattern, text):
            raise PydanticCustomError("characters", "{words}", {"words": words})
        return text

    return AfterValidator(check)


StreamPattern = Annotated[str, AfterValidator(stream_pattern)]
Name = Annotated[
    str,
    Field(min_length=1, max_length=64),
    written_as(
        "[A-Za-z0-9._-]*",
        "may hold only letters, digits, '.', '_' and '-', because it becomes a topic",
    ),
]
StationCode = Annotated[
    str, written_as(STATION, "must be a network and a station with a dot between, such as AM.R1234")
]


def setting(default: Any, description: str, **limits: Any) -> Any:
    """Declare a setting with its description. A default of `...` makes it required."""
    return Field(default=default, description=description, **limits)


class Section(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _check_names(cls, values: Any) -> Any:
        if not isinstance(values, dict):
            return values
        checked = {}
        for name, value in values.items():
            if name not in cls.model_fields:
                nearest = get_close_matches(name, cls.model_fields, n=1, cutoff=0.5)
                advice = f"did you mean {nearest[0]!r}?" if nearest else "see `onsetd config`"
                raise ValueError(f"there is no setting {name!r}; {advice}")
            kind = get_origin(cls.model_fields[name].annotation)
            if kind is tuple and isinstance(value, str | dict):
                value = [value]
            elif kind is Literal and isinstance(value, str):
                value = value.lower()
            checked[name] = value
        return checked


def split_address(address: str, default_port: int) -> tuple[str, int]:
    """Return the host and port of `HOST:PORT`, `HOST`, `:PORT` or `[::1]:PORT`.

    The host defaults to 127.0.0.1. Raise ValueError if the address is malformed.
    """
    try:
        parts = urlsplit(f"//:{address}" if address.isdigit() else f"//{address}")
        host, port = parts.hostname or "127.0.0.1", parts.port
        host.encode("idna")
    except ValueError:
        parts = None
    if parts is None or parts.path or parts.username or " " in address or not address:
        raise ValueError("write the address as HOST:PORT, with a port up to 65535")
    return host, default_port if port is None else port


def _check_address(address: str) -> str:
    split_address(address, 0)
    return address


Address = Annotated[str, AfterValidator(_check_address)]
