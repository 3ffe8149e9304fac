"""The SeedLink client against the simulator, as it imitates each real server."""

import time
from contextlib import asynccontextmanager
from dataclasses import replace

import pytest

from monitor.config.sources import SeedLinkSettings
from monitor.formats.miniseed.records import MAX_RECORD_BYTES
from monitor.setup.survey import find_streams
from monitor.sources.seedlink.resume import Resumption
from simulator.behaviour import ServerBehaviour
from simulator.faults import FeedFault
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
    "ringserver-4.4-protocol-3": {"imitates": "ringserver-4.4"},
    "ringserver-4.5-protocol-3": {"imitates": "ringserver-4.5"},
    "ringserver-3": {"imitates": "ringserver-4.4", "version": 3},
    "seiscomp": {"imitates": "seiscomp"},
    "seiscomp-no-windows": {"imitates": "seiscomp", "refused_commands": NO_WINDOWS},
    "seiscomp-no-stream-check": {"imitates": "seiscomp", "stream_check": False},
}
WITH_TIMES = [name for name in SERVERS if "-no-" not in name]
RINGSERVERS = [name for name in SERVERS if "ringserver" in name]


def protocol_of(name):
    return 3 if name.endswith("protocol-3") else None


def after_a_reset(name, packets):
    """What a server can send of a new ring. ringserver never sends its oldest record."""
    return packets[1:] if name in RINGSERVERS else packets


def recent(first, last, streams=STREAMS, *, zero):
    """As `seconds`, but counted from the time `zero`."""
    return [replace(p, start=p.start - START + zero) for p in seconds(first, last, streams)]


async def has_all(packets, expected):
    """Wait for them. A request by time may bring repeats too."""
    wanted = {(packet.stream, packet.start) for packet in expected}
    await until(lambda: wanted <= {(packet.stream, packet.start) for packet in packets})


@asynccontextmanager
async def linked(name, carried=STREAMS, version=2, **settings):
    """A server, and a client that has had its first second of live data."""
    async with serving(behaviour=ServerBehaviour(**SERVERS[name])) as server:
        server.announce(carried, START)
        async with reading(server.port, protocol=protocol_of(name), **settings) as (source, got):
            await until(lambda: server.has_reader)
            add(server, seconds(0, 1, carried), version=version)
            await until(lambda: got and not server.backlog)
            yield server, source, got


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
        expected = seconds(0, 20) + after_a_reset(name, seconds(20, 27))
        await until(lambda: len(packets) >= len(expected) - 5)
        server.drop_clients()  # The old, higher numbers must be forgotten by now.
        add(server, seconds(26, 27))
        await until(lambda: len(packets) >= len(expected))
    assert keys(packets) == keys(expected)


@pytest.mark.parametrize("name", RINGSERVERS)
async def test_ringserver_gives_a_station_with_a_dash_in_its_code(name):
    carried = ["XX.A-1..HHZ", "XX.AB1..HHZ", "XX.BB..HHZ"]
    async with linked(name, carried, streams=["XX.A-1", "XX.BB"]) as (_, source, packets):
        assert not source.status.refusals
        await until(lambda: len(packets) == 2)
    assert keys(packets) == keys(seconds(0, 1, carried[::2]))


@pytest.mark.parametrize("name", RINGSERVERS)
async def test_a_station_that_ringserver_refuses_stops_no_other(name, caplog):
    behaviour = ServerBehaviour(**SERVERS[name], refuses_unknown_stations=True)
    async with serving(behaviour=behaviour) as server:
        server.announce(STREAMS, START)
        settings = {"protocol": protocol_of(name), "streams": ["XX.NONE", "XX.BB"]}
        async with reading(server.port, **settings) as (source, packets):
            await until(lambda: server.has_reader)
            add(server, seconds(0, 1))
            await until(lambda: packets)
            server.drop_clients()
            add(server, seconds(1, 3))
            await until(lambda: len(packets) == 3)
    assert (source.status.connections, caplog.text.count("refused XX.NONE")) == (2, 1)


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
    assert sum(c.startswith("STATION") and "RESUME" not in c for c in commands) == 1


async def test_an_old_ringserver_gives_a_few_stations_with_many_patterns():
    carried = [f"XX.N{n}.{place:02}.HHZ" for n in range(100) for place in range(12)]
    async with linked("ringserver-4.4", carried, streams=carried) as (_, _, packets):
        await until(lambda: len(packets) == len(carried))
    assert keys(packets) == keys(seconds(0, 1, carried))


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


@pytest.mark.parametrize("stray_s", [-86400, 86400])
@pytest.mark.parametrize("name", RINGSERVERS)
async def test_ringserver_gives_the_backfill_and_no_more_whatever_stamps_it_holds(name, stray_s):
    zero = time.time() // 1
    held = recent(0, 2, STREAMS[:1], zero=zero + stray_s) + recent(-600, 0, zero=zero)
    settings = {"protocol": protocol_of(name), "from_oldest": False, "backfill_s": 100}
    async with (
        serving(held, ServerBehaviour(**SERVERS[name])) as server,
        reading(server.port, **settings) as (source, packets),
    ):
        await until(lambda: keys(packets[-5:]) == keys(held[-5:]))
        latest_start = time.time() - 100
    assert keys(packets) == keys(held[-len(packets) :])
    assert (zero - 100 <= packets[0].start <= latest_start, source.status.connections) == (True, 1)


@pytest.mark.parametrize("name", RINGSERVERS)
async def test_ringserver_gives_live_data_from_a_slow_clock_at_once(name):
    async with linked(name, from_oldest=False) as (_, _, packets):
        await until(lambda: len(packets) == 5)
    assert keys(packets) == keys(seconds(0, 1))


@pytest.mark.parametrize("name", SERVERS)
async def test_a_silent_spell_does_not_cost_the_backlog_of_the_next_outage(name, monkeypatch):
    checks, note_silence = [], Resumption.note_silence

    def note_check(resumption):
        checks.append(note_silence(resumption))
        return checks[-1]

    monkeypatch.setattr(Resumption, "note_silence", note_check)
    async with linked(name, keepalive_s=0.2, timeout_s=1) as (server, _, packets):
        await until(lambda: len(packets) == 5)
        checks.clear()
        server.drop_clients()
        await until(lambda: None in checks)  # It has tried all that it tries for silence.
        server.drop_clients()
        add(server, seconds(1, 41))
        await has_all(packets, seconds(0, 41))


@pytest.mark.parametrize("name", WITH_TIMES)
async def test_an_outage_before_the_first_record_loses_nothing(name, monkeypatch):
    zero = time.time() // 1
    settings = {"protocol": protocol_of(name), "from_oldest": False}
    async with (
        serving(recent(-4000, -3990, zero=zero), ServerBehaviour(**SERVERS[name])) as server,
        reading(server.port, **settings) as (_, packets),
    ):
        await until(lambda: server.has_reader)
        server.drop_clients()
        add(server, backlog := recent(0, 40, zero=zero))
        monkeypatch.setattr("time.time", lambda: zero + 40)
        await until(lambda: keys(packets[-5:]) == keys(backlog[-5:]))
    assert keys(packets) == keys(backlog)


@pytest.mark.parametrize("failures", range(1, 7))
@pytest.mark.parametrize("name", SERVERS)
async def test_a_link_that_breaks_at_once_several_times_loses_nothing(name, failures, monkeypatch):
    left, receive = [failures], Session.receive_data

    def hang_up_at_end(session, data):
        if left[0] and data.startswith(b"END"):
            left[0], session.closed = left[0] - 1, True
        return receive(session, data)

    async with linked(name) as (server, _, packets):
        await until(lambda: len(packets) == 5)
        monkeypatch.setattr(Session, "receive_data", hang_up_at_end)
        server.drop_clients()
        add(server, seconds(1, 10))
        await until(lambda: not left[0] and server.has_reader)
        add(server, seconds(10, 11))
        await has_all(packets, seconds(0, 11))


@pytest.mark.parametrize("fast_s", [21, time.time() // 1 + 86400 - START], ids=["21", "future"])
@pytest.mark.parametrize("after", [STREAMS, STREAMS[:-1]], ids=["goes-on", "stops"])
@pytest.mark.parametrize("before_s", [3, 60], ids=["outgrown", "not-outgrown"])
@pytest.mark.parametrize("name", RINGSERVERS)
async def test_a_fast_clock_costs_no_station_its_data_after_a_reset(name, before_s, after, fast_s):
    def sent(first, last, streams=STREAMS):
        return [
            replace(packet, start=packet.start + fast_s * (packet.stream == STREAMS[-1]))
            for packet in seconds(first, last, streams)
        ]

    async with linked(name) as (server, _, packets):
        add(server, sent(1, before_s))
        await until(lambda: len(packets) == 5 * before_s)
        server.drop_clients()
        server.ring.clear()
        add(server, backlog := sent(before_s, before_s + 30, after))
        await until(lambda: keys(packets[-5:]) == keys(backlog[-5:]))
    assert keys(packets[5 * before_s :]) == keys(after_a_reset(name, backlog))


@pytest.mark.parametrize("name", RINGSERVERS)
async def test_a_reset_ring_that_was_refilled_with_old_data_gives_only_what_is_new(name):
    async with linked(name) as (server, _, packets):
        await until(lambda: len(packets) == 5)
        server.drop_clients()
        server.ring.clear()
        add(server, seconds(9000, 9001, STREAMS[:1]) + seconds(-600, 0) + seconds(1, 30))
        await until(lambda: keys(packets[-5:]) == keys(seconds(29, 30)))
    assert keys(packets) == keys(seconds(0, 30))


@pytest.mark.parametrize("name", RINGSERVERS)
async def test_old_records_in_the_backlog_of_a_ring_that_was_not_reset_are_kept(name):
    async with linked(name) as (server, _, packets):
        await until(lambda: len(packets) == 5)
        server.drop_clients()
        add(server, late := seconds(-600, -598) + seconds(1, 2))
        await until(lambda: keys(packets[-5:]) == keys(late[-5:]))
    assert keys(packets[5:]) == keys(late)


@pytest.mark.parametrize("name", RINGSERVERS)
async def test_a_ring_that_overwrote_our_place_gives_all_but_its_oldest_hundredth(name):
    async with linked(name) as (server, _, packets):
        await until(lambda: len(packets) == 5)
        server.drop_clients()
        server.ring.capacity = 1000
        add(server, backlog := seconds(1, 300))
        await until(lambda: keys(packets[-5:]) == keys(backlog[-5:]))
    assert keys(packets[5:]) == keys(backlog[-990:])


@pytest.mark.parametrize("hangs_up", [False, True], ids=["skips", "hangs-up"])
@pytest.mark.parametrize("name", RINGSERVERS)
async def test_a_ringserver_that_cannot_list_its_ring_is_resumed_too(name, hangs_up, monkeypatch):
    """One malformed stream id has this effect. The wait for a reply would outlast the test."""
    answer = Session._command

    def fail_to_list(session, verb, arguments):
        if verb == "INFO" and arguments != ["ID"]:
            session.closed = hangs_up
            return b""
        return answer(session, verb, arguments)

    monkeypatch.setattr(Session, "_command", fail_to_list)
    async with linked(name, timeout_s=1000) as (server, _, packets):
        await until(lambda: len(packets) == 5)
        server.drop_clients()
        add(server, seconds(1, 4))
        await until(lambda: len(packets) >= 20)
    assert keys(packets) == keys(seconds(0, 4))


@pytest.mark.parametrize("pattern", ["XX.AA.*.HH?", "XX.AA.*.*"])
@pytest.mark.parametrize("name", SERVERS)
async def test_every_form_of_location_code_is_selected(name, pattern):
    carried = ["XX.AA..HHZ", "XX.AA.1.HHZ", "XX.AA.00.HHZ"]
    async with linked(name, carried, streams=[pattern]) as (_, _, packets):
        await until(lambda: packets[-1].stream == carried[-1])
    assert keys(packets) == keys(seconds(0, 1, carried))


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
        await server.apply_fault(FeedFault(kind="odd-listing"), True)
        settings = SeedLinkSettings(address=f":{server.port}", protocol=protocol_of(name))
        _, streams = await find_streams(settings, listen_s=0)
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


async def test_a_station_that_is_found_in_the_list_later_is_read_from_its_first_record():
    new = ["XX.NEW..HHZ"]
    settings = {"backfill_s": 0.5, "keepalive_s": 0.2, "timeout_s": 1, "relist_s": 4}
    async with serving(behaviour=ServerBehaviour(imitates="seiscomp")) as server:
        add(server, recent(0, 1, zero=time.time() // 1 + 60))
        async with reading(server.port, from_oldest=False, **settings) as (_, packets):
            await until(lambda: packets)
            add(server, first := recent(0, 1, new, zero=time.time() // 1))
            await until(lambda: packets[-1].stream in new)
    assert keys(packets[-1:]) == keys(first)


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


async def test_a_damaged_record_at_the_start_of_a_backlog_costs_only_itself_in_version_3():
    async with linked("seiscomp", streams=STREAMS) as (server, _, packets):
        await until(lambda: len(packets) == 5)
        server.drop_clients()
        (record,) = records_of(seconds(1, 2)[0])
        server.append(record._replace(data=bytes(len(record.data))))
        add(server, later := seconds(2, 4))
        await until(lambda: keys(packets[5:]) == keys(later))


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
        backlog = after_a_reset(name, backlog)
        await until(lambda: keys(packets[-len(backlog) :]) == keys(backlog))


@pytest.mark.parametrize("name", SERVERS)
async def test_a_stray_stamp_just_before_a_cut_hides_no_backlog(name):
    async with linked(name) as (server, _, packets):
        add(server, seconds(5000, 5001, STREAMS[-1:]))
        await until(lambda: len(packets) == 6)
        server.drop_clients()
        add(server, later := seconds(1, 3))
        await until(lambda: keys(packets[6:]) == keys(later))
