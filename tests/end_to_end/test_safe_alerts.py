"""No old or pretended alert passes for a real one, and a rule that cannot fire is reported."""

import json
import signal
import time
from collections import Counter

import psutil
import pytest

from monitor.formats.text.alert_wording import station_intensity
from monitor.messages import parse
from tests.support.live import playing, serving, until, written_inventory
from tests.support.scenes import RING_KM, at, quake, scene, stations, write_scenario
from tools.harness.datasets import set_options
from tools.harness.mail import mailbox
from tools.harness.processes import jsonl, onsetd, printed, wait_for
from tools.harness.services import FAST, daemon, get, simulator
from tools.harness.webhook import appending_command


def lines_of(path):
    return [json.loads(line) for line in path.read_text().splitlines()] if path.exists() else []


def flags_for(folder, synthetic, server, inventory="stations.xml", **rule):
    """For a daemon with one rule, whose command writes to the file `siren`."""
    rule = {
        "name": "felt",
        "command": json.dumps(appending_command(folder / "siren")),
    } | rule
    rule = rule if "min_intensity" in rule else {"min_magnitude": 4} | rule
    return (
        *("--seedlink", f":{server.port}", "--set=seedlink.0.backfill_s=1000", "--jsonl"),
        *("--inventory", written_inventory(folder, synthetic, inventory)),
        *(f"--set=alert.0.{name}={value}" for name, value in rule.items()),
        *("--set=mqtt.embedded_port=0", "--set=alert.0.site.0.name=Trona"),
        *(f"--set=alert.0.site.0.{name}={value}" for name, value in at(30, 20).items()),
    )


async def test_a_command_runs_once_for_a_real_and_timely_alert(tmp_path, mosquitto, subscriber):
    synthetic = scene(int(time.time()) - 10, earthquake=[quake(25, magnitude=6)], duration_s=200)
    async with playing(synthetic.packets(0.25)) as server:
        flags = *flags_for(tmp_path, synthetic, server), "--mqtt", f"127.0.0.1:{mosquitto}"
        with daemon(*flags) as live:
            await until(lambda: subscriber.of("alert", state="updated"))
            assert get(live.url + "readyz") == (200, "ready\n")
            assert 'onsetd_alert_rule_ready{rule="felt"} 1.0' in get(live.url + "metrics")[1]
    found = {(m["topic"], m["late"], m["test"]) for m in subscriber.of("alert")}
    assert found == {("onsetd/v1/alert/felt", False, False)}
    assert [alert["state"] for alert in lines_of(tmp_path / "siren")] == ["issued"]


@pytest.mark.parametrize("is_drill", [False, True])
async def test_playback_reaches_the_real_topic_and_the_command_only_in_a_drill(
    tmp_path, mosquitto, subscriber, is_drill
):
    synthetic = scene(earthquake=[quake(magnitude=5)])
    async with serving(synthetic.packets(1)) as server:
        flags = *flags_for(tmp_path, synthetic, server), "--mqtt", f"127.0.0.1:{mosquitto}"
        with daemon(*flags, *FAST, *["--drill"] * is_drill):
            await until(lambda: subscriber.of("alert") and subscriber.of("event", state="final"))
    topic = "onsetd/v1/alert/felt" if is_drill else "onsetd/v1/test/alert/felt"
    assert {(m["topic"], m["test"]) for m in subscriber.of("alert")} == {(topic, True)}
    assert len(lines_of(tmp_path / "siren")) == is_drill


@pytest.mark.parametrize(
    ("sensor", "rule"),
    # So near an M7, the seismometers all clip and may give it no magnitude.
    [("accelerometer", {"min_magnitude": 6}), ("broadband", {"min_intensity": 4})],
)
async def test_an_earthquake_that_comes_in_a_backfill_is_told_once_in_the_past_tense(
    tmp_path, sensor, rule
):
    story = {"station": stations(sensor=sensor), "earthquake": [quake(40, magnitude=7)]}
    synthetic = scene(int(time.time()) - 135, **story, duration_s=400)
    with mailbox() as box:
        async with playing(synthetic.packets(1)) as server:
            with daemon(
                *flags_for(tmp_path, synthetic, server, **rule, notify=box.address)
            ) as live:
                await until(lambda: box.mails and printed(live, "event", state="final"), 150)
                cap = get(live.url + "feeds/cap.atom")[1]
    assert {alert["late"] for alert in printed(live, "alert")} == {True}
    (text,) = box.texts
    assert (text[:12], " occurred at " in text) == ("Late report:", True)
    assert (text.endswith("was likely at Trona."), "expected" in cap) == (True, False)
    assert ("alert felt: Late report" in live.output, lines_of(tmp_path / "siren")) == (True, [])


@pytest.mark.parametrize(
    ("delay_s", "inventory", "count", "words"),
    [
        (35, "stations.xml", 6, "the data of all stations is over 30 s late"),
        (0, "stations.csv", 6, "the inventory has no response"),
        (0, "stations.xml", 3, "too few stations are working: 3 of the 4 sites"),
    ],
)
async def test_a_rule_that_cannot_fire_is_named_everywhere(
    tmp_path, delay_s, inventory, count, words
):
    places, quakes = stations(RING_KM[:count]), [quake(30, magnitude=5.7)] * bool(delay_s)
    synthetic = scene(int(time.time()) - 60, station=places, earthquake=quakes, duration_s=300)
    with mailbox() as duty, mailbox() as people:
        async with playing(synthetic.packets(1), delay_s) as server:
            rule = {"min_stations": 4, "notify": people.address}
            flags = flags_for(tmp_path, synthetic, server, inventory, **rule)
            with daemon(*flags, f"--set=health.notify={duty.address}") as live:
                await until(lambda: duty.mails and len(people.mails) == len(quakes), 120)
                status, reasons = get(live.url + "readyz")
                banner, metrics = get(live.url + "page/warnings")[1], get(live.url + "metrics")[1]
    assert (status, 'onsetd_alert_rule_ready{rule="felt"} 0.0' in metrics) == (503, True)
    for text in (reasons, banner, live.output, duty.texts[0]):
        assert f"lert rule felt cannot fire: {words}" in text
    assert [text[:12] for text in people.texts] == ["Late report:"] * len(quakes)
    assert lines_of(tmp_path / "siren") == []


async def test_each_recipient_gets_one_copy_though_another_is_refused(tmp_path):
    synthetic = scene(earthquake=[quake(magnitude=4.6)])
    with mailbox() as box:
        rule = {"notify": f"{box.address},refused@example.org,chief@example.org", "retries": 2}
        async with serving(synthetic.packets(1)) as server:
            with daemon(*flags_for(tmp_path, synthetic, server, **rule), *FAST) as live:
                await until(lambda: "notify felt 1: gave up" in live.output)
    firsts = [
        to for to, text in zip(box.recipients, box.texts, strict=True) if "Update" not in text
    ]
    assert Counter(firsts) == {"duty@example.org": 1, "chief@example.org": 1}


def test_an_aftershocks_alert_has_its_own_intensity_and_not_the_main_shocks(data):
    flags = "--start", "2019-07-04T17:33:10", "--end", "2019-07-04T17:37:00"
    flags += "--set=alert.0.name=shaking", "--set=alert.0.min_pga_m_s2=0.05"
    flags += "--set=alert.1.name=felt", "--set=alert.1.min_intensity=4"
    name = "ridgecrest_continuous"
    messages = jsonl("replay", data / name / "waveforms", *set_options(name), *flags)
    alerts = [parse(json.dumps(m)) for m in messages if m.get("rule") == "shaking"]
    assert [alert.station for alert in alerts if alert.state == "issued"][:2] == ["PB.B921"] * 2
    for alert in alerts:
        assert alert.intensity == pytest.approx(station_intensity(alert), abs=0.051)


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGTERM])
def test_the_recorders_command_gets_one_stop_for_each_start_however_the_daemon_ends(
    tmp_path, number
):
    # It is too slow for the daemon to wait for, and a start is under way at the end.
    command = [
        "sh",
        "-c",
        'sleep 0.4; exec "$@"',
        "sh",
        *appending_command(log := tmp_path / "log"),
    ]
    flags = f"--set=recorder.command={json.dumps(command)}", "--set=recorder.post_event_s=3000"
    flags += "--set=recorder.max_length_s=3000", "--set=mqtt.embedded_port=0", *FAST
    with (
        simulator(
            write_scenario(tmp_path / "s.toml", duration_s=3000), "--speed", 5, "--wait"
        ) as s,
        daemon("--seedlink", s.address, *flags) as live,
    ):
        wait_for(lambda: len(lines_of(log)) >= 2)
        children = psutil.Process(live.popen.pid).children()
        live.popen.send_signal(number)
        wait_for(lambda: not any(map(is_alive, children)))
    states = {}
    for order in lines_of(log):
        states.setdefault(parse(json.dumps(order)).station, []).append(order["state"])
    assert (len(states) >= 2, {tuple(own) for own in states.values()}) == (
        True,
        {("start", "stop")},
    )


def is_alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@pytest.mark.parametrize(("apart_km", "starts"), [(0.005, 0), (3, 5)])
def test_a_coincidence_counts_the_codes_of_one_site_once(tmp_path, apart_km, starts):
    places = stations([(0, 0), (apart_km, 0), (0, apart_km), (30, 0), (0, 30)])
    thumps = [{"kind": "thump", "station": f"XX.S{n}", "at_s": 20, "size": 300} for n in range(3)]
    scenario = write_scenario(
        tmp_path / "s.toml", station=places, earthquake=[], disturbance=thumps
    )
    files = "--write-waveforms", tmp_path / "w", "--write-inventory", tmp_path / "s.xml"
    assert onsetd("simulate", scenario, *files).returncode == 0
    flags = "--inventory", tmp_path / "s.xml", "--set=recorder.start_on=coincidence"
    messages = jsonl("replay", tmp_path / "w", *flags)
    assert len({m["stream"] for m in messages if m["type"] == "trigger"}) == 3
    assert sum(m["type"] == "recorder" and m["revision"] == 1 for m in messages) == starts
