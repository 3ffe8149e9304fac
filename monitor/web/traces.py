"""Takes samples and scores, and gives them thinned for drawing, as base64 of 32-bit floats."""

import base64

import numpy as np

from monitor.compiled import Floats
from monitor.station.limits import ABOVE_MICROSEISMS_HZ
from monitor.station.signals import bridged, butterworth, run_filter
from monitor.station.view import ChannelCursor, Scores
from monitor.web.board import Update

_LIVE_STEP_S = 0.04


def _packed(values: Floats) -> str:
    return base64.b64encode(values.astype("<f4").tobytes()).decode()


class Envelope:
    """The lowest and highest value in each step of one channel, above the microseisms."""

    def __init__(self, stream: str, rate: float, step_s: float) -> None:
        self.size = max(round(step_s * rate), 1)
        self._stream, self._rate = stream, rate
        self._sos = butterworth(ABOVE_MICROSEISMS_HZ, None, rate)
        self._memory = np.zeros((1, len(self._sos), 2))
        self._offset: float | None = None

    def extend(self, start: float, samples: Floats) -> Update:
        """Samples beyond the last whole step are left out."""
        samples = samples[: len(samples) // self.size * self.size]
        missing = np.isnan(samples)
        if self._offset is None and not missing.all():
            self._offset = float(samples[missing.argmin()])
        values = samples - (self._offset or 0.0)
        if not missing.all():
            values = bridged(values)
            run_filter(self._sos, values[None], self._memory)
        values[missing] = np.nan
        steps = values.reshape(-1, self.size)
        extremes = np.column_stack([steps.min(axis=1), steps.max(axis=1)])
        update = {
            "type": "trace",
            "stream": self._stream,
            "start": start,
            "values": _packed(extremes),
        }
        return update | {"step_s": self.size / self._rate}


class LiveTrace:
    """Follows one channel for one browser."""

    def __init__(self, cursor: ChannelCursor) -> None:
        self._cursor = cursor
        self._envelope = Envelope(cursor.stream, cursor.rate, _LIVE_STEP_S)

    @property
    def is_current(self) -> bool:
        """False once the channel has started anew."""
        return self._cursor.is_current

    def updates(self) -> list[Update]:
        updates = []
        if packet := self._cursor.new_samples(multiple_of=self._envelope.size):
            updates.append(self._envelope.extend(packet.start, packet.samples))
        if hops := self._cursor.new_scores():
            updates.append(self._ratios(hops))
        return updates

    def _ratios(self, hops: Scores) -> Update:
        """Each row has the score, and then the bands' ratios of amplitude."""
        values = np.column_stack([hops.scores, hops.band_ratios])
        values[hops.scores == 0] = np.nan
        return {
            "type": "ratios",
            "stream": self._cursor.stream,
            "start": float(hops.times[0]),
            "step_s": hops.hop_s,
            "values": _packed(values),
            "bands_hz": hops.bands_hz,
            "method": hops.method,
            "threshold": hops.threshold,
        }
