"""Live ground motion and spectrogram of one channel, computed for each browser."""

import numpy as np

from monitor.core.packet import Packet
from monitor.kernels.compiled import Floats
from monitor.station.snapshots import ChannelCursor
from monitor.web.board import Update
from monitor.web.traces import LIVE_STEP_S, TraceFilter, envelope, packed, samples_per_step

# The spectrogram's window length and hop. The window resolves better than 1 Hz, and still separates
# P from S at a distance of 15 km.
_WINDOW_S, _HOP_S = 1.28, 0.2
_BANDS = 64
_LEAST_POWER = 1e-60


class Spectrogram:
    """A running spectrogram: columns of power in dB, in equal bands up to the Nyquist frequency."""

    def __init__(self, rate: float) -> None:
        self._size = 2 * _BANDS * max(round(_WINDOW_S * rate / (2 * _BANDS)), 1)
        self._hop, self._rate = samples_per_step(_HOP_S, rate), rate
        self._taper = np.hanning(self._size)
        self._held: Floats = np.empty(0)

    def extend(self, trace: Packet) -> Update | None:
        """Add samples, and return any new columns. A column's time is the middle of its window."""
        values = np.concatenate([self._held, trace.samples])
        start = trace.start + (self._size / 2 - len(self._held)) / self._rate
        count = max((len(values) - self._size) // self._hop + 1, 0)
        self._held = values[count * self._hop :]
        if not count:
            return None
        windows = np.lib.stride_tricks.sliding_window_view(values, self._size)[:: self._hop]
        tapered = (windows - windows.mean(axis=1, keepdims=True)) * self._taper
        power = np.abs(np.fft.rfft(tapered)[:, 1:]) ** 2 * 2 / (self._rate * np.sum(self._taper**2))
        levels_db = 10 * np.log10(power.reshape(count, _BANDS, -1).mean(axis=2) + _LEAST_POWER)
        return {
            "type": "spectra",
            "stream": trace.stream,
            "start": start,
            "step_s": self._hop / self._rate,
            "width": _BANDS,
            "top_hz": self._rate / 2,
            "values": packed(levels_db),
        }


class LiveMotion:
    def __init__(self, cursor: ChannelCursor, shown: TraceFilter, has_spectrogram: bool) -> None:
        self.cursor, self._filter = cursor, shown
        self._size = samples_per_step(LIVE_STEP_S, cursor.rate)
        self._spectrogram = Spectrogram(cursor.rate) if has_spectrogram else None

    def updates(self) -> list[Update]:
        if (trace := self.cursor.new_samples(multiple_of=self._size)) is None:
            return []
        trace.samples = self._filter.apply(trace.samples)
        found = envelope(trace, self._size), self._spectrogram and self._spectrogram.extend(trace)
        return [update | {"unit": self._filter.unit} for update in found if update]
