"""Takes a stream and a time, and gives a day's helicorder, or the waveforms of a part of it."""

import math
from collections.abc import Callable
from pathlib import Path

import numpy as np

from monitor.archive.continuous.sds import DayFile, Selection
from monitor.archive.continuous.summaries import day_extremes
from monitor.archive.database import Archive
from monitor.archive.history import triggers_between
from monitor.archive.splicing import gridded
from monitor.archive.waveforms import find_holdings
from monitor.core.codes import station_of
from monitor.core.packet import Packet
from monitor.core.spans import DAY_S, Span
from monitor.earth.instruments.inventory import Inventory
from monitor.station.limits import LOWEST_RATE_HZ
from monitor.web.board import Update
from monitor.web.traces import TraceFilter, envelope, packed

# More marks than this cover one another, so the largest events and the first triggers are kept.
_MAX_MARKS = 3000
# An event of this magnitude shows at every station of a regional network, picked or not.
_SEEN_EVERYWHERE = 4.0
# Twice the width of most screens. With fewer samples than this, each is sent.
_MAX_STEPS = 3000
# The filter that gives ground motion has settled after this long.
_SETTLE_S = 40.0
# Of one channel. An hour at 1,000 Hz is less, unless a stuck clock has piled records up.
_MAX_BYTES = 2**26
_UNITS = {0: "m", 1: "m/s", 2: "m/s2"}


def helicorder(
    archive: Archive, folder: Path, inventory: Inventory, stream: str, start: int, step_s: int
) -> Update:
    """The 24 hours from `start`. Its scale is that of the sensor's flat band."""
    day, skipped = divmod(start, DAY_S)
    days = [day_extremes(DayFile(folder, stream, d)) for d in range(day, day + 1 + bool(skipped))]
    steps = np.concatenate(days)[skipped : skipped + DAY_S].reshape(-1, step_s, 2)
    lows, highs = np.fmin.reduce(steps[..., 0], axis=1), np.fmax.reduce(steps[..., 1], axis=1)
    last = int(np.isfinite(lows).nonzero()[0].max(initial=0))
    response = inventory.channel(stream, start + last * step_s).response
    gain, unit = (abs(response.gain), _UNITS[response.derivative]) if response else (1.0, "counts")
    values = packed(np.column_stack([lows, highs]) / gain)
    trace = {"stream": stream, "start": start, "step_s": step_s, "unit": unit, "values": values}
    return trace | _marks(archive, station_of(stream), (start, start + DAY_S))


def _marks(archive: Archive, station: str, span: Span) -> Update:
    """The station's triggers, and the events that it is part of or must have felt."""
    query = f"""
        SELECT id, time, magnitude, magnitude_type, distance_km FROM events
        LEFT JOIN event_stations ON event_id = id AND station = ?
        WHERE time BETWEEN ? AND ? AND state != 'retracted'
            AND (station IS NOT NULL OR magnitude >= {_SEEN_EVERYWHERE})
        ORDER BY magnitude DESC NULLS LAST LIMIT {_MAX_MARKS}
    """
    names = "id", "time", "magnitude", "magnitude_type", "distance_km"
    with archive.reader() as view:
        events = [dict(zip(names, row, strict=True)) for row in view.rows(query, (station, *span))]
        return {"events": events, "triggers": triggers_between(view, station, *span)[:_MAX_MARKS]}


def waveforms(
    archive: Archive,
    inventory: Inventory,
    stream: str,
    span: Span,
    filter_for: Callable[[Packet], TraceFilter],
) -> Update:
    """Of all the channels of the stream's sensor, with the station's picks."""
    (start, end), station, traces = span, station_of(stream), []
    lead, sensor = (start - _SETTLE_S, end), inventory.sensor_of(stream)
    for holding in find_holdings(archive, [(Selection.of(station), lead)]):
        if inventory.sensor_of(holding.stream) != sensor or holding.size_bytes() > _MAX_BYTES:
            continue
        trace = gridded(holding.packets(), *lead)
        if trace and trace.rate >= LOWEST_RATE_HZ:
            shown = filter_for(trace)
            trace.samples = shown.apply(trace.samples)
            trace = trace.between(start, end)
            size = max(math.ceil(len(trace.samples) / _MAX_STEPS), 1)
            traces.append(envelope(trace, size) | {"unit": shown.unit, "is_thinned": size > 1})
    query = """
        SELECT time, phase FROM picks WHERE time BETWEEN ? AND ? AND station = ? AND state = 'valid'
    """
    with archive.reader() as view:
        picks = view.rows(query, (*span, station))
    # An event that began a little earlier may be the one whose waves are shown.
    return {"traces": traces, "picks": picks} | _marks(archive, station, lead)
