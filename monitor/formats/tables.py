"""Takes a table as a person or a spreadsheet saved it, and gives its rows by column name.

The header is found by its column names, and tells the delimiter. A cell that could be read in
two ways is settled by the rest of the file, or refused with its row number.
"""

import csv
import math
import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from itertools import islice

from monitor.errors import OnsetdError
from monitor.times import parse_time

_DELIMITERS = ",;\t| "
_HEADER_WITHIN_ROWS = 100
_BLANKS = {"", "-", "--", "n/a", "#n/a", "na", "nan", "null", "none", "\u2013", "\u2014"}
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")
_DECIMAL = re.compile(r"[+-]?\d*([.,])\d+")
_COMMENT = re.compile(r"\s*#(?!N/A\b|[A-Z/0]+[!?])")  # Not a spreadsheet's #DIV/0! and its kin.
_DAY_AND_MONTH = re.compile(r"(\d{1,2})[/-](\d{1,2})[/-]\d{4}")

Columns = Mapping[str, str]
"""Each column's name, and the other names that it goes by, separated by spaces."""


@dataclass
class Row:
    table: "Table"
    line: int
    cells: dict[str, str]

    def error(self, problem: object) -> OnsetdError:
        return OnsetdError(f"{self.table.source}, row {self.line}: {problem}")

    @contextmanager
    def reporting_errors(self) -> Iterator[None]:
        """Report a ValueError as this row's."""
        try:
            yield
        except ValueError as error:
            raise self.error(error) from None

    def text(self, column: str) -> str:
        return self.cells.get(column, "")

    def is_blank(self, column: str) -> bool:
        return self.text(column).lower() in _BLANKS

    def number(self, column: str, low: float = -math.inf, high: float = math.inf) -> float:
        if self.is_blank(column):
            raise self.error(f"{column} is empty")
        with self.reporting_errors():
            value = self.table.read_number(column, self.text(column))
        if not low <= value <= high:
            raise self.error(f"{column} {self.text(column)} is outside {low:g} to {high:g}")
        return value

    def optional_number(
        self, column: str, low: float = -math.inf, high: float = math.inf
    ) -> float | None:
        return None if self.is_blank(column) else self.number(column, low, high)

    def time(self, column: str) -> float:
        """A time of day is joined to the row's `date` column, if it has one."""
        text = self.text(column)
        if re.match(r"\d{1,2}:", text):
            text = f"{self.text('date')} {text}"
        with self.reporting_errors():
            return parse_time(text, self.table.day_first)

    def optional_time(self, column: str) -> float | None:
        return None if self.is_blank(column) else self.time(column)


class Table:
    """The rows of `text` under the first line that names all `required` columns.

    `columns` gives the names to look for, and `source` names the file in errors. A table without
    such a line, or with a row that does not fit it, raises OnsetdError.
    """

    def __init__(self, text: str, source: object, columns: Columns, required: Sequence[str]):
        if not text.strip():
            raise OnsetdError(f"{source}: the file is empty")
        self.source = source
        self._names = {
            _simplify(alias): name
            for name, aliases in columns.items()
            for alias in (name, *aliases.split())
        }
        lines = unicodedata.normalize("NFKC", text).replace("\u2212", "-").split("\n")
        try:
            start, self._delimiter, header = self._find_header(lines, required)
            self.columns = [self._names.get(_simplify(cell)) for cell in header]
            self._refuse_duplicates(header, start + 1)
            self.rows = list(self._read_rows(lines, start + 1))
        except csv.Error as error:
            raise OnsetdError(f"{source}: not a table, {error}") from None

    def _find_header(self, lines: list[str], required: Sequence[str]) -> tuple[int, str, list[str]]:
        lacking = list(required)
        filled = ((index, line) for index, line in enumerate(lines) if line.strip())
        for index, line in islice(filled, _HEADER_WITHIN_ROWS):
            for delimiter in _DELIMITERS:
                header = next(_split([line.lstrip("#")], delimiter), (0, []))[1]
                found = {self._names.get(_simplify(cell)) for cell in header}
                lacking = min(lacking, [name for name in required if name not in found], key=len)
                if not lacking:
                    return index, delimiter, header
        raise OnsetdError(
            f"{self.source}: no column named {' or '.join(lacking)}; "
            f"the header row needs {', '.join(required)}"
        )

    def _refuse_duplicates(self, header: list[str], line: int) -> None:
        """Of two columns for one thing, the one with our own name wins."""
        for name in set(filter(None, self.columns)):
            places = [index for index, column in enumerate(self.columns) if column == name]
            exact = [index for index in places if _simplify(header[index]) == _simplify(name)]
            if len(places) > 1 and len(exact) != 1:
                duplicates = " and ".join(repr(header[index]) for index in places)
                raise OnsetdError(
                    f"{self.source}, row {line}: {duplicates} both mean {name}; keep one"
                )
            for index in set(places) - set(exact or places):
                self.columns[index] = None

    def _read_rows(self, lines: list[str], start: int) -> Iterator[Row]:
        body = ["" if _COMMENT.match(line) else line for line in lines[start:]]
        for line, cells in _split(body, self._delimiter):
            named = {name: cell for name, cell in zip(self.columns, cells, strict=False) if name}
            row = Row(self, start + line, named)
            repeats_header = all(self._names.get(_simplify(c)) == n for n, c in named.items())
            if not any(cells) or repeats_header:
                continue
            if any(cells[len(self.columns) :]):
                raise row.error(
                    f"{len(cells)} values under {len(self.columns)} column names; "
                    f"quote any value that contains {self._delimiter!r}"
                )
            if any("\n" in cell for cell in named.values()):
                raise row.error("a quotation mark is never closed")
            yield row

    def _cells(self) -> Iterator[str]:
        return (cell for row in self.rows for cell in row.cells.values())

    @cached_property
    def _decimal_marks(self) -> set[str]:
        """The file's decimal marks, by the numbers that can be read in only one way."""
        numbers = [found for cell in self._cells() if (found := _DECIMAL.fullmatch(cell))]
        if clear := {found[1] for found in numbers if not _GROUPED.fullmatch(found[0])}:
            return clear
        return {found[1] for found in numbers} if self._delimiter == ";" else {"."}

    @cached_property
    def day_first(self) -> bool | None:
        """Whether dates such as 04/07/2019 begin with the day, if some date shows it."""
        dates = [found for cell in self._cells() if (found := _DAY_AND_MONTH.match(cell))]
        day, month = (any(int(date[part]) > 12 for date in dates) for part in (1, 2))
        return day if day != month else None

    def read_number(self, column: str, text: str) -> float:
        digits = re.sub(r"(?<=\d)[ '\u2019](?=\d{3}(?!\d))", "", text.removesuffix("°"))
        if "." in digits and "," in digits:
            digits = digits.replace(min(".,", key=digits.index), "")
        elif grouped := _GROUPED.fullmatch(digits):
            mark = grouped[1]
            if self._decimal_marks != {mark}:
                raise ValueError(
                    f"in {column} {text!r}, {mark!r} could mark decimals or thousands; "
                    "write numbers without thousands marks"
                )
        try:
            value = float(digits.replace(",", "."))
        except ValueError:
            value = math.nan
        if not math.isfinite(value) or "_" in digits:
            raise ValueError(f"{column} {text!r} is not a number")
        return value


def _split(lines: list[str], delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """Each row's first line number and its trimmed cells."""
    if delimiter == " ":
        lines = [line.replace("\t", " ").strip() for line in lines]
    reader = csv.reader((line + "\n" for line in lines), delimiter=delimiter, skipinitialspace=True)
    line = 1
    for cells in reader:
        # Spreadsheets keep text such as 0123 from becoming a number with ="0123" or '0123.
        yield line, [re.sub(r"^=\"(.*)\"$|^'", r"\1", cell.strip(" \t\u200b")) for cell in cells]
        line = reader.line_num + 1


def _simplify(name: str) -> str:
    return re.sub(r"[\W_]", "", name.lower())
