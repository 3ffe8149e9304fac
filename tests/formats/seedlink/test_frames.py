from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from monitor.errors import OnsetdError
from monitor.formats.miniseed.records import encode
from monitor.formats.seedlink.frames import (
    Data,
    FrameReader,
    Info,
    ProtocolError,
    data_frame,
    info_frames,
)
from tests.support.packets import RECORD, damaged, seconds

WIRE = (
    data_frame(3, 1, "", RECORD)
    + data_frame(4, 2, "XX_A", RECORD)
    + info_frames(3, Info("<a/>", False))
)


@given(damaged(WIRE, 80) | damaged(WIRE) | st.binary())
def test_seedlink_frames(wire):
    reader = FrameReader()
    reader.receive_data(wire)
    with suppress(OnsetdError):
        assert len(list(iter(reader.next_frame, None))) <= len(wire) // 3


@given(st.sampled_from([3, 4]), st.lists(st.integers(1, 900), min_size=1))
def test_frames_survive_any_split(version, cuts):
    records = [next(encode(seconds(0, 1)[0], v, n)) for v, n in ((2, 512), (3, 512), (2, 4096))]
    expected = [*(Data(n, record) for n, record in enumerate(records)), Info("<x>" * 300, False)]
    wire = b"".join(data_frame(version, f.sequence, "XX_AA", f.record) for f in expected[:3])
    wire += info_frames(version, expected[3])
    reader, frames = FrameReader(), []
    for size in [*cuts, len(wire)]:
        reader.receive_data(wire[:size])
        wire = wire[size:]
        frames += iter(reader.next_frame, None)
    assert frames == expected


@pytest.mark.parametrize(
    "wire", [b"HTTP/1.1 400", b"SE2D\xff\xff\xff\x7f" + bytes(9), b"SL000001" + bytes(64)]
)
def test_what_is_not_seedlink_is_refused_before_it_is_buffered(wire):
    reader = FrameReader()
    reader.receive_data(wire)
    with pytest.raises(ProtocolError):
        reader.next_frame()
