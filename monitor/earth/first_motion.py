"""Takes the first swing of P on three components, and gives the direction of its source.

The method is Muroi's (c. 1987).
"""

import math
from typing import NamedTuple

from monitor.earth.geodesy import azimuth_deg


class Direction(NamedTuple):
    backazimuth_deg: float
    incidence_deg: float


def direction_of(up: float, north: float, east: float) -> Direction:
    """The source lies back along an upward first motion, and forward along a downward one."""
    towards = -math.copysign(1, up)
    incidence = math.degrees(math.atan2(math.hypot(north, east), abs(up)))
    return Direction(azimuth_deg(towards * east, towards * north), incidence)
