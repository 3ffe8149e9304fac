import asyncio
import errno
import os
import sys
from collections import Counter

import numpy as np
import obspy
import pytest
from aiohttp import web
from aiohttp.test_utils import TestServer

from monitor.archive import recordings
from monitor.config import Settings
from monitor.config.outputs import AlertSettings
from monitor.earth.models import BUILT_IN
from monitor.earth.rays import Rays
from monitor.messages import Status, revised
from monitor.outputs.receivers import DeliveryError, Receiver, post_webhook, run_command
from monitor.pipeline import NetworkPipeline, StationPipeline, is_public
from monitor.policy.alerts import AlertRules
from tests.support.messages import EVENT
from tests.support.scenes import (
    RING_KM,
    START,
    arrival,
    of,
    quake,
    replay,
    scene,
    standing,
    stations,
)

SPIKE = [{"kind": "spike", "station": "XX.S0", "at_s": 20, "size": 500}]
NOTE = Status(id="s", instance="a-b", state="online")


def starts(messages):
    return of(messages, "recorder", state="start", revision=1)


def test_a_start_follows_its_trigger_is_renewed_and_stops_after_the_coda():
    synthetic = scene(station=stations(RING_KM[:1]), duration_s=140)
    messages = replay(synthetic, recorder={"post_event_s": 10})
    *renewed, stop = of(messages, "recorder")
    assert messages[messages.index(renewed[0]) - 1].type == "trigger"
    assert renewed[0].start_time == pytest.approx(arrival(synthetic) - 30, abs=0.1)
    assert 0 < np.diff([start.expires_at for start in renewed]).max() < 30
    assert (stop.state, stop.cause, stop.id) == ("stop", "coda-decayed", renewed[0].id)
    assert 25 < stop.end_time - arrival(synthetic) < 80


def test_a_new_trigger_extends_a_recording_up_to_its_maximum_length():
    synthetic = scene(
        station=stations(RING_KM[:1]),
        duration_s=170,
        earthquake=[quake(t, magnitude=1.5) for t in range(15, 160, 25)],
    )
    stop = of(replay(synthetic, recorder={"max_length_s": 100}), "recorder", state="stop")[0]
    assert (stop.cause, stop.end_time - stop.start_time) == ("max-length", pytest.approx(130))


@pytest.mark.parametrize(
    ("policy", "count"),
    [("trigger", 6), ("confirmation", 6), ("coincidence", 7), ("event", 7), ("never", 0)],
)
def test_policies_start_the_stations_that_they_name(policy, count):
    deaf = {**stations([(0, 40)], noise_m_s=1e-3)[0], "code": "XX.DEAF"}
    assert (
        len(starts(replay(scene(station=[*stations(), deaf]), recorder={"start_on": policy})))
        == count
    )
    spiked = replay(scene(earthquake=[], disturbance=SPIKE), recorder={"start_on": policy})
    assert len(starts(spiked)) == (policy == "trigger")


@pytest.mark.parametrize("keep", [False, True])
def test_a_lone_spike_leaves_no_file_and_no_alert(tmp_path, keep):
    rules = [{"name": "any"}, {"name": "shaking", "min_pgv_m_s": 1e-7}]
    messages = replay(
        scene(earthquake=[], disturbance=SPIKE),
        data_dir=tmp_path,
        alert=rules,
        recorder={"keep_retracted": keep},
    )
    assert of(messages, "recorder")[-1].cause == "retracted"
    assert not of(messages, "alert")
    assert len(list(tmp_path.rglob("*.mseed"))) == keep


def test_a_file_holds_exactly_what_came_with_its_gap(tmp_path):
    synthetic = scene(station=stations(RING_KM[:1]), earthquake=[quake(100)], duration_s=125)
    packets = [p for p in synthetic.packets(1) if p.start != START + 85]
    (file,) = of(
        replay(synthetic, [*packets[:270], *packets[260:]], data_dir=tmp_path), "recording"
    )
    written = obspy.read(tmp_path / file.path)
    assert [gap[6] for gap in written.get_gaps()] == pytest.approx([1] * 3, abs=0.011)
    for stream in file.streams:
        source = np.concatenate(
            [
                p.between(file.start_time, file.end_time).samples
                for p in packets
                if p.stream == stream
            ]
        )
        assert np.array_equal(
            np.concatenate([trace.data for trace in written.select(id=stream)]), source
        )


def test_limits_delete_the_oldest_files(tmp_path):
    written = of(replay(scene(), data_dir=tmp_path), "recording")
    os.utime(tmp_path / written[0].path, (0, 0))
    room_mb = sum(file.size_bytes for file in written[2:]) / 1e6
    replay(scene(earthquake=[]), data_dir=tmp_path, recorder={"max_size_mb": room_mb + 1e-6})
    assert len(list(tmp_path.rglob("*.mseed"))) == 4
    assert not (tmp_path / written[0].path).exists()


def test_a_full_disk_is_reported_once_and_stops_nothing(tmp_path, monkeypatch, caplog):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(recordings, "write_atomically", full)
    messages = replay(scene(duration_s=190, earthquake=[quake(), quake(150)]), data_dir=tmp_path)
    assert len(standing(messages, "event")) == 2
    assert caplog.text.count("No space left") == 1


def test_old_data_is_marked_late_and_recorded_but_starts_no_recorder_and_no_alert(tmp_path):
    synthetic, now = scene(), START + 3600
    settings = Settings(
        data_dir=tmp_path, alert=[{"name": "any"}, {"name": "shaking", "min_pgv_m_s": 1e-7}]
    )
    picking, locating = (
        StationPipeline(settings, synthetic.inventory),
        NetworkPipeline(settings, synthetic.inventory),
    )
    messages = picking.receive(synthetic.packets(1), now) + picking.finish(now)
    public = list(
        filter(is_public, messages + locating.receive(messages, now) + locating.finish(now))
    )
    assert {(m.type, m.late) for m in public} == {
        (kind, True) for kind in ("trigger", "pick", "amplitude", "event")
    }
    assert len(picking.take_recordings()) == 6


def alerts(changes, **rule):
    rules, event = AlertRules([AlertSettings(name="r", **rule)], Rays(BUILT_IN["iasp91"])), EVENT
    found = []
    for change in changes:
        event = revised(event, **change)
        found += rules.receive(event)
    return found


def test_an_alert_is_issued_updated_and_cancelled_once_each():
    sizes = [{"magnitude": size} for size in (2.5, 3.1, 2.9, 3.2, 3.6, 3.7)]
    found = alerts([*sizes, {"latitude": 35.2}, {"state": "retracted"}, {}], min_magnitude=3)
    assert [alert.state for alert in found] == ["issued", "updated", "updated", "cancelled"]
    assert [alert.revision for alert in found] == [1, 2, 3, 4]


@pytest.mark.parametrize(
    ("rule", "count"),
    [
        ({"min_stations": 5, "methods": ["network"]}, 1),
        ({"min_stations": 6}, 0),
        ({"methods": ["single-station"]}, 0),
        ({"latitude": 35.5, "longitude": 135, "max_distance_km": 60}, 1),
        ({"latitude": 35.5, "longitude": 135, "max_distance_km": 50}, 0),
        ({"region": [(34, 134), (36, 134), (35, 137)]}, 1),
        ({"region": [(35.3, 134), (36, 135), (35.3, 136)]}, 0),
        ({"region": [(35.3, 134), (36, 135), (35.3, 136)], "max_distance_km": 40}, 1),
    ],
)
def test_rules_go_by_their_conditions(rule, count):
    assert len(alerts([{}], **rule)) == count


def test_sites_get_their_distance_and_s_arrival():
    (site,) = alerts([{}], site=[{"name": "Town", "latitude": 35.3, "longitude": 135}])[0].sites
    assert (site.distance_km, site.s_arrival - START) == pytest.approx(
        (33.3, np.hypot(33.3, 10) / 3.36), abs=0.05
    )


def test_shaking_alerts_once_and_needs_no_event():
    rules = [{"name": "weak", "min_pga_m_s2": 1e-3}, {"name": "strong", "min_pgv_m_s": 1}]
    messages = replay(
        scene(station=stations(RING_KM[:2])), alert=rules, network={"single_station": "never"}
    )
    (issued,) = of(messages, "alert", state="issued")
    assert (issued.rule, issued.event_id, issued.station) == ("weak", None, "XX.S0")
    assert issued.pga_m_s2 >= 1e-3


async def test_a_command_gets_variables_but_no_shell_and_no_secrets(tmp_path, monkeypatch):
    monkeypatch.setenv("ONSETD_MQTT__PASSWORD", "hush")
    code = "import os, sys; open(sys.argv[1], 'w').write(repr((sys.argv[2], dict(os.environ))))"
    await run_command([sys.executable, "-c", code, str(tmp_path / "out"), "$HOME; *"], 30, NOTE)
    seen = (tmp_path / "out").read_text()
    assert "'$HOME; *'" in seen
    assert "'ONSETD_MESSAGE_STATE': 'online'" in seen
    assert "hush" not in seen
    with pytest.raises(DeliveryError, match="killed"):
        await run_command([sys.executable, "-c", "import signal; signal.pause()"], 0.2, NOTE)


async def test_a_receiver_that_raises_is_counted_and_goes_on(caplog):
    async def broken(message):
        raise KeyError("hush")

    receiver = Receiver("r", broken, outcomes := Counter())
    task = asyncio.create_task(receiver.run())
    receiver.put(NOTE)
    receiver.put(NOTE)
    await receiver.drained()
    assert task.cancel()
    assert (+outcomes, caplog.messages) == ({("r", "failed"): 2}, ["r: KeyError"])


async def test_a_webhook_follows_no_redirect_and_a_hung_one_delays_no_other():
    paths, outcomes = [], Counter()

    async def handle(request):
        paths.append(request.path)
        if request.path == "/hang":
            await asyncio.Future()
        return web.Response(
            status=307 if request.path == "/moved" else 200, headers={"Location": "/other"}
        )

    app = web.Application()
    app.router.add_post("/{name}", handle)
    async with TestServer(app) as server:
        rule = AlertSettings(name="r", timeout_s=100)

        def receiver(path, **changes):
            own = AlertSettings(
                **rule.model_dump() | changes | {"webhook": str(server.make_url(path))}
            )
            return Receiver(path, lambda message: post_webhook(own, message), outcomes)

        receivers = [
            receiver("/hang"),
            receiver("/moved"),
            receiver("/ok"),
            receiver("/hang", timeout_s=0.1, retries=1),
        ]
        tasks = [asyncio.create_task(each.run()) for each in receivers]
        for each in receivers:
            each.put(NOTE)
        for each in receivers[1:]:
            await each.drained()
        for task in tasks:
            task.cancel()
    assert +outcomes == {("/moved", "failed"): 1, ("/ok", "delivered"): 1, ("/hang", "failed"): 1}
    assert "/other" not in paths
