"""Takes Nordic files of either version, and adds their picks and origins to a bulletin.

ObsPy reads one event at a time, and a line at a time where that fails.
"""

import io
import re
import warnings
from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import Any

from monitor.errors import cause
from monitor.formats.bulletin.contents import Bulletin
from monitor.formats.bulletin.from_obspy import add_event
from monitor.formats.text.lines import Line, lines_of

_WIDTH = 80
_ORIGIN = re.compile(r" [12]\d{3} [ \d]\d[ \d]\d[ F][ \d]{4} [ \d.]{4}.[LRD ]")
_EVENT_ID = re.compile(r"ID:(\d{14})")
# The last column tells the kind of a line.
_PHASE_KINDS, _USED_KINDS = " 4", "1H7"
# In version 2 these lines only add to the pick before them.
_IS_EXTRA = re.compile(r"^.{16}(BAZ|END)")
_OLD_HEADER = " STAT SP IPHASW".ljust(57) + "AIN".ljust(22) + "7"


def is_nordic(text: str) -> bool:
    return any(_is_origin(line) for line in lines_of(text[:20_000]))


def parse_nordic(text: str, source: object, bulletin: Bulletin) -> None:
    for block in _blocks(text):
        first = next((n for n, line in enumerate(block) if _is_origin(line)), len(block))
        if first:
            bulletin.remarks.skip(block[0].place(source), "no line of type 1 comes before it")
        if own := block[first:]:
            with bulletin.remarks.skipping(own[0].place(source)):
                _add(own, source, bulletin)


def _kind(line: Line) -> str:
    return line.text.ljust(_WIDTH)[_WIDTH - 1]


def _is_origin(line: Line) -> bool:
    return _kind(line) in "1 " and bool(_ORIGIN.match(line.text.ljust(_WIDTH)))


def _blocks(text: str) -> Iterator[list[Line]]:
    """An empty line ends an event. A compact file has only first lines, and nothing between."""
    lines = [line for line in lines_of(text) if not line.text.startswith("#")]
    if all(_is_origin(line) for line in lines if line.text):
        yield from ([line] for line in lines if line.text)
        return
    for is_filled, group in groupby(lines, lambda line: bool(line.text)):
        block = list(group) if is_filled else []
        # Without the empty line, an event would take the picks of the next.
        starts = [
            n for n in range(1, len(block)) if _is_origin(block[n]) and _is_phase(block[n - 1])
        ]
        for first, last in zip([0, *starts], [*starts, len(block)], strict=True):
            if own := block[first:last]:
                yield own


def _is_phase(line: Line) -> bool:
    return _kind(line) in _PHASE_KINDS and not _is_origin(line)


def _add(block: list[Line], source: object, bulletin: Bulletin) -> None:
    head = [block[0].text.ljust(_WIDTH)[: _WIDTH - 1] + "1"]
    head += [line.text for line in block[1:] if _kind(line) in _USED_KINDS]
    phases = [line for line in block if _is_phase(line)]
    try:
        event = _read(head, phases)
    except ValueError:
        _read(head, [])
        sound = []
        for line in phases:
            with bulletin.remarks.skipping(line.place(source)):
                _read(head, [line])
                sound.append(line)
        event = _read(head, phases := sound)

    def place_of(index: int) -> str:
        lines = _picks_among(phases)
        return (lines[index] if len(lines) == len(event.picks) else block[0]).place(source)

    names = (_EVENT_ID.search(line.text) for line in block if _kind(line) == "I")
    name = next(
        (found[1] for found in names if found), event.origins[0].time.strftime("%Y%m%d%H%M%S")
    )
    add_event(event, bulletin.new_event(name), place_of, bulletin, lists_its_picks=False)


def _picks_among(phases: Sequence[Line]) -> list[Line]:
    return [line for line in phases if line.text[1:6].strip() and not _IS_EXTRA.match(line.text)]


def _read(head: list[str], phases: Sequence[Line]) -> Any:
    from obspy.io.nordic.core import read_nordic

    titles = [line for line in head if line[_WIDTH - 1] == "7"]
    version = "UKN" if not titles else "NEW" if "NTLO" in titles[0] else "OLD"
    lines = [*head, *([] if titles else [_OLD_HEADER]), *(line.text for line in phases)]
    text = "".join(line.ljust(_WIDTH)[:_WIDTH] + "\n" for line in lines)
    try:
        with warnings.catch_warnings(action="ignore"):  # Of the fields that it does not map.
            event = read_nordic(io.StringIO(text), nordic_format=version)[0]
    except Exception as error:  # ObsPy raises whatever its parser does.
        raise ValueError(f"its fields are not in Nordic's columns ({cause(error)})") from None
    if len(event.picks) < len(_picks_among(phases)):
        raise ValueError("it has no time in Nordic's columns")
    return event
