"""Helpers for text formats that have one entry on each line and no header row."""

import math
import re
import unicodedata
from collections.abc import Iterator
from datetime import UTC, datetime
from typing import NamedTuple

FENCE = re.compile(r"\s*(```|~~~)")
_DECIMAL_COMMA = re.compile(r"(?<=\d),(?=\d)")


class Line(NamedTuple):
    number: int
    text: str

    @property
    def words(self) -> list[str]:
        """The line's fields.

        A comma between digits is a decimal mark if something else separates the fields.
        """
        text = self.text
        if re.search(r"[;|]", text) or len(text.split()) > 2:
            text = _DECIMAL_COMMA.sub(".", text)
        return re.findall(r'[^\s,;|"]+', text)

    def place(self, source: object) -> str:
        return f"{source}, row {self.number}"


def plain_text(text: str) -> str:
    """Normalise full-width digits, no-break spaces and minus signs, and drop zero-width spaces."""
    return unicodedata.normalize("NFKC", text).replace("\u2212", "-").replace("\u200b", "")


def lines_of(text: str) -> Iterator[Line]:
    """Yield the numbered lines, with tabs expanded. A Markdown code fence becomes an empty line."""
    for number, line in enumerate(plain_text(text).split("\n"), 1):
        yield Line(number, "" if FENCE.match(line) else line.expandtabs().rstrip())


def number(name: str, word: str, low: float = -math.inf, high: float = math.inf) -> float:
    """Parse a finite number from `low` to `high`, or raise a ValueError that calls it `name`."""
    try:
        value = math.nan if "_" in word else float(word)
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise ValueError(f"{name} {word[:40]!r} is not a number")
    if not low <= value <= high:
        raise ValueError(f"{name} {word} is outside {low:g} to {high:g}")
    return value


def calendar_time(year: str, month: str, day: str, hour: str, minute: str, second: str) -> float:
    """Return a UTC date and time as seconds since 1970. Raises ValueError if it is not valid.

    Hours, minutes and seconds may exceed their normal ranges, as location programs allow.
    """
    try:
        midnight = datetime(int(year), int(month), int(day), tzinfo=UTC).timestamp()
    except ValueError:
        raise ValueError(f"{year}-{month}-{day} is not a date") from None
    minutes = 60 * number("hour", hour, 0, 48) + number("minute", minute, 0, 60)
    return midnight + 60 * minutes + number("second", second, -60, 3600)
