"""Parsing of numbers with either decimal mark, and with or without thousands separators."""

import math
import re
from collections.abc import Iterable, Set

# A single point or comma before three digits, as in 1,234, may be a decimal mark or a thousands
# separator. A repeated one, as in 1,234,567, is a thousands separator.
_ONE_GROUP = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")
_SEVERAL_GROUPS = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}(\1\d{3})+")
_DECIMAL = re.compile(r"[+-]?\d*([.,])\d+")


def decimal_marks(cells: Iterable[str], delimiter: str) -> set[str]:
    """Return the decimal marks that a table uses, judged by its unambiguous numbers."""
    numbers = [found for cell in cells if (found := _DECIMAL.fullmatch(cell))]
    if clear := {found[1] for found in numbers if not _ONE_GROUP.fullmatch(found[0])}:
        return clear
    return {found[1] for found in numbers} if delimiter == ";" else {"."}


def parse_number(name: str, text: str, marks: Set[str]) -> float:
    """Parse a number, given the file's decimal `marks`.

    Raises a ValueError that calls the value `name` if it is ambiguous or not a finite number.
    """
    digits = re.sub(r"(?<=\d)[ '\u2019](?=\d{3}(?!\d))", "", text.removesuffix("°"))
    if "." in digits and "," in digits:
        digits = digits.replace(min(".,", key=digits.index), "")
    elif grouped := _SEVERAL_GROUPS.fullmatch(digits):
        digits = digits.replace(grouped[1], "")
    elif (grouped := _ONE_GROUP.fullmatch(digits)) and marks != {grouped[1]}:
        raise ValueError(
            f"in {name} {text!r}, {grouped[1]!r} could mark decimals or thousands; "
            "write numbers without thousands marks"
        )
    try:
        value = float(digits.replace(",", "."))
    except ValueError:
        value = math.nan
    if not math.isfinite(value) or "_" in digits:
        raise ValueError(f"{name} {text!r} is not a number")
    return value
