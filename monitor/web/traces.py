"""Filtering and thinning of waveforms and trigger scores for drawing in the browser.

Values are sent as base64-encoded 32-bit floats.
"""

import base64

import numpy as np

from monitor.core.packet import Packet
from monitor.earth.instruments.response import Response
from monitor.kernels.compiled import Floats
from monitor.station.dsp.response_filters import UNITS, motion_filters
from monitor.station.dsp.signals import bridged, butterworth, run_filter
from monitor.station.limits import ABOVE_MICROSEISMS_HZ
from monitor.station.snapshots import ChannelCursor, Scores
from monitor.web.board import Update

LIVE_STEP_S = 0.04


def packed(values: Floats) -> str:
    return base64.b64encode(values.astype("<f4").tobytes()).decode()


class TraceFilter:
    """Converts one channel's counts to the motion to display, keeping its state between calls.

    `kind` is PGV for velocity or PGA for acceleration. If `kind` or `response` is None, the values
    stay in counts. Without `high_pass`, no `band_hz` is applied.
    """

    def __init__(
        self,
        rate: float,
        response: Response | None = None,
        kind: int | None = None,
        high_pass: bool = True,
        band_hz: tuple[float, float | None] = (ABOVE_MICROSEISMS_HZ, None),
    ) -> None:
        parts = [butterworth(*band_hz, rate)] if high_pass else []
        self.unit, self._gain = "counts", 1.0
        if response and kind is not None:
            parts.append(motion_filters(response, rate)[kind])
            self.unit, self._gain = UNITS[kind], response.gain
        self._sos = np.concatenate([np.empty((0, 6)), *parts])
        self._memory = np.zeros((1, len(self._sos), 2))
        self._offset: float | None = None

    def apply(self, samples: Floats) -> Floats:
        """Return the filtered samples. Missing samples stay NaN."""
        if not len(self._sos) or (missing := np.isnan(samples)).all():
            return samples
        if self._offset is None:
            self._offset = float(samples[missing.argmin()])
        values = bridged(samples - self._offset)
        run_filter(self._sos, values[None], self._memory)
        values[missing] = np.nan
        return values / self._gain


def samples_per_step(step_s: float, rate: float) -> int:
    return max(round(step_s * rate), 1)


def envelope(trace: Packet, size: int) -> Update:
    """Return the minimum and maximum of every `size` samples, ignoring an incomplete last group."""
    steps = trace.samples[: len(trace.samples) // size * size].reshape(-1, size)
    return {
        "type": "trace",
        "stream": trace.stream,
        "start": trace.start,
        "step_s": size / trace.rate,
        "values": packed(np.column_stack([steps.min(axis=1), steps.max(axis=1)])),
    }


class LiveTrace:
    """Produces the live waveform and trigger score updates of one channel for one browser."""

    def __init__(self, cursor: ChannelCursor) -> None:
        self._cursor = cursor
        self._filter, self._size = (
            TraceFilter(cursor.rate),
            samples_per_step(LIVE_STEP_S, cursor.rate),
        )

    @property
    def is_current(self) -> bool:
        """Whether this trace is still valid. It is False once the channel has restarted."""
        return self._cursor.is_current

    def updates(self) -> list[Update]:
        updates = []
        if packet := self._cursor.new_samples(multiple_of=self._size):
            packet.samples = self._filter.apply(packet.samples)
            updates.append(envelope(packet, self._size))
        if hops := self._cursor.new_scores():
            updates.append(self._ratios(hops))
        return updates

    def _ratios(self, hops: Scores) -> Update:
        """Return an update with a row for each hop: the score, then each band's amplitude ratio."""
        values = np.column_stack([hops.scores, hops.band_ratios])
        values[hops.scores == 0] = np.nan
        return {
            "type": "ratios",
            "stream": self._cursor.stream,
            "start": float(hops.times[0]),
            "step_s": hops.hop_s,
            "values": packed(values),
            "bands_hz": hops.bands_hz,
            "method": hops.method,
            "threshold": hops.threshold,
        }
