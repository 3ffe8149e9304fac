"""A sensor's components, aligned in time, equalised in gain and rotated to up, north and east."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from monitor.earth.geodesy import azimuth_difference_deg
from monitor.earth.instruments.epochs import ChannelEpoch
from monitor.kernels.compiled import Floats
from monitor.station.audit.responses import COMPONENTS_FACTOR, Audit
from monitor.station.buffers.ring import SampleRing
from monitor.station.dsp.signals import rotate, spread

# Horizontals within this angle of parallel are treated as unoriented. Either their motions cannot
# be separated, or the inventory is wrong.
_LEAST_ANGLE_DEG = 45.0
_CACHED_SENSORS, _COMPONENTS = 4096, 3


def _scales(gains: list[float | None]) -> list[float]:
    """Return the factors that scale each gain to the vertical's, or ones if any is unknown."""
    known = [abs(gain) for gain in gains if gain]
    return [known[0] / gain for gain in known] if len(known) == len(gains) else [1.0] * len(gains)


@lru_cache(maxsize=_CACHED_SENSORS)
def _rotation(axes: tuple[tuple[float, float | None, float | None], ...]) -> tuple[Floats, bool]:
    """Return the matrix from counts to ground motion, and whether it gives north and east.

    `axes` has each channel's sign, gain and azimuth, the vertical first.
    """
    scales = _scales([gain for _, gain, _ in axes])
    to_ground = np.diag([axis[0] * scale for axis, scale in zip(axes, scales, strict=True)])
    azimuths = [azimuth for _, _, azimuth in axes[1:] if azimuth is not None]
    angle = abs(azimuth_difference_deg(*azimuths)) if len(azimuths) == 2 else 0.0
    if min(angle, 180 - angle) <= _LEAST_ANGLE_DEG:
        return to_ground, False
    frame = np.eye(_COMPONENTS)
    frame[1:, 1:] = np.array([np.cos(np.radians(azimuths)), np.sin(np.radians(azimuths))]).T
    return np.linalg.solve(frame, to_ground).astype(np.float64), True


@dataclass
class Components:
    """A vertical, followed by two horizontals or none. Sample indices are those of the vertical.

    `gains` are used to bring the components to one scale. They may be set even for a channel whose
    response is not used for amplitudes.
    """

    rings: list[SampleRing]
    channels: list[ChannelEpoch]
    gains: list[float | None]

    def __post_init__(self) -> None:
        self.rate = self.rings[0].rate
        self._to_ground, self.is_oriented = _rotation(
            tuple(
                [(c.sign, g, c.azimuth_deg) for c, g in zip(self.channels, self.gains, strict=True)]
            )
        )

    @property
    def has_horizontals(self) -> bool:
        return len(self.rings) == _COMPONENTS

    def counts(self, first: int, last: int) -> Floats:
        """Return each component's raw counts, at the samples nearest to the vertical's."""
        start = self.rings[0].time(first - 1 / 2)
        counts = np.empty((len(self.rings), last - first))
        for row, ring in enumerate(self.rings):
            ring.read_into(ring.index(start), counts[row])
        return counts

    def ground(self, counts: Floats) -> Floats:
        """Return the counts equalised and rotated to up, north and east.

        If the sensor is not oriented, the rows are up and the two horizontals as installed.
        """
        return rotate(self._to_ground, counts)


class ComponentSource:
    """Supplies a vertical together with whichever horizontals its sensor has at present.

    `gains` are the factors that bring the horizontals to the vertical's scale.
    """

    def __init__(self, stream: str, ring: SampleRing, audit: Audit) -> None:
        self._audit, self.gains = audit, list[float]()
        self._stream, self._ring = stream, ring
        self._horizontals: dict[str, SampleRing] = {}

    def set_horizontals(self, horizontals: dict[str, SampleRing]) -> bool:
        """Set two horizontals or none, and return whether they or their gains have changed."""
        gains = _scales(self._describe([self._stream, *horizontals], self._ring.end)[1])[1:]
        has_changed = (horizontals, gains) != (self._horizontals, self.gains)
        self._horizontals, self.gains = horizontals, gains
        return has_changed

    def vertical_at(self, time: float) -> ChannelEpoch:
        return self._audit.inventory.channel(self._stream, time)

    def components(self, start: float, end: float) -> Components:
        """Return the components for a span, without horizontals if either is broken or flat."""
        rings = {self._stream: self._ring}
        if all(
            spread(ring.window(ring.index(start) - 1, ring.index(end))) > 0
            for ring in self._horizontals.values()
        ):
            rings |= self._horizontals
        return Components(list(rings.values()), *self._describe(rings, start))

    def _describe(
        self, streams: Iterable[str], time: float
    ) -> tuple[list[ChannelEpoch], list[float | None]]:
        """Return the audited channel epochs, and the gains by which to equalise the components.

        Stated gains that are similar to each other are used even if the audit contradicts them, so
        that picks do not depend on when the audit ran.
        """
        stated = [self._audit.inventory.channel(stream, time) for stream in streams]
        checked = [self._audit.checked(epoch) for epoch in stated]
        sizes = [abs(epoch.response.gain) for epoch in stated if epoch.response]
        are_alike = not sizes or max(sizes) < COMPONENTS_FACTOR * min(sizes)
        scaled = stated if are_alike else checked
        return checked, [epoch.response.gain if epoch.response else None for epoch in scaled]
