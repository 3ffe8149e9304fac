"""The geometry of a double couple, in the coordinates north, east and down."""

import math
from typing import NamedTuple, Self

import numpy as np

from monitor.kernels.compiled import Floats


class DoubleCouple(NamedTuple):
    """The unit normal of a fault and its unit slip. Exchanged, they give the auxiliary plane."""

    normal: Floats
    slip: Floats

    @classmethod
    def of_angles(cls, strike_deg: float, dip_deg: float, rake_deg: float) -> Self:
        strike, dip, rake = np.radians([strike_deg, dip_deg, rake_deg])
        along = np.array([math.cos(strike), math.sin(strike), 0])
        normal = np.array([-along[1] * math.sin(dip), along[0] * math.sin(dip), -math.cos(dip)])
        return cls(normal, math.cos(rake) * along + math.sin(rake) * np.cross(normal, along))

    @classmethod
    def nearest(cls, tensor: Floats) -> Self:
        """Return the double couple that has the principal axes of a moment tensor."""
        pressure, _, tension = np.linalg.eigh(tensor)[1].T
        return cls((tension + pressure) / math.sqrt(2), (tension - pressure) / math.sqrt(2))

    @property
    def auxiliary(self) -> "DoubleCouple":
        return DoubleCouple(self.slip, self.normal)

    def angles_deg(self) -> tuple[float, float, float]:
        """Return the strike, dip and rake."""
        normal, slip = self if self.normal[2] <= 0 else (-self.normal, -self.slip)
        strike = math.atan2(-normal[0], normal[1])
        along = np.array([math.cos(strike), math.sin(strike), 0])
        rake = math.atan2(slip @ np.cross(normal, along), slip @ along)
        dip = math.acos(min(-normal[2], 1))
        return math.degrees(strike) % 360, math.degrees(dip), math.degrees(rake)

    def radiation(self, rays: Floats) -> Floats:
        """Return the amplitude of P along each ray, from -1 to 1. Compression is positive."""
        return np.asarray(2 * (rays @ self.normal) * (rays @ self.slip))

    def rotation_deg(self, other: "DoubleCouple") -> float:
        """Return the smallest rotation that turns it into another, which is the Kagan angle."""
        traces = []
        for normal, slip in (other, other.auxiliary):
            in_plane = self.normal @ normal + self.slip @ slip
            traces.append(float(abs(in_plane) + np.cross(*self) @ np.cross(normal, slip)))
        return math.degrees(math.acos(min((max(traces) - 1) / 2, 1)))


def rays_of(azimuths_deg: Floats, takeoffs_deg: Floats) -> Floats:
    """Return a unit vector for each ray. A take-off angle is measured from straight down."""
    azimuths, takeoffs = np.radians(azimuths_deg), np.radians(takeoffs_deg)
    across = np.sin(takeoffs)
    return np.column_stack([across * np.cos(azimuths), across * np.sin(azimuths), np.cos(takeoffs)])
