"""A tolerant reader of delimited tables, as people and spreadsheets write them.

The header row is found by its column names, and determines the delimiter. An ambiguous number or
date is resolved from the rest of the file, or else refused with its row number.
"""

import csv
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from itertools import islice

from monitor.core.times import parse_time
from monitor.errors import OnsetdError
from monitor.formats.remarks import Remarks
from monitor.formats.text.lines import FENCE, plain_text
from monitor.formats.text.numbers import decimal_marks, parse_number
from monitor.system.disk import UNREADABLE

_DELIMITERS = ",;\t| "
_HEADER_WITHIN_ROWS = 100
_BLANKS = {"", "-", "--", "n/a", "#n/a", "na", "nan", "null", "none", "\u2013", "\u2014"}
# A comment line begins with #, but a spreadsheet error such as #N/A or #DIV/0! is not a comment.
_COMMENT = re.compile(r"\s*#(?!N/A\b|[A-Z/0]+[!?])")
_DAY_AND_MONTH = re.compile(r"(\d{1,2})[/-](\d{1,2})[/-]\d{4}")
_RULE = re.compile(r"[\s|:+]*[-=]{3}[-=\s|:+,;]*")  # The line under a header, as in Markdown.
_TOTALS = re.compile(r"((grand|sub) ?)?totals?\b.*|summe|gesamt|合計", re.IGNORECASE)
_MAYBE_TOTALS = re.compile(r"(sum|mean|average|median|count):?", re.IGNORECASE)
_UNIT = re.compile(
    r"[\[(]?\s*(k?m|ft|feet|m?s|sec|k?m/s|1/s|deg(?:rees?)?|°[NE]?|hz|utc|counts?|%)\s*[\])]?",
    re.IGNORECASE,
)
_LENGTHS_AND_TIMES = {"m", "km", "ft", "feet", "s", "ms"}
_BRACKETED_UNIT = re.compile(r"(.+?)\s*[\[(](.+)[\])]")

Columns = Mapping[str, str]
"""A map from each column's name to its aliases, which are separated by spaces. An alias that ends
in `?` is vague: it is used only if no other header cell matches the same column.
"""


class MissingColumnError(OnsetdError):
    """No line of the text is a header with all the required columns."""


@dataclass
class Row:
    table: "Table"
    line: int
    cells: dict[str, str]

    @property
    def place(self) -> str:
        return f"{self.table.source}, row {self.line}"

    def error(self, problem: object) -> OnsetdError:
        return OnsetdError(f"{self.place}: {problem}")

    @contextmanager
    def reporting_errors(self) -> Iterator[None]:
        """Turn a ValueError into an OnsetdError that names this row."""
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
            value = parse_number(column, self.text(column), self.table.decimal_marks)
        if not low <= value <= high:
            raise self.error(f"{column} {self.text(column)} is outside {low:g} to {high:g}")
        return value

    def optional_number(
        self, column: str, low: float = -math.inf, high: float = math.inf
    ) -> float | None:
        return None if self.is_blank(column) else self.number(column, low, high)

    def time(self, column: str) -> float:
        """Return the cell as seconds since 1970. A bare time of day uses the `date` column."""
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
    such a header raises OnsetdError. So does a row with too many values, unless `remarks` is given,
    in which case the row is recorded there as skipped. Rows of units or totals are left out with a
    note.
    """

    def __init__(
        self,
        text: str,
        source: object,
        columns: Columns,
        required: Sequence[str],
        remarks: Remarks | None = None,
    ) -> None:
        if not text.strip():
            raise OnsetdError(f"{source}: the file is empty")
        self.source, self._required = source, required
        self._remarks, self._is_strict = remarks or Remarks(), remarks is None
        aliases = [(a, name) for name, own in columns.items() for a in (name, *own.split())]
        self._names = {_simplify(alias): name for alias, name in aliases}
        self._vague = {_simplify(alias) for alias, _ in aliases if alias.endswith("?")}
        lines = plain_text(text).split("\n")
        try:
            start, self._delimiter, header = self._find_header(lines, required)
            self.columns = [self._names.get(_simplify(cell)) for cell in header]
            self._settle_duplicates(header, start + 1)
            self._note_other_units(header, start + 1)
            self.rows = list(self._read_rows(lines, start + 1))
        except csv.Error as error:
            raise OnsetdError(f"{source}: not a table, {error}") from None
        if self._is_strict:
            self._remarks.log()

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
        raise MissingColumnError(
            f"{self.source}: no column named {' or '.join(lacking)}; "
            f"the header row needs {', '.join(required)}"
        )

    def _settle_duplicates(self, header: list[str], line: int) -> None:
        """Choose between header cells that match the same column, or raise OnsetdError.

        The column's own name is preferred to an alias, and any other alias to a vague one.
        """
        for name in set(filter(None, self.columns)):
            claims = [index for index, column in enumerate(self.columns) if column == name]
            places = [i for i in claims if _simplify(header[i]) not in self._vague] or claims[:1]
            exact = [index for index in places if _simplify(header[index]) == _simplify(name)]
            if len(places) > 1 and len(exact) != 1:
                duplicates = " and ".join(repr(header[index]) for index in places)
                raise OnsetdError(
                    f"{self.source}, row {line}: {duplicates} both mean {name}; keep one"
                )
            for index in set(claims) - set(exact or places):
                self.columns[index] = None

    def _note_other_units(self, header: list[str], line: int) -> None:
        """Warn of a column that is ignored because of its unit, such as "Elevation (ft)"."""
        for cell in header:
            found = _BRACKETED_UNIT.fullmatch(cell)
            name = self._names.get(_simplify(found[1])) if found else None
            if name and name not in self.columns and _simplify(cell) not in self._names:
                self._remarks.note(
                    f"{self.source}, row {line}", f"{cell!r} is ignored; give it as {name}"
                )

    def _read_rows(self, lines: list[str], start: int) -> Iterator[Row]:
        body = [
            "" if _COMMENT.match(line) or FENCE.match(line) or _RULE.fullmatch(line) else line
            for line in lines[start:]
        ]
        filled = [(line, cells) for line, cells in _split(body, self._delimiter) if any(cells)]
        for line, cells in filled:
            named = {name: cell for name, cell in zip(self.columns, cells, strict=False) if name}
            row = Row(self, start + line, named)
            if named and all(self._names.get(_simplify(c)) == n for n, c in named.items()):
                continue  # This row repeats the header.
            if any("\n" in cell for cell in named.values()):
                raise row.error("a quotation mark is never closed")
            if kind := self._other_kind(row, cells, line == filled[0][0], line == filled[-1][0]):
                self._remarks.note(row.place, f"a row of {kind}, which is left out")
            elif problem := self._problem(row, cells):
                if self._is_strict:
                    raise row.error(problem)
                self._remarks.skipped.append(str(row.error(problem)))
            else:
                yield row

    def _problem(self, row: Row, cells: list[str]) -> str | None:
        if any(cells[len(self.columns) :]):
            return (
                f"{len(cells)} values under {len(self.columns)} column names; "
                f"quote any value that contains {self._delimiter!r}"
            )
        unreadable = next((name for name, cell in row.cells.items() if UNREADABLE in cell), None)
        return unreadable and f"{unreadable} is not UTF-8; save the file as UTF-8"

    def _other_kind(self, row: Row, cells: list[str], is_first: bool, is_last: bool) -> str | None:
        """Return "totals" or "units" for such a row, and None for a row of data.

        A station may be called SUM, so such a word marks totals only if a required cell is blank
        too. Raises OnsetdError if a row of units states a unit other than the column's.
        """
        first, is_short = next(filter(None, cells)), any(map(row.is_blank, self._required))
        if _TOTALS.fullmatch(first) and (is_last or is_short):
            return "totals"
        if _MAYBE_TOTALS.fullmatch(first) and is_short:
            return "totals"
        units = {name: u[1].lower() for name, c in row.cells.items() if (u := _UNIT.fullmatch(c))}
        has_numbers = any(re.match(r"[-+.]?\d(?!/)", cell) for cell in row.cells.values())
        if not is_first or has_numbers or not (units or all(c[:1] in "[(-" for c in cells)):
            return None
        for name, unit in units.items():
            ours = "km/s" if name in ("vp", "vs") else name.rpartition("_")[2]
            if unit != ours and {unit, ours} <= _LENGTHS_AND_TIMES | {"km/s", "m/s"}:
                raise row.error(f"the unit is {unit}, but {name} is in {ours}; convert the column")
        return "units"

    def _cells(self) -> Iterator[str]:
        return (cell for row in self.rows for cell in row.cells.values())

    @cached_property
    def decimal_marks(self) -> set[str]:
        return decimal_marks(self._cells(), self._delimiter)

    @cached_property
    def day_first(self) -> bool | None:
        """Whether dates such as 04/07/2019 begin with the day, or None if the dates do not tell."""
        dates = [found for cell in self._cells() if (found := _DAY_AND_MONTH.match(cell))]
        day, month = (any(int(date[part]) > 12 for date in dates) for part in (1, 2))
        return day if day != month else None


def _split(lines: list[str], delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """Yield the number of each row's first line, and the row's trimmed cells."""
    if delimiter == " ":
        lines = [line.replace("\t", " ").strip() for line in lines]
    reader = csv.reader((line + "\n" for line in lines), delimiter=delimiter, skipinitialspace=True)
    line = 1
    for cells in reader:
        # Spreadsheets keep text such as 0123 from becoming a number with ="0123" or '0123.
        yield line, [re.sub(r"^=\"(.*)\"$|^'", r"\1", cell.strip(" \t")) for cell in cells]
        line = reader.line_num + 1


def _simplify(name: str) -> str:
    return re.sub(r"[\W_]", "", name.lower())
