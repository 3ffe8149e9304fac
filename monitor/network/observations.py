"""The onsets that the network has heard of, and the stations that they came from."""

import math
from bisect import bisect_left, insort
from dataclasses import dataclass, field
from operator import attrgetter
from typing import TypeVar

import numpy as np

from monitor.compiled import Floats
from monitor.earth.geodesy import earth_centred
from monitor.earth.inventory import Inventory, StationEpoch
from monitor.messages import Amplitude, Candidate, Pick

P, S = 0, 1
MEMORY_S = 600.0

_REPEAT_S, _OTHER_SENSOR_S = 0.1, 0.7
_P_CODA_S = 12.0
_OUTDATED_S = 5.0
_NEIGHBOURS = 24
_MOST_ONSETS = 400
_MOST_AMPLITUDES = 600
_BY_TIME = attrgetter("time")


@dataclass(eq=False, slots=True)
class Observation:
    """A pick or a candidate. `owner` is the event that explains it, and `gain` how well."""

    message: Pick | Candidate
    site: "Site"
    time: float
    wave: int
    is_pick: bool
    peak_gains: tuple[float, float] = (0.0, 0.0)
    owner: object = None
    gain: float = 0.0


_Timed = TypeVar("_Timed", Observation, Amplitude)


def _between(items: list[_Timed], start: float, end: float) -> list[_Timed]:
    if not items or items[-1].time < start:
        return []
    first = bisect_left(items, start, key=_BY_TIME)
    return items[first : bisect_left(items, end, first, key=_BY_TIME)]


@dataclass(eq=False)
class Site:
    """A station. All its sensors share it, so it counts once."""

    code: str
    index: int
    epoch: StationEpoch
    onsets: list[Observation] = field(default_factory=list)
    amplitudes: list[Amplitude] = field(default_factory=list)
    # The span in which it would have reported an onset, and the `now` of that news.
    span: tuple[float, float] = (math.inf, -math.inf)
    reported_at: float = -math.inf
    # How often it has picked the earthquakes that farther stations picked.
    reliability: float = 0.8
    neighbours: list[tuple["Site", float]] = field(default_factory=list, repr=False)
    neighbours_version: int = -1

    def between(self, start: float, end: float) -> list[Observation]:
        return _between(self.onsets, start, end)

    def add(self, observation: Observation) -> list[Observation]:
        """Returns the onsets that it has forgotten to make room."""
        insort(self.onsets, observation, key=_BY_TIME)
        # Measured from the newcomer, so that a clock that steps either way clears the other side.
        kept = self.between(observation.time - MEMORY_S, observation.time + MEMORY_S)
        if len(kept) == len(self.onsets) <= _MOST_ONSETS:
            return []
        before, self.onsets = self.onsets, kept[-_MOST_ONSETS:]
        return list(set(before) - set(self.onsets))

    def has_heard(self, onset: Observation) -> bool:
        """Whether it repeats an onset: from a second picker, or on a second sensor."""
        for twin in self.between(onset.time - _OTHER_SENSOR_S, onset.time + _OTHER_SENSOR_S):
            is_near = (
                twin.message.stream[:-1] != onset.message.stream[:-1]
                or abs(twin.time - onset.time) < _REPEAT_S
            )
            if is_near and twin.wave == onset.wave and twin.is_pick >= onset.is_pick:
                return True
        return False

    def add_amplitude(self, amplitude: Amplitude) -> None:
        insort(self.amplitudes, amplitude, key=_BY_TIME)
        held = self.amplitudes
        while held[-1].time - amplitude.time > MEMORY_S / 2:  # The clock has stepped back.
            del held[-1]
        while len(held) > _MOST_AMPLITUDES or amplitude.time - held[0].time > MEMORY_S / 2:
            del held[0]

    def amplitudes_between(self, start: float, end: float) -> list[Amplitude]:
        return _between(self.amplitudes, start, end)

    def chance_rate(self, observation: Observation) -> float:
        """How many onsets like this one come each second with no event to explain them."""
        is_pick, wave, time = observation.is_pick, observation.wave, observation.time
        unexplained = sum(
            other.owner is None and other.is_pick == is_pick and other.wave == wave
            for other in self.between(time - MEMORY_S / 2, time - 5)
        )
        return (unexplained + (0.5 if is_pick else 3.0)) / (MEMORY_S / 2)

    def is_in_p_coda(self, onset: Observation) -> bool:
        """Whether it follows a P pick whose S has not come yet."""
        picks = [o for o in self.between(onset.time - _P_CODA_S, onset.time - 1) if o.is_pick]
        return onset.wave == P and bool(picks) and picks[-1].wave == P

    def note_progress(self, span: tuple[float, float], now: float) -> None:
        """Of two pickers, the one that lags is believed only once the other has fallen silent."""
        if span[1] >= self.span[1] or abs(now - self.reported_at) > _OUTDATED_S:
            self.span, self.reported_at = span, now

    def watched(self, time: float) -> bool:
        return self.span[0] < time < self.span[1]


class Sites:
    """The stations heard from so far that have a position, with their values as arrays."""

    def __init__(self, inventory: Inventory) -> None:
        self.inventory = inventory
        self.all: list[Site] = []
        self.newest = -math.inf  # The latest time that any has told of.
        self.version = 0  # Grows whenever `rows` changes.
        self.unplaced: set[str] = set()
        self._by_code: dict[str, Site] = {}
        # Earth-centred x, y and z, the sensor's elevation, and the corrections of P and S.
        self._rows = np.zeros((64, 6))

    @property
    def rows(self) -> Floats:
        return self._rows[: len(self.all)]

    def get(self, code: str, time: float, stream: str | None = None) -> Site | None:
        site = self._by_code.get(code)
        if time > self.newest:
            self.newest = time
        if site is None or stream or not site.epoch.start <= time < site.epoch.end:
            if (epoch := self.inventory.station(code, time)) is None:
                if len(self.unplaced) < 100_000:
                    self.unplaced.add(code)
                return None
            site = self._place(site, code, epoch)
            elevation = self.inventory.sensor_elevation_km(stream, time) if stream else None
            if elevation not in (None, self._rows[site.index, 3]):
                self._rows[site.index, 3] = elevation
                self.version += 1
        return site

    def renew(self, inventory: Inventory) -> None:
        self.inventory = inventory
        self.unplaced.clear()
        for site in self.all:
            if site.span[1] > 0 and (epoch := inventory.station(site.code, site.span[1])):
                self._place(site, site.code, epoch)

    def _place(self, site: Site | None, code: str, epoch: StationEpoch) -> Site:
        if site is None:
            site = self._by_code[code] = Site(code, len(self.all), epoch)
            self.all.append(site)
            if len(self.all) > len(self._rows):
                self._rows = np.concatenate([self._rows, np.zeros_like(self._rows)])
        elif site.epoch == epoch:
            return site
        site.epoch = epoch
        self.version += 1
        self._rows[site.index, :3] = earth_centred(epoch.latitude, epoch.longitude)
        self._rows[site.index, 3:] = (
            epoch.elevation_m / 1000,
            epoch.p_correction_s,
            epoch.s_correction_s,
        )
        return site

    def observe(self, message: Pick | Candidate) -> Observation | None:
        """None if the station's position is unknown."""
        site = self.get(message.station, message.time, message.stream)
        if site is None:
            return None
        wave = P if message.phase == "P" else S
        return Observation(message, site, message.time, wave, isinstance(message, Pick))

    def nearest(self, site: Site, within_km: float) -> list[tuple[Site, float]]:
        """Each with its distance in km, and itself first."""
        if site.neighbours_version != self.version:
            apart = np.sqrt(((self.rows[:, :3] - self.rows[site.index, :3]) ** 2).sum(axis=1))
            apart[site.index] = -1
            near = apart.argsort()[:_NEIGHBOURS].tolist()
            site.neighbours = [(self.all[i], max(float(apart[i]), 0.0)) for i in near]
            site.neighbours_version = self.version
        return [neighbour for neighbour in site.neighbours if neighbour[1] <= within_km]
