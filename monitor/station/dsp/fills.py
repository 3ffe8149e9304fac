"""Recognition of samples that were made up to fill a gap, or that come from a stuck channel."""

from monitor.kernels.compiled import Floats, kernel

# Samples that follow a straight line for this long are a fill. Even the smoothest ground motion
# departs from one sooner.
_STRAIGHT_S = 4
# The rounding error of a sample that was stored as a 32-bit float, as a share of its size.
_FLOAT_ERROR = 2.5e-7
# A shorter fill is recognised by a jump, at its start or its end, of this many times the recent
# largest step between samples. That largest step decays by the second factor at each sample.
_JUMP_FACTOR, _FADING = 10.0, 0.95
# A jump after this many repeats of one value ends a fill. A sharp onset may follow a few equal
# counts by chance, but not this many.
_HELD_SAMPLES = 10


def has_fill(values: Floats, rate: float) -> bool:
    """Return whether some samples are constant, interpolated or zeroed.

    `values` must have no NaN.
    """
    second = round(rate)
    return bool(_has_line(values, second) or _has_jump_to_constant(values, second))


@kernel
def _has_line(values: Floats, second: int) -> bool:
    length = min(_STRAIGHT_S * second, len(values) - 1)
    for first in range(0, len(values) - length, second):
        start, end = values[first], values[first + length]
        is_whole = start % 1 == end % 1 == 0
        rounding = 1.0 if is_whole else _FLOAT_ERROR * max(abs(start), abs(end))
        i = 1
        while (
            i < length and abs(start + (end - start) * i / length - values[first + i]) <= rounding
        ):
            i += 1
        if i == length:
            return True
    return False


@kernel
def _has_jump_to_constant(values: Floats, second: int) -> bool:
    recent_step, repeats = 0.0, 0
    for i in range(1, len(values) - 1):
        step = abs(values[i] - values[i - 1])
        is_constant = values[i] in (0.0, values[i + 1]) or repeats >= _HELD_SAMPLES
        if i > second and step > _JUMP_FACTOR * recent_step and is_constant:
            return True
        repeats = 0 if step else repeats + 1
        if step:
            recent_step = max(step, _FADING * recent_step)
    return False
