"""Peaks of ground motion after a P pick, through causal filters that undo the sensor."""

import math
from functools import lru_cache
from typing import Literal

import numpy as np
from scipy import signal

from monitor.compiled import Floats, kernel
from monitor.earth.inventory import ChannelEpoch
from monitor.earth.response import Response
from monitor.messages import Amplitude
from monitor.station.signals import spread

LEAD_S = 10.0
PD_WINDOW_S = 3.0

Kind = Literal["pd", "wood-anderson", "pgv", "pga"]

_KINDS: tuple[Kind, ...] = ("pd", "wood-anderson", "pgv", "pga")
_UNITS: tuple[Literal["m", "m/s", "m/s2"], ...] = ("m", "m/s", "m/s2")
_DERIVATIVES = {"pd": 0, "wood-anderson": 0, "pgv": 1, "pga": 2}
# IASPEI's standard, with a damping of 0.7.
_WOOD_ANDERSON_POLES = (-5.49779 + 5.60886j, -5.49779 - 5.60886j)
_LOWEST_HZ = 0.075
_SECTIONS = 4
_NOISE_S = 3.0
_REVISION_GROWTH = 1.5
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
            for kind in range(len(_KINDS)):
                y = counts[row, i]
                for k in range(_SECTIONS):
                    x = y
                    y = sos[row, kind, k, 0] * x + memory[row, kind, k, 0]
                    ahead = sos[row, kind, k, 1] * x - sos[row, kind, k, 4] * y
                    memory[row, kind, k, 0] = ahead + memory[row, kind, k, 1]
                    memory[row, kind, k, 1] = sos[row, kind, k, 2] * x - sos[row, kind, k, 5] * y
                if abs(y) > peaks[row, kind, 0]:
                    peaks[row, kind, 0], peaks[row, kind, 1] = abs(y), first + i


@kernel
def is_clipped(counts: Floats, limit: float, noise: float) -> bool:
    """Whether a trace reaches the digitiser's limit, or dwells on a large extreme value."""
    high, low = -np.inf, np.inf
    for value in counts:
        high, low = value if value > high else high, value if value < low else low
    if high >= limit or low <= -limit:
        return True
    if not high - low > max(1000, 30 * noise):
        return False
    # A slow swing also rounds to one value at its turn, but then others lie just beside it.
    for extreme in (high, low):
        at = near = 0
        for value in counts:
            at += value == extreme
            near += abs(value - extreme) < _FLAT_TOP_COUNTS
        if near == at >= _FLAT_TOP_SAMPLES:
            return True
    return False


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
        self._published: dict[str, Amplitude] = {}
        self._count = 0
        self._pd: list[float] | None = None
        self._horizontals = [
            (n, f"wood-anderson-{channel.code[-1]}")
            for n, (row, channel, _) in enumerate(known)
            if row
        ]

        lead = lead[self._rows]
        self._offsets = lead.mean(axis=1, keepdims=True)
        self._spread = lead.std(axis=1).tolist()
        settled = max(lead.shape[1] - round(_NOISE_S * rate), 0)
        for part in (lead[:, :settled], lead[:, settled:]):
            self._peaks[:] = 0
            _track(part - self._offsets, 0, self._sos, self._memory, self._peaks)
        self._noise = self._peaks[:, :, 0].tolist()
        self._peaks[:] = 0

    def extend(self, counts: Floats, p_only: bool) -> None:
        """Add the samples that follow. While `p_only` they count towards Pd."""
        if len(counts) > len(self._rows):
            counts = counts[self._rows]
        _track(counts - self._offsets, self._count, self._sos, self._memory, self._peaks)
        self._count += counts.shape[1]
        for row, trace in enumerate(counts):
            if not self._clipped[row] and spread(trace) > 1000:
                self._clipped[row] = is_clipped(trace, self._clip_counts, self._spread[row])
        if p_only and self._rows[0] == 0:
            self._pd = self._peaks[0, 0].tolist()

    def _largest(self) -> list[tuple[str, int, int, float, float]]:
        """For each amplitude that is published: its key, row, kind, value and index."""
        peaks, gains, largest = self._peaks.tolist(), self._gains, []
        if self._pd:
            largest.append(("pd", 0, 0, self._pd[0] / gains[0], self._pd[1]))
        for row, key in self._horizontals:
            largest.append((key, row, 1, peaks[row][1][0] / gains[row], peaks[row][1][1]))
        for kind in (2, 3):
            values = [peak[kind][0] / gain for peak, gain in zip(peaks, gains, strict=True)]
            row = values.index(max(values))
            largest.append((_KINDS[kind], row, kind, values[row], peaks[row][kind][1]))
        return largest

    def updates(self, pick_id: str, onset: float, decided_at: float, last: bool) -> list[Amplitude]:
        """The peaks that have grown much since they were published, or at the last, at all."""
        updates = []
        for key, row, kind, value, index in self._largest():
            name, clipped = _KINDS[kind], self._clipped[row]
            published = self._published.get(key)
            growth = 1.001 if last or name == "pd" else _REVISION_GROWTH
            if (
                published
                and value <= published.value * growth
                and (name == "pd" or clipped == published.clipped)
            ):
                continue
            noise = self._noise[row][kind] / self._gains[row]
            message = Amplitude(
                id=f"{key}-{pick_id}",
                revision=published.revision + 1 if published else 1,
                stream=self._channels[row].code,
                pick_id=pick_id,
                kind=name,
                time=onset + index / self._rate,
                value=value,
                unit=_UNITS[_DERIVATIVES[name]],
                snr=value / noise if noise else None,
                vertical=self._rows[row] == 0,
                clipped=clipped,
                decided_at=decided_at,
            )
            updates.append(message)
            self._published[key] = message
        return updates
