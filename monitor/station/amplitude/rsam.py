"""Real-time seismic amplitude measurement (RSAM): a channel's mean absolute amplitude.

The method is that of Endo and Murray (1991), doi:10.1007/BF00298154. The samples are high-passed
first, to remove the microseisms.
"""

from statistics import fmean, median
from typing import NamedTuple

import numpy as np

from monitor.earth.instruments.response import Response
from monitor.kernels.compiled import Floats, kernel
from monitor.station.buffers.ring import SampleRing
from monitor.station.dsp.response_filters import PGV, motion_filters, sections_in_use
from monitor.station.dsp.signals import butterworth, filtered
from monitor.station.limits import ABOVE_MICROSEISMS_HZ

RSAM_WINDOW_S = 40.0

# The window is averaged in pieces of this length. One extra piece before it lets the filter settle.
_PIECE_S = 4.0


class Rsam(NamedTuple):
    mean: float
    # The median over the pieces, which a spike or a small earthquake does not move.
    usual: float


@kernel
def _mean_amplitudes(values: Floats, size: int, means: Floats) -> None:
    for piece in range(len(means)):
        total = 0.0
        for i in range(piece * size, (piece + 1) * size):
            total += abs(values[i])
        means[piece] = total / size


@kernel
def _last_missing(values: Floats) -> int:
    for i in range(len(values) - 1, -1, -1):
        if np.isnan(values[i]):
            return i
    return -1


def recent_level(ring: SampleRing, response: Response | None = None) -> Rsam | None:
    """Return the RSAM of a ring's newest samples, in counts, or in m/s if a response is given.

    Only samples since the last gap are used. Return None if there are too few.
    """
    values = ring.window(ring.count - round((RSAM_WINDOW_S + _PIECE_S) * ring.rate), ring.count)
    values, size = values[_last_missing(values) + 1 :], round(_PIECE_S * ring.rate)
    if len(means := np.empty(len(values) // size)) < 2:
        return None
    # Apply the high-pass twice. At a quiet site, the microseisms left after one pass are as large
    # as all the rest of the signal.
    sos, gain = butterworth(ABOVE_MICROSEISMS_HZ, None, ring.rate).repeat(2, axis=0), 1.0
    if response:
        to_velocity = motion_filters(response, ring.rate)[PGV]
        sos = np.concatenate([sos, to_velocity[: sections_in_use(to_velocity)]])
        gain = abs(response.gain)
    _mean_amplitudes(filtered(sos, values[None, -len(means) * size :])[0], size, means)
    settled = means[1:].tolist()
    return Rsam(fmean(settled) / gain, median(settled) / gain)
