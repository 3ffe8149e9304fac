from tools.harness.processes import jsonl, onsetd


def test_score_finds_the_truth_of_a_scenario_from_waveforms_or_saved_messages(data_set, tmp_path):
    bulletin, inventory = (
        ("--bulletin", data_set / "picks.csv", "--bulletin", data_set / "events.csv"),
        ("--inventory", data_set / "stations.xml"),
    )
    (figures,) = jsonl("score", data_set / "waveforms", *bulletin, *inventory)
    assert [
        figures[key]
        for key in (
            "triggered_within_0.32s",
            "p_within_0.1s",
            "s_within_0.2s",
            "polarity_right",
            "events_found",
        )
    ] == [1] * 5
    (saved := tmp_path / "run.jsonl").write_text(
        onsetd("replay", data_set / "waveforms", *inventory, "--jsonl").stdout
    )
    assert jsonl("score", saved, *bulletin) == [figures]
