"""A restart with other `streams` resumes the stations that stay."""

import asyncio
import json
import time
from contextlib import closing
from dataclasses import replace

import obspy
import pytest

from monitor.archive.database import Archive
from monitor.config import Settings
from monitor.sources.live import LiveSources
from simulator.behaviour import ServerBehaviour
from tests.support.live import add, serving, until
from tests.support.packets import keys, seconds
from tests.support.scenes import START
from tools.harness.services import daemon

CARRIED = ["XX.AA..HHZ", "XX.BB..HHZ", "XX.CC..HHZ"]
SERVERS = ["ringserver-4.4", "ringserver-4.5", "seiscomp", None]


@pytest.mark.parametrize("imitates", SERVERS)
async def test_a_daemon_that_restarts_with_other_streams_misses_nothing(tmp_path, imitates):
    config, data = tmp_path / "onsetd.toml", tmp_path / "data"
    shift_s = time.time() // 1 - 60 - START

    def feed(first, last):
        add(server, [replace(p, start=p.start + shift_s) for p in seconds(first, last, CARRIED)])

    def has_positions():
        with closing(Archive(data, read_only=True)) as archive:
            return any((archive.state("positions") or {}).values())

    def archived_s():
        files = data.rglob("XX.AA..HHZ.D.????.???")
        return {
            t.stats.starttime.timestamp - shift_s - START + second
            for file in files
            for t in obspy.read(file)
            for second in range(len(t) // 100)
        }

    def started(*streams, backfill_s=10):
        config.write_text(
            f"data_dir = 'data'\n[continuous]\nenabled = true\n[mqtt]\nembedded_port = 0\n"
            f"[[seedlink]]\naddress = ':{server.port}'\nstreams = {json.dumps(streams)}\n"
            f"backfill_s = {backfill_s}"
        )
        return daemon(config)

    async with serving(behaviour=ServerBehaviour(imitates=imitates)) as server:
        server.announce(CARRIED, START + shift_s)
        with started("XX.AA", "XX.BB", backfill_s=1000):
            await until(lambda: server.has_reader)
            feed(0, 5)
            await until(has_positions)
        feed(5, 45)
        await until(lambda: not server.has_reader)
        with started("XX.CC", "XX.AA"):
            await until(lambda: server.has_reader)
            feed(45, 46)
            await until(lambda: 45 in archived_s())
    assert archived_s() == set(range(46))


@pytest.mark.parametrize("imitates", SERVERS)
async def test_connections_that_are_joined_resume_from_the_one_that_was_behind(imitates):
    """The positions have the form in which the releases stored them."""
    async with serving(seconds(0, 10, CARRIED), ServerBehaviour(imitates=imitates)) as server:
        address, packets, flowing = f"127.0.0.1:{server.port}", [], asyncio.Event()

        def at(station, second):
            number = second if imitates == "seiscomp" else 3 * second + station + 1
            return {CARRIED[station][:5]: [number, START + second]}

        saved = {
            f"{address} XX.AA.*.*": at(0, 7),
            f"{address} XX.BB.*.*": at(1, 4),
            f"{address} XX.CC.*.*": at(2, 1),
            "127.0.0.1:1 XX.AA.*.*": at(0, 0),
        }
        settings = Settings(seedlink=[{"address": address, "streams": ["XX.AA", "XX.BB"]}])
        flowing.set()
        (run,) = LiveSources(settings, lambda new, _: packets.extend(new), saved, flowing).runs()
        task = asyncio.create_task(run)
        await until(lambda: keys(packets[-1:]) == keys(seconds(9, 10, CARRIED[1:2])))
        task.cancel()
    # A server with one counter has one place for both stations, so it repeats some of the first.
    first_s = {CARRIED[0]: 8 if imitates == "seiscomp" else 5, CARRIED[1]: 5}
    for stream, second in first_s.items():
        assert keys(p for p in packets if p.stream == stream) == keys(seconds(second, 10, [stream]))
