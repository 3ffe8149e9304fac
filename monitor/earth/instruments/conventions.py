"""Channel orientations inferred from naming conventions, where the inventory gives none."""

import math
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import NamedTuple

from monitor.core.codes import component_of
from monitor.earth.instruments.epochs import ChannelEpoch

# The dip of each axis of a symmetric triaxial (Galperin) sensor. The axes point along the edges of
# a cube that stands on its corner.
SYMMETRIC_DIP_DEG = -math.degrees(math.asin(1 / math.sqrt(3)))
_SYMMETRIC_SETS = ("UVW", "ABC")
_LETTER_AZIMUTHS = {"N": 0.0, "E": 90.0}
# SEED's instrument codes for tilt, calibration, pressure, electronics, magnetism, humidity,
# rotation, temperature, currents, potential and strain. B, for creep, is omitted because old
# channel codes also use it for "broadband".
_OTHER_INSTRUMENTS = "ACDEFIJKOQSUV"
# SEED's instrument codes for mass position, rain, tide and wind. These channels are never ground
# motion, even if their units are those of ground motion.
_OTHER_INSTRUMENTS_IN_METRES = "MRTW"


class Oriented(NamedTuple):
    """A sensor's oriented channels. `assumption` describes any guess that could be wrong."""

    channels: list[ChannelEpoch]
    assumption: str | None = None


def orient(stated: Sequence[ChannelEpoch]) -> Oriented:
    """Fill in the missing dips and azimuths of one sensor's channels from their codes.

    Stated dips are kept, unless all are 0 or they appear to be angles from the vertical. A missing
    dip stays None if no convention applies.
    """
    channels = [replace(c, is_ground_motion=_is_ground_motion(c)) for c in stated]
    letters, assumption = {component_of(c.code) for c in channels}, None
    if _are_inclinations(channels):
        channels = [replace(c, dip_deg=None) for c in channels]
        assumption = "several are vertical by their dips and none horizontal, so the codes decide"
    has_vertical = "Z" in letters or any(c.is_vertical for c in channels)
    # Some files write 0 for "not known".
    has_dips = any(c.dip_deg for c in channels)
    completed = []
    for channel in channels:
        dip, azimuth, letter = channel.dip_deg, channel.azimuth_deg, component_of(channel.code)
        if dip is None or not has_dips:
            usual = _usual_dip(channel.code, letters, has_vertical)
            dip = dip if usual is None else usual
            if letter == "1" and usual and channel.is_ground_motion:
                assumption = "1 is taken as the vertical, and 2 and 3 as horizontals"
        azimuth = _LETTER_AZIMUTHS.get(letter) if azimuth is None else azimuth
        completed.append(replace(channel, dip_deg=dip, azimuth_deg=azimuth))
    return Oriented(completed, assumption)


def _is_ground_motion(channel: ChannelEpoch) -> bool:
    code = channel.code.rpartition(".")[2]
    is_seed_code = len(code) == 3 and component_of(channel.code) == code[2] and code[:2] != "UD"
    if is_seed_code and code[1] in _OTHER_INSTRUMENTS_IN_METRES:
        return False
    if channel.is_ground_motion is not None:
        return channel.is_ground_motion
    return not (is_seed_code and code[1] in _OTHER_INSTRUMENTS)


def _are_inclinations(channels: Sequence[ChannelEpoch]) -> bool:
    """Return whether the dips appear to be angles from the vertical, a mix-up seen in SAC files."""
    letters = {component_of(c.code) for c in channels}
    vertical = {component_of(c.code) for c in channels if c.is_vertical}
    is_other_horizontal = any(c.is_horizontal and component_of(c.code) != "Z" for c in channels)
    return len(vertical - {"Z"}) > 1 and bool(letters & set("ZNE")) and not is_other_horizontal


def _usual_dip(stream: str, letters: Collection[str], has_vertical: bool) -> float | None:
    letter = component_of(stream)
    if any(letter in axes and set(axes) <= set(letters) for axes in _SYMMETRIC_SETS):
        return SYMMETRIC_DIP_DEG
    # In Hi-net's codes, U means "up". In a three-letter code, U means that only if the sensor also
    # has an N or E component.
    is_short = len(stream.rpartition(".")[2]) < 3
    has_up = "U" in letters and not {"V", "W"} & set(letters)
    has_up = has_up and (is_short or bool({"N", "E"} & set(letters)))
    if letter == "Z" or (letter == "U" and has_up):
        return -90.0
    if letter == "1" and set("123") <= set(letters) and not has_vertical:
        return -90.0
    if letter in "NE123RT" or (letter in "XY" and (has_vertical or has_up)):
        return 0.0
    return None
