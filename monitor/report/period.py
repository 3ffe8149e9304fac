"""The facts of a report: a period's events, stations and alerts."""

from collections import Counter
from dataclasses import dataclass
from typing import NamedTuple

from monitor.archive.database import Archive
from monitor.archive.maintenance import in_maintenance
from monitor.archive.search import Query, count_events, read_events
from monitor.calibration.calibrate import STATE_KEY, Calibration, calibrate
from monitor.config import Settings
from monitor.core.spans import DAY_S, Span, merged, uncovered
from monitor.core.times import compact_time
from monitor.earth.instruments.inventory import Inventory
from monitor.messages import Alert, Event
from monitor.station.ingest.received_spans import SHORTEST_GAP_S

MAGNITUDE_STEP, FEWEST_MAGNITUDES = 0.1, 50

# The commonest magnitude lies about this far under that of completeness.
_CURVATURE_CORRECTION = 0.2
# Data this new may still be on its way, or not yet noted in the archive.
_IN_TRANSIT_S = 120.0


class StationPeriod(NamedTuple):
    """`availability` is None if the archive has no history of the period."""

    code: str
    place: tuple[float, float] | None
    availability: float | None
    gaps: list[Span]
    event_count: int
    faults: list[str]


@dataclass
class Period:
    """`events` are oldest first, and leave out the `withdrawn`. `alerts` are last revisions.

    `watched` is the part of the span that the stations' history covers.
    """

    span: Span
    watched: Span
    events: list[Event]
    withdrawn: int
    stations: list[StationPeriod]
    alerts: list[Alert]

    @property
    def file_name(self) -> str:
        return "report-{}-{}.html".format(*(compact_time(time)[:8] for time in self.span))

    @property
    def magnitude_counts(self) -> Counter[int]:
        """The earthquakes, by their magnitude in steps. Blasts and the like are left out."""
        quakes = (e for e in self.events if e.event_type in (None, "earthquake"))
        return Counter(
            round(e.magnitude / MAGNITUDE_STEP) for e in quakes if e.magnitude is not None
        )

    @property
    def completeness(self) -> float | None:
        """The magnitude of completeness by maximum curvature, if there are enough earthquakes."""
        if (counts := self.magnitude_counts).total() < FEWEST_MAGNITUDES:
            return None
        # Each step counts with its neighbours, so that chance moves the peak less.
        peak = max(sorted(counts), key=lambda n: counts[n - 1] + 2 * counts[n] + counts[n + 1])
        return round(peak * MAGNITUDE_STEP + _CURVATURE_CORRECTION, 1)


def read_period(archive: Archive, inventory: Inventory, settings: Settings, span: Span) -> Period:
    everything = count_events(archive, Query(time=span, retracted=True))
    events = list(read_events(archive, Query(time=span, order="time-asc", limit=everything), False))
    query = """
        SELECT message FROM alerts AS own WHERE time BETWEEN ? AND ?
        AND revision = (SELECT max(revision) FROM alerts WHERE id = own.id) ORDER BY time
    """
    ((first,),) = archive.rows("SELECT min(start_time) FROM data_spans")
    watched = max(span[0], span[1] if first is None else first), span[1]
    # The faults are those of the daemon's last calibration, unless that is of another time.
    stored = Calibration.model_validate(archive.state(STATE_KEY) or {})
    is_current = span[0] <= stored.time <= span[1] + DAY_S or not (
        inventory.stations and settings.calibration.enabled
    )
    calibration = stored if is_current else calibrate(archive, inventory, settings, None, span[1])
    stations = _stations(archive, inventory, calibration, span, watched)
    alerts = archive.messages(Alert, query, span)
    return Period(span, watched, events, everything - len(events), stations, alerts)


def newest_time(archive: Archive) -> float | None:
    """Return the time of the archive's newest data or event, if it has any."""
    query = "SELECT max(end_time) FROM data_spans UNION SELECT max(time) FROM events"
    return max((time for (time,) in archive.rows(query) if time is not None), default=None)


def _stations(
    archive: Archive, inventory: Inventory, calibration: Calibration, span: Span, watched: Span
) -> list[StationPeriod]:
    spans: dict[str, list[Span]] = {}
    for code, start, end in archive.rows("SELECT * FROM data_spans WHERE start_time < ?", span[1:]):
        spans.setdefault(code, []).append((start, end))
    query = """
        SELECT station, count(*) FROM event_stations JOIN events ON id = event_id
        WHERE time BETWEEN ? AND ? AND state != 'retracted' GROUP BY station
    """
    counts, out = dict(archive.rows(query, span)), in_maintenance(archive)
    calibrated, stations = calibration.stations, []
    for code in sorted({*spans, *counts, *out}):
        own = merged(spans.get(code, []), SHORTEST_GAP_S)
        end = own[-1][1] if own and 0 < watched[1] - own[-1][1] < _IN_TRANSIT_S else watched[1]
        has_history = end > watched[0] and bool(own)
        gaps = list(uncovered((watched[0], end), own)) if has_history else []
        gaps = [gap for gap in gaps if gap[1] - gap[0] >= SHORTEST_GAP_S]
        share = 1 - sum(b - a for a, b in gaps) / (end - watched[0]) if has_history else None
        faults = [fault.reason for fault in calibrated[code].faults] if code in calibrated else []
        faults += [f"in maintenance: {out[code]}"] if code in out else []
        epoch = inventory.station(code, span[1]) or inventory.station(code, span[0])
        place = (epoch.latitude, epoch.longitude) if epoch else None
        stations.append(StationPeriod(code, place, share, gaps, counts.get(code, 0), faults))
    return stations
