"""A SeedLink server with one real scene among very many channels of noise."""

import socket
from contextlib import closing, contextmanager

import numpy as np

from monitor.core.packet import Packet
from monitor.formats.miniseed.records import encode
from simulator.behaviour import ServerBehaviour
from simulator.ring import Ring
from simulator.session import Session
from tests.support.scenes import START

_STATION, _COMPONENT = slice(8, 13), 17


class Crowd:
    """Sends records to the one client that connects to `address`. `sent` counts them."""

    def __init__(self, listener):
        self.address, self.sent = f"127.0.0.1:{listener.getsockname()[1]}", 0
        self._listener, self._link = listener, None

    def accept(self):
        self._link, _ = self._listener.accept()
        session = Session(Ring(), ServerBehaviour(version=3))
        while not session.streaming:
            self._link.sendall(session.receive_data(self._link.recv(4096)))

    def send(self, packets):
        self._send([record for packet in packets for record in encode(packet)])

    def send_noise(self, numbers, at_s, length_s=1, components="Z", rate=100.0):
        """Send one record on each channel of the stations with these numbers."""
        samples = np.random.default_rng(self.sent).integers(-7, 8, round(length_s * rate), np.int32)
        (model,) = encode(Packet("YY.00000..HHZ", START + at_s, rate, samples))
        record, records = bytearray(model), []
        for number in numbers:
            for component in components.encode():
                record[_STATION], record[_COMPONENT] = b"%05X" % number, component
                records.append(bytes(record))
        self._send(records)

    def _send(self, records):
        frames = (b"SL%06X%b" % item for item in enumerate(records, self.sent + 1))
        self._link.sendall(b"".join(frames))
        self.sent += len(records)

    def close(self):
        if self._link:
            self._link.close()


@contextmanager
def crowd():
    with socket.create_server(("127.0.0.1", 0)) as listener, closing(Crowd(listener)) as server:
        listener.settimeout(120)
        yield server
