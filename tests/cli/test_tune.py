from monitor.config import Settings, load_settings
from tests.support.scenes import stations, write_scenario
from tools.harness.processes import jsonl, onsetd


def test_tune_prints_settings_that_meet_the_budget(tmp_path):
    thumps = [
        {"kind": "thump", "station": "XX.S0", "at_s": time, "size": 12} for time in (30, 60, 90)
    ]
    scenario = write_scenario(
        tmp_path / "s.toml",
        earthquake=[],
        disturbance=thumps,
        duration_s=120,
        station=stations()[:2],
    )
    onsetd("simulate", scenario, "--write-waveforms", tmp_path / "noise")
    assert any(m["type"] == "trigger" for m in jsonl("replay", tmp_path / "noise"))
    (config := tmp_path / "tuned.toml").write_text(
        onsetd("tune", tmp_path / "noise", "--budget", 1).stdout
    )
    noisy, quiet = (override.threshold for override in load_settings(config).trigger.override)
    assert quiet < Settings().trigger.base_threshold < noisy
    assert not any(
        m["type"] == "trigger" for m in jsonl("replay", tmp_path / "noise", "--config", config)
    )
