"""What a file says of a station or of a channel, for a span of time."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

from monitor.earth.instruments.response import Response

# An event does not wait longer than this for a station.
LONGEST_CORRECTION_S = 20.0

# A tilt of this much costs under 2% of the amplitude.
_DIP_TOLERANCE_DEG = 10.0


@dataclass(frozen=True, kw_only=True)
class Epoch:
    code: str
    start: float = -math.inf
    end: float = math.inf


class Corrections(NamedTuple):
    """The first two are added to the predicted travel times, and the last to the station's ML."""

    p_correction_s: float = 0.0
    s_correction_s: float = 0.0
    magnitude_correction: float = 0.0


@dataclass(frozen=True, kw_only=True)
class StationEpoch(Epoch):
    latitude: float
    longitude: float
    elevation_m: float = 0.0
    p_correction_s: float = 0.0
    s_correction_s: float = 0.0
    magnitude_correction: float = 0.0

    @property
    def corrections(self) -> Corrections:
        return Corrections(self.p_correction_s, self.s_correction_s, self.magnitude_correction)

    def with_corrections(self, corrections: Corrections) -> "StationEpoch":
        return replace(self, **corrections._asdict())


@dataclass(frozen=True, kw_only=True)
class ChannelEpoch(Epoch):
    """As in SEED, a dip of -90 points up and azimuths run clockwise from north.

    `place` and `elevation_m` are the sensor's own, where they are not the station's. Without that
    elevation, it lies `depth_m` below the station. `rate_hz` is the sample rate that the response
    was stated for. A `contradiction` says why the stated response was taken away, and `is_reversed`
    then keeps its sign.
    """

    place: tuple[float, float] | None = None
    elevation_m: float | None = None
    depth_m: float = 0.0
    azimuth_deg: float | None = None
    dip_deg: float | None = None
    response: Response | None = None
    is_ground_motion: bool | None = None
    rate_hz: float | None = None
    contradiction: str | None = None
    is_reversed: bool = False

    def contradicted(self, contradiction: str) -> "ChannelEpoch":
        """Return a copy that gives times and polarities, but no amplitudes."""
        return replace(
            self, response=None, contradiction=contradiction, is_reversed=self._is_negative
        )

    @property
    def is_vertical(self) -> bool:
        return self._has_dip and abs(self.dip_deg or 0) > 90 - _DIP_TOLERANCE_DEG

    @property
    def is_horizontal(self) -> bool:
        return self._has_dip and abs(self.dip_deg or 0) < _DIP_TOLERANCE_DEG

    @property
    def sign(self) -> float:
        """-1 if positive counts mean down, or against the azimuth."""
        upside_down = self.is_vertical and (self.dip_deg or 0) > 0
        return -1.0 if upside_down != self._is_negative else 1.0

    @property
    def _is_negative(self) -> bool:
        return self.response.gain < 0 if self.response else self.is_reversed

    @property
    def _has_dip(self) -> bool:
        """Microphones and hydrophones are given one, too, to state their polarity."""
        return self.dip_deg is not None and self.is_ground_motion is not False
