"""Checks that a stated gain is plausible for its instrument, and that two gains agree."""

import numpy as np

from monitor.earth.instruments.epochs import ChannelEpoch
from monitor.earth.instruments.response import Response
from monitor.formats.remarks import Remarks

SAME_GAIN_FACTOR = 1.5
"""Two gains within this factor count as the same, since their magnitudes differ by under 0.2."""

# The usual range of gains in counts per SI unit, for velocity (1) and acceleration (2). The ranges
# cover seismometers on digitisers of 24 bits or more, and accelerometers of 16 to 24 bits. Other
# gains exist, but do not indicate the kind of sensor.
_USUAL_GAINS = {1: (5e7, 5e10), 2: (1e3, 5e6)}
# The motion that each SEED instrument code implies: velocity (1) or acceleration (2). L and G are
# omitted, because they are used for both.
_DERIVATIVES = {"H": 1, "P": 1, "N": 2}
_INSTRUMENTS = {1: "a seismometer", 2: "an accelerometer"}
_MOTIONS = "displacement", "velocity", "acceleration"
# Gains are compared at this frequency, which is in the passband of every sensor that is used for
# local earthquakes.
_COMPARED_AT_HZ = np.array([5.0])


def derivative_by_code(channel: str) -> int | None:
    """Return 1 for a seismometer's SEED channel code, 2 for an accelerometer's, or else None."""
    return _DERIVATIVES.get(channel[1].upper()) if len(channel) == 3 else None


def usual_gains(derivative: int) -> tuple[float, float]:
    """Return the lowest and the highest gain that is usual for that kind of sensor."""
    return _USUAL_GAINS.get(derivative, (0.0, 0.0))


def is_usual_gain(gain: float, derivative: int) -> bool:
    low, high = usual_gains(derivative)
    return low <= abs(gain) <= high


def gains_differ(one: Response | None, other: Response | None) -> bool:
    """Return whether both responses are known, and would give clearly different amplitudes."""
    if one is None or other is None or one == other:
        return False
    ratio = abs(one.at(_COMPARED_AT_HZ)[0] / other.at(_COMPARED_AT_HZ)[0])
    return bool(max(ratio, 1 / ratio) > SAME_GAIN_FACTOR)


def with_units_checked(epoch: ChannelEpoch, source: object, remarks: Remarks) -> ChannelEpoch:
    """Return the epoch, without its response if the response's units may be wrong.

    If the channel code and the units imply different kinds of motion, the response is kept only if
    its gain is usual for the units, or is 1. A gain of 1 describes processed samples, which may be
    of any kind of motion.
    """
    response, expected = epoch.response, derivative_by_code(epoch.code.rpartition(".")[2])
    if not (response and expected) or response.derivative == expected or abs(response.gain) == 1:
        return epoch
    place = f"{source}, channel {epoch.code}"
    text = (
        f"its code is that of {_INSTRUMENTS[expected]}, "
        f"but its response is to {_MOTIONS[response.derivative]}"
    )
    if is_usual_gain(response.gain, response.derivative):
        remarks.note(place, f"{text}; the response is used, since its gain suits that")
        return epoch
    remarks.note(place, f"{text}, so it gives no amplitudes")
    return epoch.contradicted(text)
