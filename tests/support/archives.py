"""Packets as a server gives them, and continuous archives made of them."""

import numpy as np

from monitor.archive.continuous.sds import DayFile, day_of
from monitor.archive.continuous.store import ContinuousStore
from monitor.config.outputs import ContinuousSettings
from monitor.core.packet import Packet
from monitor.formats.miniseed.records import Decoder, encode

STREAM = "XX.AA..HHZ"
MIDNIGHT = 19676 * 86400.0


def noise(start, length_s, stream=STREAM, rate=100.0, size=100, seed=0):
    samples = np.random.default_rng(seed).normal(5000, size, round(length_s * rate))
    return Packet(stream, start, rate, samples.astype(np.int32))


def as_received(packet, **encoding):
    decoder, packets = Decoder(), []
    for record in encode(packet, **encoding):
        packets.append(decoder.decode(record))
        packets[-1].record = record
    return packets


def opened(folder, **settings):
    return ContinuousStore(
        folder, ContinuousSettings(enabled=True, **{"min_free_mb": 0} | settings)
    )


def filled(folder, packets):
    store = opened(folder)
    store.write(packets)
    store.summarise()
    assert store.problem is None
    return store


def day_file(folder, time=MIDNIGHT, stream=STREAM):
    return DayFile(folder, stream, day_of(time))


def records(packets):
    return b"".join(packet.record for packet in packets)
