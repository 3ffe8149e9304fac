"""Takes a text without a header, in which each line is a record, and gives its lines and words."""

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
        """A comma marks decimals where something else separates the words."""
        text = self.text
        if re.search(r"[;|]", text) or len(text.split()) > 2:
            text = _DECIMAL_COMMA.sub(".", text)
        return re.findall(r'[^\s,;|"]+', text)

    def place(self, source: object) -> str:
        return f"{source}, row {self.number}"


def plain_text(text: str) -> str:
    """Without full-width digits, hard spaces, typeset minus signs and invisible spaces."""
    return unicodedata.normalize("NFKC", text).replace("\u2212", "-").replace("\u200b", "")


def lines_of(text: str) -> Iterator[Line]:
    """Tabs are expanded, and a Markdown fence is an empty line."""
    for number, line in enumerate(plain_text(text).split("\n"), 1):
        yield Line(number, "" if FENCE.match(line) else line.expandtabs().rstrip())


def number(name: str, word: str, low: float = -math.inf, high: float = math.inf) -> float:
    """Raises ValueError with the `name` of the field."""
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
    """Hours, minutes and seconds may run over, as location programs let them. May raise
    ValueError.
    """
    try:
        midnight = datetime(int(year), int(month), int(day), tzinfo=UTC).timestamp()
    except ValueError:
        raise ValueError(f"{year}-{month}-{day} is not a date") from None
    minutes = 60 * number("hour", hour, 0, 48) + number("minute", minute, 0, 60)
    return midnight + 60 * minutes + number("second", second, -60, 3600)
