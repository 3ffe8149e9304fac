import obspy

from tools.training import recordings
from tools.training.clip import RATE


def test_weiyuan_and_calm_ridgecrest_are_never_trained_on(data, monkeypatch):
    read, files = obspy.read, []
    monkeypatch.setattr(obspy, "read", lambda file: files.append(file) or read(file))
    clips = [c for name in recordings.EARTHQUAKE_SETS for c in recordings.earthquakes(data, name)]
    assert {file.split("/")[-3] for file in files} == {name for c in clips for name in c.sets}
    assert not any("weiyuan" in file for file in files)
    # Ridgecrest's files end 45.5 minutes after the calm does.
    assert max(clip.length_s for clip in clips) < 45.5 * 60 + 0.1


def test_the_labels_of_a_set_at_other_rates_and_with_early_picks_lie_on_its_onsets(data):
    lags_s = []
    for clip in recordings.earthquakes(data, "nz_alpine"):
        first = round(clip.labels[0].time_s * RATE) - 50
        motion = abs(clip.motion[0, first : first + 80])
        if motion.max() > 8 * motion[:30].max():
            lags_s.append((motion > 2 * motion[:30].max()).argmax() / RATE - 0.5)
    assert len(lags_s) > 5
    assert abs(sorted(lags_s)[len(lags_s) // 2]) < 0.03


def test_every_noise_set_is_left_out_by_one_fold():
    left_out = [name for names in recordings.FOLDS.values() for name in names]
    assert sorted(name for name in left_out if "noise" in name) == sorted(recordings.NOISE_SETS)
    assert set(left_out) <= {*recordings.NOISE_SETS, *recordings.EARTHQUAKE_SETS}
