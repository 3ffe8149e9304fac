"""The SeedLink client against the simulator, as it imitates each real server."""

import time
from contextlib import asynccontextmanager
from dataclasses import replace

import pytest

from monitor.config.sources import SeedLinkSettings
from monitor.formats.miniseed import MAX_RECORD_BYTES
from monitor.setup.survey import find_streams
from simulator.behaviour import ServerBehaviour
from simulator.faults import Fault
from simulator.ring import records_of
from simulator.session import Session
from tests.support.live import add, reading, serving, until
from tests.support.packets import STREAMS, keys, seconds
from tests.support.scenes import START

NO_WINDOWS = frozenset({"TIME"})
SERVERS = {
    "specification-4": {},
    "specification-3": {"version": 3},
    "ringserver-4.4": {"imitates": "ringserver-4.4"},
    "ringserver-4.5": {"imitates": "ringserver-4.5"},
    "ringserver-3": {"imitates": "ringserver-4.4", "version": 3},
    "seiscomp": {"imitates": "seiscomp"},
    "seiscomp-no-windows": {"imitates": "seiscomp", "refused_commands": NO_WINDOWS},
    "seiscomp-no-stream-check": {"imitates": "seiscomp", "stream_check": False},
}
WITH_TIMES = [name for name in SERVERS if "-no-" not in name]
RINGSERVERS = [name for name in SERVERS if "ringserver" in name]


@asynccontextmanager
async def linked(name, carried=STREAMS, version=2, **settings):
    """A server, and a client that has had its first second of live data."""
    async with serving(behaviour=ServerBehaviour(**SERVERS[name])) as server:
        server.announce(carried, START)
        async with reading(server.port, **settings) as (source, packets):
            await until(lambda: server.has_reader)
            add(server, seconds(0, 1, carried), version=version)
            await until(lambda: packets and not server.backlog)
            yield server, source, packets


@pytest.fixture
def commands(monkeypatch):
    """All that the servers are sent."""
    heard, receive = [], Session.receive_data

    def note(session, data):
        heard.extend(data.decode().splitlines())
        return receive(session, data)

    monkeypatch.setattr(Session, "receive_data", note)
    return heard


@pytest.mark.parametrize("patterns", [["*.*"], ["XX.AA", "XX.BB", "YY.*"]], ids=["wild", "named"])
@pytest.mark.parametrize("name", SERVERS)
async def test_a_cut_link_loses_and_repeats_nothing(name, patterns):
    async with linked(name, streams=patterns) as (server, source, packets):
        for first in (1, 4):
            await until(lambda first=first: len(packets) == 5 * first)
            server.drop_clients()
            add(server, seconds(first, first + 3))
        await until(lambda: len(packets) >= 35)
    assert keys(packets) == keys(seconds(0, 7))
    assert source.status.connections == 3


@pytest.mark.parametrize("name", SERVERS)
async def test_a_channel_that_lags_its_station_is_resumed_too(name):
    fast, slow = STREAMS[:1], STREAMS[1:2]
    async with linked(name, fast + slow) as (server, _, packets):
        add(server, seconds(1, 200, fast))
        await until(lambda: len(packets) == 201)
        server.drop_clients()
        add(server, later := seconds(1, 3, slow) + seconds(200, 201, fast))
        await until(lambda: packets[-1].start == START + 200)
    assert keys(packets[201:]) == keys(later)


@pytest.mark.parametrize("name", WITH_TIMES)
async def test_what_a_reset_ring_took_in_before_we_were_back_is_not_lost(name):
    async with linked(name) as (server, _, packets):
        add(server, seconds(1, 20))
        await until(lambda: len(packets) == 100)
        server.drop_clients()
        server.ring.clear()
        add(server, seconds(20, 25))
        await until(lambda: server.has_reader)
        add(server, seconds(25, 26))
        await until(lambda: len(packets) >= 130)
        server.drop_clients()  # The old, higher numbers must be forgotten by now.
        add(server, seconds(26, 27))
        await until(lambda: len(packets) >= 135)
    assert keys(packets) == keys(seconds(0, 27))


@pytest.mark.parametrize("name", RINGSERVERS)
async def test_a_code_that_the_server_refuses_stops_no_other_station(name, caplog):
    carried, patterns = ["XX.A-1..HHZ", "XX.BB..HHZ"], ["XX.A-1", "XX.*"]
    async with linked(name, carried, streams=patterns) as (server, source, packets):
        await until(lambda: len(packets) == 2)
        server.drop_clients()
        add(server, seconds(1, 3, carried))
        await until(lambda: len(packets) == 6)
    assert (source.status.connections, caplog.text.count("refused XX.A-1")) == (2, 1)


@pytest.mark.parametrize("how", ["wildcard", "named", "shard"])
async def test_an_old_ringserver_gives_and_resumes_1500_stations(how, commands):
    carried = [f"XX.N{number}..HHZ" for number in range(1500)]
    settings = {
        "wildcard": {},
        "named": {"streams": carried},
        "shard": {"wanted": lambda station: True},
    }[how]
    async with linked("ringserver-4.4", carried, **settings) as (server, _, packets):
        await until(lambda: len(packets) == 1500)
        commands.clear()
        server.drop_clients()
        add(server, seconds(1, 2, carried))
        await until(lambda: len(packets) >= 3000)
    assert keys(packets) == keys(seconds(0, 2, carried))
    assert sum(command.startswith("STATION") for command in commands) == 1


async def test_a_server_that_hangs_up_on_numbers_is_asked_by_time(monkeypatch):
    start = Session._start

    def hang_up_on_numbers(session):
        session.closed = any(request.sequence for request in session._requests)
        if not session.closed:
            start(session)

    monkeypatch.setattr(Session, "_start", hang_up_on_numbers)
    async with linked("specification-4") as (server, _, packets):
        await until(lambda: len(packets) == 5)
        server.drop_clients()
        add(server, seconds(1, 3))
        await until(lambda: packets[-1].start == START + 2 and not server.backlog)
        await until(lambda: keys(packets[-10:]) == keys(seconds(1, 3)))


@pytest.mark.parametrize("name", RINGSERVERS)
async def test_a_future_stamp_in_the_ring_does_not_bring_its_whole_backlog(name):
    held = [replace(seconds(0, 1)[0], start=time.time() + 86400), *seconds(0, 600)]
    async with (
        serving(held, ServerBehaviour(**SERVERS[name])) as server,
        reading(server.port, from_oldest=False) as (source, packets),
    ):
        await until(lambda: source.status.connections == 2 and server.has_reader)
        add(server, live := [replace(p, start=time.time() // 1) for p in seconds(0, 1)])
        await until(lambda: keys(packets[-5:]) == keys(live))
    assert len(packets) < 30


@pytest.mark.parametrize("name", SERVERS)
async def test_the_server_itself_filters_a_station_with_two_patterns(name, monkeypatch):
    monkeypatch.setattr("monitor.sources.seedlink.client.matches", lambda *_: True)
    carried = [f"XX.AA..{channel}" for channel in ("LHZ", "HHZ", "HNZ")]
    async with linked(name, carried, streams=["XX.AA.*.HH?", "XX.AA.*.HN?"]) as (_, _, packets):
        await until(lambda: len(packets) >= 2)
    assert [packet.stream for packet in packets] == carried[1:]


async def test_a_refused_selector_does_not_shut_out_its_channels():
    carried = ["XX.AA..H-Z", "XX.AA..HHZ"]
    async with linked("seiscomp", carried, streams=carried) as (_, _, packets):
        await until(lambda: packets[-1].stream == carried[1])
    assert [packet.stream for packet in packets] == carried


@pytest.mark.parametrize("pattern", ["XX.AA.00.*", "XX.AA.*.*Z", "XX.AA.00.Z"])
async def test_a_one_letter_channel_is_selected(pattern):
    carried = ["XX.AA.00.Z"]
    async with linked("specification-4", carried, 3, streams=[pattern]) as (_, _, packets):
        assert keys(packets) == keys(seconds(0, 1, carried))


async def test_a_refusal_after_end_is_shown_once_in_the_servers_own_words(caplog):
    behaviour = ServerBehaviour(login="JWT abc", imitates="ringserver-4.5")
    async with serving(seconds(0, 1), behaviour) as server, reading(server.port) as (source, _):
        await until(lambda: source.status.faults["link"] >= 3)
    assert source.status.is_refused
    assert caplog.text.count("ERROR AUTH Authentication required for streaming") == 1


@pytest.mark.parametrize("name", WITH_TIMES)
async def test_odd_streams_in_a_listing_cost_no_station_its_streams(name):
    async with serving(seconds(0, 1), ServerBehaviour(**SERVERS[name])) as server:
        await server.apply_fault(Fault(kind="odd-listing"), True)
        _, streams = await find_streams(SeedLinkSettings(address=f":{server.port}"), listen_s=0)
    assert streams == sorted(STREAMS)


@pytest.mark.parametrize("name", SERVERS)
async def test_a_shard_finds_a_new_station_while_its_link_is_up(name):
    old, other, new = (["XX.AA..HHZ"], ["XX.BB..HHZ"], ["XX.CC..HHZ"])
    shard = {"wanted": lambda station: station != "XX.BB", "relist_s": 0.05}
    async with linked(name, old, **shard) as (server, source, packets):
        add(server, seconds(1, 2, old + other + new))
        await until(lambda: source.status.connections == 2 and server.has_reader)
        add(server, seconds(2, 3, old + other + new))
        await until(lambda: keys(packets[-1:]) == keys(seconds(2, 3, new)))
    assert keys(p for p in packets if p.stream in old) == keys(seconds(0, 3, old))
    assert not source.status.faults and all(p.stream not in other for p in packets)


async def test_an_empty_shard_is_idle_until_a_station_of_its_own_comes():
    shard = {"wanted": lambda station: station == "ZZ.NEW", "relist_s": 0.05}
    async with serving(seconds(0, 1)) as server, reading(server.port, **shard) as (source, packets):
        await until(lambda: source.status.connected)
        assert source.status.is_idle
        add(server, seconds(0, 1, ["ZZ.NEW..HHZ"]))
        await until(lambda: packets)
        assert not source.status.is_idle


@pytest.mark.parametrize(
    ("place", "value"), [(6, 0), (54, 7), (54, 19), (54, 40), (46, 0xFF)], ids=str
)
async def test_a_record_with_a_damaged_length_costs_only_itself_in_version_3(place, value):
    async with linked("seiscomp") as (server, source, packets):
        (record,) = records_of(seconds(1, 2)[0])
        data = record.data
        server.append(record._replace(data=data[:place] + bytes([value]) + data[place + 1 :]))
        add(server, later := seconds(2, 4))
        await until(lambda: keys(packets[-10:]) == keys(later))
    assert (source.status.connections, source.status.faults["corrupt"] > 0) == (1, True)


async def test_a_packet_that_ends_every_connection_is_not_asked_for_again_and_again():
    async with linked("specification-4") as (server, source, packets):
        (record,) = records_of(seconds(1, 2)[0])
        server.append(record._replace(data=bytes(MAX_RECORD_BYTES + 1)))
        await until(lambda: source.status.connections == 3 and server.has_reader)
        add(server, later := seconds(2, 3))
        await until(lambda: keys(packets[-5:]) == keys(later))


@pytest.mark.parametrize("name", WITH_TIMES)
async def test_a_reset_rings_backlog_is_found_even_if_nothing_live_follows(name):
    async with linked(name, keepalive_s=0.5, timeout_s=2) as (server, _, packets):
        add(server, seconds(1, 20))
        await until(lambda: len(packets) >= 100)
        server.drop_clients()
        server.ring.clear()
        add(server, backlog := seconds(20, 25))
        await until(lambda: keys(packets[-25:]) == keys(backlog))


@pytest.mark.parametrize("name", SERVERS)
async def test_a_stray_stamp_just_before_a_cut_hides_no_backlog(name):
    async with linked(name) as (server, _, packets):
        add(server, seconds(5000, 5001, STREAMS[-1:]))
        await until(lambda: len(packets) == 6)
        server.drop_clients()
        add(server, later := seconds(1, 3))
        await until(lambda: keys(packets[6:]) == keys(later))
