"""Each fault strikes a running daemon, and a later earthquake must still be picked on time."""

import asyncio
import logging
import re
import socket
import time
from contextlib import closing

import numpy as np
import pytest

from monitor.config import Settings
from monitor.core.packet import Packet
from monitor.daemon.service import Daemon
from monitor.formats.datacast import format_datagram
from simulator.faults import FaultInjector, FeedFault
from simulator.playback import Datacaster, filled, play
from simulator.scenario import Scenario
from simulator.simulation import read_fault
from simulator.synthetic import Synthetic
from tests.support.live import running, serving, until
from tests.support.scenes import (
    QUAKE_S,
    RING_KM,
    START,
    arrival,
    miss_km,
    of,
    quake,
    scene,
    standing,
    stations,
    usual,
)

LINK = {"keepalive_s": 0.3, "timeout_s": 1.5, "retry_s": 0.05}


async def suffer(tmp_path, *faults, synthetic=None, packets=None, protocol=4, more=(), **link):
    """Play the scene with the faults. Gives the messages and the daemon's parts."""
    synthetic = synthetic or usual()[0]
    packets = packets or (usual()[1] if synthetic is usual()[0] else synthetic.packets(0.5))
    faults = list(map(read_fault, faults))
    schedule = list(FaultInjector(faults, START).schedule(packets))
    async with serving() as server:
        server.announce(synthetic.inventory.channels, START)
        await play([item for item in schedule if item[0] < 0], server, START, speed=0)
        source = {"address": f"127.0.0.1:{server.port}", "protocol": protocol, **LINK, **link}
        async with running(tmp_path, synthetic, seedlink=[source, *more]) as (daemon, messages):
            # Ten seconds at a time, each once the client is there and has had the last.
            for start in np.arange(START, schedule[-1][0] + 1, 10):
                await until(lambda: (server.has_reader and not server.backlog) or not server.is_up)
                await play(
                    [item for item in schedule if start <= item[0] < start + 10],
                    server,
                    start,
                    speed=0,
                )
            await until(lambda: of(messages, "event", state="final"))
            await until(lambda: server.has_reader and not server.backlog)
    return messages, daemon.parts


def check_the_earthquake(messages, synthetic=None, shifts_s=None, deaf=(), within_s=0.05):
    """No pick before it, one P on time at every station, and one event in the right place."""
    synthetic, shifts_s = synthetic or usual()[0], shifts_s or {}
    for code in {station.code for station in synthetic.scenario.station} - set(deaf):
        onset = arrival(synthetic, station=int(code[-1])) + shifts_s.get(code, 0)
        assert min(pick.time for pick in of(messages, "pick", station=code)) > onset - within_s
        times = {
            round(pick.time, 1): pick.time
            for pick in standing(messages, "pick", station=code, phase="P")
        }
        assert list(times.values()) == [pytest.approx(onset, abs=within_s)]
    (event,) = standing(messages, "event")
    assert miss_km(event, quake()) < 3


@pytest.mark.parametrize("protocol", [3, 4])
@pytest.mark.parametrize(
    "fault", ["restart,at_s=21,duration_s=10", "stall,at_s=21", "stall-mid-packet,at_s=21"]
)
async def test_a_broken_link_is_mended_unaided(tmp_path, fault, protocol):
    messages, parts = await suffer(tmp_path, fault, protocol=protocol)
    check_the_earthquake(messages)
    assert parts.sources.statuses[0].faults["link"] >= 1


async def test_servers_that_never_accept_or_never_answer_hold_up_no_other(tmp_path):
    with (
        socket.create_server(("127.0.0.1", 0), backlog=0) as full,
        socket.create_connection(full.getsockname()),
    ):
        async with serving() as mute:
            await mute.apply_fault(FeedFault(kind="mute"), True)
            more = [
                {"address": f"127.0.0.1:{port}", **LINK, "timeout_s": 0.4}
                for port in (full.getsockname()[1], mute.port)
            ]
            messages, parts = await suffer(tmp_path, "stall,at_s=21", more=more)
    check_the_earthquake(messages)
    assert [status.problem for status in parts.sources.statuses[1:]] == [
        "no connection in 0.4 s",
        "no answer to HELLO in 0.4 s",
    ]


@pytest.mark.parametrize(
    ("faults", "lost", "words"),
    [
        (["refuse-unknown"], "XX.NONE", "lacks the station"),
        (["future-info"], "XX.NONE", "no data has come"),
        (["station-limit,size=5"], "XX.S5", "limit on stations"),
    ],
)
async def test_a_station_that_does_not_come_is_named(tmp_path, faults, lost, words):
    streams = [*(f"XX.S{n}" for n in range(6)), "XX.NONE"]
    messages, _ = await suffer(tmp_path, *faults, streams=streams, timeout_s=30)
    check_the_earthquake(messages, deaf=[lost])
    assert words in of(messages, "health", station=lost, state="never-seen")[0].reason


@pytest.mark.parametrize(
    "faults",
    [
        ("refuse-time", "refuse-info"),
        ("refuse-wildcards", "future-info"),
        ("mixed-lengths", "split-writes"),
        ("rate-in-blockette",),
        ("dashed-location",),
    ],
    ids=" ".join,
)
async def test_servers_and_records_that_differ_all_work(tmp_path, faults):
    messages, parts = await suffer(tmp_path, *faults, protocol=3)
    check_the_earthquake(messages)
    assert (len(parts.stations.view.streams), parts.stations.view.fault_counts()) == (18, {})


@pytest.mark.parametrize(
    ("fault", "counted"),
    [
        ("disorder,at_s=21", "out-of-order"),
        ("disorder,at_s=21,size=4", "out-of-order"),
        ("overlap,at_s=21", "overlap"),
        ("stray,at_s=21,size=900", "stray"),
        ("stray,at_s=21,size=5.9e9", "stray"),
        ("stray,at_s=0,size=5.9e9", None),
        ("impossible,at_s=21,duration_s=3", "impossible-value"),
        ("corrupt,at_s=21", "gap"),
        ("gap,at_s=72,duration_s=0.5", "gap"),
        ("flat,at_s=21,duration_s=15", None),
        ("zeros,at_s=21,duration_s=15", None),
        ("log,at_s=21", None),
    ],
)
async def test_bad_data_of_one_station_is_counted_logged_once_and_harmless(
    tmp_path, caplog, fault, counted
):
    caplog.set_level(logging.INFO)
    messages, parts = await suffer(tmp_path, f"{fault},streams=XX.S1", "cut,at_s=23")
    check_the_earthquake(messages)
    assert min(t.time for t in of(messages, "trigger", state="triggered")) > START + QUAKE_S
    if counted:
        assert parts.stations.view.fault_counts()[counted] >= 3
        assert 1 <= caplog.text.count("XX.S1..HH") <= 2
    view = parts.stations.view
    assert {stream[:5] for stream in view.streams if view.fault_counts(stream)} <= {"XX.S1"}


async def test_a_change_of_rate_starts_the_channel_anew(tmp_path):
    messages, parts = await suffer(tmp_path, "half-rate,at_s=21,streams=XX.S1")
    check_the_earthquake(messages)
    assert parts.stations.view.fault_counts() == {"rate-change": 3}


async def test_a_link_cut_in_a_p_wave_and_a_repeat_give_one_pick_and_one_event(tmp_path):
    messages, parts = await suffer(tmp_path, "cut,at_s=73", "repeat,at_s=73.5,size=20")
    check_the_earthquake(messages)
    assert set(parts.stations.view.fault_counts()) == {"repeat"}


async def test_clocks_that_step_back_for_good_pick_again(tmp_path):
    steps = {"XX.S4": -2, "XX.S5": -3600}
    messages, parts = await suffer(
        tmp_path, *(f"clock-step,at_s=21,size={s},streams={c}" for c, s in steps.items())
    )
    check_the_earthquake(messages, shifts_s=steps)
    assert parts.stations.view.fault_counts()["time-step"] == 6
    assert {health.station for health in of(messages, "health", state="bad-clock")} == set(steps)


async def test_gaps_on_all_stations_at_once_cause_nothing(tmp_path):
    synthetic = scene(earthquake=[quake(175)], duration_s=205)
    gaps = "gap,at_s=12,duration_s=0.1", "gap,at_s=22,duration_s=5", "gap,at_s=42,duration_s=120"
    messages, parts = await suffer(
        tmp_path, "offset,size=16000", *gaps, synthetic=synthetic, packets=synthetic.packets(0.1)
    )
    check_the_earthquake(messages, synthetic)
    assert parts.stations.view.fault_counts() == {"gap": 54}
    assert of(messages, "trigger")[0].time > START + 175


async def test_a_silenced_station_is_shown_and_recovers(tmp_path):
    messages, _ = await suffer(tmp_path, "gap,at_s=15,duration_s=40,streams=XX.S2")
    check_the_earthquake(messages)
    states = [health.state for health in of(messages, "health", station="XX.S2")]
    assert states[states.index("silent") + 1 :][-1] == "gappy"


async def test_a_late_station_delays_no_event_and_starts_no_other(tmp_path):
    messages, _ = await suffer(tmp_path, "delay,size=30,streams=XX.S0")
    check_the_earthquake(messages)
    assert "XX.S0..HHZ" not in {arrival.stream for arrival in of(messages, "event")[0].arrivals}
    assert of(messages, "health", station="XX.S0", state="late")


async def test_a_dead_horizontal_and_a_clipped_vertical_still_give_p(tmp_path):
    faults = (
        "flat,at_s=15,streams=XX.S1.*.HHN",
        "gap,at_s=15,streams=XX.S2.*.HHE",
        "clip,size=7000,streams=XX.S3",
    )
    messages, _ = await suffer(tmp_path, *faults)
    check_the_earthquake(messages)
    assert "XX.S1..HHN" in of(messages, "health", station="XX.S1", state="flat")[0].reason
    assert "XX.S2..HHE" in of(messages, "health", station="XX.S2", state="gappy")[0].reason


async def test_full_records_are_reported_as_the_cause_of_the_delay(tmp_path):
    messages, _ = await suffer(tmp_path, packets=filled(usual()[1], 2, 512))
    check_the_earthquake(messages)
    assert "delay its triggers" in of(messages, "health", state="ok")[0].reason


async def test_a_spike_a_thump_and_odd_stations_give_one_event_with_one_vote_each(tmp_path):
    odd = [
        {"components": "z12", "azimuth_deg": 40},
        {"components": "z"},
        {"upside_down": True},
        {"location": "00"},
        {},
        {},
    ]
    places = [station | more for station, more in zip(stations(), odd, strict=True)]
    twins = [places[3] | {"location": "10"}, places[4] | {"sensor": "accelerometer"}]
    bumps = [
        {"kind": kind, "station": "XX.S5", "at_s": at_s}
        for kind, at_s in (("spike", 20), ("thump", 30))
    ]
    synthetic = scene(
        station=places + twins, earthquake=[quake(QUAKE_S)], disturbance=bumps, duration_s=110
    )
    messages, _ = await suffer(tmp_path, synthetic=synthetic)
    check_the_earthquake(messages, synthetic)
    assert sum(a.phase == "P" for a in standing(messages, "event")[0].arrivals) == 6


async def test_a_skewed_host_clock_is_named_and_picks_go_on(tmp_path):
    synthetic = Synthetic(
        Scenario(station=stations(), earthquake=[quake(12)], duration_s=25), time.time() // 1 + 60
    )
    async with (
        serving(synthetic.packets(0.5)) as server,
        running(
            tmp_path, synthetic, clock="host", seedlink={"address": f"127.0.0.1:{server.port}"}
        ) as (_, messages),
    ):
        await until(lambda: of(messages, "event") and of(messages, "health", state="bad-clock"))
    assert "ahead of this host's clock" in of(messages, "health", state="bad-clock")[0].reason
    assert min(pick.time for pick in of(messages, "pick")) - synthetic.start == pytest.approx(
        arrival(synthetic) - START, abs=0.05
    )


async def test_a_lossy_datacast_with_a_bad_start_and_a_failing_output_still_picks(tmp_path):
    synthetic = scene(
        station=stations(RING_KM[:1], location="00"), earthquake=[quake(QUAKE_S)], duration_s=100
    )
    schedule = list(
        FaultInjector([FeedFault(kind="drop", size=0.01, duration_s=QUAKE_S - 2)], START).schedule(
            synthetic.packets(0.25)
        )
    )
    with socket.socket(type=socket.SOCK_DGRAM) as stranger:
        stranger.bind(("127.0.0.1", 0))
        port = stranger.getsockname()[1]
    shake = {"station": "XX.S0", "sender": "127.0.0.1", "listen": f":{port}"}
    failing = {"command": [str(tmp_path / "no-such-program")]}
    async with (
        serving() as server,
        running(tmp_path, synthetic, datacast=shake, recorder=failing) as (daemon, messages),
    ):
        status = daemon.parts.sources.statuses[0]
        await until(lambda: status.connected)
        with (
            closing(Datacaster("127.0.0.1", port, ["XX.S0.00.HHZ"])) as caster,
            socket.socket(type=socket.SOCK_DGRAM) as stranger,
        ):
            stranger.bind(("127.0.0.2", 0))
            datagram = format_datagram(Packet("XX.S0.00.HHZ", START, 100, np.arange(25)))
            stranger.sendto(datagram, ("127.0.0.1", port))
            caster.send(schedule[0][1])
            caster.send(schedule[0][1]._replace(data=b"cut short"))
            for first in range(0, len(schedule), 40):
                await play(schedule[first : first + 40], server, START, speed=0, datacaster=caster)
                sent = min(first + 40, len(schedule))
                await until(lambda sent=sent: status.packets == sent)
        await until(lambda: +daemon.parts.deliveries.outcomes)
        metrics = daemon.status.metrics().decode()
    assert standing(messages, "pick")[0].time == pytest.approx(arrival(synthetic), abs=0.05)
    assert status.faults == {"unknown-sender": 1, "corrupt": 1}
    assert re.search(r'outcome="failed",receiver="recorder command"} [1-9]', metrics)


@pytest.mark.parametrize("part", ["station.StationPipeline", "network.NetworkPipeline"])
@pytest.mark.parametrize("turns", range(0, 60, 6))
async def test_a_failed_part_ends_the_daemon_while_the_broker_connects(monkeypatch, part, turns):
    monkeypatch.setattr(f"monitor.pipeline.{part}.configure", lambda *_: 1 / 0)
    async with serving() as server:
        ports = {"mqtt": {"embedded_port": 0}, "http": {"address": ":0"}}
        daemon = Daemon(lambda: Settings(seedlink={"address": f"127.0.0.1:{server.port}"}, **ports))
        task = asyncio.create_task(daemon.run())
        await daemon.started.wait()
        for _ in range(turns):
            await asyncio.sleep(0)
        daemon.reload()
        assert (await asyncio.wait([task], timeout=30))[0]
    assert isinstance(task.exception(), ZeroDivisionError)
