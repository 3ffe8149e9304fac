"""A month of each station's availability, latency, RSAM, triggers and timing quality.

The history is stored in the archive in steps of ten minutes, and shown on the station's page.
"""

import json
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from monitor.archive.database import Archive
from monitor.core.spans import DAY_S, Span, merged, uncovered
from monitor.kernels.compiled import Floats
from monitor.policy.history import DataSpan, HistoryEntry, HistorySample
from monitor.station.ingest.received_spans import SHORTEST_GAP_S

STEP_S = 600
KEPT_S = 31 * DAY_S

# Data newer than this may still be in transit, so its absence does not yet count as a gap.
_IN_TRANSIT_S = 60.0
# The most old steps to delete for each new step, so that a clock that jumps ahead cannot erase the
# whole history.
_PRUNED_STEPS = 3
_ADD = """
    INSERT INTO station_history VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)
    ON CONFLICT (time, station) DO UPDATE SET
        latency_count = latency_count + excluded.latency_count,
        latency_sum_s = latency_sum_s + excluded.latency_sum_s,
        max_latency_s = coalesce(
            max(max_latency_s, excluded.max_latency_s), max_latency_s, excluded.max_latency_s),
        rsam_count = rsam_count + excluded.rsam_count,
        rsam_sum_counts = rsam_sum_counts + excluded.rsam_sum_counts,
        rsam_sum_m_s = rsam_sum_m_s + excluded.rsam_sum_m_s,
        min_timing_quality = coalesce(
            min(min_timing_quality, excluded.min_timing_quality),
            min_timing_quality, excluded.min_timing_quality)
"""
_EXTEND = """
    INSERT INTO data_spans VALUES (?, ?, ?) ON CONFLICT (station, start_time)
    DO UPDATE SET end_time = max(end_time, excluded.end_time)
"""
_READ = """
    SELECT time, latency_sum_s / latency_count, max_latency_s, rsam_sum_counts / rsam_count,
        rsam_sum_m_s / rsam_count, min_timing_quality
    FROM json_each(?) CROSS JOIN station_history ON time = value AND station = ?
"""
_MEASURED = "latency_s", "max_latency_s", "rsam_counts", "rsam_m_s", "timing_quality_percent"


class StationHistory(NamedTuple):
    """Each series has a value for each step from `start` on, and NaN where nothing is known."""

    start: float
    series: dict[str, Floats]
    gaps: list[Span]


def store_history(archive: Archive, entries: list[HistoryEntry]) -> None:
    measurements = [entry for entry in entries if isinstance(entry, HistorySample)]
    with archive.transaction() as connection:
        connection.executemany(_ADD, (row for m in measurements for row in _rows(m)))
        connection.executemany(_EXTEND, (e for e in entries if isinstance(e, DataSpan)))


def _step_of(time: float) -> int:
    return int(time // STEP_S) * STEP_S


def _rows(m: HistorySample) -> Iterable[tuple[object, ...]]:
    """Yield a sample's rows. Latency is dated by the check, and the levels by their data."""
    latency = int(m.latency_s is not None), m.latency_s or 0.0, m.latency_s
    yield _step_of(m.checked_at), m.station, *latency, 0, 0.0, 0.0, None
    counts, velocity, quality, _ = m.levels
    if counts is not None or quality is not None:
        rsam = (0, 0.0, 0.0) if counts is None else (1, counts, velocity)
        yield _step_of(m.data_time), m.station, 0, 0.0, None, *rsam, quality


def prune_history(archive: Archive, now: float) -> None:
    """Delete history that is over a month old. Further calls within the same step do nothing."""
    if archive.state("history_pruned_at") == (step := _step_of(now)):
        return
    oldest = "SELECT min(time) FROM station_history"
    with archive.transaction() as connection:
        connection.execute("REPLACE INTO state VALUES ('history_pruned_at', ?)", (str(step),))
        for _ in range(_PRUNED_STEPS):
            query = f"DELETE FROM station_history WHERE time = ({oldest}) AND time < ?"
            connection.execute(query, (step - KEPT_S - DAY_S,))
        connection.execute(f"DELETE FROM data_spans WHERE end_time < ({oldest}) - {DAY_S}")


def read_history(archive: Archive, station: str, now: float) -> StationHistory:
    """Return the station's history for the month up to `now`, or since its first data if later."""
    query = "SELECT start_time, end_time FROM data_spans WHERE station = ? AND start_time < ?"
    spans = merged(archive.rows(query, (station, now)), SHORTEST_GAP_S)
    first = max(spans[0][0] if spans else now, now - KEPT_S)
    steps = np.arange(_step_of(first), _step_of(now) + 1, STEP_S)
    rows = np.array(archive.rows(_READ, (json.dumps(steps.tolist()), station)), float)
    values = np.full((len(steps), len(_MEASURED)), np.nan)
    if len(rows):
        values[steps.searchsorted(rows[:, 0])] = rows[:, 1:]
    last = spans[-1][1] if spans and now - spans[-1][1] < _IN_TRANSIT_S else now
    gaps = list(uncovered((first, last), spans))
    edges = np.append(steps, steps[-1] + STEP_S)
    watched_s = np.diff(edges.clip(first, last))
    with np.errstate(invalid="ignore", divide="ignore"):
        availability = 1 - np.diff(_seconds_before(edges, gaps)) / watched_s
    triggers = triggers_between(archive, station, edges[0], edges[-1])
    series = dict(zip(_MEASURED, values.T, strict=True)) | {
        "availability": np.where(watched_s > 0, availability, np.nan),
        "gaps": np.histogram([start for start, _ in gaps], edges)[0],
        "triggers": np.histogram([time for time, _ in triggers], edges)[0],
        "retracted": np.histogram([t for t, state in triggers if state == "retracted"], edges)[0],
    }
    return StationHistory(float(steps[0]), series, gaps)


def _seconds_before(times: Floats, spans: list[Span]) -> Floats:
    """Return, for each of `times`, the total duration of `spans` that lies before that time."""
    if not spans:
        return np.zeros(len(times))
    totals = np.cumsum([0.0, *(end - start for start, end in spans)]).repeat(2)[1:-1]
    return np.asarray(np.interp(times, np.ravel(spans), totals))


def triggers_between(
    archive: Archive, station: str, start: float, end: float
) -> list[tuple[float, str]]:
    """Return the time and the latest state of each of the station's triggers in the time span."""
    query = "SELECT time, state FROM triggers WHERE station = ? AND time >= ? AND time < ?"
    return archive.rows(query, (station, float(start), float(end)))
