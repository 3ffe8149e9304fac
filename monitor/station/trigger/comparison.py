"""Other trigger methods, offered for comparison: STA/LTA, a level trigger, and Furuzawa's.

A method that `trigger.method` selects replaces the spectral ratio's score at each hop. Triggers are
raised and confirmed in the same way for all methods.
"""

import math
from typing import Protocol

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from monitor.config.processing import TriggerSettings
from monitor.kernels.compiled import Floats, Integers
from monitor.station.buffers.ring import SampleRing
from monitor.station.dsp.signals import butterworth, run_filter
from monitor.station.limits import PASSBAND_RATE_SHARE

# The STA/LTA and level scores are 0 for this long after a start or a gap. The spectral ratio takes
# as long to warm up.
_WARM_UP_S = 4.0
# The band, and each method's short and long time constant, that did best on the data sets of
# docs/explanation/accuracy.md. The level trigger's short one is so short that it averages nothing.
_BAND_HZ = 4.0, 30.0
_STA_LTA_MEMORIES_S, _LEVEL_MEMORIES_S = [0.1, 10.0], [1e-6, 60.0]


class ComparisonTrigger(Protocol):
    rearm_share: float
    """The score must fall below this share of the threshold before the next trigger."""

    def scores(self, ends: Integers) -> Floats:
        """Return a score for each hop. `ends` has the index after each hop's last sample.

        Every hop must be passed exactly once, in order.
        """


class _Running:
    """Exponential moving averages of band-passed energy, which restart after a gap."""

    def __init__(self, ring: SampleRing, band_hz: tuple[float, float], memories_s: list[float]):
        self._ring, self._memories_s = ring, memories_s
        self._sos = butterworth(*band_hz, ring.rate)
        self._index = 0
        self._restart()

    def _restart(self) -> None:
        self._memory = np.zeros((1, len(self._sos), 2))
        self._sums = np.zeros((len(self._memories_s), 1, 1, 2))
        self._count, self._offset = 0, 0.0

    def _follow(self, ends: Integers) -> tuple[list[Floats], Integers]:
        """Return each average at every new sample, and the position at which each hop begins."""
        values, rate = self._ring.window(self._index, ends[-1]), self._ring.rate
        starts, self._index = np.append(0, ends[:-1] - self._index), int(ends[-1])
        means = np.zeros((len(self._memories_s), len(values)))
        edges = np.flatnonzero(np.diff(np.isnan(values), prepend=True, append=True))
        for first, last in zip(edges[::2], edges[1::2], strict=True):
            if first or not self._count:
                self._restart()
                self._offset = values[first]
            part = values[None, first:last] - self._offset
            run_filter(self._sos, part, self._memory)
            ages = self._count + np.arange(1, last - first + 1)
            self._count = int(ages[-1])
            for row, memory_s in enumerate(self._memories_s):
                keep = math.exp(-1 / (memory_s * rate))
                sums = part**2
                run_filter(np.array([[1 - keep, 0, 0, 1, -keep, 0]]), sums, self._sums[row])
                means[row, first:last] = sums / (1 - keep**ages) * (ages > _WARM_UP_S * rate)
        if np.isnan(values[-1]):
            self._restart()
        return list(means), starts


def _ratio(above: Floats, below: Floats) -> Floats:
    ratio: Floats = np.divide(above, below, out=np.zeros_like(above), where=below > 0)
    return ratio


class StaLta(_Running):
    """Recursive STA/LTA of the energy in 4 to 30 Hz, over 0.1 s and 10 s."""

    rearm_share = 0.2

    def __init__(self, ring: SampleRing, settings: TriggerSettings) -> None:
        super().__init__(ring, _BAND_HZ, _STA_LTA_MEMORIES_S)

    def scores(self, ends: Integers) -> Floats:
        (short, long), starts = self._follow(ends)
        return np.maximum.reduceat(_ratio(short, long), starts)


class LevelTrigger(_Running):
    """The amplitude in 4 to 30 Hz, in multiples of its root mean square over a minute."""

    rearm_share = 0.2

    def __init__(self, ring: SampleRing, settings: TriggerSettings) -> None:
        super().__init__(ring, _BAND_HZ, _LEVEL_MEMORIES_S)

    def scores(self, ends: Integers) -> Floats:
        (now, long), starts = self._follow(ends)
        return np.sqrt(np.maximum.reduceat(_ratio(now, long), starts))


class Furuzawa:
    """The spectral-ratio trigger of Furuzawa, Irikura and Akamatsu (c. 1974), as published.

    Every 0.16 s, the amplitude spectrum of the last 0.64 s, up to 25 Hz, is divided by the mean
    spectrum of three windows that cover the 0.96 s before it. The score is the largest ratio,
    provided that the ratios rise with frequency. The paper names no taper. A Tukey taper is used
    because it suppresses the fewest of the newest samples.
    """

    rearm_share = 0.3
    _HOP_S, _WINDOW_HOPS, _TOP_HZ = 0.16, 4, 25.0
    # The starts of the three noise windows and of the signal window, in this method's hops of 0.16
    # s.
    _STARTS = (0, 1, 2, 6)
    _TAPERED_SHARE = 0.25
    # A margin against rounding errors, in hops, so that a time exactly on a boundary counts as past
    # it.
    _ROUNDING = 1e-4

    def __init__(self, ring: SampleRing, settings: TriggerSettings) -> None:
        self._ring, self._min_slope = ring, settings.min_slope
        self._hop = self._HOP_S * ring.rate
        from_nearer_end = 1 - np.abs(np.linspace(-1, 1, round(self._WINDOW_HOPS * self._hop)))
        self._taper = np.sin(np.pi / 2 * np.minimum(from_nearer_end / self._TAPERED_SHARE, 1)) ** 2
        hertz = np.fft.rfftfreq(len(self._taper), 1 / ring.rate)
        self._bins = (hertz > 0) & (hertz <= min(self._TOP_HZ, PASSBAND_RATE_SHARE * ring.rate))
        self._hertz = hertz[self._bins].astype(np.float64)
        self._step: int | None = None
        self._score = 0.0

    def scores(self, ends: Integers) -> Floats:
        scores = np.empty(len(ends))
        for number, end in enumerate(ends.tolist()):
            step = math.floor(self._ring.time(end) / self._HOP_S + self._ROUNDING)
            if step != self._step:
                ratio, slope = self.spectrum(end)
                self._step, self._score = step, ratio if slope > self._min_slope else 0.0
            scores[number] = self._score
        return scores

    def spectrum(self, end: int) -> tuple[float, float]:
        """Return the largest ratio and the slope, for the window that ends before index `end`."""
        size = len(self._taper)
        starts = np.round(np.array(self._STARTS) * self._hop).astype(int)
        values = self._ring.window(end - size - starts[-1], end)
        windows = sliding_window_view(values, size)[starts]
        windows = (windows - windows.mean(axis=1, keepdims=True)) * self._taper
        spectra = np.abs(np.fft.rfft(windows))[:, self._bins]
        if not spectra.min() > 0:
            return 0.0, 0.0
        ratios = spectra[-1] / spectra[:-1].mean(axis=0)
        return float(ratios.max()), log_slope(self._hertz, np.log(ratios))


def log_slope(hertz: Floats, log_ratios: Floats) -> float:
    """Return the least-squares slope of the log ratios against the logarithm of frequency."""
    octaves = np.log(hertz)
    octaves -= octaves.mean()
    return float(octaves @ log_ratios / (octaves @ octaves))


METHODS: dict[str, type[Furuzawa | StaLta | LevelTrigger]] = {
    "furuzawa": Furuzawa,
    "sta-lta": StaLta,
    "level": LevelTrigger,
}
