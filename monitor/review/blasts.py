"""Suspected blasts: events whose waveforms match those of a blast that a person has marked.

Shots in one quarry reach each station by the same path, so they look alike and other events do not.
"""

import math
import time
from collections.abc import Iterator
from statistics import median

import numpy as np

from monitor.archive.database import Archive
from monitor.archive.search import Query, find_events
from monitor.core.event_types import BLASTS
from monitor.earth.geodesy import distance_km
from monitor.kernels.compiled import Floats
from monitor.messages import Change, Event, Review
from monitor.review.desk import Desk
from monitor.review.waveforms import stored_traces
from monitor.station.dsp.signals import butterworth, filtered
from monitor.system.priority import giving_way

REVIEWER = "onsetd"

LEAST_SIMILARITY = 0.4
"""The median correlation over the stations from which two events have one source."""

NEAR_KM = 10.0
"""Only events this near are compared. It is the usual error of a small event's epicentre."""

# These bound the work: the newest blasts and unreviewed events, the nearest blasts for each event,
# and the nearest stations for each pair.
_MOST_BLASTS, _MOST_EVENTS, _NEAREST_BLASTS, _NEAREST_STATIONS = 300, 2000, 5, 6
# A narrower band or a shorter window lets unrelated events agree by chance.
_BAND_HZ = 1.0, 10.0
# The window runs from just before P until this long after S, whose delay is this share of P's.
_SETTLE_S, _BEFORE_S, _AFTER_S_S, _S_DELAY_SHARE = 3.0, 0.3, 8.0, 0.73
# The two picks of P may differ by this much.
_LARGEST_LAG_S = 0.5
# An event's waveforms are stored within this long, by the longest recording.
_STORED_WITHIN_S = 600.0


def similarity(archive: Archive, blast: Event, event: Event) -> float | None:
    """Return the median correlation of two events' verticals, or None if too few are stored."""
    own = {a.stream: a.time for a in event.arrivals + event.weak_arrivals if a.phase == "P"}
    shared = [a for a in blast.arrivals + blast.weak_arrivals if a.phase == "P" and a.stream in own]
    values = []
    for a in sorted(shared, key=lambda arrival: arrival.distance_km)[:_NEAREST_STATIONS]:
        length_s = _S_DELAY_SHARE * (a.time - blast.time) + _AFTER_S_S
        template, rate = _window(archive, a.stream, a.time, length_s, 0.0)
        wider, other_rate = _window(archive, a.stream, own[a.stream], length_s, _LARGEST_LAG_S)
        if rate and math.isclose(rate, other_rate, rel_tol=1e-3):
            energies = np.convolve(wider**2, np.ones(len(template)), "valid") * (
                template @ template
            )
            values.append((np.correlate(wider, template) / np.sqrt(energies)).max())
    # One station alone may agree by chance, so it decides only where there is no other.
    return float(median(values)) if len(values) >= min(blast.station_count, 2) > 0 else None


def _window(
    archive: Archive, stream: str, p: float, length_s: float, margin_s: float
) -> tuple[Floats, float]:
    """Return the filtered samples and their rate, which is 0 unless all of them are stored."""
    start, end = p - _BEFORE_S - margin_s, p + length_s + margin_s
    for trace in stored_traces(archive, stream, (start - _SETTLE_S, end)):
        is_whole = trace.start < start - 1 and trace.end > end - 2 / trace.rate
        if is_whole and np.ptp(trace.samples) > 0:  # Not so if one is NaN.
            band = butterworth(*_BAND_HZ, trace.rate).repeat(2, axis=0)
            return filtered(band, trace.samples[None])[0, trace.index(start) :], trace.rate
    return np.empty(0), 0.0


def _unfounded(view: Archive) -> list[Review]:
    """Return the marks that are their event's last review, and whose blast is no longer one."""
    query = f"""
        SELECT message FROM events AS own JOIN reviews AS mark ON event_id = own.id
        WHERE own.event_type IS NOT NULL AND own.review_status IS NULL
        AND mark.revision = (SELECT max(revision) FROM reviews WHERE event_id = own.id)
        AND json_extract(message, '$.reviewer') = '{REVIEWER}'
        AND NOT EXISTS (SELECT 1 FROM events WHERE id = json_extract(message, '$.change.matches')
            AND event_type = own.event_type AND state = 'final')
    """
    return view.messages(Review, query)


class BlastMatcher:
    """Marks unreviewed events as suspected blasts. It remembers the pairs that did not match.

    An event that a person has changed gets no mark, so one that they undo does not come back. A
    mark is undone if the event that it matched is no longer a blast.
    """

    def __init__(self) -> None:
        self._unlike: set[tuple[str, str]] = set()
        self._settled_at: object = None

    def mark(self, archive: Archive, desk: Desk) -> list[Review]:
        """Compare what is new since the last call, and return the reviews that it saves."""
        newest = "SELECT count(*), max(updated_at) FROM events WHERE state = 'final'"
        reviews, is_waiting = list[Review](), False
        with archive.reader() as view:
            if (state := view.rows(newest)) == self._settled_at:
                return []
            for mark in giving_way(_unfounded(view)):
                reviews.append(desk.save(mark.event_id, Change(undoes=mark.revision), REVIEWER))
            for event, blasts, stored_at in giving_way(self._pairs(view)):
                for blast in blasts:
                    value = similarity(view, blast, event)
                    if value is not None and value >= LEAST_SIMILARITY:
                        change = Change(event_type=blast.event_type, matches=blast.id)
                        reviews.append(desk.save(event.id, change, REVIEWER))
                        break
                    if value is None and time.time() - stored_at < _STORED_WITHIN_S:
                        is_waiting = True
                    else:
                        self._unlike.add((event.id, blast.id))
        self._settled_at = None if is_waiting else state
        return reviews

    def _pairs(self, view: Archive) -> Iterator[tuple[Event, list[Event], float]]:
        """Yield each event with the blasts to compare it with, and the time it was stored."""
        marked = find_events(view, Query(event_types=BLASTS, is_reviewed=True, limit=_MOST_BLASTS))
        blasts = [own for own in marked if own.event_type_certainty == "known"]
        query = f"""
            SELECT id, latitude, longitude, updated_at FROM events
            WHERE state = 'final' AND event_type IS NULL AND review_status IS NULL
            AND NOT EXISTS (SELECT 1 FROM reviews
                WHERE event_id = id AND json_extract(message, '$.reviewer') != '{REVIEWER}')
            ORDER BY time DESC LIMIT {_MOST_EVENTS}
        """
        rows = view.rows(query) if blasts else []
        names = {row[0] for row in rows}
        self._unlike = {pair for pair in self._unlike if pair[0] in names}
        for name, latitude, longitude, stored_at in rows:
            apart_km = [
                distance_km((latitude, longitude), (b.latitude, b.longitude)) for b in blasts
            ]
            near = [
                blasts[n] for n in np.argsort(apart_km)[:_NEAREST_BLASTS] if apart_km[n] < NEAR_KM
            ]
            if new := [blast for blast in near if (name, blast.id) not in self._unlike]:
                yield from ((e, new, stored_at) for e in find_events(view, Query(event_id=name)))
