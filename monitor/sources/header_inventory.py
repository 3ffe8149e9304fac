"""Station metadata from the headers of waveform files, used to fill gaps in an inventory."""

import logging
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple, TypeVar

from monitor.core.codes import abridged, station_of
from monitor.earth.instruments.epochs import ChannelEpoch, Epoch, StationEpoch
from monitor.earth.instruments.inventory import Inventory
from monitor.formats.waveforms.trace_headers import TraceHeader

logger = logging.getLogger(__name__)

_E = TypeVar("_E", bound=Epoch)
# An epoch from a changed header begins this long before its trace, so that rounding cannot put the
# trace's first sample in the previous epoch.
_LEAD_S = 0.001


class StreamHeader(NamedTuple):
    stream: str
    start: float
    header: TraceHeader


def add_headers(inventory: Inventory, headers: Sequence[StreamHeader]) -> None:
    """Add to `inventory` the positions, orientations and responses that only the headers have.

    The log lists the stations whose positions, and the streams whose gains, came from headers.
    """
    placed, gains = set(), defaultdict(set)
    stations: dict[str, list[StationEpoch]] = defaultdict(list)
    channels: dict[str, list[ChannelEpoch]] = defaultdict(list)
    for stream, start, header in sorted(headers, key=lambda own: own.start):
        code = station_of(stream)
        if header.response and not inventory.channel(stream, start).response:
            gains[header.gain_source].add(stream)
        if header.place:
            latitude, longitude = header.place
            stations[code].append(
                StationEpoch(
                    code=code,
                    start=start,
                    latitude=latitude,
                    longitude=longitude,
                    elevation_m=header.elevation_m,
                )
            )
            if not inventory.station(code, start):
                placed.add((code, start))
        channels[stream].append(_channel(stream, start, header))
    inventory.add_last_resort(
        [*(e for own in stations.values() for e in _spans(own))]
        + [e for own in channels.values() for e in _spans(own)]
    )
    if codes := {code for code, start in placed if inventory.station(code, start)}:
        logger.info("positions from the waveforms' headers: %s", abridged(codes))
    for source, streams in gains.items():
        logger.info("gains from %s: %s", source, abridged(streams))


def _channel(stream: str, start: float, header: TraceHeader) -> ChannelEpoch:
    return ChannelEpoch(
        code=stream,
        start=start,
        place=header.place,
        elevation_m=header.elevation_m - header.depth_m if header.place else None,
        azimuth_deg=header.azimuth_deg,
        dip_deg=header.dip_deg,
        response=header.response,
        is_ground_motion=True if header.response else None,
    )


def _spans(epochs: Sequence[_E]) -> Iterator[_E]:
    """Merge epochs that are sorted by start into consecutive epochs that cover all time.

    Each epoch lasts until a later one differs from it. Of epochs that start together, the first is
    used.
    """
    held, since = replace(epochs[0], start=-math.inf), epochs[0].start
    for epoch in epochs:
        if epoch.start > since and replace(epoch, start=held.start) != held:
            yield replace(held, end=epoch.start - _LEAD_S)
            held = replace(epoch, start=epoch.start - _LEAD_S)
        since = epoch.start
    yield held
