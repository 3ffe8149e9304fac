"""The spectral ratio: how far each octave band has just risen above its own noise.

A channel is whitened by a prediction filter fitted to its recent noise, which divides out hum and
resonances, and is then split into octave bands. Every hop, each band's newest energy is compared
with the energy just before it. The same comparison on hops four times as long is the second look.
"""

from functools import cache
from typing import Any

import numpy as np
from scipy import signal

from monitor.compiled import Floats, kernel
from monitor.station.samples import SampleRing

HOP_S = 0.04
SLOW_HOPS = 4
WHITENING_ORDER = 16
LOWEST_BAND_HZ = 1.4
MOST_BANDS = 6
ROWS = 192

# The columns of a row. A row's score is 0 while the channel is warming up or interrupted.
END, SCORE, SLOW_SCORE, LOG_RATIOS = range(4)

_HIGH_PASS_HZ = 1.0
_WHITENING_MEMORY_S = 8.0
_WHITENING_FLOOR = 0.002  # Never lifts a stop band, where a digitiser rings before an onset.
_FIT_EVERY, _FIT_HOPS = 16, 32
_FLAT_S, _FLAT_SAMPLES = 0.3, 12
_SETTLE_HOPS = 12

# In hops. The window is 0.24 s, and the noise is read one hop before it begins.
_WINDOW = 6
_LAG = 7
_NOISE_MEMORY = 7.0
_RISE_MEMORY = 25.0
_SCATTER_MEMORY = 100.0
_WARM_UP = 60

_NOISE_STEP = 9.0  # One hop counts for at most this many times the noise, so a spike soon fades.
_RATIO_FLOOR = 0.16  # A band that goes quiet is no evidence.
_RISE_SHARE = 0.75
_SCATTER_FLOOR, _SCATTER_CAP = 0.02, 1.75
_BEST_BANDS = 4
# With no band to spare (under 65 Hz), noise scores lower by about this factor.
_FEW_BANDS_GAIN = 1.25

_BANDS = (MOST_BANDS,)
_SCALE = np.dtype(
    [
        ("count", "i8"),
        *((name, "f8", (8, MOST_BANDS)) for name in ("energies", "logs", "levels")),
        *((name, "f8", _BANDS) for name in ("gathered", "noise", "rise", "scatter", "ranked")),
    ]
)
_STATE = np.dtype(
    [
        *((name, "i8") for name in ("index", "rows", "in_hop", "same", "flat", "intact", "fits")),
        *((name, "f8") for name in ("hop_end", "hop", "hop_s", "last", "offset")),
        ("high_pass", "f8", (2,)),
        ("memories", "f8", (2 * MOST_BANDS, 2)),
        *((name, "f8", (WHITENING_ORDER + 1,)) for name in ("whitener", "spectrum", "latest")),
    ]
)


@kernel
def autocorrelate(values: Floats, lags: Floats) -> None:
    """Fill `lags` with the autocorrelation of the tapered values, scaled to 1 at lag 0."""
    count = len(values)
    for i in range(count):
        values[i] *= (4 * (i + 0.5) * (count - i - 0.5) / count**2) ** 2
    for lag in range(len(lags)):
        total = 0.0
        for i in range(lag, count):
            total += values[i] * values[i - lag]
        lags[lag] = total
    power = lags[0]
    for lag in range(len(lags)):
        lags[lag] = lags[lag] / power if power > 0 else 0.0


@kernel
def fit_whitener(lags: Floats, taps: Floats) -> None:
    """Fill `taps` with the prediction-error filter for an autocorrelation (Levinson)."""
    for m in range(len(taps)):
        taps[m] = 0.0
    taps[0] = 1.0
    error = lags[0] * (1 + _WHITENING_FLOOR)
    for m in range(1, len(taps) if error > 0 else 0):
        reflection = 0.0
        for j in range(m):
            reflection -= taps[j] * lags[m - j] / error
        for j in range(m // 2 + 1):
            low, high = taps[j], taps[m - j]
            taps[j], taps[m - j] = low + reflection * high, high + reflection * low
        error *= 1 - reflection**2


@kernel
def _score(scale: Any, bands: int, settling: bool) -> float:
    """Take the energies gathered in one hop, and score them against the hops before."""
    n = scale.count
    scale.count += 1
    now, before = n % 8, (n - _LAG) % 8
    for b in range(bands):
        energy = scale.gathered[b]
        scale.gathered[b] = 0.0
        scale.energies[now, b] = energy
        if n < _LAG:
            scale.noise[b] += (energy - scale.noise[b]) / (n + 1)
            scale.scatter[b] = 0.5
            continue
        step = min(scale.energies[before, b], _NOISE_STEP * scale.noise[b]) - scale.noise[b]
        scale.noise[b] += step / _NOISE_MEMORY
        mean = 0.0
        for back in range(_WINDOW):
            mean += scale.energies[(n - back) % 8, b] / _WINDOW
        if settling or not scale.noise[b] > 0:
            # Whatever began while the channel was away is its noise now.
            scale.noise[b] = max(scale.noise[b], mean)
        newest = (energy + scale.energies[(n - 1) % 8, b]) / 2
        scale.logs[now, b] = np.log(newest / scale.noise[b] + _RATIO_FLOOR)
        # The mean finds a sharp pulse; the logarithms of its parts favour motion that lasts.
        level = 0.4 * (np.log(mean / scale.noise[b] + _RATIO_FLOOR) + scale.logs[now, b])
        level += 0.1 * (scale.logs[(n - 2) % 8, b] + scale.logs[(n - 4) % 8, b])
        if not np.isfinite(level):
            level = scale.logs[now, b] = 0.0
        scale.levels[now, b] = level
        earlier = scale.levels[before, b]
        scale.rise[b] = max(scale.rise[b] * (1 - 1 / _RISE_MEMORY), earlier)
        value = (level - _RISE_SHARE * scale.rise[b]) / (_SCATTER_FLOOR + scale.scatter[b])
        step = min(abs(earlier), _SCATTER_CAP) - scale.scatter[b]
        scale.scatter[b] += step / min(n + 30.0, _SCATTER_MEMORY)
        place = b
        while place > 0 and scale.ranked[place - 1] < value:
            scale.ranked[place] = scale.ranked[place - 1]
            place -= 1
        scale.ranked[place] = value
    best = min(_BEST_BANDS, bands)
    score = 0.0
    for b in range(best):
        score += scale.ranked[b] / best
    if bands <= _BEST_BANDS:
        score *= _FEW_BANDS_GAIN
    return 0.0 if settling or n < _WARM_UP else score


@kernel
def _refit(state: Any, passed: Floats, index: int) -> None:
    """Fit the whitener to samples that end before the window, so it never learns an onset."""
    count, lag = int(_FIT_HOPS * state.hop), int(_LAG * state.hop)
    values = np.empty(count)
    for i in range(count):
        values[i] = passed[(index - lag - count + i) & (len(passed) - 1)]
    autocorrelate(values, state.latest)
    state.fits += 1
    share = max(_FIT_EVERY * state.hop_s / _WHITENING_MEMORY_S, 1 / state.fits)
    for m in range(WHITENING_ORDER + 1):
        state.spectrum[m] += (state.latest[m] - state.spectrum[m]) * share
    fit_whitener(state.spectrum, state.whitener)


@kernel
def _scan(
    ring: Floats, stop: int, states: Any, scales: Any, sos: Floats, passed: Floats, rows: Floats
) -> tuple[float, int]:
    """Work through the ring up to `stop`, and write a row for each hop."""
    state, fast, slow = states[0], scales[0], scales[1]
    bands, mask, best = (len(sos) - 1) // 2, len(passed) - 1, 0.0
    for index in range(state.index, stop):
        value = ring[index % len(ring)]
        state.same = state.same + 1 if value == state.last else 0
        state.last = value
        if np.isnan(value) or state.same >= state.flat:
            state.intact = -1
        else:
            if state.intact < 0:
                state.intact, state.offset = 0, value
                state.high_pass[0] = state.high_pass[1] = 0.0
            x = value - state.offset
            y = sos[0, 0] * x + state.high_pass[0]
            state.high_pass[0] = sos[0, 1] * x - sos[0, 4] * y + state.high_pass[1]
            state.high_pass[1] = sos[0, 2] * x - sos[0, 5] * y
            passed[index & mask] = y
            white = 0.0
            for m in range(WHITENING_ORDER + 1):
                white += state.whitener[m] * passed[(index - m) & mask]
            for b in range(bands):
                y = white
                for k in range(2 * b, 2 * b + 2):
                    x = y
                    y = sos[k + 1, 0] * x + state.memories[k, 0]
                    state.memories[k, 0] = (
                        sos[k + 1, 1] * x - sos[k + 1, 4] * y + state.memories[k, 1]
                    )
                    state.memories[k, 1] = sos[k + 1, 2] * x - sos[k + 1, 5] * y
                fast.gathered[b] += y * y
        state.in_hop += 1
        if index + 1 < state.hop_end:
            continue

        row = state.rows % len(rows)
        rows[row, END], rows[row, SCORE], rows[row, SLOW_SCORE] = index + 1, 0.0, 0.0
        state.rows += 1
        state.hop_end += state.hop
        if state.intact >= 0:
            state.intact += 1
            if state.intact >= _FIT_HOPS + _LAG and (state.intact - _LAG) % _FIT_EVERY == 0:
                _refit(state, passed, index)
        usable = state.fits > 0 and state.intact >= _SETTLE_HOPS // 2
        for b in range(bands):
            fast.gathered[b] = fast.gathered[b] / state.in_hop if usable else 0.0
            slow.gathered[b] += fast.gathered[b] / SLOW_HOPS
        state.in_hop = 0
        if usable:
            score = _score(fast, bands, state.intact < _SETTLE_HOPS)
            # Samples that have stopped changing may be a digitiser's filling, not the ground.
            rows[row, SCORE] = score if state.same < 3 else 0.0
            if fast.count % SLOW_HOPS == 0:
                settling = state.intact < _SETTLE_HOPS + SLOW_HOPS * _WINDOW
                rows[row, SLOW_SCORE] = _score(slow, bands, settling)
            best = max(best, rows[row, SCORE], rows[row, SLOW_SCORE])
            for b in range(bands):
                rows[row, LOG_RATIOS + b] = fast.logs[(fast.count - 1) % 8, b] / 2
    state.index = stop
    return best, state.rows


def band_edges_hz(rate: float) -> list[tuple[float, float]]:
    lows = LOWEST_BAND_HZ * 2.0 ** np.arange(MOST_BANDS)
    return [(low, min(2 * low, 0.45 * rate)) for low in lows.tolist() if 1.3 * low < 0.45 * rate]


@cache
def _filters(rate: float) -> Floats:
    sections = [signal.butter(2, _HIGH_PASS_HZ, "high", fs=rate, output="sos")]
    sections += [
        signal.butter(2, band, "band", fs=rate, output="sos") for band in band_edges_hz(rate)
    ]
    return np.concatenate(sections)


class BandRatios:
    """Follows one ring. `rows` holds the newest hops; hop `n` is in row `n % ROWS`."""

    def __init__(self, ring: SampleRing) -> None:
        self._ring = ring
        self._sos = _filters(ring.rate)
        self.hop_s = max(HOP_S, 1 / ring.rate)
        self.centres_hz = np.array([np.sqrt(low * high) for low, high in band_edges_hz(ring.rate)])
        self.rows = np.zeros((ROWS, LOG_RATIOS + len(self.centres_hz)))
        hop = self.hop_s * ring.rate
        self._passed = np.zeros(1 << int((_FIT_HOPS + _LAG + 1) * hop).bit_length())
        self._states, self._scales = np.zeros(1, _STATE), np.zeros(2, _SCALE)
        state = self._states[0]
        # Hops end on multiples of their length in UTC, wherever the data begins.
        hop_us = round(self.hop_s * 1e6)
        to_boundary_s = (hop_us - round(ring.start * 1e6) % hop_us) / 1e6
        state["hop_end"] = to_boundary_s * ring.rate - 1e-3
        state["hop"], state["hop_s"], state["intact"] = hop, self.hop_s, -1
        state["flat"] = max(_FLAT_S * ring.rate, _FLAT_SAMPLES)
        state["whitener"][0] = 1.0

    def scan(self, stop: int) -> tuple[float, int]:
        """Take the samples up to index `stop`, fewer than `ROWS` hops at a time.

        Returns the best of the new scores, and the number of hops so far.
        """
        ring = self._ring.values
        return _scan(ring, stop, self._states, self._scales, self._sos, self._passed, self.rows)

    def recent_rows(self) -> Floats:
        """A copy of the rows that are held, oldest first."""
        hops = int(self._states["rows"][0])
        return self.rows.take(range(max(hops - ROWS, 0), hops), axis=0, mode="wrap")

    @property
    def is_warm(self) -> bool:
        return bool(self._scales["count"][0] >= _WARM_UP)

    @property
    def flat_s(self) -> float:
        """For how long the samples have not changed."""
        return float(self._states["same"][0] / self._ring.rate)

    @property
    def watched_s(self) -> float:
        """For how long, without a break, an onset would have been noticed."""
        settled = self._states["intact"].item() - _SETTLE_HOPS
        return float(max(min(settled, self._scales["count"].item(0) - _WARM_UP), 0) * self.hop_s)
