"""Whether a stated gain suits its instrument, and whether two gains of one channel agree."""

import numpy as np

from monitor.earth.instruments.epochs import ChannelEpoch
from monitor.earth.instruments.response import Response
from monitor.formats.remarks import Remarks

SAME_GAIN_FACTOR = 1.5
"""Whichever of two gains within this factor is used, a magnitude is right to 0.2."""

# In counts to the SI unit, by derivative: seismometers on digitisers of 24 bits and more, and
# accelerometers of 16 to 24 bits. Other gains exist, but say nothing of the kind of sensor.
_USUAL_GAINS = {1: (5e7, 5e10), 2: (1e3, 5e6)}
# By SEED's instrument code. L and G are used for both kinds.
_DERIVATIVES = {"H": 1, "P": 1, "N": 2}
_INSTRUMENTS = {1: "a seismometer", 2: "an accelerometer"}
_MOTIONS = "displacement", "velocity", "acceleration"
# Every sensor that is used for local earthquakes passes this frequency.
_COMPARED_AT_HZ = np.array([5.0])


def derivative_by_code(channel: str) -> int | None:
    """Return 1 for the SEED code of a seismometer, and 2 for that of an accelerometer."""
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
    """Return the epoch, without its response if that may be to the wrong kind of motion.

    Where the code and the units disagree, a gain that is usual for the units confirms them. A
    gain of 1 describes processed samples, which may be of any motion.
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
