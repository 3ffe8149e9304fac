"""Detection of clock errors from a station's P and S delays.

A clock error shifts P and S equally. Slow ground or a wrong velocity model shifts S more than P.
"""

from typing import NamedTuple

from monitor.calibration.estimates import Estimate
from monitor.messages import Fault


class _Ratios(NamedTuple):
    least: float
    usual: float
    most: float


S_PER_P_DELAY = _Ratios(1.7, 2.5, 4.0)
"""The ratio of the ground's S delay to its P delay, from the Vp/Vs of rock to that of sediments."""

# The smallest shift that counts as a clock error, in a network whose `Layout.scale` is 1.
# Mislocation of the events can cause smaller shifts.
_LEAST_SHIFT_S = 0.4
# On a long path, a wrong Vp/Vs in the model can shift P and S equally by this share of the travel
# time.
_PATH_SHARE = 0.03
# Without an S delay, a clock error needs a P delay greater than the sum of these: the delay of the
# deepest basin, and the velocity model's error as a share of the travel time.
_DEEPEST_BASIN_S, _MODEL_ERROR_SHARE = 1.0, 0.1
# The delay that the ground causes at most stations. It is added to the uncertainty of a clock
# error.
_USUAL_GROUND_S = 0.15


def clock_fault(
    p: Estimate | None, s: Estimate | None, travel_s: float, scale: float
) -> Fault | None:
    """Return a clock fault if only a clock error can explain the delays `p` and `s`, or else None.

    `travel_s` is the station's median P travel time, and `scale` is `Layout.scale`.
    """
    if p is None:
        return None
    if s is None:
        is_clear = abs(p.value) > scale * _DEEPEST_BASIN_S + _MODEL_ERROR_SHARE * travel_s
        shift_s = p.value
    else:
        least, shift_s, most = (p.value - (s.value - p.value) / (k - 1) for k in S_PER_P_DELAY)
        shifts_s, limit_s = (
            (least, most, p.value, s.value),
            scale * _LEAST_SHIFT_S + _PATH_SHARE * travel_s,
        )
        is_clear = min(shifts_s) > limit_s or max(shifts_s) < -limit_s
    if not is_clear:
        return None
    side = "ahead" if shift_s > 0 else "behind"
    return Fault(
        kind="clock",
        value=round(shift_s, 3),
        error=round(p.error + scale * _USUAL_GROUND_S, 3),
        reason=f"its clock is {abs(shift_s):.{1 if scale == 1 else 3}f} s {side}",
    )


def s_delay_from_p(p_delay_s: float, clock: Fault | None) -> float:
    """Return an S delay derived from the P delay, for a station that has too few S picks."""
    shift_s = clock.value if clock else 0.0
    return shift_s + S_PER_P_DELAY.least * (p_delay_s - shift_s)
