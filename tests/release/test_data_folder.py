"""What a release stored opens whole in every later version, and what waited in it is sent.

The expected values are read with plain SQL from an untouched copy, not through the code under test.
"""

import asyncio
import json
import os
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import obspy
import pytest

from monitor.archive.database import Archive
from monitor.archive.schema import MIGRATIONS
from monitor.core.codes import station_of
from monitor.outputs.broker import free_port
from simulator.scenario import read_scenario
from simulator.simulation import LEAD_S
from simulator.synthetic import Synthetic
from tests.support.live import serving, until
from tools.harness.processes import jsonl, wait_for
from tools.harness.services import FAST, daemon, get

HERE = Path(__file__).parent
START = 1.7e9


class Stored:
    """A copy of a release's folder for onsetd to open, and the rows that it held before."""

    def __init__(self, release, scratch):
        # New modification times keep the recordings within `recorder.max_age_days`.
        self.folder = shutil.copytree(release, scratch / "copy", copy_function=shutil.copyfile)
        self.data = self.folder / "data"
        self._untouched = shutil.copyfile(release / "data" / "archive.sqlite", scratch / "before")
        self.files = {file.name: file.read_bytes() for file in release.rglob("*.mseed")}
        self.events = self.messages("events JOIN event_revisions USING (id, revision)")

    def column(self, query):
        with closing(sqlite3.connect(self._untouched)) as connection:
            return [json.loads(row[0]) for row in connection.execute(query)]

    def messages(self, table):
        return self.column(f"SELECT message FROM {table}")

    def move_positions_to(self, address):
        """They are stored under their server's address, and a test's server takes a free port."""
        (by_server,) = self.column("SELECT value FROM state WHERE key = 'positions'")
        ((server, positions),) = by_server.items()
        with closing(sqlite3.connect(self.data / "archive.sqlite")) as connection, connection:
            query = "UPDATE state SET value = replace(value, ?, ?)"
            connection.execute(query, (server.split()[0], address))
        return {station: sequence for station, (sequence, _) in positions.items()}


@pytest.fixture(params=sorted(HERE.glob("*/data")), ids=lambda data: data.parent.name)
def stored(request, tmp_path):
    return Stored(request.param.parent, tmp_path)


def holds(later, earlier):
    """Whether a value has all of an earlier one. Later versions may add fields, at any depth."""
    if isinstance(earlier, dict):
        return all(name in later and holds(later[name], value) for name, value in earlier.items())
    if isinstance(earlier, list):
        return len(later) == len(earlier) and all(map(holds, later, earlier))
    return later == earlier


def missing(expected, found):
    return [(m["id"], m["revision"]) for m in expected if not any(holds(f, m) for f in found)]


def test_the_folder_has_something_of_every_kind(stored):
    assert sorted(event["state"] for event in stored.events) == ["final", "provisional"]
    assert min(event["revision"] for event in stored.events) > 3
    kinds = {message["type"] for message in stored.messages("outbox")}
    assert kinds == {"pick", "amplitude", "event", "alert", "recording"}
    assert len(stored.files) == len(stored.messages("recordings")) == 8


def test_the_events_command_gives_every_stored_message_and_file(stored):
    assert missing(stored.events, jsonl("events", "--data", stored.data)) == []
    shown = [m for e in stored.events for m in jsonl("events", e["id"], "--data", stored.data)]
    for table in ("picks", "amplitudes", "alerts", "recordings"):
        assert missing(stored.messages(table), shown) == []
    for recording in (message for message in shown if message["type"] == "recording"):
        traces = obspy.read(stored.data / recording["path"])
        assert sorted(trace.id for trace in traces) == recording["streams"]


async def test_a_daemon_sends_what_waited_resumes_and_ends_the_open_event(
    stored, mosquitto, subscriber
):
    (unfinished,) = (event for event in stored.events if event["state"] == "provisional")
    packets = Synthetic(read_scenario(HERE / "scenario.toml"), START).packets(1, LEAD_S)
    async with serving(packets) as server:
        address, ring = f"127.0.0.1:{server.port}", server.ring
        last_read = stored.move_positions_to(address)
        unread = sum(
            n > last_read[station_of(ring[n].stream)] for n in range(ring.oldest, ring.next)
        )
        assert 0 < unread < ring.next - 500
        flags = "--seedlink", address, "--mqtt", f"127.0.0.1:{mosquitto}", *FAST
        with daemon(stored.folder / "onsetd.toml", *flags) as live:

            def text(route):
                return get(live.url + route)[1]

            await until(lambda: subscriber.of("event", state="final") and not server.backlog)
            await until(
                lambda: f'packets_total{{source="{address}"}} {unread}.0' in text("metrics")
            )
            pages = {e["id"]: json.loads(text(f"page/events/{e['id']}")) for e in stored.events}
            assert await asyncio.to_thread(live.stop) == 0

    assert missing(stored.messages("outbox"), subscriber.messages) == []
    assert {event["id"] for event in subscriber.of("event")} == {unfinished["id"]}
    assert subscriber.of("event", state="final")[0]["revision"] > unfinished["revision"]
    assert {alert["id"] for alert in subscriber.of("alert")} == {
        alert["id"] for alert in stored.messages("alerts") if alert["event_id"] == unfinished["id"]
    }
    assert len(subscriber.of("alert", state="issued")) == 1
    for event in stored.messages("event_revisions"):
        kept = pages[event["id"]]["revisions"][event["revision"] - 1]
        assert (kept["latitude"], kept["magnitude"]) == (event["latitude"], event["magnitude"])
    files = {file.name: file.read_bytes() for file in stored.data.rglob("*.mseed")}
    # A recording that the stop cut short may be written again, longer.
    assert [name for name, data in stored.files.items() if not files[name].startswith(data)] == []
    assert "error" not in live.output.lower()


def test_the_migration_changes_no_stored_row(stored):
    with closing(Archive(stored.data)) as archive:
        assert archive.rows("PRAGMA user_version") == [(len(MIGRATIONS),)]
        for table in ("picks", "amplitudes", "event_revisions", "alerts", "recordings", "outbox"):
            rows = archive.rows(f"SELECT message FROM {table}")
            assert [json.loads(text) for (text,) in rows] == stored.messages(table)
        assert archive.undelivered() == []


def test_its_recordings_outlast_a_replay_and_keep_to_a_daemons_limits(stored, data_set):
    files = list(stored.data.rglob("*.mseed"))
    for file in files:
        os.utime(file, (0, 0))
    jsonl("replay", data_set / "waveforms", "--data", stored.data)
    assert {file.name: file.read_bytes() for file in files} == stored.files
    assert missing(stored.events, jsonl("events", "--data", stored.data)) == []
    with daemon(
        "--data", stored.data, "--seedlink", f":{free_port()}", "--set=mqtt.embedded_port=0"
    ) as live:
        wait_for(lambda: live.output.count("recorder.max_age_days is 90") == len(files))
    assert [file for file in files if file.exists()] == []
