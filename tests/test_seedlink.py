import asyncio
import socket
import ssl

import numpy as np
import pytest
import trustme
from hypothesis import given
from hypothesis import strategies as st
from obspy import UTCDateTime
from obspy.clients.seedlink import Client
from seedlink_client import Protocol, SeedLink

from monitor.formats.miniseed import encode
from monitor.formats.seedlink_frames import (
    Data,
    FrameReader,
    Info,
    ProtocolError,
    data_frame,
    info_frames,
)
from monitor.packet import Packet
from simulator.faults import Fault
from simulator.ring import Ring
from simulator.session import ServerBehaviour, Session
from tests.support.live import add, reading, serving, until
from tests.support.scenes import START

STREAMS = ["XX.AA..HHZ", "XX.AA..HHN", "XX.AA.10.HNZ", "XX.BB.00.HHZ", "YY.CC..EHZ"]


def seconds(first, last, streams=STREAMS):
    return [
        Packet(
            stream,
            START + second,
            100.0,
            np.arange(100 * second, 100 * second + 100, dtype=np.int32),
        )
        for second in range(first, last)
        for stream in streams
    ]


def keys(packets):
    return [(packet.stream, packet.start, packet.samples.tolist()) for packet in packets]


@pytest.mark.parametrize("protocol", [3, 4])
@pytest.mark.parametrize(("version", "length"), [(2, 256), (2, 512), (2, 4096), (3, 512)])
async def test_client_reads_every_version_and_record_length(protocol, version, length):
    async with (
        serving(seconds(0, 3), ServerBehaviour(protocol), version=version, length=length) as server,
        reading(server.port) as (_, packets),
    ):
        await until(lambda: len(packets) == 15)
    assert keys(packets) == keys(seconds(0, 3))


@pytest.mark.parametrize(
    "behaviour", [ServerBehaviour(4), ServerBehaviour(3), ServerBehaviour(3, station_wildcards=False)]
)
@pytest.mark.parametrize(
    ("patterns", "chosen"),
    [
        (["XX.*.*.H?Z"], [0, 2, 3]),
        (["XX.AA.--.*", "YY.C?"], [0, 1, 4]),
        (["*.*.??.HHZ", "XX.*.10.HNZ"], [0, 2, 3]),
    ],
)
async def test_patterns_select_the_same_streams_on_every_server(behaviour, patterns, chosen):
    async with (
        serving(seconds(0, 2), behaviour) as server,
        reading(server.port, streams=patterns) as (_, packets),
    ):
        await until(lambda: len(packets) >= 2 * len(chosen))
    assert keys(packets) == keys(seconds(0, 2, [STREAMS[n] for n in chosen]))


@pytest.mark.parametrize("protocol", [3, 4])
@pytest.mark.parametrize("fault", ["cut", "stall", "stall-mid-packet"])
async def test_client_resumes_a_broken_link_without_loss_or_repeats(protocol, fault):
    async with (
        serving(seconds(0, 2), ServerBehaviour(protocol)) as server,
        reading(server.port, keepalive_s=0.2, timeout_s=1) as (source, packets),
    ):
        await until(lambda: len(packets) == 10)
        add(server, seconds(2, 4))
        await server.apply_fault(Fault(kind=fault), True)
        await until(lambda: len(packets) >= 20)
    assert keys(packets) == keys(seconds(0, 4))
    assert source.status.connections >= 2


async def test_client_resumes_across_the_wrap_of_version_3_numbers():
    async with serving(behaviour=ServerBehaviour(3)) as server:
        server.ring = Ring(first=0xFFFFFF - 7)
        add(server, seconds(0, 1))
        async with reading(server.port) as (_, packets):
            await until(lambda: len(packets) == 5)
            server.drop_clients()
            add(server, seconds(1, 3))
            await until(lambda: len(packets) >= 15)
    assert keys(packets) == keys(seconds(0, 3))


async def test_data_returns_after_the_server_restarts_its_numbers():
    async with serving(seconds(0, 9)) as server, reading(server.port) as (source, packets):
        await until(lambda: len(packets) == 45)
        await server.apply_fault(Fault(kind="restart"), True)
        await until(lambda: source.status.problem == "nothing listens there")
        await server.apply_fault(Fault(kind="restart"), False)
        await until(lambda: server.has_reader)
        add(server, seconds(20, 21))
        await until(lambda: len(packets) == 50)
    assert keys(packets[45:]) == keys(seconds(20, 21))


async def test_pings_keep_a_quiet_link_up():
    async with (
        serving(seconds(0, 1)) as server,
        reading(server.port, keepalive_s=0.05) as (source, packets),
    ):
        await until(lambda: packets)
        for _ in range(3):
            (client,) = server._clients
            client.sent_command.clear()
            await client.sent_command.wait()
        assert source.status.connections == 1


async def test_a_server_that_never_answers_hello_is_given_up():
    with socket.create_server(("127.0.0.1", 0)) as mute:
        async with reading(mute.getsockname()[1], keepalive_s=0.1, timeout_s=0.3) as (source, _):
            await until(lambda: source.status.faults["link"] >= 2)
    assert "no answer to HELLO" in source.status.problem


async def test_a_refused_station_is_named_and_the_others_flow(caplog):
    behaviour = ServerBehaviour(3, refuses_unknown_stations=True)
    async with (
        serving(seconds(0, 1), behaviour) as server,
        reading(server.port, streams=["XX.NONE", "XX.BB"]) as (_, packets),
    ):
        await until(lambda: packets)
    assert "refused XX.NONE" in caplog.text


@pytest.mark.parametrize("protocol", [3, 4])
async def test_a_server_without_time_and_info_still_gives_live_data(protocol):
    behaviour = ServerBehaviour(protocol, refused_commands=frozenset({"TIME", "INFO"}))
    async with serving(seconds(0, 1), behaviour) as server, reading(server.port) as (_, packets):
        await server.first_request.wait()
        add(server, seconds(1, 2))
        await until(lambda: len(packets) == 5)
    assert keys(packets) == keys(seconds(1, 2))


@pytest.mark.parametrize(
    ("login", "settings"),
    [
        ("USERPASS ann s3cret", {"username": "ann", "password": "s3cret"}),
        ("JWT abc", {"token": "abc"}),
    ],
)
async def test_tls_and_logins_work_and_wrong_ones_say_so(tmp_path, login, settings):
    authority, context = trustme.CA(), ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    authority.issue_cert("127.0.0.1").configure_cert(context)
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    trusting = {"tls": True, "ca_file": tmp_path / "ca.pem"}
    async with serving(seconds(0, 1), ServerBehaviour(login=login), tls=context) as server:
        async with reading(server.port, **trusting, **settings) as (_, packets):
            await until(lambda: len(packets) == 5)
        for wrong, words in (
            ({**trusting, "token": "no"}, "refused the user"),
            ({"tls": True}, "certificate"),
        ):
            async with reading(server.port, **wrong) as (source, packets):
                await until(lambda: source.status.problem)
            assert words in source.status.problem
            assert not packets


async def test_obspy_reads_a_window_and_the_station_list():
    async with serving(seconds(0, 20)) as server:
        client, start = Client("127.0.0.1", server.port), UTCDateTime(START)
        (trace,) = await asyncio.to_thread(
            client.get_waveforms, "XX", "BB", "00", "HHZ", start + 2, start + 6
        )
        listed = await asyncio.to_thread(client.get_info, level="channel")
    assert trace.data[:400].tolist() == list(range(200, 600))
    assert sorted(map(".".join, listed)) == sorted(STREAMS)


@pytest.mark.parametrize("protocol", [Protocol.V3, Protocol.V4])
async def test_seedlink_client_reads_selected_streams_from_a_sequence_number(protocol):
    def fetch(port):
        client = SeedLink("127.0.0.1", port, protocol=protocol, dialup=True, timeout=30)
        client.add_stream("XX_AA", "HHZ", seqnum=5)
        with client:
            return [
                packet.record().starttime_seconds - START
                for packet in client.collect(reconnect=False)
            ]

    async with serving(seconds(0, 3)) as server:
        assert await asyncio.to_thread(fetch, server.port) == [1, 2]


def test_server_acts_on_a_bare_cr_and_is_silent_in_batch_mode():
    session = Session(Ring(), ServerBehaviour())
    assert session.receive_data(b"station  AA XX\r") == b"OK\r\n"
    assert (
        session.receive_data(b"SELECT not-one\nBATCH\r\nSELECT not-one\rDATA\r")
        == b"ERROR\r\nOK\r\n"
    )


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
