"""Stream codes for traces that lack them, chosen so that no two instruments share a stream."""

import math
from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator, Sequence
from typing import NamedTuple

from monitor.earth.instruments.epochs import ChannelEpoch
from monitor.formats.remarks import Remarks
from monitor.formats.waveforms.from_obspy import Codes
from monitor.formats.waveforms.trace_headers import TraceHeader
from monitor.system.folders import InputFile

_NETWORK, _STATION = "XX", "NONE"
_REMEDY = "name the channels in the file, or set SAC's cmpinc and cmpaz"


class TraceEntry(NamedTuple):
    """A trace without its samples. `number` is its index in the file."""

    file: InputFile
    number: int
    codes: Codes
    header: TraceHeader
    start: float
    end: float
    rate: float


def complete_codes(traces: Sequence[TraceEntry], remarks: Remarks) -> list[Codes]:
    """Return each trace's codes, with the missing ones filled in.

    A missing channel code is derived from the trace's orientation. Traces without a station code
    get one code for each position. Incompletely named traces that still have the same codes, and
    overlap in time, are numbered to keep them apart.
    """
    places: dict[Hashable, int] = {}
    completed = [
        Codes(
            trace.codes.network or _NETWORK,
            trace.codes.station or _station(places.setdefault(trace.header.place, len(places))),
            trace.codes.location,
            trace.codes.channel or _direction(trace.header),
        )
        for trace in traces
    ]
    for index, number in _numbers(traces, completed, len(places)):
        codes, given = completed[index], traces[index].codes
        if not codes.channel:
            completed[index] = codes._replace(channel=_unknown_channel(number))
        elif not given.station:
            completed[index] = codes._replace(station=_station(number))
        else:
            completed[index] = codes._replace(location=f"{codes.location}{number:02}")
    channels = defaultdict(set)
    for codes in completed:
        channels[codes[:2]].add(codes.channel)
    for index, (trace, codes) in enumerate(zip(traces, completed, strict=True)):
        if not codes.channel:
            is_alone = len(channels[codes[:2]]) == 1
            completed[index] = codes._replace(channel="Z" if is_alone else _unknown_channel(0))
        if not (trace.codes.channel or _direction(trace.header)):
            outcome = "taken as vertical" if completed[index].channel == "Z" else "kept apart"
            remarks.note(
                trace.file, f"a trace without a channel or a direction is {outcome}; {_REMEDY}"
            )
    return completed


def _station(number: int) -> str:
    return f"{_STATION}{number + 1}" if number else _STATION


def _unknown_channel(number: int) -> str:
    """Return a channel code that forms a separate sensor, and implies no orientation."""
    return f"T{number}X"


def _direction(header: TraceHeader) -> str:
    """Return the component letter for a header's orientation, or "" if there is none.

    Two horizontals at right angles always get different letters.
    """
    axis = ChannelEpoch(code="", dip_deg=header.dip_deg)
    if axis.is_vertical:
        return "Z"
    if not axis.is_horizontal or (azimuth := header.azimuth_deg) is None:
        return ""
    return {0: "N", 90: "E"}.get(round(azimuth) % 360) or "12"[round(azimuth) % 180 // 90]


def _numbers(
    traces: Sequence[TraceEntry], completed: Sequence[Codes], first: int
) -> Iterator[tuple[int, int]]:
    """Yield the index and a distinguishing number of each trace that needs one.

    Different channels of one file share a number, so that they stay one sensor.
    """
    alike: dict[Codes, list[int]] = defaultdict(list)
    for index, codes in enumerate(completed):
        alike[codes].append(index)
    numbers: dict[Hashable, int] = {}
    for codes, group in alike.items():
        if not _overlap(traces[index] for index in group):
            continue
        is_by_file = codes.channel and len({traces[index].file for index in group}) == len(group)
        for index in group:
            trace = traces[index]
            if not (trace.codes.station and trace.codes.channel):
                key = trace.file if is_by_file else index
                yield index, numbers.setdefault(key, max(first, 1) + len(numbers))


def _overlap(traces: Iterable[TraceEntry]) -> bool:
    """Return whether any traces overlap by more than the one sample that files often share."""
    reached = -math.inf
    for trace in sorted(traces, key=lambda trace: trace.start):
        if (reached - trace.start) * trace.rate > 1.5:
            return True
        reached = max(reached, trace.end)
    return False
