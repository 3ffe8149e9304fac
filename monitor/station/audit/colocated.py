"""The comparison of two verticals that stand side by side."""

import math

import numpy as np

from monitor.earth.instruments.epochs import ChannelEpoch
from monitor.kernels.compiled import Floats
from monitor.station.buffers.ring import SampleRing
from monitor.station.dsp.response_filters import PGV, in_band
from monitor.station.dsp.signals import has_gap, mean_square

# Every kind of sensor records this band.
_BAND_HZ, _WINDOW_S = (1.0, 4.0), 6.0
# With a lower correlation, one of them shows its own noise and not the ground's motion.
_LEAST_CORRELATION = 0.9
# A seismometer may distort from this share of the digitiser's range on.
_LINEAR_SHARE = 0.25
# An amplifier may clip far below that. Of the samples above the first share of the peak, a wave
# then has more than the last share above the second. A sine wave has 0.4.
_RAISED_SHARE, _TOP_SHARE, _MOST_AT_TOP = 0.4, 0.9, 0.65

Vertical = tuple[SampleRing, ChannelEpoch]


def size_ratio(one: Vertical, other: Vertical, clip_counts: float) -> float | None:
    """Return how many times larger the first shows the newest motion that both hold.

    Return None unless they show the same motion, unclipped.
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
