"""Peaks of ground motion after a P pick, through causal filters that undo the sensor."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

import numpy as np
from scipy import signal

from monitor.compiled import Floats, kernel
from monitor.earth.inventory import ChannelEpoch
from monitor.earth.response import Response
from monitor.messages import Amplitude

LEAD_S = 10.0
PD_WINDOW_S = 3.0

Kind = Literal["pd", "wood-anderson", "pgv", "pga"]

_KINDS: tuple[Kind, ...] = ("pd", "wood-anderson", "pgv", "pga")
_UNITS: tuple[Literal["m", "m/s", "m/s2"], ...] = ("m", "m/s", "m/s2")
_DERIVATIVES = {"pd": 0, "wood-anderson": 0, "pgv": 1, "pga": 2}
_WOOD_ANDERSON_POLES = (-5.49779 + 5.60886j, -5.49779 - 5.60886j)
_LOWEST_HZ = 0.075
_SECTIONS = 4
_NOISE_S = 3.0
_WORTH_TELLING = 1.5
_FLAT_TOP_SAMPLES, _FLAT_TOP_COUNTS = 4, 5


@lru_cache(maxsize=1024)
def _filters(shape: Response, rate: float) -> Floats:
    """For each kind, the sections that turn counts into ground motion, for a gain of 1."""
    bank = np.zeros((len(_KINDS), _SECTIONS, 6))
    bank[:, :, [0, 3]] = 1
    # Far below its corner a geophone records only its own noise.
    corner = 2 * math.pi * max(_LOWEST_HZ, shape.corner_hz / 10)
    for sections, kind in zip(bank, _KINDS, strict=True):
        zeros, poles = list(shape.poles), [zero for zero in shape.zeros if zero]
        if kind == "wood-anderson":
            poles += _WOOD_ANDERSON_POLES
        integrations = shape.derivative - _DERIVATIVES[kind] + shape.zeros.count(0)
        integrations -= 2 * (kind == "wood-anderson")
        # A high-pass turns each integration into a leaky one, and one more removes the offset.
        order = max(integrations + 1, 2)
        poles += list(signal.buttap(order)[1] * corner)
        zeros += [0j] * (order - integrations)
        differences = max(len(zeros) - len(poles), 0)
        del zeros[len(zeros) - differences :]
        designed = signal.zpk2sos(*signal.bilinear_zpk(zeros, poles, 1, rate)).tolist()
        designed += [[rate, -rate, 0, 1, 0, 0]] * differences
        if len(designed) > _SECTIONS:
            return _filters(Response(1.0, shape.derivative), rate)
        sections[: len(designed)] = designed
    return bank


@kernel
def _track(counts: Floats, first: int, sos: Floats, memory: Floats, peaks: Floats) -> None:
    """Filter each row for each kind, and keep the largest value and its index."""
    for row in range(counts.shape[0]):
        for i in range(counts.shape[1]):
            for kind in range(sos.shape[1]):
                y = counts[row, i]
                for k in range(sos.shape[2]):
                    x, c, m = y, sos[row, kind, k], memory[row, kind, k]
                    y = c[0] * x + m[0]
                    m[0] = c[1] * x - c[4] * y + m[1]
                    m[1] = c[2] * x - c[5] * y
                if abs(y) > peaks[row, kind, 0]:
                    peaks[row, kind, 0], peaks[row, kind, 1] = abs(y), first + i


def is_clipped(counts: Floats, limit: float, noise: float = 0.0) -> bool:
    """Whether a trace reaches the digitiser's limit, or dwells on a large extreme value."""
    high, low = counts.max(), counts.min()
    if high >= limit or low <= -limit:
        return True
    if not high - low > max(1000, 30 * noise):
        return False
    # A slow swing also rounds to one value at its turn, but then others lie just beside it.
    for distance in (high - counts, counts - low):
        if (
            np.count_nonzero(distance < _FLAT_TOP_COUNTS)
            == np.count_nonzero(distance == 0)
            >= _FLAT_TOP_SAMPLES
        ):
            return True
    return False


@dataclass
class _Peak:
    row: int
    value: float
    index: float
    noise: float


class Amplitudes:
    """Follows the channels that have a response. Row 0 of the counts is the vertical."""

    def __init__(
        self, channels: list[ChannelEpoch], lead: Floats, rate: float, clip_counts: float
    ) -> None:
        known = [(row, c, c.response) for row, c in enumerate(channels) if c.response]
        self._rows = [row for row, _, _ in known]
        self._channels = [channel for _, channel, _ in known]
        self._gains = [abs(response.gain) for _, _, response in known]
        self._sos = np.array(
            [_filters(Response(1.0, r.derivative, r.zeros, r.poles), rate) for _, _, r in known]
        )
        self._rate, self._clip_counts = rate, clip_counts
        self._memory = np.zeros((*self._sos.shape[:3], 2))
        self._peaks = np.zeros((len(known), len(_KINDS), 2))
        self._clipped = [False] * len(known)
        self._told: dict[str, Amplitude] = {}
        self._count = 0
        self._pd: _Peak | None = None

        lead = lead[self._rows]
        self._offsets = lead.mean(axis=1, keepdims=True)
        self._spread = lead.std(axis=1).tolist()
        settled = max(lead.shape[1] - round(_NOISE_S * rate), 0)
        for part in np.split(lead - self._offsets, [settled], axis=1):
            self._peaks[:] = 0
            _track(np.ascontiguousarray(part), 0, self._sos, self._memory, self._peaks)
        self._noise = self._peaks[:, :, 0].tolist()
        self._peaks[:] = 0

    def extend(self, counts: Floats, p_only: bool) -> None:
        """Add the samples that follow. While `p_only` they count towards Pd."""
        counts = counts[self._rows]
        _track(counts - self._offsets, self._count, self._sos, self._memory, self._peaks)
        self._count += counts.shape[1]
        for row in np.flatnonzero(np.ptp(counts, axis=1) > 1000):
            self._clipped[row] |= is_clipped(counts[row], self._clip_counts, self._spread[row])
        if p_only and self._rows[0] == 0:
            self._pd = self._peak(0, 0)

    def _peak(self, row: int, kind: int) -> _Peak:
        value, index = self._peaks[row, kind].tolist()
        return _Peak(
            row, value / self._gains[row], index, self._noise[row][kind] / self._gains[row]
        )

    def news(self, pick_id: str, onset: float, decided_at: float, last: bool) -> list[Amplitude]:
        """The peaks that have grown much since they were told, or at the last, at all."""
        rows = range(len(self._rows))
        peaks: list[tuple[Kind, str, _Peak]] = [("pd", "", self._pd)] if self._pd else []
        peaks += [
            ("wood-anderson", f"-{self._channels[row].code[-1]}", self._peak(row, 1))
            for row in rows
            if self._rows[row]
        ]
        for kind in (2, 3):
            largest = max((self._peak(row, kind) for row in rows), key=lambda peak: peak.value)
            peaks.append((_KINDS[kind], "", largest))
        news = []
        for name, suffix, peak in peaks:
            key, clipped = f"{name}{suffix}", self._clipped[peak.row]
            told = self._told.get(key)
            growth = 1.001 if last or name == "pd" else _WORTH_TELLING
            if (
                told
                and peak.value <= told.value * growth
                and (name == "pd" or clipped == told.clipped)
            ):
                continue
            message = Amplitude(
                id=f"{key}-{pick_id}",
                revision=told.revision + 1 if told else 1,
                stream=self._channels[peak.row].code,
                pick_id=pick_id,
                kind=name,
                time=onset + peak.index / self._rate,
                value=peak.value,
                unit=_UNITS[_DERIVATIVES[name]],
                snr=peak.value / peak.noise if peak.noise else None,
                vertical=self._rows[peak.row] == 0,
                clipped=clipped,
                decided_at=decided_at,
            )
            news.append(message)
            self._told[key] = message
        return news
