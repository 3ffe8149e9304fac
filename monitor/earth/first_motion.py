"""Back-azimuth and incidence angle from the first motion of P on three components.

The method is Muroi's (c. 1987).
"""

import math
from typing import NamedTuple

from monitor.earth.geodesy import azimuth_deg


class Direction(NamedTuple):
    backazimuth_deg: float
    incidence_deg: float


def direction_of(up: float, north: float, east: float) -> Direction:
    """Return the direction to the source, from the amplitudes of P's first swing.

    The source lies opposite to the horizontal motion if the first motion is up, and in the
    direction of the horizontal motion if it is down.
    """
    towards = -math.copysign(1, up)
    incidence = math.degrees(math.atan2(math.hypot(north, east), abs(up)))
    return Direction(azimuth_deg(towards * east, towards * north), incidence)
