"""Takes a code and a time, and gives the station's position or the channel's orientation and
response.
"""

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import TypeVar

from monitor.codes import station_of
from monitor.earth.response import Response

_LETTER_AZIMUTHS = {"N": 0.0, "E": 90.0}
# A tilt of this much costs under 2% of the amplitude.
_DIP_TOLERANCE_DEG = 10.0


@dataclass(frozen=True, kw_only=True)
class _Epoch:
    code: str
    start: float = -math.inf
    end: float = math.inf


@dataclass(frozen=True, kw_only=True)
class StationEpoch(_Epoch):
    """Corrections are added to the predicted travel times."""

    latitude: float
    longitude: float
    elevation_m: float = 0.0
    p_correction_s: float = 0.0
    s_correction_s: float = 0.0


@dataclass(frozen=True, kw_only=True)
class ChannelEpoch(_Epoch):
    """As in SEED, a dip of -90 points up and azimuths run clockwise from north."""

    depth_m: float = 0.0
    azimuth_deg: float | None = None
    dip_deg: float | None = None
    response: Response | None = None

    @property
    def is_vertical(self) -> bool:
        return self.dip_deg is not None and abs(self.dip_deg) > 90 - _DIP_TOLERANCE_DEG

    @property
    def is_horizontal(self) -> bool:
        return self.dip_deg is not None and abs(self.dip_deg) < _DIP_TOLERANCE_DEG

    @property
    def sign(self) -> float:
        """-1 if positive counts mean down, or against the azimuth."""
        upside_down = self.is_vertical and (self.dip_deg or 0) > 0
        return -1.0 if upside_down != bool(self.response and self.response.gain < 0) else 1.0


_E = TypeVar("_E", bound=_Epoch)


@dataclass
class Inventory:
    """Epochs by code. Where files overlap the first counts, and later ones add what it lacks.

    An unknown station gives None, and an unknown channel what its code implies.
    """

    stations: dict[str, list[StationEpoch]] = field(default_factory=lambda: defaultdict(list))
    channels: dict[str, list[ChannelEpoch]] = field(default_factory=lambda: defaultdict(list))

    def add(self, epochs: Iterable[StationEpoch | ChannelEpoch]) -> "Inventory":
        for epoch in epochs:
            if isinstance(epoch, StationEpoch):
                self.stations[epoch.code].append(epoch)
            else:
                self.channels[epoch.code].append(epoch)
        return self

    def station(self, code: str, time: float) -> StationEpoch | None:
        """A station listed without a network stands for that name in any network."""
        without_network = "." + code.partition(".")[2]
        epochs = _at(self.stations.get(code) or self.stations.get(without_network, []), time)
        if not epochs:
            return None
        corrected = next((e for e in epochs if e.p_correction_s or e.s_correction_s), epochs[0])
        if corrected is epochs[0]:
            return corrected
        p, s = corrected.p_correction_s, corrected.s_correction_s
        return replace(epochs[0], p_correction_s=p, s_correction_s=s)

    def channel(self, stream: str, time: float) -> ChannelEpoch:
        """What is known of a channel. Where the files are silent, Z, N and E mean what they say."""
        epochs = _at(self.channels.get(stream, []), time) or [ChannelEpoch(code=stream)]
        first, letter = epochs[0], stream[-1]
        is_whole = first.response and first.azimuth_deg is not None and first.dip_deg is not None
        if is_whole and (first.dip_deg or letter != "Z"):
            return first
        dip = next((e.dip_deg for e in epochs if e.dip_deg is not None), None)
        azimuth = next((e.azimuth_deg for e in epochs if e.azimuth_deg is not None), None)
        if dip is None or (letter == "Z" and dip == 0):  # Some files write 0 for "not known".
            dip = -90.0 if letter == "Z" else 0.0 if letter in "NE123" else None
        azimuth = _LETTER_AZIMUTHS.get(letter) if azimuth is None else azimuth
        response = next((e.response for e in epochs if e.response), None)
        return replace(first, dip_deg=dip, azimuth_deg=azimuth, response=response)

    def sensor_elevation_km(self, stream: str, time: float) -> float:
        station = self.station(station_of(stream), time)
        depth_m = next((e.depth_m for e in _at(self.channels.get(stream, []), time)), 0.0)
        return ((station.elevation_m if station else 0.0) - depth_m) / 1000


def _at(epochs: list[_E], time: float) -> list[_E]:
    return [epoch for epoch in epochs if epoch.start <= time < epoch.end]
