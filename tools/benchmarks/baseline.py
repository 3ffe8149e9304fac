"""What a Python user would write with ObsPy: decode, band-pass, and recursive STA/LTA.

    python -m tools.benchmarks.baseline SEEDLINK_PORT MQTT_PORT
    python -m tools.benchmarks.baseline FOLDER

It is given every easy saving. It names the format, reads the socket itself and not through ObsPy's
client, designs the filter once and carries its state, and takes files whole. It only triggers.
"""

import io
import json
import socket
import sys
import time
from functools import cache
from pathlib import Path

import numpy as np
import obspy
import paho.mqtt.client as paho
from obspy.signal.trigger import recursive_sta_lta, trigger_onset
from scipy import signal

_BAND_HZ = 4.0, 30.0
_SHORT_S, _LONG_S = 0.1, 10.0
_ON, _OFF = 25.0, 5.0


@cache
def _band_pass(rate: float) -> np.ndarray:
    return signal.butter(2, _BAND_HZ, "band", fs=rate, output="sos")


def _ratios(values: np.ndarray, rate: float) -> np.ndarray:
    return recursive_sta_lta(values, round(_SHORT_S * rate), round(_LONG_S * rate))


class Channel:
    """One channel's filter and trigger. `recursive_sta_lta` keeps no state, so it runs on the last
    two long windows each time.
    """

    def __init__(self, first: obspy.Trace) -> None:
        self._rate = first.stats.sampling_rate
        self._state = signal.sosfilt_zi(_band_pass(self._rate)) * first.data[0]
        self._recent, self._is_on = np.zeros(0), False

    def trigger(self, samples: np.ndarray) -> int | None:
        """Return the index of the sample that triggers, if one does."""
        passed, self._state = signal.sosfilt(_band_pass(self._rate), samples, zi=self._state)
        self._recent = np.append(self._recent[-round(2 * _LONG_S * self._rate) :], passed)
        if len(self._recent) <= _LONG_S * self._rate:
            return None
        ratios = _ratios(self._recent, self._rate)[-len(samples) :]
        was_on, self._is_on = self._is_on, ratios.max() > (_OFF if self._is_on else _ON)
        return int(np.argmax(ratios > _ON)) if self._is_on and not was_on else None


def watch(seedlink_port: int, mqtt_port: int) -> None:
    client = paho.Client(paho.CallbackAPIVersion.VERSION2)
    client.connect("127.0.0.1", mqtt_port)
    client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    client.loop_start()
    print("ready", flush=True)
    link = socket.create_connection(("127.0.0.1", seedlink_port))
    link.sendall(b"DATA\r\n")  # With no STATION before it, this starts all stations at once.
    reader, channels = link.makefile("rb"), {}
    while frame := reader.read(520):
        (trace,) = obspy.read(io.BytesIO(frame[8:]), format="MSEED")
        stats, stream = trace.stats, trace.id
        channel = channels.get(stream) or channels.setdefault(stream, Channel(trace))
        if (index := channel.trigger(trace.data)) is not None and stream.endswith("Z"):
            decided_at = str(stats.starttime + index * stats.delta)
            message = {"type": "trigger", "id": stream, "state": "triggered", "stream": stream}
            payload = json.dumps({**message, "decided_at": decided_at})
            client.publish(f"onsetd/v1/trigger/{stats.network}/{stats.station}", payload, qos=1)


def scan(folder: Path) -> None:
    began, count = time.perf_counter(), 0
    for path in sorted(folder.iterdir()):
        for trace in obspy.read(path, format="MSEED"):
            rate = trace.stats.sampling_rate
            passed = signal.sosfilt(_band_pass(rate), trace.data - trace.data[0])
            count += len(trigger_onset(_ratios(passed, rate), _ON, _OFF))
    print(count, "triggers in", time.perf_counter() - began)


if __name__ == "__main__":
    if len(sys.argv) == 2:
        scan(Path(sys.argv[1]))
    else:
        watch(*map(int, sys.argv[1:]))
