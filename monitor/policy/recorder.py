"""The policy that decides when each station's recorder starts and stops."""

import logging
import math
from collections.abc import Container, Iterable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

from monitor.config.outputs import RecorderSettings
from monitor.core.blocks import PacketBlock
from monitor.core.codes import matches, station_of
from monitor.core.times import compact_time
from monitor.earth.geodesy import distance_km
from monitor.earth.instruments.inventory import Inventory
from monitor.messages import Event, Message, Recorder, Shaking, Trigger, revised
from monitor.network.layout import Layout
from monitor.station.snapshots import StationView

logger = logging.getLogger(__name__)

RETRACTED = "retracted"

# The coda has decayed when it is within this factor of the noise's amplitude.
_DECAYED_RATIO = 2.0
# The noise is measured between these times before the onset. The window ends early in case P
# arrived before the onset time.
_NOISE_FROM_S, _NOISE_UNTIL_S = 5.5, 0.5
# An event's surface waves are assumed to have passed a station once a wave of this speed has
# arrived.
_SLOWEST_KM_S = 2.5
# Triggers are remembered for this long, so that a station with late data can still complete a
# coincidence.
_COINCIDENCE_MEMORY_S = 180.0
# A start order is renewed when this share of its lease is left, so that one lost renewal does no
# harm.
_RENEWAL_SHARE = 2 / 3
# The most events to remember, which is far more than are ever open at once.
_MAX_REMEMBERED_EVENTS = 1000
# The shortest interval between checks of a recording. Each check reads the last second of data, so
# a live daemon may skip every other tick.
_CHECK_EVERY_S = 0.6
# In a backlog, a recording is also checked after this much data, because a backlog is processed far
# faster than real time.
_CHECK_BACKLOG_EVERY_S = 2.0
# A recording whose data has stopped waits this long for a backfill.
_AWAITS_BACKFILL_S = 3600.0


class _Vote(NamedTuple):
    """A trigger or a peak of shaking that may be part of a coincidence."""

    id: str
    time: float
    site: str


@dataclass
class _Recording:
    """The state of one station's recording.

    `causes` maps the id of each trigger, shaking or event that keeps the recording going to its
    station group in a coincidence, and otherwise to the id itself. `broke_off_at` is the time at
    which the station fell silent, if the recording is waiting for the rest of its data.
    """

    message: Recorder
    onset: float
    shaking_until: float
    noise: float | None
    causes: dict[str, str] = field(default_factory=dict)
    checked_at: float = -math.inf
    checked_until: float = -math.inf
    broke_off_at: float | None = None


class RecorderControl:
    """Issues start and stop orders for the stations in `view`, by the policy in `settings`.

    `inventory` gives the stations' positions, and each order is labelled with `instance`. Stations
    that are not in `view` get no orders, and those in `maintenance` no start. A `late` start is
    meant only for the built-in recorder, because its data is too old for an external one.
    """

    def __init__(
        self, settings: RecorderSettings, inventory: Inventory, view: StationView, instance: str
    ) -> None:
        self.configure(settings, inventory)
        self._view, self._instance = view, instance
        self.maintenance: Container[str] = ()
        self._recordings: dict[str, _Recording] = {}
        self._triggers: dict[str, _Vote] = {}
        self._started_by_event: dict[str, set[str]] = {}

    def configure(self, settings: RecorderSettings, inventory: Inventory) -> None:
        self._settings, self._inventory = settings, inventory
        self._layout = Layout(inventory) if settings.start_on == "coincidence" else None
        if self._layout and len(inventory.stations) >= settings.coincidence_count:
            sites = set(map(self._layout.group, inventory.all_positions()))
            if len(sites) < settings.coincidence_count:
                words = "there are only %d station groups, so lower recorder.coincidence_count"
                logger.warning(words, len(sites))

    def _site(self, cause: Trigger | Shaking) -> str:
        """Return the station group of `cause`.

        A coincidence counts each group once, because all its sensors feel the same local
        disturbance.
        """
        assert self._layout is not None
        position = self._inventory.position(cause.station, cause.time, cause.stream)
        return self._layout.group(position) if position else cause.station

    def receive(self, message: Message, now: float) -> list[Recorder]:
        """Return the orders caused by a trigger, shaking or event, from this daemon or another."""
        if isinstance(message, Shaking):
            return self._on_shaking(message, now)
        if not isinstance(message, Trigger | Event):
            return []
        if message.state == "retracted":
            return self._retract(message, now)
        policy = self._settings.start_on
        if isinstance(message, Event):
            return self._on_event(message, now) if policy == "event" else []
        # Another station caused a primed trigger, so it adds nothing to a coincidence.
        if policy == "coincidence" and message.state == "triggered" and not message.primed:
            return self._on_coincidence(message, now)
        extends = message.state == "triggered" and message.station in self._recordings
        if extends or (policy, message.state) in (
            ("trigger", "triggered"),
            ("confirmation", "confirmed"),
        ):
            return self._start(message.station, message, message.time, message.time, now)
        return []

    def is_running(self, station: str) -> bool:
        return station in self._recordings

    def _on_shaking(self, peak: Shaking, now: float) -> list[Recorder]:
        """Treat strong enough shaking as a confirmed trigger, so that no retraction undoes it."""
        settings = self._settings
        if peak.value < (settings.min_pga_m_s2 if peak.kind == "pga" else settings.min_pgv_m_s):
            return []
        if settings.start_on == "coincidence":
            return self._on_coincidence(peak, now)
        if peak.station in self._recordings or settings.start_on in ("trigger", "confirmation"):
            return self._start(peak.station, peak, peak.time, peak.time, now)
        return []

    def _on_coincidence(self, trigger: Trigger | Shaking, now: float) -> list[Recorder]:
        settings = self._settings

        def counts(code: str) -> bool:
            return any(matches(code, pattern) for pattern in settings.coincidence_streams)

        if not counts(trigger.stream):
            return []
        self._triggers = {
            n: t
            for n, t in self._triggers.items()
            if abs(t.time - trigger.time) < _COINCIDENCE_MEMORY_S
        }
        self._triggers[trigger.id] = _Vote(trigger.id, trigger.time, self._site(trigger))
        near = [
            t
            for t in self._triggers.values()
            if abs(t.time - trigger.time) <= settings.coincidence_window_s
        ]
        for first in sorted(near, key=lambda t: t.time):
            group = [t for t in near if 0 <= t.time - first.time <= settings.coincidence_window_s]
            sites = {t.id: t.site for t in group}
            if len(set(sites.values())) >= settings.coincidence_count:
                stations = list(filter(counts, self._view.stations))
                orders = [
                    m
                    for s in stations
                    for m in self._start(s, trigger, first.time, trigger.time, now)
                ]
                for station in self._recordings.keys() & stations:
                    self._recordings[station].causes |= sites
                return orders
        return []

    def _on_event(self, event: Event, now: float) -> list[Recorder]:
        started = self._started_by_event.setdefault(event.id, set())
        if len(self._started_by_event) > _MAX_REMEMBERED_EVENTS:
            del self._started_by_event[next(iter(self._started_by_event))]
        orders = []
        for station in self._view.stations - started:
            place = self._inventory.position(station, event.time)
            if place is None:
                continue
            epicentral_km = distance_km(
                (event.latitude, event.longitude), (place.latitude, place.longitude)
            )
            if epicentral_km <= self._settings.event_radius_km:
                started.add(station)
                passed = event.time + math.hypot(epicentral_km, event.depth_km) / _SLOWEST_KM_S
                orders += self._start(station, event, event.time, passed, now)
        return orders

    def _start(
        self,
        station: str,
        cause: Trigger | Shaking | Event,
        onset: float,
        shaking_until: float,
        now: float,
    ) -> list[Recorder]:
        if station not in self._view.stations or station in self.maintenance:
            return []
        recording, orders = self._recordings.get(station), []
        # Only a coincidence counts station groups, and its vote already names the group.
        causes = {cause.id: vote.site if (vote := self._triggers.get(cause.id)) else cause.id}
        # In a backlog, the next onset can arrive before a check has noticed the length limit.
        if recording and onset >= (end := recording.onset + self._settings.max_length_s):
            recording, orders = None, [self._stop(station, "max-length", end)]
        if recording:
            recording.causes |= causes
            recording.shaking_until = max(recording.shaking_until, shaking_until)
            if cause.late or not recording.message.late:
                return []
            recording.broke_off_at = None
            recording.message = revised(
                recording.message, late=False, **self._lease(now, cause.decided_at)
            )
            return [recording.message]
        message = Recorder(
            id=f"recorder-{station}-{compact_time(onset)}",
            station=station,
            instance=self._instance,
            state="start",
            start_time=onset - self._settings.pre_event_s,
            cause="shaking" if isinstance(cause, Shaking) else self._settings.start_on,
            cause_id=cause.id,
            late=cause.late,
            **self._lease(now, cause.decided_at),
        )
        self._recordings[station] = _Recording(message, onset, shaking_until, None, causes)
        return [*orders, message]

    def _lease(self, now: float, decided_at: float) -> dict[str, float]:
        return {"expires_at": now + self._settings.lease_s, "decided_at": decided_at}

    def _retract(self, cause: Trigger | Event, now: float) -> list[Recorder]:
        self._triggers.pop(cause.id, None)
        needed = self._settings.coincidence_count if self._settings.start_on == "coincidence" else 1
        orders = []
        affected = [(s, r) for s, r in self._recordings.items() if cause.id in r.causes]
        for station, recording in affected:
            del recording.causes[cause.id]
            if len(set(recording.causes.values())) < needed:
                orders.append(self._stop(station, RETRACTED, cause.decided_at))
        return orders

    def _stop(self, station: str, cause: str, end: float) -> Recorder:
        message = self._recordings.pop(station).message
        return revised(
            message, state="stop", cause=cause, end_time=end, expires_at=None, decided_at=end
        )

    def due(self, now: float) -> list[str]:
        """Return the stations whose recordings are due to be checked."""
        return [s for s, r in self._recordings.items() if abs(now - r.checked_at) >= _CHECK_EVERY_S]

    def due_in_backlog(self, packets: PacketBlock) -> list[str]:
        """Return the recording stations whose data in `packets` runs well past their last check."""
        if not self._recordings:
            return []
        ends = {station_of(stream): end for stream, end in packets.stream_ends().items()}
        return [
            station
            for station, end in ends.items()
            if (recording := self._recordings.get(station))
            and end - recording.checked_until >= _CHECK_BACKLOG_EVERY_S
        ]

    def check(self, stations: Iterable[str], now: float) -> list[Recorder]:
        """Check the stations' recordings, and return the orders that stop or renew them."""
        orders = (self._check(station, now) for station in stations if station in self._recordings)
        return [order for own in orders for order in own]

    def _check(self, station: str, now: float) -> list[Recorder]:
        settings, recording = self._settings, self._recordings[station]
        recording.checked_at, onset = now, recording.onset
        data_time, is_live = self._view.extent(station, now)
        recording.checked_until = data_time
        level = partial(self._view.body_wave_level, station)
        if recording.noise is None:
            recording.noise = level(onset - _NOISE_FROM_S, onset - _NOISE_UNTIL_S)
        if recording.noise and level(data_time - 1, data_time) > _DECAYED_RATIO * recording.noise:
            recording.shaking_until = max(recording.shaking_until, data_time)
        if data_time >= (end := recording.shaking_until + settings.post_event_s):
            return [self._stop(station, "coda-decayed", end)]
        if data_time >= (end := onset + settings.max_length_s):
            return [self._stop(station, "max-length", end)]
        if not is_live:
            return self._on_silence(recording, data_time, now)
        recording.broke_off_at = None
        if (recording.message.expires_at or 0) - now < settings.lease_s * _RENEWAL_SHARE:
            recording.message = revised(recording.message, **self._lease(now, data_time))
            return [recording.message]
        return []

    def _on_silence(self, recording: _Recording, data_time: float, now: float) -> list[Recorder]:
        """Stop the recording of a station that has fallen silent, and wait for a backfill.

        The stop lets relays open and the file be written. The recording then continues as a `late`
        one, so that the built-in recorder adds any backfilled data to the same file.
        """
        start, broke_off_at = recording.message, recording.broke_off_at
        if broke_off_at is not None and abs(now - broke_off_at) < _AWAITS_BACKFILL_S:
            return []
        stop = self._stop(start.station, "data-ended", data_time)
        if broke_off_at is not None:
            return [stop]
        name = f"recorder-{start.station}-{compact_time(data_time)}-resumed"
        rest = start.model_copy(update={"id": name, "revision": stop.revision + 1, "late": True})
        self._recordings[start.station] = replace(recording, message=rest, broke_off_at=now)
        return [stop, rest]

    def finish(self, now: float) -> list[Recorder]:
        return [
            self._stop(s, "shutdown", self._view.extent(s, now).end) for s in list(self._recordings)
        ]
