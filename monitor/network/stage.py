"""The network stage as a whole: messages and ticks in, events out."""

import logging
import math
from collections import deque
from collections.abc import Iterable

from monitor.codes import station_of
from monitor.config.processing import MagnitudeSettings, NetworkSettings
from monitor.earth.geodesy import distance_km
from monitor.earth.inventory import Inventory
from monitor.earth.travel_times import Tables
from monitor.errors import OnsetdError
from monitor.messages import Amplitude, Candidate, Event, Message, Pick, Progress, Trigger, revised
from monitor.network.association import Associator
from monitor.network.locator import Locator
from monitor.network.magnitude import Magnitude, StationPeaks, event_magnitude
from monitor.network.observations import Observation, P, Site, Sites
from monitor.network.quake import Quake
from monitor.network.report import Location, describe, event_id, locate

logger = logging.getLogger(__name__)


# A revision costs in proportion to its arrivals, so a very large event is revised less often.
_REVISE_EVERY_S, _ARRIVALS_A_SECOND = 1.0, 200
_AFTER_LAST_S_S = 8.0
_STALLED_S = 30.0
# An ended quake is remembered this long, for the onsets of late stations.
_REMEMBER_S = 300.0
_MOST_REMEMBERED = 200


class NetworkStage:
    def __init__(
        self,
        settings: NetworkSettings,
        magnitude: MagnitudeSettings,
        inventory: Inventory,
        tables: Tables,
        finals_only: bool = False,
    ) -> None:
        self.sites = Sites(inventory)
        self._magnitude, self._finals_only = magnitude, finals_only
        self._locator = Locator(tables, self.sites, settings)
        self._associator = Associator(self._locator)
        self._known: dict[str, Observation] = {}
        self._earlier: list[Event] = []
        self._backlog: list[Message] = []
        self._began: float | None = None
        self._used_ids: deque[str] = deque(maxlen=1000)

    def configure(
        self, settings: NetworkSettings, magnitude: MagnitudeSettings, inventory: Inventory
    ) -> None:
        self._locator.settings, self._magnitude = settings, magnitude
        self.sites.renew(inventory)

    def remember(self, events: list[Event], unfinished: list[Message]) -> None:
        """Events from before a restart keep their ids. `unfinished` are the picks still in use."""
        self._earlier, self._backlog = events, unfinished
        self._used_ids += [event.id for event in events]

    def receive(self, messages: Iterable[Message], now: float) -> list[Event]:
        """Take the station stage's messages, if any, at a time. Others are ignored."""
        self._associator.now = now
        backlog, self._backlog, news = self._backlog, [], []
        for message in (*backlog, *messages):
            if isinstance(message, Pick):
                self._forget(message.trigger_id)
                self._take(message, may_start=True)
            elif isinstance(message, Candidate | Trigger):
                if self._locator.settings.use_candidates:
                    self._take_weak(message)
            elif isinstance(message, Amplitude):
                if site := self.sites.get(message.station, message.time):
                    site.add_amplitude(message)
            elif isinstance(message, Progress):
                for code, span in message.spans_s.items():
                    if site := self.sites.get(code, span[1]):
                        site.note_progress(span, now)
                for quake in self._associator.quakes:
                    quake.horizon = None
            # A first solution goes out at once, not after the rest of the batch.
            if not backlog and isinstance(message, Pick | Trigger):
                news += self._first_news(now)
        return news + self._news(now, last=False) + self._end_orphans(now)

    def finish(self) -> list[Event]:
        """The input has ended, so every event ends."""
        return self._news(self._associator.now, last=True)

    def _first_news(self, now: float) -> list[Event]:
        news = []
        for quake in self._associator.quakes[-2:]:
            if quake.has_news and not (
                quake.told or quake.ended or quake.waiting or self._finals_only
            ):
                self._recognise(quake)
                news += [] if quake.ended else self._tell(quake, now, ending=False)
        return news

    def _take_weak(self, message: Candidate | Trigger) -> None:
        """A trigger stands in for its pick, which comes up to a second later."""
        if isinstance(message, Candidate):
            self._take(message)
        elif message.state == "retracted":
            self._forget(message.id)
        elif message.state == "triggered":
            fields = message.model_dump(include={"id", "stream", "time", "decided_at"})
            self._take(
                Candidate(phase="P", uncertainty_s=0.05, snr=message.ratio, **fields),
                may_start=True,
            )

    def _forget(self, name: str | None) -> None:
        if old := self._known.pop(name or "", None):
            old.site.onsets.remove(old)
            self._associator.remove(old)

    def _take(self, message: Pick | Candidate, may_start: bool = False) -> None:
        retracted = isinstance(message, Pick) and message.state == "retracted"
        if (old := self._known.get(message.id)) is not None:
            if message.revision <= old.message.revision:
                return
            moved = message.time != old.time
            old.message = message
            if not (retracted or moved):
                return
            self._forget(message.id)
        is_new = message.station not in self.sites.unplaced
        if retracted or (onset := self.sites.observe(message)) is None:
            if not retracted and is_new and self.sites.inventory.stations:
                logger.warning("%s has no position, so its picks locate nothing", message.station)
            return
        if onset.site.has_heard(onset):
            return
        self._known[message.id] = onset
        for forgotten in onset.site.add(onset):
            self._known.pop(forgotten.message.id, None)
        self._associator.add(onset, may_start)

    def _news(self, now: float, last: bool) -> list[Event]:
        associator, news = self._associator, []
        for quake in list(associator.quakes):
            if quake.told is None and not quake.ended:
                self._recognise(quake)
            if quake.ended:
                continue
            ending = last or self._has_passed(quake, now)
            every_s = max(_REVISE_EVERY_S, len(quake.support.gains) / _ARRIVALS_A_SECOND)
            due = ending or abs(now - quake.told_at) >= every_s
            # An event that rests on few picks is tested against the stations' silence as it grows.
            if (quake.waiting and (due or len(quake.support.gains) < 12)) or ending:
                associator.update(quake)
            if self._finals_only and not ending:
                continue
            if not quake.ended and (due or (quake.has_news and len(quake.support.gains) < 12)):
                news += self._tell(quake, now, ending)
        for quake in associator.quakes:
            if quake.withdrawn and quake.told and quake.told.state != "retracted":
                decided_at = max(quake.told.decided_at, quake.reached)
                quake.told = revised(
                    quake.told, state="retracted", reason=quake.withdrawn, decided_at=decided_at
                )
                news.append(quake.told)
        associator.quakes = [
            quake
            for age, quake in zip(
                range(len(associator.quakes), 0, -1), associator.quakes, strict=True
            )
            if not quake.ended
            or not (
                quake.withdrawn or age > _MOST_REMEMBERED or now - quake.touched_at > _REMEMBER_S
            )
        ]
        return news

    def _end_orphans(self, now: float) -> list[Event]:
        """An event that was open before a restart, and has not been found again, ends as it was."""
        self._began = self._began or now
        if not self._earlier or abs(now - self._began) < _STALLED_S:
            return []
        orphans = [event for event in self._earlier if event.state == "provisional"]
        ended = [revised(event, state="final") for event in orphans]
        self._earlier = [event for event in self._earlier if event not in orphans] + ended
        return list(ended)

    def _recognise(self, quake: Quake) -> None:
        """Let a quake carry on as the event that it was before a restart."""
        times = {onset.site.code: onset.time for onset in reversed(quake.onsets)}
        solution = quake.solution
        for event in self._earlier:
            if abs(event.time - solution.time) < 60 and event.state != "retracted":
                shared = sum(
                    abs(times.get(station_of(a.stream), 0) - a.time) < 0.5 for a in event.arrivals
                )
                near = distance_km((event.latitude, event.longitude), solution.place) < 30
                if shared >= min(2, len(times)) or (near and abs(event.time - solution.time) < 2):
                    quake.told, quake.ended = event, event.state == "final"
                    if not quake.ended:
                        self._earlier.remove(event)
                    return

    def _has_passed(self, quake: Quake, now: float) -> bool:
        """Whether S has crossed the stations that saw it, or their data has stopped."""
        origin = quake.solution.time
        end = origin + 1.3 * (quake.last_s - origin) + _AFTER_LAST_S_S
        stalled = now - quake.touched_at > end - origin + _STALLED_S
        return stalled or quake.reached > end

    def _tell(self, quake: Quake, now: float, ending: bool) -> list[Event]:
        told, associator = quake.told, self._associator
        quake.ended = ending
        if (quake.has_news or ending) and not associator.is_local(quake):
            if ending and told:
                quake.withdrawn = "it is a distant earthquake"
            quake.has_news = False
        if (told is None and not quake.has_news) or quake.withdrawn:
            return []
        magnitude, measured_at = self._measure(quake, ending)
        if told and not (quake.has_news or ending or _differs(magnitude, told)):
            quake.told_at = now
            return []
        onsets = quake.onsets
        decided_at = max(measured_at, *(onset.message.decided_at for onset in onsets))
        silences = (quake.expected.at(site)[P] for site in quake.support.silent)
        decided_at = max(
            decided_at,
            *silences,
            told.decided_at if told else 0,
            quake.reached if ending else 0,
        )
        event = Event(
            id=told.id if told else self._new_id(quake),
            revision=told.revision + 1 if told else 1,
            state="final" if ending else "provisional",
            decided_at=decided_at,
            **describe(self._locator, self._locate(quake), quake.reflections),
            **_magnitude_fields(magnitude),
        )
        quake.told, quake.told_at, quake.has_news = event, now, False
        if ending:
            _learn_reliability(quake)
            associator.recent.appendleft((event.time, event.depth_km, quake.solution.place))
        return [event]

    def _new_id(self, quake: Quake) -> str:
        name = event_id(min(quake.onsets, key=lambda onset: (not onset.is_pick, onset.time)))
        # The first pick of a retracted event may go on to start another.
        taken = sum(used.startswith(name) for used in self._used_ids)
        self._used_ids.append(f"{name}-{taken + 1}" if taken else name)
        return self._used_ids[-1]

    def _locate(self, quake: Quake) -> Location:
        solution = quake.solution
        try:
            return locate(self._locator, solution.uses, start=solution, depth=quake.depth)
        except OnsetdError:
            return Location(solution, "single-station")

    def _measure(self, quake: Quake, ending: bool) -> tuple[Magnitude | None, float]:
        stations = [self._peaks(quake, site, ending) for site in quake.sites if site.amplitudes]
        newest = max((a.decided_at for s in stations for a in s.amplitudes), default=0.0)
        return event_magnitude(stations, self._magnitude), newest

    def _peaks(self, quake: Quake, site: Site, ending: bool) -> StationPeaks:
        """The peaks between the quake's P and the end of its S, or the next quake's P."""
        p, s = quake.expected.at(site)
        end = s + 0.6 * (s - p) + 4
        onsets = site.between(p - 2, end)
        own = {onset.message.id for onset in onsets if onset.owner is quake}
        others = (
            o.time for o in onsets if o.wave == P and o.time > p and o.owner not in (None, quake)
        )
        cut = min(others, default=math.inf)
        amplitudes = [
            a
            for a in site.amplitudes_between(p - 0.5, cut)
            if a.pick_id in own or (a.time < end and a.kind != "pd")
        ]
        passed = s + 0.2 * (s - p) + 1
        distance = math.hypot(quake.expected.distances_km[site.index], quake.solution.depth_km)
        return StationPeaks(
            distance, amplitudes, cut > passed and (ending or site.span[1] > passed)
        )


def _differs(magnitude: Magnitude | None, told: Event) -> bool:
    if magnitude is None or told.magnitude is None:
        return (magnitude is None) != (told.magnitude is None)
    same_kind = magnitude[1:3] == (told.magnitude_type, told.magnitude_is_lower_bound)
    return not same_kind or abs(magnitude.value - told.magnitude) >= 0.1


def _magnitude_fields(magnitude: Magnitude | None) -> dict[str, object]:
    names = ("", "_type", "_is_lower_bound", "_spread", "_station_count")
    return {f"magnitude{n}": value for n, value in zip(names, magnitude or (), strict=False)}


def _learn_reliability(quake: Quake) -> None:
    """A noisy station misses small earthquakes, so its silence comes to count for less."""
    for sites, outcome in ((quake.sites, 0.9), (quake.support.silent, 0.1)):
        for site in sites:
            site.reliability += (outcome - site.reliability) * 0.15
