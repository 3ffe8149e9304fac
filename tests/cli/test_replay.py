import obspy

from tools.harness.processes import jsonl, latest, onsetd


def test_replay_draws_each_pick_and_names_an_unreadable_file(data_set, tmp_path):
    (junk := tmp_path / "notes.txt").write_text("no waveform")
    done = onsetd(
        "replay", junk, data_set / "waveforms", "--streams", "XX.S1", "--plot", tmp_path / "plots"
    )
    assert "notes.txt: skipped" in done.stderr
    assert "pick     XX.S1..HHZ" in done.stdout
    (picture,) = (tmp_path / "plots").iterdir()
    assert picture.read_bytes().startswith(b"\x89PNG")


def test_replay_merges_other_formats_and_skips_the_years_between(data_set, tmp_path):
    for number, trace in enumerate(obspy.read(data_set / "waveforms" / "XX.S1.mseed")):
        trace.stats.starttime -= 20 * 365 * 86400
        trace.write(str(tmp_path / f"{number}.sac"), format="SAC")
    messages = jsonl("replay", data_set / "waveforms" / "XX.S1.mseed", tmp_path)
    picks = [(pick["time"][:4], pick["phase"], pick["late"]) for pick in latest(messages, "pick")]
    assert picks == [(year, phase, False) for year in ("2003", "2023") for phase in "PS"]


def test_an_obspy_pickle_is_not_opened(tmp_path):
    obspy.read().write(str(tmp_path / "a.pickle"), format="PICKLE")
    assert "a.pickle: skipped: not a waveform format" in onsetd("replay", tmp_path).stderr
