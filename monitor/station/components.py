"""A sensor's channels, read together as ground motion."""

import math
from dataclasses import dataclass

import numpy as np

from monitor.compiled import Floats
from monitor.earth.geodesy import turn_deg
from monitor.earth.inventory import ChannelEpoch
from monitor.station.samples import SampleRing


@dataclass
class Components:
    """The vertical, and then two horizontals or none. Indices are the vertical's."""

    rings: list[SampleRing]
    channels: list[ChannelEpoch]

    def __post_init__(self) -> None:
        self.rate = self.rings[0].rate
        self.is_oriented = False
        # Gains are equalised only if all are known, and then to the vertical's.
        gains = [abs(c.response.gain) if c.response else math.nan for c in self.channels]
        scales = [1.0 if math.isnan(sum(gains)) else gains[0] / gain for gain in gains]
        self._to_ground = np.diag([c.sign * s for c, s in zip(self.channels, scales, strict=True)])
        azimuths = [c.azimuth_deg for c in self.channels[1:] if c.azimuth_deg is not None]
        if len(azimuths) == 2 and 45 < abs(turn_deg(*azimuths)) < 135:
            axes = np.eye(3)
            axes[1:, 1:] = np.array([np.cos(np.radians(azimuths)), np.sin(np.radians(azimuths))]).T
            self._to_ground = np.linalg.solve(axes, self._to_ground)
            self.is_oriented = True

    @property
    def has_horizontals(self) -> bool:
        return len(self.rings) == 3

    def counts(self, first: int, last: int) -> Floats:
        """As recorded. A horizontal gives its nearest sample in time."""
        start = self.rings[0].time(first - 0.5)
        counts = np.empty((len(self.rings), last - first))
        for row, ring in enumerate(self.rings):
            own = ring.index(start)
            counts[row] = ring.window(own, own + last - first)
        return counts

    def ground(self, counts: Floats) -> Floats:
        """Up, north and east; or, if not oriented, up and the two horizontals."""
        return self._to_ground @ counts
