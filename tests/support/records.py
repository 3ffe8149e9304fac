"""miniSEED records of every usual kind, and a fuzzer for the kernel that reads them.

    python -m tests.support.records ROUNDS

With NUMBA_BOUNDSCHECK=1 and an empty cache, a read outside the data ends it with IndexError.
"""

import io
import random
import sys
from contextlib import suppress
from itertools import product

import numpy as np
import obspy
import pymseed

from monitor.formats.miniseed.records import Decoder, RecordError
from monitor.formats.record_blocks import BlockDecoder
from monitor.formats.seedlink.frames import data_frame

ENCODINGS = {"INT16": "i2", "INT32": "i4", "FLOAT32": "f4", "FLOAT64": "f8"}
ENCODINGS |= {"STEIM1": "i4", "STEIM2": "i4"}
# Version 2 in each byte order, and version 3.
KINDS = list(product((">", "<", 3), ENCODINGS))


def record_of(kind, values, start_us=1_700_000_000_123_456, rate=100.0, length=512):
    """The first record that the values fill. ObsPy writes version 2, and pymseed version 3."""
    version, encoding = kind
    values = np.array(values).astype(ENCODINGS[encoding])
    if version == 3:
        record = pymseed.MS3Record(reclen=length)
        record.sourceid, record.formatversion = "FDSN:XX_A__H_H_Z", 3
        record.encoding = getattr(pymseed.DataEncoding, encoding)
        record.starttime, record.samprate = start_us * 1000, rate
        letter = {"f4": "f", "f8": "d"}.get(ENCODINGS[encoding], "i")
        return next(record.generate(values.astype(letter), letter))
    codes = {"network": "XX", "station": "A", "channel": "HHZ", "sampling_rate": rate}
    trace = obspy.Trace(values, {**codes, "starttime": obspy.UTCDateTime(ns=start_us * 1000)})
    trace.write(file := io.BytesIO(), "MSEED", encoding=encoding, reclen=length, byteorder=version)
    return file.getvalue()[:length]


def described(packet):
    samples = packet.samples.dtype, np.nan_to_num(packet.samples, nan=0.5).tolist()
    return packet.stream, packet.start, packet.rate, *samples


def quickly(decoder, record):
    """What the kernel alone makes of it, once its channel is known; None if it declines."""
    if not (end := decoder.take_usual(record, 0, is_framed=False)):
        with suppress(RecordError):
            decoder.add(record, 0)
        decoder.finish(record)
        end = decoder.take_usual(record, 0, is_framed=False)
    block = decoder.finish(record)
    return (described(block[0]), block[0].record) if end else None


def agrees_with_pymseed(decoder, record):
    taken = quickly(decoder, record)
    return taken is None or taken[0] == described(Decoder().decode(taken[1]))


def damaged(data, chance):
    """With a few bytes changed, mostly among the lengths and offsets, and perhaps cut short."""
    data = bytearray(data)
    for _ in range(chance.randint(0, 4)):
        place = chance.randrange(min(chance.choice((100, 100, len(data))), len(data)))
        data[place] = chance.choice(
            (0, 255, chance.randrange(256), data[place] ^ 1 << chance.randrange(8))
        )
    return bytes(data[: chance.choice((len(data), chance.randint(0, len(data))))])


def with_checksum_mended(record):
    """So that damage to a record of version 3 gets past it."""
    if len(record) < 40 or not record.startswith(b"MS\x03"):
        return record
    blank, crc = record[:28] + bytes(4) + record[32:], 0xFFFFFFFF
    for byte in blank:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ 0x82F63B78 * (crc & 1)
    return record[:28] + (crc ^ 0xFFFFFFFF).to_bytes(4, "little") + record[32:]


def fuzz(rounds):
    """Gives the number of damaged records that the kernel took."""
    chance, decoder, taken = random.Random(0), BlockDecoder(), 0
    values = np.random.default_rng(0).normal(0, 300, 60).cumsum()
    records = [
        record_of(kind, values, rate=rate, length=length)
        for kind, rate, length in product(KINDS, (100.0, 99.99871), (256, 1024))
    ]
    for _ in range(rounds):
        record = with_checksum_mended(damaged(chance.choice(records), chance))
        assert agrees_with_pymseed(decoder, record), record
        taken += quickly(decoder, record) is not None
        frames = damaged(2 * data_frame(chance.choice((3, 4)), 7, "XX_A", record), chance)
        assert 0 <= decoder.take_usual(frames, 0) <= len(frames)
        decoder.finish(frames)
    return taken


if __name__ == "__main__":
    print(fuzz(int(sys.argv[1])))
