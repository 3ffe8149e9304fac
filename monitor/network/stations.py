"""The network stage's memory. It takes messages, and keeps each station's onsets and amplitudes."""

import logging
import math
from array import array
from bisect import bisect_left, insort
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from operator import attrgetter
from typing import NamedTuple, TypeVar

import numpy as np

from monitor.core.codes import sensor_of
from monitor.earth.geodesy import earth_centred
from monitor.earth.instruments.epochs import StationEpoch
from monitor.earth.instruments.inventory import Inventory
from monitor.earth.intensity import is_possible
from monitor.kernels.compiled import Records
from monitor.messages import Amplitude, Candidate, Pick, Shaking
from monitor.network.layout import Layout
from monitor.network.lifecycle import HypothesisId

logger = logging.getLogger(__name__)

# The phases, as indices of the travel-time table.
P, S = 0, 1

# Longer than any event stays open, so that it can be fitted again to its first onset.
_ONSET_MEMORY_S = 600.0
# S reaches the farthest station that can give a magnitude in less than this.
_AMPLITUDE_MEMORY_S = 300.0
# These bound the memory that a broken station, or a sender of junk codes, can take.
_MAX_ONSETS, _MAX_AMPLITUDES, _MAX_UNKNOWN_CODES = 400, 600, 100_000
# A reported peak fades over this time. So after a longer pause, as when a backlog is read, the
# reports cannot show that a station has stayed still.
_LONGEST_UNREPORTED_S = 10.0
# Two pickers time the same samples alike.
_SAME_SENSOR_REPEAT_S = 0.1
# A candidate that a second look makes a pick is timed anew, to within this.
_SAME_ONSET_S = 0.2
# A less sensitive sensor at the same station sees the onset up to this much later.
_OTHER_SENSOR_REPEAT_S = 0.7
# Another sensor's P replaces the first only if it is this much clearer, so not by turns.
_CLEARER_SNR_FACTOR = 3.0
# Pickers report every second or sooner, so one that is quiet for this long has stopped.
_PROGRESS_TIMEOUT_S = 5.0
# Enough to surround a source, and few enough that a search costs the same in any network.
_MAX_NEIGHBOURS = 24
# A station is first taken to pick most of the earthquakes that farther stations pick.
_INITIAL_RELIABILITY = 0.8
# A station's acceleration is remembered in steps of this length, for as long as most events last.
_ACCELERATION_STEP_S, _ACCELERATION_STEPS = 2.0, 60

_INITIAL_CAPACITY = 64
_M_PER_KM = 1000
_BY_TIME = attrgetter("time")
_GEOMETRY = np.dtype(
    [("earth_centred_km", "f8", 3), ("elevation_km", "f8"), ("corrections_s", "f8", 2)]
)


@dataclass(eq=False, slots=True)
class ObservedOnset:
    """A pick or a candidate at a station of known position. Only the associator assigns it."""

    message: Pick | Candidate
    station: "Station"
    time: float
    # As the station labelled it. An event may take it for the other phase.
    phase: int
    is_pick: bool
    # Its log-likelihood ratios as P and as S, before its error and its residual are charged.
    peak_log_ratios: tuple[float, float] = (0.0, 0.0)
    # For an S pick, the longest S-P that agrees with the P pick that it names.
    longest_s_minus_p_s: float = math.inf
    # The hypothesis that explains it, and how well.
    assigned_to: HypothesisId | None = None
    log_likelihood_ratio: float = 0.0
    # The same onset as the station's other sensors, or a second picker, picked it; by id.
    repeats: dict[str, Pick] = field(default_factory=dict)

    @property
    def id(self) -> str:
        return self.message.id

    @property
    def pick_with_backazimuth(self) -> Pick | None:
        """A geophone may have timed it, while an accelerometer beside that knows the direction."""
        for pick in (self.message, *self.repeats.values()):
            if isinstance(pick, Pick) and pick.backazimuth_deg is not None:
                return pick
        return None


class Arrival(NamedTuple):
    """An observed onset assigned to a phase of one event."""

    onset: ObservedOnset
    phase: int


def count_sites(stations: Iterable["Station"]) -> int:
    return len({station.site for station in stations})


_Timed = TypeVar("_Timed", ObservedOnset, Amplitude, Shaking)


def _between(items: list[_Timed], start: float, end: float) -> list[_Timed]:
    if not items or items[-1].time < start:
        return []
    first = bisect_left(items, start, key=_BY_TIME)
    return items[first : bisect_left(items, end, first, key=_BY_TIME)]


def _hold(peaks: list[_Timed], peak: _Timed) -> None:
    insort(peaks, peak, key=_BY_TIME)
    while peaks[-1].time - peak.time > _AMPLITUDE_MEMORY_S:  # The clock has stepped back.
        del peaks[-1]
    while len(peaks) > _MAX_AMPLITUDES or peak.time - peaks[0].time > _AMPLITUDE_MEMORY_S:
        del peaks[0]


@dataclass(eq=False, slots=True)
class Station:
    """All of a station's sensors share it, so it counts once. Its lists are in time order."""

    code: str
    index: int
    epoch: StationEpoch
    # The same for stations that stand together.
    site: str = ""
    sensor_of: Callable[[str], str] = sensor_of
    onsets: list[ObservedOnset] = field(default_factory=list)
    amplitudes: list[Amplitude] = field(default_factory=list)
    shaking: list[Shaking] = field(default_factory=list)
    # The last pick whose window held damaged samples.
    _spoiled_pick_id: str | None = None
    # The span of data in which it would have reported an onset, and when we last learned of it.
    watched_from: float = math.inf
    watched_until: float = -math.inf
    reported_at: float = -math.inf
    # The share that it has picked of the earthquakes that farther stations picked.
    reliability: float = _INITIAL_RELIABILITY
    # Times, and for each the peak acceleration since the time before it.
    _times: "array[float]" = field(default_factory=lambda: array("d"))
    _peaks: "array[float]" = field(default_factory=lambda: array("d"))

    @property
    def place(self) -> tuple[float, float]:
        return self.epoch.latitude, self.epoch.longitude

    def onsets_between(self, start: float, end: float) -> list[ObservedOnset]:
        return _between(self.onsets, start, end)

    def onsets_near(self, time: float) -> list[ObservedOnset]:
        """Those that another of its sensors could have picked at that time."""
        return self.onsets_between(time - _OTHER_SENSOR_REPEAT_S, time + _OTHER_SENSOR_REPEAT_S)

    def add_onset(self, onset: ObservedOnset) -> list[ObservedOnset]:
        """Returns the onsets that it has forgotten to make room."""
        insort(self.onsets, onset, key=_BY_TIME)
        # Measured from the new onset, so that a clock that steps either way clears the other side.
        kept = self.onsets_between(onset.time - _ONSET_MEMORY_S, onset.time + _ONSET_MEMORY_S)
        if len(kept) == len(self.onsets) <= _MAX_ONSETS:
            return []
        before, self.onsets = self.onsets, kept[-_MAX_ONSETS:]
        return list(set(before) - set(self.onsets))

    def remove_onset(self, onset: ObservedOnset) -> None:
        self.onsets.remove(onset)

    def original_of(self, onset: ObservedOnset) -> ObservedOnset | None:
        """The same onset, if it has come before: from a second picker, or on a second sensor."""
        for other in self.onsets_near(onset.time):
            is_near = (
                self.sensor_of(other.message.stream) != self.sensor_of(onset.message.stream)
                or abs(other.time - onset.time) < _SAME_SENSOR_REPEAT_S
            )
            if is_near and other.phase == onset.phase and other.is_pick >= onset.is_pick:
                return other
        return None

    def candidates_for(self, onset: ObservedOnset) -> list[ObservedOnset]:
        """Those of its own sensor that a pick takes the place of."""
        if not onset.is_pick:
            return []
        near = self.onsets_between(onset.time - _SAME_ONSET_S, onset.time + _SAME_ONSET_S)
        sensor = self.sensor_of(onset.message.stream)
        return [o for o in near if not o.is_pick and self.sensor_of(o.message.stream) == sensor]

    def add_amplitude(self, amplitude: Amplitude) -> None:
        """An impossible acceleration spoils its pick's peaks of every kind from then on."""
        held = self.amplitudes
        if amplitude.kind == "pga" and not is_possible("pga", amplitude.value):
            self._spoiled_pick_id, since = amplitude.pick_id, amplitude.time
            held[:] = [a for a in held if a.pick_id != amplitude.pick_id or a.decided_at < since]
        if amplitude.pick_id != self._spoiled_pick_id:
            _hold(held, amplitude)

    def add_shaking(self, shaking: Shaking) -> None:
        _hold(self.shaking, shaking)

    def shaking_between(self, start: float, end: float) -> list[Shaking]:
        return _between(self.shaking, start, end)

    def amplitudes_between(self, start: float, end: float) -> list[Amplitude]:
        return _between(self.amplitudes, start, end)

    def note_progress(
        self, start: float, end: float, now: float, acceleration_m_s2: float | None = None
    ) -> None:
        """Of two pickers, the one that lags is believed only once the other has fallen silent."""
        if end >= self.watched_until or abs(now - self.reported_at) > _PROGRESS_TIMEOUT_S:
            self.watched_from, self.watched_until, self.reported_at = start, end, now
            if acceleration_m_s2:
                self._note_acceleration(end, acceleration_m_s2)

    def _note_acceleration(self, time: float, value: float) -> None:
        times, peaks = self._times, self._peaks
        while times:
            if (last := times[-1]) > time:  # The clock has stepped back.
                del times[-1], peaks[-1]
            elif time - last > _LONGEST_UNREPORTED_S:
                del times[:], peaks[:]
            elif last // _ACCELERATION_STEP_S == time // _ACCELERATION_STEP_S:
                times[-1] = time
                if value > peaks[-1]:
                    peaks[-1] = value
                return
            else:
                break
        if len(times) == _ACCELERATION_STEPS:
            del times[0], peaks[0]
        times.append(time)
        peaks.append(value)

    def peak_acceleration_since(self, time: float) -> float | None:
        """Of the vertical, in m/s². None unless its reports span that time."""
        times = self._times
        if not times or not times[0] <= time <= times[-1]:
            return None
        return max(self._peaks[bisect_left(times, time) :])

    def acceleration_before(self, time: float) -> float | None:
        return self._peaks[count - 1] if (count := bisect_left(self._times, time)) else None

    def was_watching(self, time: float) -> bool:
        return self.watched_from < time < self.watched_until


class Stations:
    """The stations named in messages so far that `inventory` gives a position.

    A message from any other station is ignored. A station's `index` is its place in `by_index` and
    in `geometry`, and never changes.
    """

    def __init__(self, inventory: Inventory) -> None:
        self.latest_time = -math.inf  # That any message has named.
        self.version = 0  # Grows whenever `geometry` changes.
        self._inventory, self._layout = inventory, Layout(inventory)
        self._stations: list[Station] = []
        self._by_code: dict[str, Station] = {}
        self._unknown_codes: set[str] = set()
        self._geometry = np.zeros(_INITIAL_CAPACITY, _GEOMETRY)
        self._neighbours: dict[Station, list[tuple[Station, float]]] = {}

    @property
    def by_index(self) -> Sequence[Station]:
        return self._stations

    @property
    def scale(self) -> float:
        """Of the tolerances, as `Layout` has it."""
        return self._layout.scale

    @property
    def geometry(self) -> Records:
        """Each one's `earth_centred_km`, sensor's `elevation_km` and `corrections_s` by phase."""
        return self._geometry[: len(self._stations)]

    def get(self, code: str, time: float, stream: str | None = None) -> Station | None:
        """None if its position at that time is unknown. A `stream` moves it to that sensor."""
        station = self._by_code.get(code)
        if time > self.latest_time:
            self.latest_time = time
        if station is None or stream or not station.epoch.start <= time < station.epoch.end:
            if (epoch := self._inventory.position(code, time, stream)) is None:
                if len(self._unknown_codes) < _MAX_UNKNOWN_CODES:
                    self._unknown_codes.add(code)
                return None
            station = self._place(station, code, epoch)
        return station

    def site_of(self, code: str) -> str | None:
        """Return the site of a station that has reported, or None if it has no position."""
        return station.site if (station := self._by_code.get(code)) else None

    def observe(self, message: Pick | Candidate) -> ObservedOnset | None:
        """The message as an onset, not yet on its station's list; None if that has no position."""
        is_first = message.station not in self._unknown_codes
        station = self.get(message.station, message.time, message.stream)
        if station is None:
            if is_first and self._inventory.stations:
                logger.warning("%s has no position, so its picks locate nothing", message.station)
            return None
        phase = P if message.phase == "P" else S
        return ObservedOnset(message, station, message.time, phase, isinstance(message, Pick))

    def is_better(self, onset: ObservedOnset, original: ObservedOnset) -> bool:
        """Whether its sensor reads this phase better: S on horizontals, and P far above noise."""
        if onset.phase == P:
            snrs = onset.message.snr or 0.0, original.message.snr or math.inf
            return snrs[0] > _CLEARER_SNR_FACTOR * snrs[1]
        ours, theirs = (
            self._inventory.channel(o.message.stream, o.time).is_horizontal
            for o in (onset, original)
        )
        return ours and not theirs

    def configure(self, inventory: Inventory) -> None:
        self._inventory, self._layout = inventory, Layout(inventory)
        self._unknown_codes.clear()
        self._note_change()
        for station in self._stations:
            station.site, station.sensor_of = self._layout.site(station.epoch), inventory.sensor_of
            time = station.watched_until
            if time > 0 and (epoch := inventory.position(station.code, time)):
                self._place(station, station.code, epoch)

    def neighbours(self, station: Station, within_km: float) -> list[tuple[Station, float]]:
        """The nearest stations, each with its distance in km, and the station itself first."""
        if station not in self._neighbours:
            points = self.geometry["earth_centred_km"]
            distances_km = np.sqrt(((points - points[station.index]) ** 2).sum(axis=1))
            distances_km[station.index] = -1
            self._neighbours[station] = [
                (self._stations[index], max(float(distances_km[index]), 0.0))
                for index in distances_km.argsort()[:_MAX_NEIGHBOURS].tolist()
            ]
        return [(other, km) for other, km in self._neighbours[station] if km <= within_km]

    def _place(self, station: Station | None, code: str, epoch: StationEpoch) -> Station:
        if station is None:
            station = self._by_code[code] = Station(code, len(self._stations), epoch)
            station.sensor_of = self._inventory.sensor_of
            self._stations.append(station)
            if len(self._stations) > len(self._geometry):
                self._geometry = np.concatenate([self._geometry, np.zeros_like(self._geometry)])
        elif station.epoch == epoch:
            return station
        station.epoch, station.site = epoch, self._layout.site(epoch)
        self._geometry[station.index] = (
            earth_centred(epoch.latitude, epoch.longitude),
            epoch.elevation_m / _M_PER_KM,
            (epoch.p_correction_s, epoch.s_correction_s),
        )
        self._note_change()
        return station

    def _note_change(self) -> None:
        self.version += 1
        self._neighbours.clear()
