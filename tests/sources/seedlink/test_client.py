import socket
import ssl

import pytest
import trustme

from simulator.behaviour import ServerBehaviour
from simulator.faults import FeedFault
from simulator.ring import Ring
from tests.support.live import add, reading, serving, until
from tests.support.packets import STREAMS, keys, seconds
from tests.support.scenes import scene


async def test_the_fast_ping_wakes_a_polling_server(monkeypatch):
    monkeypatch.setattr("simulator.server._POLL_S", 1000)
    async with serving() as server:
        await server.apply_fault(FeedFault(kind="polling"), True)
        async with reading(server.port, fast_ping_s=0.05, keepalive_s=500, timeout_s=1000) as (
            _,
            packets,
        ):
            await until(lambda: server.has_reader)
            for count, packet in enumerate(list(scene(duration_s=1).packets(1))[:3], 1):
                await until(lambda: not server.backlog)
                add(server, [packet])
                await until(lambda count=count: len(packets) == count)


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
    "behaviour",
    [ServerBehaviour(4), ServerBehaviour(3), ServerBehaviour(3, station_wildcards=False)],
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
        await server.apply_fault(FeedFault(kind=fault), True)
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
        await server.apply_fault(FeedFault(kind="restart"), True)
        await until(lambda: source.status.problem == "nothing listens there")
        await server.apply_fault(FeedFault(kind="restart"), False)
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
