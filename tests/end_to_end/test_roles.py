"""Pickers and a locator as separate processes around Mosquitto, on the Ridgecrest foreshocks."""

import re
import socket
from contextlib import ExitStack, closing
from functools import cache

import pytest

from monitor.archive.database import Archive
from monitor.core.times import parse_time
from monitor.earth.geodesy import distance_km
from tools.harness.datasets import DATA, set_options
from tools.harness.processes import jsonl, latest, wait_for
from tools.harness.real_data import M25, RIDGECREST
from tools.harness.services import FAST, daemon, get, simulator

# Three earthquakes of M1.7 to 2.5 that most stations saw, and some too small to count on.
EXCERPT = DATA / RIDGECREST / "waveforms", "--start", M25[0] - 45, "--end", M25[0] + 235


def is_clear(event):
    return (event["magnitude"] or 0) >= 1.5


@cache
def clear_events_of_one_process():
    events = latest(jsonl("replay", *EXCERPT, *set_options(RIDGECREST)), "event")
    return [event for event in events if is_clear(event)]


def twins(event, others):
    return [o for o in others if abs(parse_time(o["time"]) - parse_time(event["time"])) < 1]


class Cluster:
    def __init__(self, stack, broker_port, folder, subscriber):
        self.stack, self.folder, self.subscriber = stack, folder, subscriber
        self.flags = "--mqtt", f"127.0.0.1:{broker_port}", *set_options(RIDGECREST), *FAST
        self.locator = self.start("locator", "--role", "locate")
        subscriber.expect("status", instance="locator", state="online")
        # While the pickers start, a bound socket keeps the port from being given to another.
        holder = stack.enter_context(socket.socket())
        holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        holder.bind(("127.0.0.1", 0))
        self.port = holder.getsockname()[1]

    def start(self, name, *flags):
        own = "--set", f"instance={name}", "--data", self.folder / name
        return self.stack.enter_context(daemon(*own, *flags, *self.flags))

    def play_to(self, **shards):
        """The data begins once all these pickers wait for it."""
        link = "--seedlink", f"127.0.0.1:{self.port}", "--set", "seedlink.retry_s=0.05"
        pickers = [self.start(n, "--role", "pick", "--shard", s, *link) for n, s in shards.items()]
        play = "--own-times", "--speed", 15, "--packet", 1, "--wait", "--port", self.port
        self.source = self.stack.enter_context(simulator(*EXCERPT, *play))
        return pickers

    def await_first_event(self):
        first = clear_events_of_one_process()[0]
        wait_for(lambda: twins(first, self.subscriber.of("event")), "the first event")

    def same_events(self, within_km):
        """Each clear event of one process, found once; with the cluster's version of it."""
        expected = clear_events_of_one_process()
        assert len(expected) == 3
        self.source.expect("all data has been played")
        for event in expected:
            wait_for(lambda event=event: twins(event, self.subscriber.of("event", state="final")))
        found, pairs = latest(self.subscriber.messages, "event"), []
        for event in expected:
            (twin,) = twins(event, found)
            places = [(e["latitude"], e["longitude"]) for e in (event, twin)]
            assert distance_km(*places) < within_km
            slots = [(a["stream"].rsplit(".", 2)[0], a["phase"]) for a in twin["arrivals"]]
            assert len(slots) == len(set(slots))
            pairs.append((event, twin))
        assert all(twins(e, expected) for e in found if is_clear(e))
        return pairs

    def archived(self, query):
        with closing(Archive(self.folder / "locator", read_only=True)) as archive:
            return {row[0] for row in archive.rows(query)}


@pytest.fixture
def cluster(data, mosquitto, subscriber, tmp_path):
    clear_events_of_one_process()
    with ExitStack() as stack:
        yield Cluster(stack, mosquitto, tmp_path, subscriber)


def stations_of(process):
    return set(
        re.findall(r'onsetd_station_state\{.*station="(.*?)"', get(process.url + "metrics")[1])
    )


def test_two_shards_and_a_locator_find_the_events_of_one_process(cluster):
    pickers = cluster.play_to(one="1/2", two="2/2")
    for event, twin in cluster.same_events(within_km=0.5):
        assert abs(len(twin["arrivals"]) - len(event["arrivals"])) <= 2
        assert twin["magnitude"] == pytest.approx(event["magnitude"], abs=0.1)
    one, two = map(stations_of, pickers)
    assert one and two and not one & two
    assert one | two == stations_of(cluster.locator)
    assert "onsetd_source_connected{" not in get(cluster.locator.url + "metrics")[1]
    query = "SELECT instance FROM event_recordings"
    wait_for(lambda: cluster.archived(query) == {"one", "two"}, "both pickers' recordings")
    assert list((cluster.folder / "one").rglob("*.mseed"))
    assert not list((cluster.folder / "locator").rglob("*.mseed"))


def test_a_locator_killed_in_an_earthquake_loses_no_pick_and_no_event(cluster):
    cluster.play_to(one="1/2", two="2/2")
    cluster.await_first_event()
    cluster.locator.popen.kill()
    cluster.subscriber.expect("status", instance="locator", state="offline")
    cluster.start("locator", "--role", "locate")
    cluster.same_events(within_km=1)
    picks = {pick["id"] for pick in cluster.subscriber.of("pick")}
    wait_for(lambda: picks <= cluster.archived("SELECT id FROM picks"), "every pick")


def test_with_one_shard_killed_the_other_still_gives_the_events(cluster):
    one, _ = cluster.play_to(one="1/2", two="2/2")
    cluster.await_first_event()
    one.popen.kill()
    event, twin = cluster.same_events(within_km=3)[-1]
    assert twin["station_count"] < event["station_count"]


def test_a_second_picker_adds_no_repeats_and_stands_in_for_the_first(cluster):
    one, _ = cluster.play_to(one="1/1", spare="1/1")

    def repeats():
        return re.search(
            r"^onsetd_mqtt_repeats_total (\d+)", get(cluster.locator.url + "metrics")[1], re.M
        )

    cluster.await_first_event()
    wait_for(lambda: int(repeats()[1]) > 20, "the spare's repeats")
    one.popen.kill()
    for event, twin in cluster.same_events(within_km=0.5):
        assert abs(len(twin["arrivals"]) - len(event["arrivals"])) <= 2


def test_a_picker_starts_its_recorders_on_the_locators_event(cluster):
    cluster.flags += "--set", "recorder.start_on=event"
    cluster.play_to(one="1/2", two="2/2")
    for name in ("one", "two"):
        start = cluster.subscriber.expect("recorder", instance=name, state="start", cause="event")
        assert cluster.subscriber.of("event", id=start["cause_id"])


def test_a_picker_keeps_the_locators_alerts_and_the_locator_knows_when_it_is_gone(cluster):
    def rule_is_ready():
        return 'onsetd_alert_rule_ready{rule="any"} 1.0' in get(locator.url + "metrics")[1]

    def alerts_of_the_picker():
        with closing(Archive(cluster.folder / "one", read_only=True)) as archive:
            return archive.rows("SELECT id FROM alerts")

    cluster.locator.stop()
    locator = cluster.start("locator", "--role", "locate", "--set=alert.0.name=any", "--drill")
    assert not rule_is_ready()
    (picker,) = cluster.play_to(one="1/1")
    wait_for(rule_is_ready)
    assert cluster.subscriber.expect("alert", id=wait_for(alerts_of_the_picker)[0][0])
    picker.popen.kill()
    wait_for(lambda: not rule_is_ready())


@pytest.mark.parametrize("streams", ["XX.*", "XX.ST01"])
def test_a_picker_whose_shard_is_empty_is_ready(mosquitto, streams):
    flags = "--mqtt", f":{mosquitto}", "--role", "pick", "--shard", "1/100000", "--streams", streams
    with simulator() as source, daemon("--seedlink", source.address, *flags) as picker:
        wait_for(lambda: get(picker.url + "readyz") == (200, "ready\n"))
        source.stop()
        wait_for(lambda: get(picker.url + "readyz")[0] == 503)
