"""The alignment of a sensor's horizontals that best explains its P waves' back-azimuths.

A sensor that is turned clockwise by an angle reports the true back-azimuth less that angle. One
with swapped horizontals, or with one reversed, reports the true one mirrored about a line.
"""

import math
from typing import NamedTuple

import numpy as np

from monitor.earth.geodesy import azimuth_difference_deg
from monitor.kernels.compiled import Floats

PATH_ERROR_DEG = 15.0
"""The typical bias that Earth structure gives to the back-azimuths from one cluster of events.

A turn of up to twice this angle is not reported as a fault.
"""

_LEAST_BACKAZIMUTHS = 8
# The share of back-azimuths that are assumed to be random, as they are near a nodal plane or on
# ground that scatters the waves.
_RANDOM_SHARE = 0.3
# The log-likelihood ratio by which one alignment must beat another. The second, higher value
# applies to a search over all angles or all dates of a change, which finds better fits by chance.
_CLEAR_LOG_RATIO, _SEARCH_LOG_RATIO = 5.0, 7.0

# The alignments to try. Each predicts a reported back-azimuth of `sign * true - angle`. The turns
# (sign 1) come first, and then the mirrors (sign -1).
_GRID_DEG = np.arange(-180.0, 180.0, 2.0)
_ANGLES_DEG, _SIGNS = np.tile(_GRID_DEG, 2), np.repeat([1.0, -1.0], len(_GRID_DEG))
_IS_SOUND = (_SIGNS > 0) & (np.abs(_ANGLES_DEG) <= PATH_ERROR_DEG)


class Alignment(NamedTuple):
    """The best-fitting turn and the best-fitting mirror of a sensor's horizontals.

    A mirrored sensor reports `mirror_deg` minus the true back-azimuth. `is_mirrored` is None if the
    events come from too few directions to tell a mirror from a turn.
    """

    turn_deg: float
    mirror_deg: float
    error_deg: float
    is_mirrored: bool | None


def misalignment(true_deg: Floats, reported_deg: Floats, errors_deg: Floats) -> Alignment | None:
    """Return the sensor's present alignment, or None unless it clearly differs from the stated one.

    The arrays have one value for each event, oldest first. If the alignment has changed, only the
    events since the last change are used.
    """
    if len(true_deg) < _LEAST_BACKAZIMUTHS:
        return None
    predicted_deg = _SIGNS[:, None] * true_deg - _ANGLES_DEG[:, None]
    log_ratios = _log_ratios(azimuth_difference_deg(predicted_deg - reported_deg, 0), errors_deg)
    first = _last_change(predicted_deg, log_ratios)
    predicted_deg, scores = predicted_deg[:, first:], log_ratios[:, first:].sum(axis=1)
    turn, mirror = (int(np.where(sign == _SIGNS, scores, -np.inf).argmax()) for sign in (1, -1))
    is_mirrored, lead = None, scores[mirror] - scores[turn]
    if abs(lead) > _CLEAR_LOG_RATIO and _differ(predicted_deg[turn], predicted_deg[mirror]):
        is_mirrored = bool(lead > 0)
    best = mirror if is_mirrored else turn
    if scores[best] < max(scores[_IS_SOUND].max() + _CLEAR_LOG_RATIO, _SEARCH_LOG_RATIO):
        return None
    if not is_mirrored and abs(_ANGLES_DEG[turn]) <= 2 * PATH_ERROR_DEG:
        return None
    within_one_sigma = (scores > scores[best] - 0.5) & (_SIGNS[best] == _SIGNS)
    error_deg = math.hypot(within_one_sigma.mean() * 360, PATH_ERROR_DEG)
    return Alignment(float(_ANGLES_DEG[turn]), -float(_ANGLES_DEG[mirror]), error_deg, is_mirrored)


def _log_ratios(residuals_deg: Floats, errors_deg: Floats) -> Floats:
    """Return each residual's log-likelihood ratio: a mostly normal error against a uniform one."""
    sigmas_deg = np.hypot(errors_deg, PATH_ERROR_DEG / 2)
    normal = np.exp(-0.5 * (residuals_deg / sigmas_deg) ** 2) / (sigmas_deg * math.sqrt(math.tau))
    return np.asarray(np.log(_RANDOM_SHARE + (1 - _RANDOM_SHARE) * 360 * normal))


def _last_change(predicted_deg: Floats, log_ratios: Floats) -> int:
    """Return the index of the first event after the alignment changed, or 0 if it has not.

    The events before a change must be left out, or they would outweigh the newer ones.
    """
    before = log_ratios.cumsum(axis=1)[:, :-_LEAST_BACKAZIMUTHS]
    whole = log_ratios.sum(axis=1, keepdims=True)
    if not before.size:
        return 0
    after = whole - before
    last = int((before.max(axis=0) + after.max(axis=0)).argmax())
    old, new = before[:, last].argmax(), after[:, last].argmax()
    # Require a good fit after the change too. A series of random back-azimuths fits the old
    # alignment badly, but fits no new alignment well.
    gain = min(before[old, last] + after[new, last] - whole.max(), after[new, last])
    is_new = _differ(predicted_deg[old, last + 1 :], predicted_deg[new, last + 1 :])
    return last + 1 if gain > _SEARCH_LOG_RATIO and is_new else 0


def _differ(one_deg: Floats, other_deg: Floats) -> bool:
    """Return whether two predictions lie further apart than structure can bend the waves."""
    return bool(np.abs(azimuth_difference_deg(one_deg - other_deg, 0)).mean() > 2 * PATH_ERROR_DEG)
