"""onsetd deletes or rewrites only what it wrote itself, and hides no failed write."""

import asyncio
import csv
import io
import json
import os
import re
import resource
import shutil
import signal
import sqlite3
import time
from contextlib import closing

import obspy
import psutil
import pytest

from monitor.archive.database import Archive
from monitor.outputs.broker import free_port
from tests.support.archives import MIDNIGHT, as_received, day_file, noise, records
from tests.support.live import add, playing, serving, until, written_inventory
from tests.support.messages import event_of
from tests.support.scenes import RING_KM, START, quake, scene, stations
from tools.harness.processes import jsonl, latest, onsetd, printed, wait_for
from tools.harness.services import FAST, daemon, get

SETTINGS = """
    inventory = "stations.xml"
    data_dir = "data"
    mqtt.embedded_port = 0
    continuous = { enabled = true, min_free_mb = 0 }
    [[alert]]
    name = "felt"
    min_magnitude = 3
"""
LONG_AGO = 0, time.time() - 400 * 86400
TABLES = "picks", "amplitudes", "events", "event_revisions", "alerts", "recordings", "triggers"


def rows(folder, tables=(*TABLES, "station_history")):
    with closing(sqlite3.connect(folder / "data" / "archive.sqlite")) as connection:
        return {table: set(connection.execute(f"SELECT * FROM {table}")) for table in tables}


def waveforms(folder):
    files = [*folder.glob("data/recordings/**/*"), *folder.glob("data/continuous/**/*")]
    return {file: file.read_bytes() for file in files if file.is_file()}


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    """A daemon's folder, with a real alert of an M3.5 and then an M2."""
    folder, quakes = tmp_path_factory.mktemp("served"), [quake(40, magnitude=3.5), quake(170)]
    synthetic = scene(int(time.time()) - 300, duration_s=280, earthquake=quakes)
    written_inventory(folder, synthetic)
    (folder / "onsetd.toml").write_text(SETTINGS)

    async def fill():
        async with serving(synthetic.packets(1)) as server:
            flags = "--seedlink", f":{server.port}", "--set", "seedlink.0.backfill_s=1000"
            flags += "--set", "late_after_s=3600", "--jsonl"
            with daemon(folder / "onsetd.toml", *flags) as live:
                await until(lambda: len(printed(live, "event", state="final")) == 2)
                await until(lambda: len(printed(live, "recording")) == 12)
        assert printed(live, "alert", state="issued", test=False)

    asyncio.run(fill())
    return folder


@pytest.fixture
def folder(served, tmp_path):
    """A copy of that, whose waveforms are far older than the default limits."""
    copy = shutil.copytree(served, tmp_path / "copy")
    for file in waveforms(copy):
        os.utime(file, LONG_AGO)
    return copy


def succeeded(*arguments, **options):
    done = onsetd(*arguments, **options)
    assert done.returncode == 0, done.stderr
    return done


def test_without_data_nothing_is_written_to_the_folder_of_the_settings(folder):
    def contents():
        return {file: file.read_bytes() for file in folder.glob("data/**/*") if file.is_file()}

    (folder / "e.xml").write_text(exported(folder, "quakeml"))
    before, config = contents(), ("--config", "onsetd.toml")
    done = succeeded("replay", "data/continuous", *config, cwd=folder)
    assert ("felt issued" in done.stdout, "nothing is stored" in done.stderr) == (True, True)
    succeeded("score", "data/continuous", "--bulletin", "e.xml", *config, cwd=folder)
    succeeded("locate", "e.xml", *config, cwd=folder)
    assert contents() == before


@pytest.mark.parametrize("changes", [[], ["magnitude.constant=-1", "recorder.pre_event_s=20"]])
def test_a_replay_into_a_daemons_folder_deletes_and_replaces_nothing(folder, changes):
    before, files = rows(folder), waveforms(folder)
    flags = "--config", "onsetd.toml", "--data", "data", *(f"--set={c}" for c in changes)
    done = succeeded("replay", "data/continuous", *flags, cwd=folder)
    assert "2 of the events were in data already" in done.stderr
    after = rows(folder)
    assert [table for table, held in before.items() if not held <= after[table]] == []
    for table in ("events", "event_revisions", "alerts", "station_history"):
        assert after[table] == before[table]
    assert files.items() <= waveforms(folder).items()


def test_a_replay_adds_an_earthquake_that_the_daemon_missed(folder, data_set):
    before, flags = rows(folder), ("--config", folder / "onsetd.toml", "--data", folder / "data")
    flags += "--inventory", data_set / "stations.xml", "--set", "alert.0.min_magnitude=1"
    assert "felt issued" in succeeded("replay", data_set / "waveforms", *flags).stdout
    after = rows(folder)
    assert len(after["events"] - before["events"]) == 1
    assert (len(after["recordings"]) >= 18, after["alerts"]) == (True, before["alerts"])


def exported(folder, form):
    return succeeded("events", "--data", folder / "data", "--format", form).stdout


def analysts_picks(folder):
    events = jsonl("events", "--data", folder / "data")
    return "event_id,stream,phase,time\n" + "".join(
        f"{number},{a['stream']},{a['phase']},{obspy.UTCDateTime(a['time']) + 0.01 * (n % 5)}\n"
        for number, event in enumerate(events, 1)
        for n, a in enumerate(event["arrivals"])
    )


@pytest.mark.parametrize("form", ["quakeml", "nordic", "analyst", "associated"])
def test_locating_a_stored_event_again_keeps_its_id_its_size_and_all_that_was_published(
    folder, form
):
    is_export = form in ("quakeml", "nordic")
    (folder / "p").write_text(exported(folder, form) if is_export else analysts_picks(folder))
    before, old = rows(folder), jsonl("events", "--data", folder / "data")
    flags = "--config", "onsetd.toml", "--data", "data", *["--associate"] * (form == "associated")
    succeeded("locate", "p", *flags, cwd=folder)
    new, after = jsonl("events", "--data", folder / "data"), rows(folder)
    for field in ("id", "magnitude", "magnitude_type", "max_intensity"):
        assert [event[field] for event in new] == [event[field] for event in old]
    assert [event["revision"] for event in new] == [event["revision"] + 1 for event in old]
    assert [table for table in before if not before[table] <= after[table]] == ["events"]
    assert (after["picks"] == before["picks"]) == is_export


def test_a_daemon_deletes_its_own_old_files_and_says_so_but_keeps_those_copied_in(folder):
    own, foreign = waveforms(folder), day_file(folder / "data").path
    foreign.parent.mkdir(parents=True)
    foreign.write_bytes(records(as_received(noise(MIDNIGHT, 60))))
    recording = next(folder.glob("data/recordings/**/*.mseed"))
    copies = [
        recording.with_name("20200101T000000.000_XX.S0.mseed"),
        recording.parent / "best.mseed",
    ]
    for copy in copies:
        shutil.copy(recording, copy)
    for file in (foreign, *copies):
        os.utime(file, LONG_AGO)
    for logged in (own, []):  # By the second start, the copies are in the index.
        with daemon(folder / "onsetd.toml", "--seedlink", f":{free_port()}") as live:
            wait_for(lambda: not any(file.exists() for file in own))
            wait_for(day_file(folder / "data").index_path.exists)
            wait_for(lambda: len(rows(folder)["recordings"]) == 2)
        assert waveforms(folder).keys() == {foreign, *copies}
        assert [file for file in logged if f"deleted {file}: " not in live.output] == []


def test_a_replay_that_appends_to_another_programs_day_file_cuts_nothing_off(tmp_path):
    packets = as_received(noise(MIDNIGHT, 300))
    odd = b"".join(p.record[:72] + b"\1\2\3\4" + p.record[76:] for p in packets[10:30])
    (file := day_file(tmp_path / "data").path).parent.mkdir(parents=True)
    file.write_bytes(before := records(packets[:10]) + odd)
    (tmp_path / "rest").write_bytes(records(packets[30:]))
    settings = "--set", "continuous.enabled=true", "--set", "continuous.min_free_mb=0"
    succeeded("replay", tmp_path / "rest", "--data", tmp_path / "data", *settings)
    assert file.read_bytes().startswith(before)
    with pytest.warns(UserWarning, match="integrity"):
        assert [len(trace) for trace in obspy.read(file)] == [30_000]


async def test_false_triggers_do_not_push_out_the_recordings_of_an_earthquake(tmp_path):
    spikes = [
        {"kind": "spike", "station": f"XX.S{n % 6}", "at_s": 200 + 20 * n, "size": 500}
        for n in range(30)
    ]
    synthetic = scene(duration_s=820, earthquake=[quake(40, magnitude=3.5)], disturbance=spikes)
    flags = "--data", tmp_path / "data", "--inventory", written_inventory(tmp_path, synthetic)
    flags += "--set=recorder.keep_retracted=true", "--set=recorder.max_size_mb=0.5"
    async with serving(synthetic.packets(1)) as server:
        flags += "--seedlink", f":{server.port}", "--set=mqtt.embedded_port=0", "--jsonl"
        with daemon(*flags, *FAST) as live:
            await until(lambda: len(printed(live, "recording", state="stored")) >= 36)
            await until(lambda: 0 < stored_bytes(live) <= 0.5e6)
    first = {m["path"] for m in printed(live, "recording") if m["start_time"] < "2023-11-14T22:14"}
    assert [(tmp_path / "data" / path).exists() for path in first] == [True] * 6
    assert live.output.count("recorder.max_size_mb is 0.5") >= 6


def stored_bytes(process):
    return sum(
        m["size_bytes"] * (m["state"] == "stored")
        for m in latest(printed(process, "recording"), "recording")
    )


def spans_s(folder, start):
    """Of each recording's traces."""
    return [
        [(t.stats.starttime.timestamp - start, t.stats.endtime.timestamp - start) for t in traces]
        for traces in (obspy.read(file).merge(-1) for file in folder.glob("recordings/**/*.mseed"))
    ]


async def test_a_pause_of_the_daemon_ends_no_recording(tmp_path):
    start = int(time.time()) - 10
    synthetic = scene(start, station=stations(RING_KM[:2]), earthquake=[quake(30)], duration_s=150)
    flags = "--data", tmp_path, "--set=mqtt.embedded_port=0", "--set=recorder.max_length_s=30"
    async with playing(synthetic.packets(0.25)) as server:
        flags += "--seedlink", f":{server.port}", "--set=seedlink.0.backfill_s=100", "--jsonl"
        with daemon(*flags) as live:
            await until(lambda: printed(live, "recorder") and time.time() > start + 38)
            live.popen.send_signal(signal.SIGSTOP)
            await asyncio.sleep(12)  # A station counts as silent after 10.5 s.
            live.popen.send_signal(signal.SIGCONT)
            await until(lambda: len(printed(live, "recording")) >= 2)
    assert {stop["cause"] for stop in printed(live, "recorder", state="stop")} == {"max-length"}
    assert printed(live, "health", state="silent") == []
    assert [[end > 62 for _, end in own] for own in spans_s(tmp_path, start)] == [[True] * 3] * 2


async def test_a_backfill_completes_the_recording_that_an_outage_cut_short(tmp_path):
    packets = list(scene(station=stations(RING_KM[:1]), duration_s=120).packets(1))
    flags = "--data", tmp_path, "--set=mqtt.embedded_port=0", "--jsonl", *FAST
    async with serving(packets[:72]) as server:
        with daemon("--seedlink", f":{server.port}", *flags) as live:
            await until(lambda: printed(live, "recording"))
            assert spans_s(tmp_path, START) == [[(0, pytest.approx(24, abs=0.1))] * 3]
            add(server, packets[72:])
            await until(lambda: printed(live, "recording", revision=2))
    ((first, *others),) = spans_s(tmp_path, START)
    assert (first[0], first[1] > 43, others) == (0, True, [first] * 2)
    *_, last = orders = printed(live, "recorder")
    assert (last["cause"], [o["state"] for o in orders].count("stop")) == ("data-ended", 1)


def test_a_replay_that_cannot_write_fails_with_the_cause(data_set, tmp_path):
    def limit_files():
        resource.setrlimit(resource.RLIMIT_FSIZE, (200_000, 200_000))

    command = "replay", data_set / "waveforms", "--inventory", data_set / "stations.xml", "--data"
    (tmp_path / "recordings").touch()
    failures = {
        "recordings in .* are not whole: Not a directory": onsetd(*command, tmp_path),
        "archive in .* cannot be written": onsetd(*command, tmp_path / "b", preexec_fn=limit_files),
    }
    for words, done in failures.items():
        assert (done.returncode, "Traceback" in done.stderr) == (1, False)
        assert re.search(words, done.stderr.splitlines()[-1])


async def test_a_daemon_that_cannot_write_is_not_ready_and_writes_it_all_once_it_can(tmp_path):
    def readiness():
        return get(live.url + "readyz")[1]

    synthetic = scene(earthquake=[quake(40)], duration_s=2000)
    packets = list(synthetic.packets(1))
    flags = "--data", tmp_path / "data", "--inventory", written_inventory(tmp_path, synthetic)
    async with serving(packets[: 18 * 20]) as server:
        flags += "--seedlink", f":{server.port}", "--set=mqtt.embedded_port=0", "--jsonl"
        with daemon(*flags, *FAST) as live:
            await until(lambda: readiness() == "ready\n")
            # The system refuses each write, as on a full disk.
            process = psutil.Process(live.popen.pid)
            usual = process.rlimit(resource.RLIMIT_FSIZE)
            process.rlimit(resource.RLIMIT_FSIZE, (1, usual[1]))
            add(server, packets[18 * 20 : 18 * 200])
            await until(lambda: len(printed(live, "recorder", state="stop")) == 6)
            await until(lambda: printed(live, "event", state="final"))
            await until(lambda: "archive: " in readiness() and "recordings: " in readiness())
            process.rlimit(resource.RLIMIT_FSIZE, usual)
            more = (packets[n : n + 18] for n in range(18 * 200, len(packets), 18))
            while readiness() != "ready\n":
                add(server, next(more))
                await asyncio.sleep(0.1)
    held = rows(tmp_path)
    assert [len(held[table]) for table in ("events", "picks", "recordings")] == [1, 12, 6]


def test_the_catalogues_csv_has_every_event(tmp_path):
    event = event_of(0, state="final", place="somewhere", time=time.time() - 3600)
    with closing(Archive(tmp_path)) as archive:
        archive.write((event.model_copy(update={"id": f"e{n}"}), False) for n in range(10_003))
    flags = "--data", tmp_path, "--seedlink", f":{free_port()}", "--set=mqtt.embedded_port=0"
    with daemon(*flags) as live:
        text = get(live.url + "page/catalogue.csv")[1]
        feed = json.loads(get(live.url + "feeds/all_day.geojson")[1])
    assert len({row["event_id"] for row in csv.DictReader(io.StringIO(text))}) == 10_003
    assert feed["metadata"]["title"].endswith("(10000 of 10003)")


def test_the_simulator_does_not_replace_real_station_metadata(tmp_path):
    obspy.read_inventory().write(real := tmp_path / "stations.xml", format="STATIONXML")
    before = real.read_bytes()
    done = onsetd("simulate", "--write-inventory", real, "--write-waveforms", tmp_path / "w")
    assert (done.returncode, real.read_bytes()) == (1, before)
    assert "was not written by the simulator" in done.stderr
