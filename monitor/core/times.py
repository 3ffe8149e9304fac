"""Parsing and formatting of times.

Times are seconds since 1970 (UTC) inside the program, and ISO 8601 text outside it.
"""

import math
import re
import warnings
from datetime import UTC, datetime, timedelta
from functools import lru_cache

_EPOCH = datetime(1970, 1, 1)
_UNIX_TIME = re.compile(r"\d{9,10}(\.\d*)?")
_COMPACT = re.compile(r"(\d{8})[T_ ]?(\d{6}(?:\.\d+)?)Z?")
_YEAR_FIRST = re.compile(r"\d{4}\D")
_DAY_DOT_MONTH = re.compile(r"\d{1,2}\.\d{1,2}\.\d{4}")
# The most characters to pass to dateutil, which takes minutes to parse a megabyte. No real time
# format is longer than this.
_LONGEST_TEXT = 100
_SECONDS = {"s": 1, "m": 60, "h": 3600, "d": 86400, "w": 7 * 86400}


def to_datetime(seconds: float) -> datetime:
    """Return the time as a naive datetime in UTC."""
    return _EPOCH + timedelta(0, seconds)


@lru_cache(maxsize=1024)
def _whole_seconds(seconds: int) -> str:
    return to_datetime(seconds).isoformat()


def format_time(seconds: float) -> str:
    whole = math.floor(seconds)
    if (micros := round((seconds - whole) * 1e6)) == 1_000_000:
        whole, micros = whole + 1, 0
    return f"{_whole_seconds(whole)}.{micros:06}Z"


def compact_time(seconds: float) -> str:
    """Format a time to the millisecond, in a form that is safe in ids, topics and file names."""
    return format_time(round(seconds, 3))[:23].replace("-", "").replace(":", "")


def readable_time(seconds: float) -> str:
    return format_time(round(seconds, 2))[:22].replace("T", " ")


def parse_time(text: str, day_first: bool | None = None) -> float:
    """Return the seconds since 1970 of a time in any common format. The zone defaults to UTC.

    Raise ValueError if the text is not a time, if the date is incomplete, or if day and month could
    be swapped and `day_first` does not say which is meant.
    """
    text = text.strip()
    if _UNIX_TIME.fullmatch(text):
        return float(text)
    if compact := _COMPACT.fullmatch(text):
        text = "T".join(compact.groups())
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        moment = _parse_loosely(text, day_first)
    return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()


def _parse_loosely(text: str, day_first: bool | None) -> datetime:
    from dateutil import parser

    advice = "write it as 2019-07-04T17:02:55.34Z"
    if len(text) > _LONGEST_TEXT:
        raise ValueError(f"{text[:_LONGEST_TEXT]!r}... is not a time: {advice}")
    plain = re.sub(r"[年月]", "-", text).translate(str.maketrans("日時分秒", " :: "))
    # "UTC+9" is nine hours ahead to people, and nine behind to POSIX and to dateutil.
    plain = re.sub(r"(?:UTC|GMT)(?=[+-]\d)", "", plain)
    if _YEAR_FIRST.match(plain):
        day_first = False
    elif _DAY_DOT_MONTH.match(plain):
        day_first = True
    orders = (True, False) if day_first is None else (day_first,)
    try:
        with warnings.catch_warnings(action="error"):  # an unknown zone name is only a warning
            # Parse with two default dates: the results differ if the text lacks part of the date.
            readings = [
                {parser.parse(plain, default=default, dayfirst=order) for order in orders}
                for default in (datetime(2001, 1, 1), datetime(2002, 3, 3))
            ]
    except (ValueError, ArithmeticError, Warning):
        raise ValueError(f"{text!r} is not a time: {advice}") from None
    if readings[0] != readings[1]:
        raise ValueError(f"{text!r} lacks part of the date: {advice}")
    if len(readings[0]) > 1 or not re.search(r"(?<![\d.,])\d{4}|\.\d{4}\s", plain):
        raise ValueError(f"the order of day, month and year in {text!r} is unclear: {advice}")
    return readings[0].pop()


def parse_duration_or_time(text: str, now: float) -> float:
    """Return the time that is written, or that lies a duration such as 90m, 2h or 3d after `now`.

    Raises ValueError if the text is neither.
    """
    if found := re.fullmatch(r"\s*(\d{1,4}(?:\.\d+)?)\s*(s|m|min|h|d|w)\s*", text.lower()):
        return now + float(found[1]) * _SECONDS[found[2][0]]
    try:
        return parse_time(text)
    except ValueError:
        words = "is neither a duration, such as 2h or 3d, nor a time, such as 2025-01-31 12:00"
        raise ValueError(f"{text[:40]!r} {words}") from None
