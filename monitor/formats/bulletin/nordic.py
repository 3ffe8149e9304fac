"""Reader of the picks and origins in SEISAN's Nordic format, versions 1 and 2.

ObsPy is given one event at a time. If that fails, the event's phase lines are tried one by one, and
the bad ones are skipped.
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
# Column 80 holds a line's type. These are the types of phase lines, and of the header lines that
# are passed to ObsPy.
_PHASE_KINDS, _USED_KINDS = " 4", "1H7"
# In Nordic 2, BAZ and END lines add to the preceding pick, and are not picks themselves.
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
    """Yield the lines of each event.

    An empty line ends an event. In a compact file, each event is a single line of type 1, and there
    are no empty lines between them.
    """
    lines = [line for line in lines_of(text) if not line.text.startswith("#")]
    if all(_is_origin(line) for line in lines if line.text):
        yield from ([line] for line in lines if line.text)
        return
    for is_filled, group in groupby(lines, lambda line: bool(line.text)):
        block = list(group) if is_filled else []
        # An origin line after a phase line also starts an event, in case the empty line is missing.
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
        with warnings.catch_warnings(action="ignore"):  # ObsPy warns of fields it does not convert.
            event = read_nordic(io.StringIO(text), nordic_format=version)[0]
    except Exception as error:  # ObsPy's parser may raise any type of exception.
        raise ValueError(f"its fields are not in Nordic's columns ({cause(error)})") from None
    if len(event.picks) < len(_picks_among(phases)):
        raise ValueError("it has no time in Nordic's columns")
    return event
