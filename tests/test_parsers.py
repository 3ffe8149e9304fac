"""Whatever our parsers are given, they return a sound value or raise our own error."""

import json
from contextlib import suppress

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from monitor.errors import OnsetdError
from monitor.formats.datacast import format_datagram, parse_datagram
from monitor.formats.inventories import parse_inventory
from monitor.formats.miniseed import Decoder, encode
from monitor.formats.seedlink_frames import FrameReader, Info, data_frame, info_frames
from monitor.formats.seedlink_info import read_listing
from monitor.messages import parse
from monitor.packet import Packet
from simulator.ring import Ring
from simulator.session import ServerBehaviour, Session
from tests.support.picks import Net
from tests.support.scenes import START

PACKET = Packet("XX.A..EHZ", START, 100.0, np.arange(25, dtype=np.int32) ** 3)
RECORD = next(encode(PACKET))
WIRE = (
    data_frame(3, 1, "", RECORD)
    + data_frame(4, 2, "XX_A", RECORD)
    + info_frames(3, Info("<a/>", False))
)
JSON_VALUES = st.recursive(
    st.none() | st.booleans() | st.floats() | st.integers() | st.text(max_size=8),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(st.sampled_from(["station", "id", "stream"]), inner)
    ),
    max_leaves=6,
)


def damaged(data, reach=None):
    def apply(edits):
        result = bytearray(data)
        for place, value in edits:
            result[place] = value
        return bytes(result)

    return st.lists(
        st.tuples(st.integers(0, (reach or len(data)) - 1), st.integers(0, 255)), max_size=4
    ).map(apply)


@given(damaged(WIRE, 80) | damaged(WIRE) | st.binary())
def test_seedlink_frames(wire):
    reader = FrameReader()
    reader.receive_data(wire)
    with suppress(OnsetdError):
        assert len(list(iter(reader.next_frame, None))) <= len(wire) // 3


@given(damaged(RECORD, 128))
def test_records_give_only_codes_that_are_safe_in_a_topic_or_a_path(record):
    with suppress(OnsetdError):
        if packet := Decoder().decode(record):
            assert packet.stream.replace(".", "").replace("-", "").isalnum()
            assert packet.stream.count(".") == 3


@given(JSON_VALUES)
def test_info_replies(value):
    assert all("/" not in station for station in read_listing(Info(json.dumps(value), False)) or {})


@given(
    st.lists(
        st.sampled_from(
            "SLPROTO 4.0 STATION SELECT DATA TIME ALL END INFO XX_A FF 2020,1,1,0,0,0 é".split(" ")
            + ["\r"] * 6
        )
    )
)
def test_the_simulator_answers_any_commands(words):
    reply = Session(Ring(), ServerBehaviour()).receive_data(" ".join(words).encode())
    assert reply[:2] in (b"", b"OK", b"ER", b"SL", b"SE")


@given(st.lists(st.integers(-(2**31) + 1, 2**31 - 1), min_size=1, max_size=100))
def test_datagrams_round_trip(counts):
    channel, start, samples = parse_datagram(
        format_datagram(Packet("XX.A..EHZ", START, 100, np.array(counts)))
    )
    assert (channel, start, samples.tolist()) == ("EHZ", START, counts)


@given(damaged(format_datagram(PACKET)) | st.binary())
def test_damaged_datagrams(data):
    parsed = parse_datagram(data)
    assert parsed is None or (parsed[0].isalnum() and len(parsed[2]) > 0)


@given(st.text("0123456789.,;-e\"' \t\nA°", max_size=40), st.sampled_from(",;\t "))
def test_tables(rows, delimiter):
    with suppress(OnsetdError):
        epochs = parse_inventory(
            delimiter.join(["station", "lat", "lon"]) + f"\nA{delimiter}{rows}", "t"
        )
        assert all(abs(epoch.latitude) <= 90 for epoch in epochs)


@given(st.data())
def test_messages_from_the_broker_are_refused_or_survived(data):
    net = Net()
    payloads = [pick.model_dump(mode="json") for pick in net.picks()]
    odd = data.draw(st.sampled_from(payloads))
    odd[data.draw(st.sampled_from(sorted(odd)))] = data.draw(JSON_VALUES)
    messages = []
    for payload in payloads:
        with suppress(OnsetdError):
            messages.append(parse(json.dumps(payload)))
    assert net.feed(messages)[-1].state == "final"
