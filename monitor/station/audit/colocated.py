"""A check of gains, which compares the ground motion on the verticals of two co-located sensors."""

import math

import numpy as np

from monitor.earth.instruments.epochs import ChannelEpoch
from monitor.kernels.compiled import Floats
from monitor.station.buffers.ring import SampleRing
from monitor.station.dsp.response_filters import PGV, in_band
from monitor.station.dsp.signals import has_gap, mean_square

# The band and the window of the comparison. Every kind of sensor records this band.
_BAND_HZ, _WINDOW_S = (1.0, 4.0), 6.0
# The least correlation at which amplitudes are compared. Below it, one of the sensors is recording
# its own noise and not ground motion.
_LEAST_CORRELATION = 0.9
# Counts above this fraction of the clipping level are not compared, as a seismometer may distort
# there.
_LINEAR_SHARE = 0.25
# An amplifier may clip far below the digitiser's limit, which crowds the samples near the peak. Of
# the samples above 40% of the peak, a clipped wave has more than 65% above 90% of the peak. A sine
# wave has only 40% of them there.
_RAISED_SHARE, _TOP_SHARE, _MOST_AT_TOP = 0.4, 0.9, 0.65

Vertical = tuple[SampleRing, ChannelEpoch]


def size_ratio(one: Vertical, other: Vertical, clip_counts: float) -> float | None:
    """Return the ratio of the first vertical's velocity to the other's.

    The newest window that both hold is used. Return None unless both record the same motion,
    unclipped.
    """
    end = min(one[0].end, other[0].end)
    ours, theirs = (_velocities(*vertical, end, clip_counts) for vertical in (one, other))
    if ours is None or theirs is None:
        return None
    first, second = ours[1], np.interp(ours[0], *theirs)
    energies = mean_square(first), mean_square(second)
    if (first * second).mean() > _LEAST_CORRELATION * math.sqrt(math.prod(energies)):
        return math.sqrt(energies[0] / energies[1])
    return None


def _velocities(
    ring: SampleRing, epoch: ChannelEpoch, end: float, clip_counts: float
) -> tuple[Floats, Floats] | None:
    """Return the times, counted from `end`, and the upward velocities."""
    last = ring.index(end)
    counts = ring.window(last - round(_WINDOW_S * ring.rate), last)
    if not epoch.response or has_gap(counts) or _may_be_clipped(counts, clip_counts):
        return None
    upward = epoch.sign * in_band(counts, ring.rate, epoch.response, PGV, _BAND_HZ)
    return ring.time(last) - end + np.arange(-len(upward), 0) / ring.rate, upward


def _may_be_clipped(counts: Floats, clip_counts: float) -> bool:
    swing = abs(counts - np.median(counts))
    raised, top = ((swing > share * swing.max()).sum() for share in (_RAISED_SHARE, _TOP_SHARE))
    return bool(abs(counts).max() > _LINEAR_SHARE * clip_counts or top > _MOST_AT_TOP * raised)
