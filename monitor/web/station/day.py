"""Data for a station's helicorder, and for the waveforms of a zoomed part of the day."""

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

# The most events, and the most triggers, to mark. More would overlap, so only the largest events
# and the first triggers are kept.
_MAX_MARKS = 3000
# An event of at least this magnitude is marked even if the station has no arrival in it, because it
# is visible at every station of a regional network.
_SEEN_EVERYWHERE = 4.0
# The most steps to send for a trace, which is twice the width of most screens in pixels. A trace
# with fewer samples is sent in full.
_MAX_STEPS = 3000
# The time that the filter from counts to ground motion needs to settle.
_SETTLE_S = 40.0
# The most data to read for one channel. An hour at 1,000 Hz is less than this, unless a stuck clock
# has given many records the same time.
_MAX_BYTES = 2**26
_UNITS = {0: "m", 1: "m/s", 2: "m/s2"}


def helicorder(
    archive: Archive, folder: Path, inventory: Inventory, stream: str, start: int, step_s: int
) -> Update:
    """Return the minimum and maximum in each step of the 24 hours from `start`, with the marks.

    Counts are converted with the gain of the sensor's flat band, if the response is known.
    """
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
    """Return the station's triggers, and the events that it recorded or that are large enough."""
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
    """Return a trace for each channel of the stream's sensor, and the station's picks and marks."""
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
            channel = inventory.channel(trace.stream, start)
            about = {"is_vertical": channel.is_vertical, "sign": channel.sign, "unit": shown.unit}
            traces.append(envelope(trace, size) | about | {"is_thinned": size > 1})
    query = """
        SELECT time, phase FROM picks WHERE time BETWEEN ? AND ? AND station = ? AND state = 'valid'
    """
    with archive.reader() as view:
        picks = view.rows(query, (*span, station))
    # An event that began a little earlier may be the one whose waves are shown.
    return {"traces": traces, "picks": picks} | _marks(archive, station, lead)
