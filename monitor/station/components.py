"""A sensor's channels, read together as ground motion."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from monitor.compiled import Floats
from monitor.earth.geodesy import azimuth_difference_deg
from monitor.earth.inventory import ChannelEpoch
from monitor.station.samples import SampleRing
from monitor.station.signals import rotate


@lru_cache(maxsize=4096)
def _rotation(axes: tuple[tuple[float, float | None, float | None], ...]) -> tuple[Floats, bool]:
    """From each channel's sign, gain and azimuth: the matrix from counts to ground motion, and
    whether that is oriented.
    """
    # Gains are equalised only if all are known, and then to the vertical's.
    gains = [abs(gain) if gain else math.nan for _, gain, _ in axes]
    scales = [1.0 if math.isnan(sum(gains)) else gains[0] / gain for gain in gains]
    to_ground = np.diag([axis[0] * scale for axis, scale in zip(axes, scales, strict=True)])
    azimuths = [azimuth for _, _, azimuth in axes[1:] if azimuth is not None]
    if not (len(azimuths) == 2 and 45 < abs(azimuth_difference_deg(*azimuths)) < 135):
        return to_ground, False
    frame = np.eye(3)
    frame[1:, 1:] = np.array([np.cos(np.radians(azimuths)), np.sin(np.radians(azimuths))]).T
    return np.linalg.solve(frame, to_ground).astype(np.float64), True


@dataclass
class Components:
    """The vertical, and then two horizontals or none. Indices are the vertical's."""

    rings: list[SampleRing]
    channels: list[ChannelEpoch]

    def __post_init__(self) -> None:
        self.rate = self.rings[0].rate
        self._to_ground, self.is_oriented = _rotation(
            tuple([(c.sign, c.response and c.response.gain, c.azimuth_deg) for c in self.channels])
        )

    @property
    def has_horizontals(self) -> bool:
        return len(self.rings) == 3

    def counts(self, first: int, last: int) -> Floats:
        """As recorded. A horizontal gives its nearest sample in time."""
        start = self.rings[0].time(first - 0.5)
        counts = np.empty((len(self.rings), last - first))
        for row, ring in enumerate(self.rings):
            ring.read_into(ring.index(start), counts[row])
        return counts

    def ground(self, counts: Floats) -> Floats:
        """Up, north and east; or, if not oriented, up and the two horizontals."""
        return rotate(self._to_ground, counts)
