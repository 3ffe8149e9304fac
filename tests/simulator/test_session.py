import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from monitor.formats.miniseed.records import Decoder
from monitor.formats.seedlink.frames import FrameReader
from simulator.behaviour import ServerBehaviour
from simulator.ring import Ring, records_of
from simulator.session import Session
from tests.support.packets import keys, seconds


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


def test_server_acts_on_a_bare_cr_and_is_silent_in_batch_mode():
    session = Session(Ring(), ServerBehaviour())
    assert session.receive_data(b"station  AA XX\r") == b"OK\r\n"
    assert (
        session.receive_data(b"SELECT not-one\nBATCH\r\nSELECT not-one\rDATA\r")
        == b"ERROR\r\nOK\r\n"
    )


MIXED = seconds(0, 1, ["XX.AA..HHZ", "XX.AA.00.BHZ"])


def version_4_frames(*commands):
    """From a ring with one stream in miniSEED 2 and one in miniSEED 3."""
    ring = Ring()
    for version, packet in enumerate(MIXED, 2):
        ring.append(*records_of(packet, version))
    session, frames = Session(ring, ServerBehaviour()), FrameReader()
    session.receive_data(b"SLPROTO 4.0\rSTATION *\r")
    replies = [session.receive_data(command.encode() + b"\r") for command in commands]
    frames.receive_data(session.data_to_send() if session.streaming else replies[-1])
    return list(iter(frames.next_frame, None))


@pytest.mark.parametrize(
    ("patterns", "formats"),
    [
        ("*.3D", {1: 3}),
        ("*.2?", {0: 2}),
        ("* !*.3", {0: 2}),
        ("!_H*", {1: 3}),
        ("*.*E", {}),
        ("??_?_H_Z", {1: 3}),
        ("*:3", {0: 3, 1: 3}),
        ("_H*:native *:3", {0: 2, 1: 3}),
    ],
)
def test_version_4_selectors_choose_and_convert_as_the_specification_says(patterns, formats):
    records = [f.record for f in version_4_frames(f"SELECT {patterns}", "DATA ALL", "END")]
    assert keys(map(Decoder().decode, records)) == keys(MIXED[n] for n in formats)
    assert [2 + record.startswith(b"MS\x03") for record in records] == list(formats.values())


@pytest.mark.parametrize("patterns", ["", "!*:3", "*:zip"])
def test_a_selector_that_the_specification_forbids_is_refused(patterns):
    assert version_4_frames(f"SELECT {patterns}")[0].text.startswith("ERROR ARGUMENTS")


@pytest.mark.parametrize(
    ("pattern", "listed"),
    [
        ("*", {"_H_H_Z": "2", "00_B_H_Z": "3"}),
        ("*.2D", {"_H_H_Z": "2"}),
        ("*.3", {"00_B_H_Z": "3"}),
    ],
)
def test_info_gives_and_selects_by_each_streams_format(pattern, listed):
    (station,) = json.loads(version_4_frames(f"INFO STREAMS * {pattern}")[0].text)["station"]
    assert {stream["id"]: stream["format"] for stream in station["stream"]} == listed
