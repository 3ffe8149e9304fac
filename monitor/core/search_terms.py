"""Parsers for the search filters of `onsetd events` and of the catalogue page.

On bad text, a parser raises ValueError with a message meant for the user.
"""

import math
from collections.abc import Callable
from functools import partial

from monitor.core.times import parse_time


def numbers(text: str, count: int | None = None) -> list[float]:
    try:
        values = [float(part) for part in text.split(",")]
    except ValueError:
        values = [math.nan]
    if not all(map(math.isfinite, values)) or count not in (None, len(values)):
        raise ValueError(f"{text!r} is not {count or 'a list of'} numbers separated by commas")
    return values


def _range(text: str) -> tuple[float | None, float | None]:
    low, colon, high = text.partition(":")
    try:
        return float(low) if low or not colon else None, float(high) if high else None
    except ValueError:
        raise ValueError(f"write {text!r} as MIN:MAX, MIN or :MAX") from None


FILTERS: dict[str, Callable[[str], object]] = {
    "start": parse_time,
    "end": parse_time,
    "region": partial(numbers, count=4),
    "near": partial(numbers, count=3),
    "station": str,
    **dict.fromkeys(("depth", "magnitude", "distance", "s_minus_p"), _range),
}
