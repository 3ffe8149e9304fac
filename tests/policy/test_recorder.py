import numpy as np
import pytest

from monitor.config import Settings
from monitor.pipeline.station import StationPipeline
from tests.support.scenes import RING_KM, arrival, of, quake, replay, scene, stations

SPIKE = [{"kind": "spike", "station": "XX.S0", "at_s": 20, "size": 500}]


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


@pytest.mark.parametrize(
    ("policy", "count"), [("trigger", 6), ("confirmation", 6), ("coincidence", 6), ("never", 0)]
)
def test_shaking_starts_a_recording_that_no_trigger_has(policy, count):
    deaf = {"trigger": {"threshold": 1e6}, "recorder": {"start_on": policy}}
    started = starts(replay(scene(earthquake=[quake(magnitude=5)]), **deaf))
    assert [start.cause for start in started] == ["shaking"] * count
    assert not starts(replay(scene(earthquake=[quake(magnitude=1.5)]), **deaf))


def test_an_onset_past_the_maximum_length_starts_a_new_recording_though_no_check_came_between():
    synthetic = scene(
        station=stations(RING_KM[:1]), duration_s=140, earthquake=[quake(), quake(120)]
    )
    pipeline = StationPipeline(Settings(recorder={"max_length_s": 60}), synthetic.inventory)
    messages = [
        m for packet in synthetic.packets(1) for m in pipeline.receive([packet], packet.end)
    ]
    assert [order.cause for order in of(messages, "recorder")] == [
        "trigger",
        "max-length",
        "trigger",
    ]
