"""Rotation of a sensor with three oblique axes to one vertical and two horizontal channels."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from monitor.earth.instruments.conventions import SYMMETRIC_DIP_DEG
from monitor.earth.instruments.epochs import ChannelEpoch
from monitor.kernels.compiled import Floats

# The smallest determinant of the axes' unit vectors that is accepted. Orthogonal axes give 1, and a
# value below this limit means that the inventory is wrong.
_LEAST_VOLUME = 0.7
# The azimuths assumed for a symmetric triaxial sensor that has no usable ones. Manufacturers number
# the axes differently, but any three that are 120° apart give the same vertical.
_SYMMETRIC_AZIMUTHS_DEG = (0.0, 120.0, 240.0)
_SYMMETRIC_TOLERANCE_DEG = 1.0


class Rotation(NamedTuple):
    """`matrix` converts the counts of `sources` to those of `derived`, whose first is vertical."""

    sources: list[str]
    derived: list[ChannelEpoch]
    matrix: Floats


def derived_sensor(sensor: str) -> str:
    """Return the code of a sensor's rotated channels: HH becomes HX, as X means derived in SEED."""
    place, _, code = sensor.rpartition(".")
    return f"{place}.{code[:1]}X"


def upright_rotation(sensor: str, channels: Sequence[ChannelEpoch]) -> Rotation | None:
    """Return the rotation of a sensor's channels to one vertical and two horizontals.

    Return None if the sensor already has a vertical, or lacks three known directions.
    """
    axes = [c for c in channels if c.dip_deg is not None and c.is_ground_motion]
    if len(axes) != 3 or any(c.is_vertical for c in axes) or derived_sensor(sensor) == sensor:
        return None
    dips = [c.dip_deg or 0.0 for c in axes]
    directions = _directions(dips, [c.azimuth_deg for c in axes if c.azimuth_deg is not None])
    is_oriented = directions is not None
    if not is_oriented and all(
        abs(abs(dip) + SYMMETRIC_DIP_DEG) < _SYMMETRIC_TOLERANCE_DEG for dip in dips
    ):
        directions = _directions(dips, _SYMMETRIC_AZIMUTHS_DEG)
    if directions is None:
        return None
    gains = [c.response.gain for c in axes if c.response]
    response = axes[0].response if len(gains) == len(axes) else None
    if response:
        response = replace(response, gain=abs(response.gain))
        directions = directions * (np.array(gains) / response.gain)[:, None]
    outputs = [("Z", -90.0, 0.0), ("N", 0.0, 0.0), ("E", 0.0, 90.0)]
    derived = [
        replace(
            axes[0],
            code=derived_sensor(sensor) + (letter if is_oriented else "Z12"[number]),
            dip_deg=dip,
            azimuth_deg=azimuth if is_oriented else None,
            response=response,
            contradiction=next((c.contradiction for c in axes if c.contradiction), None),
            is_reversed=False,
        )
        for number, (letter, dip, azimuth) in enumerate(outputs)
    ]
    return Rotation([c.code for c in axes], derived, np.linalg.inv(directions).astype(np.float64))


def _directions(dips_deg: Sequence[float], azimuths_deg: Sequence[float]) -> Floats | None:
    """Return each axis's unit vector as a row of up, north and east.

    Return None if an azimuth is missing, or if the axes are far from orthogonal.
    """
    if len(azimuths_deg) != len(dips_deg):
        return None
    dips, azimuths = np.radians(dips_deg), np.radians(azimuths_deg)
    rows = np.array(
        [-np.sin(dips), np.cos(dips) * np.cos(azimuths), np.cos(dips) * np.sin(azimuths)]
    )
    return rows.T if abs(np.linalg.det(rows)) >= _LEAST_VOLUME else None
