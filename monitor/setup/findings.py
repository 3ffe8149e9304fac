"""The result of one check of `onsetd check`."""

from typing import Literal, NamedTuple


class CheckResult(NamedTuple):
    level: Literal["ok", "warning", "problem"]
    subject: str
    text: str
    advice: str | None = None
