import io

import numpy as np
import pytest

from monitor.core.packet import Packet
from monitor.formats import record_blocks
from monitor.formats.miniseed.records import encode
from monitor.formats.record_blocks import BlockDecoder, FileBlocks
from monitor.formats.seedlink.frames import data_frame
from tests.support.scenes import START


def records(stations, seconds, version=2, length=512):
    packets = [
        Packet(f"XX.S{n}..HHZ", START + second, 100.0, np.arange(100, dtype="i4") * n + second)
        for second in range(seconds)
        for n in range(stations)
    ]
    return packets, [next(encode(packet, version, length)) for packet in packets]


def read(data, decoder=None, read_bytes=2**16):
    blocks = FileBlocks(io.BytesIO(data), decoder or BlockDecoder(), read_bytes)
    return [packet for _, block in blocks for packet in block], blocks.damaged


def facts(packets):
    return [(p.stream, p.start, p.samples.tolist()) for p in packets]


@pytest.mark.parametrize("read_bytes", [50, 700, 2**16])
@pytest.mark.parametrize("version", [2, 3])
def test_a_file_gives_its_packets_however_it_is_read(version, read_bytes):
    packets, data = records(40, 3, version)
    found, damaged = read(b"".join(data), read_bytes=read_bytes)
    assert (facts(found), [packet.record for packet in found], damaged) == (facts(packets), data, 0)


def test_damage_costs_only_itself_and_padding_is_none():
    packets, data = records(1, 5)
    corrupt = data[1][:70] + b"\xff\xff" + data[1][72:]
    whole = data[0] + corrupt + bytes(512) + data[2] + b"?" * 256 + data[3] + data[4][:100]
    found, damaged = read(whole)
    assert (facts(found), damaged) == (facts([packets[0], *packets[2:4]]), 3)


def test_unwanted_streams_are_only_counted():
    packets, data = records(2, 10)
    found, _ = read(b"".join(data), decoder := BlockDecoder(lambda stream: "S1" in stream))
    assert (facts(found), decoder.unwanted_count) == (facts(packets[1::2]), 10)


def test_too_many_channels_are_learned_again(monkeypatch):
    monkeypatch.setattr(record_blocks, "MAX_CHANNELS", 8)
    packets, data = records(30, 4)
    assert facts(read(b"".join(data), read_bytes=2048)[0]) == facts(packets)


@pytest.mark.parametrize(("protocol", "version"), [(3, 2), (3, 3), (4, 2), (4, 3)])
def test_one_call_takes_all_the_whole_frames_of_a_read(protocol, version):
    packets, data = records(3, 4, version)
    read(b"".join(data), decoder := BlockDecoder())
    frames = [data_frame(protocol, 250 + n, "XX_S", record) for n, record in enumerate(data)]
    received = b"".join(frames)[:-1]
    assert decoder.take_usual(received, 0) == sum(map(len, frames[:-1]))
    block = decoder.finish(received)
    assert facts(block) == facts(packets[:-1])
    assert block.heads["sequence"].tolist() == list(range(250, 261))


def test_a_record_whose_length_swallows_the_next_frame_is_declined():
    _, (first, second) = records(1, 2)
    read(first * 9, decoder := BlockDecoder())
    too_long = first[:54] + b"\x0a" + first[55:]
    assert decoder.take_usual(data_frame(3, 1, "", too_long) + bytes(512), 0) == 1032
    assert decoder.take_usual(data_frame(3, 1, "", too_long) + data_frame(3, 2, "", second), 0) == 0
