"""What `onsetd check` says of one thing that it tried."""

from typing import Literal, NamedTuple


class CheckResult(NamedTuple):
    level: Literal["ok", "warning", "problem"]
    subject: str
    text: str
    advice: str | None = None
