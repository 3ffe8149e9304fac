"""Takes a station's delays, and gives the part that only its clock can explain.

A clock shifts P and S alike. The ground, or a wrong model, shifts S by more.
"""

from typing import NamedTuple

from monitor.calibration.estimates import Estimate
from monitor.messages import Fault


class _Ratios(NamedTuple):
    least: float
    usual: float
    most: float


S_PER_P_DELAY = _Ratios(1.7, 2.5, 4.0)
"""From the Vp/Vs of rock to that of sediments."""

# A smaller shift is within what the events' own mislocation can give, in a network of full scale.
_LEAST_SHIFT_S = 0.4
# On a long path, a wrong Vp/Vs in the model can shift both phases alike by this share of its time.
_PATH_SHARE = 0.03
# Without S, the delay must be more than a basin gives, and more than a model's error on the path.
_DEEPEST_BASIN_S, _MODEL_ERROR_SHARE = 1.0, 0.1
# What the ground adds at most stations.
_USUAL_GROUND_S = 0.15


def clock_fault(
    p: Estimate | None, s: Estimate | None, travel_s: float, scale: float
) -> Fault | None:
    """`travel_s` is that of its usual P wave, and `scale` the network's, as `Layout` has it."""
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
    """For a station that has too few S picks for a delay of their own."""
    shift_s = clock.value if clock else 0.0
    return shift_s + S_PER_P_DELAY.least * (p_delay_s - shift_s)
