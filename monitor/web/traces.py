"""Waveforms and band ratios, thinned for drawing. Arrays go as base64 of 32-bit floats."""

import base64

import numpy as np

from monitor.compiled import Floats
from monitor.station.ratios import END, RATIOS, SCORE, band_edges_hz
from monitor.station.samples import KEEP_S, SampleRing
from monitor.station.sensor import Channel
from monitor.station.signals import butterworth, run_filter
from monitor.station.stage import StationStage
from monitor.web.board import Note

_LOWEST_HZ = 1.0
_LIVE_STEP_S = 0.04


def _packed(values: Floats) -> str:
    return base64.b64encode(values.astype("<f4").tobytes()).decode()


class Envelope:
    """The lowest and highest value in each step of one channel, above the microseisms."""

    def __init__(self, stream: str, rate: float, step_s: float) -> None:
        self.size = max(round(step_s * rate), 1)
        self._stream, self._rate = stream, rate
        self._sos = butterworth(_LOWEST_HZ, None, rate)
        self._memory = np.zeros((1, len(self._sos), 2))
        self._offset: float | None = None

    def extend(self, start: float, samples: Floats) -> Note:
        """Samples beyond the last whole step are left out."""
        samples = samples[: len(samples) // self.size * self.size]
        missing = np.isnan(samples)
        if self._offset is None and not missing.all():
            self._offset = float(samples[missing.argmin()])
        values = samples - (self._offset or 0.0)
        if missing.any() and not missing.all():
            known = np.flatnonzero(~missing)
            values = np.interp(np.arange(len(values)), known, values[known])
        if not missing.all():
            run_filter(self._sos, values[None], self._memory)
        values[missing] = np.nan
        steps = values.reshape(-1, self.size)
        extremes = np.column_stack([steps.min(axis=1), steps.max(axis=1)])
        note = {
            "type": "trace",
            "stream": self._stream,
            "start": start,
            "values": _packed(extremes),
        }
        return note | {"step_s": self.size / self._rate}


def channels_of(stage: StationStage, station: str, vertical_only: bool) -> list[Channel]:
    """Of the station's first sensor that triggers, with the vertical first."""
    for sensor in stage.stations.get(station, {}).values():
        if vertical := sensor.vertical:
            others = [
                c for _, c in sorted(sensor.channels.items()) if c.watcher and c is not vertical
            ]
            return [vertical] if vertical_only else [vertical, *others[:2]]
    return []


class Tap:
    """Follows one ring for one browser."""

    def __init__(self, channel: Channel, ring: SampleRing) -> None:
        self.ring, self._channel = ring, channel
        self._envelope = Envelope(channel.stream, ring.rate, _LIVE_STEP_S)
        self._next = self._hops = 0

    def news(self) -> list[Note]:
        ring, size, notes = self.ring, self._envelope.size, []
        first = max(self._next, ring.count - round(KEEP_S * ring.rate))
        if (last := ring.count - (ring.count - first) % size) > first:
            notes.append(self._envelope.extend(ring.time(first), ring.window(first, last)))
            self._next = last
        sensor = self._channel.sensor
        if self._channel is sensor.vertical and sensor.detector:
            ratios = sensor.detector.ratios
            if len(rows := ratios.rows_since(self._hops)):
                notes.append(self._ratios(rows, ratios.hop_s))
            self._hops = ratios.hops
        return notes

    def _ratios(self, rows: Floats, hop_s: float) -> Note:
        """Each row has the score, and then the bands' ratios of amplitude."""
        threshold = self._channel.threshold
        values = np.column_stack([rows[:, SCORE], np.sqrt(rows[:, RATIOS:])])
        values[rows[:, SCORE] == 0] = np.nan
        return {
            "type": "ratios",
            "stream": self._channel.stream,
            "start": self.ring.time(float(rows[0, END])),
            "step_s": hop_s,
            "values": _packed(values),
            "bands_hz": band_edges_hz(self.ring.rate),
            "method": threshold.settings.method,
            "threshold": threshold.at(self.ring.end),
        }
