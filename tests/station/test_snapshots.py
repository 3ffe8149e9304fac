import numpy as np
import pytest

from monitor.config import Settings
from monitor.station.stage import StationStage
from tests.support.scenes import RING_KM, START, arrival, scene, stations

SCENE = scene(station=stations(RING_KM[:1]), duration_s=30)
VERTICAL = "XX.S0..HHZ"


def feed(stage, start_s, end_s, skip=""):
    for packet in SCENE.packets(1):
        if start_s <= packet.start - START < end_s and packet.stream != skip:
            stage.receive([packet], packet.end + 0.5)


@pytest.fixture
def stage():
    return StationStage(Settings(), SCENE.inventory)


def test_a_condition_is_a_snapshot_of_the_vertical_with_the_other_channels_faults(stage):
    feed(stage, 0, 2)
    early = stage.view.condition("XX.S0", START + 2.5, 5)
    feed(stage, 2, 30, skip="XX.S0..HHE")
    late = stage.view.condition("XX.S0", START + 30.5, 5)
    assert (early.is_warm, early.data_time, early.silent_streams) == (False, START + 2, [])
    assert (late.is_warm, late.data_time, late.silent_streams) == (True, START + 30, ["XX.S0..HHE"])
    assert (late.stream, late.latency_s, late.packet_length_s) == (VERTICAL, 0.5, 1)
    assert stage.view.components("XX.S0") == [VERTICAL, "XX.S0..HHE", "XX.S0..HHN"]
    assert stage.view.components("XX.NONE") == []


def test_a_cursor_gives_each_sample_and_score_once_until_the_channel_starts_anew(stage):
    feed(stage, 0, 3)
    cursor = stage.view.follow(VERTICAL)
    first, first_scores = cursor.new_samples(7), cursor.new_scores()
    assert (cursor.new_samples(7), cursor.new_scores()) == (None, None)
    feed(stage, 3, 5)
    second = cursor.new_samples(1)
    whole = stage.view.samples(VERTICAL, START, START + 5)
    assert np.array_equal(np.concatenate([first.samples, second.samples]), whole.samples)
    assert cursor.new_scores().times[0] - first_scores.times[-1] == pytest.approx(0.04, abs=1e-4)
    assert cursor.is_current
    feed(stage, 27, 30)
    assert not cursor.is_current


def test_an_onset_has_the_scores_before_it_and_later_the_motion_after_it(stage):
    onset = arrival(SCENE)
    feed(stage, 0, 19)
    cursor = stage.view.around_onset(VERTICAL, onset)
    feed(stage, 19, 30)
    scores, motion = cursor.scores, cursor.motion(before_s=2, after_s=8)
    assert scores.times[np.argmax(scores.scores > scores.threshold)] == pytest.approx(
        onset, abs=0.1
    )
    assert (motion.values.shape, motion.onset_index, motion.is_oriented) == ((3, 1000), 200, True)
