import obspy

from tools.training import recordings


def test_only_the_permitted_recordings_are_read(data, monkeypatch):
    read, files = obspy.read, []
    monkeypatch.setattr(obspy, "read", lambda file: files.append(file) or read(file))
    clips = [*recordings.records(data), *recordings.storm(data)]
    for name in recordings.NOISE_SETS:
        count = len(list((data / name / "waveforms").iterdir()))
        assert len(list(recordings.noise(data, name))) == count - round(count / 4)
    assert {file.split("/")[-3] for file in files} == {
        *("ncedc_phasenet", "ncedc_p_only", "stead_sample", "ridgecrest_continuous"),
        *recordings.NOISE_SETS,
    }
    # Ridgecrest's files end 45.5 minutes after the calm does.
    assert max(clip.length_s for clip in clips) < 45.5 * 60 + 0.1
