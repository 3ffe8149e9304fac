"""The spectral ratio: how far each octave band has just risen above its own noise.

A channel is whitened by a prediction filter fitted to its recent noise, which divides out hum and
resonances, and is then split into octave bands. Every hop, each band's newest energy is compared
with the energy just before it. The same comparison on hops four times as long is the second look.
"""

from functools import cache
from typing import Any

import numpy as np
from scipy import signal

from monitor.compiled import Floats, kernel, kernel_part
from monitor.station.samples import SampleRing

HOP_S = 0.04
SLOW_HOPS = 4
WHITENING_ORDER = 16
LOWEST_BAND_HZ = 1.4
MAX_BANDS = 6
ROWS = 192

# The columns of a row, of which the last ones are the bands' ratios of energy. A row's score is 0
# while the channel is warming up or interrupted.
END, SCORE, SLOW_SCORE, RATIOS = range(4)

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
_RATIO_CAP = 1e25  # Its tenth power is still a number.
_RISE_SHARE = 0.75
_SCATTER_FLOOR, _SCATTER_CAP = 0.02, 1.75
_BEST_BANDS = MAX_BANDS - 2
# With no band to spare (under 65 Hz), noise scores lower by about this factor.
_FEW_BANDS_GAIN = 1.25

_BANDS = (MAX_BANDS,)
_SCALE = np.dtype(
    [
        ("count", "i8"),
        *((name, "f8", (8, MAX_BANDS)) for name in ("energies", "ratios", "levels")),
        *((name, "f8", _BANDS) for name in ("gathered", "noise", "rise", "scatter")),
    ]
)
_STATE = np.dtype(
    [
        *((name, "i8") for name in ("index", "rows", "in_hop", "same", "flat", "intact", "fits")),
        *((name, "f8") for name in ("hop_end", "hop", "hop_s", "last", "offset")),
        ("memories", "f8", (1 + 2 * MAX_BANDS, 2)),
        *((name, "f8", (WHITENING_ORDER + 1,)) for name in ("whitener", "spectrum", "latest")),
        ("sos", "f8", (1 + 2 * MAX_BANDS, 6)),
        ("bands", "i8"),
        ("fast", _SCALE),
        ("slow", _SCALE),
        ("table", "f8", (ROWS, RATIOS + MAX_BANDS)),
    ]
)


@kernel
def autocorrelate(values: Floats, lags: Floats) -> None:
    """Fill `lags` with the autocorrelation of the tapered values, scaled to 1 at lag 0."""
    count = len(values)
    for i in range(count):
        taper = 4 * (i + 0.5) * (count - i - 0.5) / count**2
        values[i] *= taper * taper
    for lag in range(len(lags)):
        total, later = 0.0, values[lag:]
        for i in range(len(later)):
            total += later[i] * values[i]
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
    now, before = n & 7, (n - _LAG) & 7
    total, lowest, second_lowest = 0.0, np.inf, np.inf
    for b in range(bands):
        energy = scale.gathered[b]
        scale.gathered[b] = 0.0
        scale.energies[now, b] = energy
        if n < _LAG:
            scale.noise[b] += (energy - scale.noise[b]) / (n + 1)
            scale.scatter[b], scale.ratios[now, b] = 0.5, 1.0
            continue
        noise = scale.noise[b]
        noise += (min(scale.energies[before, b], _NOISE_STEP * noise) - noise) / _NOISE_MEMORY
        mean = 0.0
        for back in range(_WINDOW):
            mean += scale.energies[(n - back) & 7, b] / _WINDOW
        if settling or not noise > 0:
            # Whatever began while the channel was away is its noise now.
            noise = max(noise, mean)
        scale.noise[b], scale.ratios[now, b], level = noise, 1.0, 0.0
        if noise > 0:
            newest = (energy + scale.energies[(n - 1) & 7, b]) / 2
            scale.ratios[now, b] = min(newest / noise + _RATIO_FLOOR, _RATIO_CAP)
            # The mean finds a sharp pulse; the logarithms of its parts favour motion that lasts.
            main = min(mean / noise + _RATIO_FLOOR, _RATIO_CAP) * scale.ratios[now, b]
            older = scale.ratios[(n - 2) & 7, b] * scale.ratios[(n - 4) & 7, b]
            level = 0.1 * np.log(main * main * main * main * older)
        scale.levels[now, b] = level
        earlier = scale.levels[before, b]
        scale.rise[b] = max(scale.rise[b] * (1 - 1 / _RISE_MEMORY), earlier)
        value = (level - _RISE_SHARE * scale.rise[b]) / (_SCATTER_FLOOR + scale.scatter[b])
        step = min(abs(earlier), _SCATTER_CAP) - scale.scatter[b]
        scale.scatter[b] += step / min(n + 30.0, _SCATTER_MEMORY)
        total += value
        lowest, second_lowest = min(lowest, value), min(second_lowest, max(lowest, value))
    if settling or n < _WARM_UP:
        return 0.0
    if bands <= _BEST_BANDS:
        return _FEW_BANDS_GAIN * total / bands
    return (total - lowest - (second_lowest if bands == MAX_BANDS else 0.0)) / _BEST_BANDS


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


@kernel_part
def _section(x: float, sos: Floats, row: int, memories: Floats) -> float:
    y: float = sos[row, 0] * x + memories[row, 0]
    memories[row, 0] = sos[row, 1] * x - sos[row, 4] * y + memories[row, 1]
    memories[row, 1] = sos[row, 2] * x - sos[row, 5] * y
    return y


@kernel
def _close_hop(state: Any, end: int) -> float:
    """Write the hop's row, and give the better of its scores."""
    fast, slow, bands, table, row = (
        state.fast,
        state.slow,
        state.bands,
        state.table,
        state.rows % ROWS,
    )
    table[row, END], table[row, SCORE], table[row, SLOW_SCORE] = end, 0.0, 0.0
    state.rows += 1
    state.hop_end += state.hop
    usable = state.fits > 0 and state.intact >= _SETTLE_HOPS // 2
    for b in range(bands):
        fast.gathered[b] = fast.gathered[b] / state.in_hop if usable else 0.0
        slow.gathered[b] += fast.gathered[b] / SLOW_HOPS
    state.in_hop = 0
    if usable:
        score = _score(fast, bands, state.intact < _SETTLE_HOPS)
        # Samples that have stopped changing may be a digitiser's filling, not the ground.
        table[row, SCORE] = score if state.same < 3 else 0.0
        if fast.count % SLOW_HOPS == 0:
            settling = state.intact < _SETTLE_HOPS + SLOW_HOPS * _WINDOW
            table[row, SLOW_SCORE] = _score(slow, bands, settling)
        for b in range(bands):
            table[row, RATIOS + b] = fast.ratios[(fast.count - 1) & 7, b]
    return float(max(table[row, SCORE], table[row, SLOW_SCORE]))


@kernel
def _scan(ring: Floats, stop: int, states: Any, passed: Floats) -> tuple[float, int, int]:
    """Work through the ring up to `stop`. Gives the best score, the number of hops, and how many
    of them in a row could have shown an onset.
    """
    state, best = states[0], 0.0
    mask, place = (len(passed) - 1) & 0xFFFFFF, state.index % len(ring)
    for index in range(state.index, stop):
        value = ring[place]
        place = place + 1 if place + 1 < len(ring) else 0
        state.same = state.same + 1 if value == state.last else 0
        state.last = value
        if np.isnan(value) or state.same >= state.flat:
            state.intact = -1
        else:
            if state.intact < 0:
                state.intact, state.offset = 0, value
                state.memories[0, 0] = state.memories[0, 1] = 0.0
            passed[index & mask] = _section(value - state.offset, state.sos, 0, state.memories)
            white = 0.0
            for m in range(WHITENING_ORDER + 1):
                white += state.whitener[m] * passed[(index - m) & mask]
            for b in range(state.bands):
                y = _section(white, state.sos, 2 * b + 1, state.memories)
                y = _section(y, state.sos, 2 * b + 2, state.memories)
                state.fast.gathered[b] += y * y
        state.in_hop += 1
        if index + 1 >= state.hop_end:
            if state.intact >= 0:
                state.intact += 1
                if state.intact >= _FIT_HOPS + _LAG and (state.intact - _LAG) % _FIT_EVERY == 0:
                    _refit(state, passed, index)
            best = max(best, _close_hop(state, index + 1))
    state.index = stop
    return best, state.rows, min(state.intact - _SETTLE_HOPS, state.fast.count - _WARM_UP)


def band_edges_hz(rate: float) -> list[tuple[float, float]]:
    lows = LOWEST_BAND_HZ * 2.0 ** np.arange(MAX_BANDS)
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
        self.hops = self._watched = 0
        self.hop_s = max(HOP_S, 1 / ring.rate)
        self.centres_hz = np.array([np.sqrt(low * high) for low, high in band_edges_hz(ring.rate)])
        hop = self.hop_s * ring.rate
        self._passed = np.zeros(1 << int((_FIT_HOPS + _LAG + 1) * hop).bit_length())
        self._states = np.zeros(1, _STATE)
        state, sos = self._states[0], _filters(ring.rate)
        self.rows: Floats = state["table"][:, : RATIOS + len(self.centres_hz)]
        state["sos"][: len(sos)], state["bands"] = sos, len(self.centres_hz)
        # Hops end on multiples of their length in UTC, wherever the data begins.
        hop_us = round(self.hop_s * 1e6)
        to_boundary_s = (hop_us - round(ring.start * 1e6) % hop_us) / 1e6
        state["hop_end"] = to_boundary_s * ring.rate - 1e-3
        state["hop"], state["hop_s"], state["intact"] = hop, self.hop_s, -1
        state["flat"] = max(_FLAT_S * ring.rate, _FLAT_SAMPLES)
        state["whitener"][0] = 1.0

    def scan(self, stop: int) -> float:
        """Take the samples up to index `stop`, fewer than `ROWS` hops at a time, and give the best
        of the new scores.
        """
        best, self.hops, self._watched = _scan(self._ring.values, stop, self._states, self._passed)
        return best

    def rows_since(self, hop: int) -> Floats:
        """A copy of the rows from that hop on, as far as they are held, oldest first."""
        first = max(hop, self.hops - ROWS, 0)
        if (place := first % ROWS) + self.hops - first <= ROWS:
            return self.rows[place : place + self.hops - first].copy()
        return np.concatenate([self.rows[place:], self.rows[: self.hops % ROWS]])

    @property
    def is_warm(self) -> bool:
        return self._watched > 0 or self._states["fast"]["count"].item() >= _WARM_UP

    @property
    def flat_s(self) -> float:
        """For how long the samples have not changed."""
        return 0.0 if self._watched > 0 else float(self._states["same"].item() / self._ring.rate)

    @property
    def watched_s(self) -> float:
        """For how long, without a break, an onset would have been noticed."""
        return self._watched * self.hop_s if self._watched > 0 else 0.0
