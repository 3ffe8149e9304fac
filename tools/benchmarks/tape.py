"""Records encoded beforehand, and a SeedLink server that sends each at its time.

    python -m tools.benchmarks.tape FOLDER [SPEED]

It does no other work while it plays, so that it takes little from what is being measured.
"""

import math
import socket
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from monitor.core.codes import station_of
from simulator.behaviour import ServerBehaviour
from simulator.inventory_writer import write_inventory
from simulator.ring import Ring, records_of
from simulator.scenario import Scenario
from simulator.session import Session
from simulator.synthetic import Synthetic

_START = 1.7e9
_FRAME_BYTES, _HEADER_BYTES = 520, 8
_STATION_FIELD, _CLOCK_FIELDS = _HEADER_BYTES + 8, _HEADER_BYTES + 20


@dataclass
class Tape:
    """Records encoded beforehand, with times that count from the first sample.

    Each station's link has a delay of its own, up to one packet's length, so the packets arrive
    evenly and not in bursts.
    """

    folder: Path
    scenario: Scenario
    packet_s: float

    def __post_init__(self) -> None:
        codes = [station.code for station in self.scenario.station]
        shares = np.random.default_rng(0).permutation(len(codes)) / len(codes)
        self._delays_s = dict(zip(codes, (shares * self.packet_s).tolist(), strict=True))
        self.inventory = self.folder / "stations.xml"
        self.records_a_second = 3 * len(codes) / self.packet_s

    def due_s(self, stream: str, sample_s: float) -> float:
        """Return when the record that holds a sample is due to be sent."""
        return self._end_s(sample_s) + self._delays_s[station_of(stream)]

    def _end_s(self, sample_s: Any) -> Any:
        return ((sample_s + 1e-4) // self.packet_s + 1) * self.packet_s

    def sent_s(self) -> Callable[[str, float], float]:
        """After a play, return a function that gives when the record that holds a sample really
        left.
        """
        due_s, sent_s = np.load(self.folder / "times.npy")[:, 0], np.load(self.folder / "sent.npy")
        return lambda stream, at_s: sent_s[due_s.searchsorted(self.due_s(stream, at_s) - 1e-7)]

    def write(self, originals: int | None = None) -> "Tape":
        """Write the tape. Only `originals` stations are simulated; the others repeat their records,
        each copy a second earlier.
        """
        self.folder.mkdir(parents=True)
        inventory = Synthetic(self.scenario, _START).inventory
        write_inventory(self.inventory, inventory, list(inventory.channels), _START, 0)
        codes, length_s = list(self._delays_s), self.scenario.duration_s
        count = originals or len(codes)
        copies = math.ceil(len(codes) / count)
        changes = {"station": self.scenario.station[:count], "duration_s": length_s + copies - 1}
        frames, numbers, starts_s = self._encoded(self.scenario.model_copy(update=changes))
        shifted_s = starts_s - np.arange(copies)[:, None]
        stations = numbers + count * np.arange(copies)[:, None]
        is_used = (shifted_s > -1e-6) & (shifted_s < length_s - 1e-6) & (stations < len(codes))
        rows, stations, starts_s = (
            is_used.nonzero()[1],
            stations[is_used],
            shifted_s[is_used].clip(0),
        )
        due_s = self._end_s(starts_s) + np.array(list(self._delays_s.values()))[stations]
        frames = frames[rows[order := due_s.argsort(kind="stable")]]
        names = np.array(
            [list(code.partition(".")[2].ljust(5).encode()) for code in codes], np.uint8
        )
        frames[:, _STATION_FIELD : _STATION_FIELD + 5] = names[stations[order]]
        np.save(self.folder / "times.npy", np.column_stack([due_s, starts_s])[order])
        np.save(self.folder / "frames.npy", frames)
        return self

    def _encoded(self, scenario: Scenario) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the frames, and for each its station's number and its start time."""
        numbers = {station.code: number for number, station in enumerate(scenario.station)}
        frames, owners, starts_s = bytearray(), [], []
        for packet in Synthetic(scenario, _START).packets(self.packet_s):
            for record in records_of(packet):
                owners.append(numbers[station_of(record.stream)])
                starts_s.append(record.start - _START)
                frames += b"SL%06X%b" % (len(owners), record.data)
        rows = np.frombuffer(frames, np.uint8).reshape(-1, _FRAME_BYTES)
        return rows, np.array(owners), np.array(starts_s)


def _stamp(frames: np.ndarray, starts_s: np.ndarray, began: int) -> None:
    """Move the records' stamps by whole seconds."""
    seconds = (starts_s + 1e-6).astype(int)
    clocks = [time.gmtime(began + second) for second in range(seconds.max() + 1)]
    fields = [(*divmod(t.tm_year, 256), *divmod(t.tm_yday, 256), *t[3:6]) for t in clocks]
    frames[:, _CLOCK_FIELDS : _CLOCK_FIELDS + 7] = np.array(fields, np.uint8)[seconds]


def play(folder: Path, speed: float) -> None:
    frames, (due_s, starts_s) = np.load(folder / "frames.npy"), np.load(folder / "times.npy").T
    due_s, sent_s = due_s / speed, np.ones(len(due_s))
    with socket.create_server(("127.0.0.1", 0)) as server:
        print("port", server.getsockname()[1], flush=True)
        link, _ = server.accept()
    link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    session = Session(Ring(), ServerBehaviour(version=3))
    while not session.streaming:
        link.sendall(session.receive_data(link.recv(4096)))
    began, sent = int(time.time() + 1.5), 0
    _stamp(frames, starts_s, began)
    print("began", began, flush=True)
    while sent < len(frames):
        time.sleep(max(began + due_s[sent] - time.time(), 0))
        due = int(due_s.searchsorted(time.time() - began, "right"))
        sent_s[sent:due] = time.time() - began
        link.sendall(frames[sent:due].data)
        sent = due
    np.save(folder / "sent.npy", sent_s)
    print("ended", time.time(), flush=True)
    while link.recv(4096):
        pass


if __name__ == "__main__":
    play(Path(sys.argv[1]), float(sys.argv[2]) if sys.argv[2:] else 1.0)
