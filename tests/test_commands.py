import itertools
import subprocess
import sys
import tomllib
import tracemalloc
import zipfile

import numpy as np
import obspy
import pytest

from harness.datasets import read_inventory
from harness.processes import ROOT, jsonl, latest, onsetd
from monitor.config import Settings, load_settings
from monitor.earth.inventory import Inventory
from monitor.errors import OnsetdError
from monitor.formats.miniseed import encode
from monitor.packet import Packet
from monitor.sources.files import WaveformFiles
from simulator.inventory_writer import write_inventory
from simulator.playback import filled, from_files
from tests.support.scenes import START, quake, scene, stations, write_scenario


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    """A scenario written out in the layout of a data set."""
    folder = tmp_path_factory.mktemp("set")
    spikes = [{"kind": "thump", "station": "XX.S0", "at_s": 5, "size": 30}]
    outputs = (
        "--write-truth",
        folder,
        "--write-waveforms",
        folder / "waveforms",
        "--write-inventory",
        folder / "stations.xml",
    )
    done = onsetd(
        "simulate",
        write_scenario(folder / "s.toml", disturbance=spikes),
        "--start",
        START,
        *outputs,
    )
    assert done.returncode == 0, done.stderr
    return folder


def test_score_finds_the_truth_of_a_scenario_from_waveforms_or_saved_messages(made, tmp_path):
    bulletin, inventory = (
        ("--bulletin", made / "picks.csv", "--bulletin", made / "events.csv"),
        ("--inventory", made / "stations.xml"),
    )
    (figures,) = jsonl("score", made / "waveforms", *bulletin, *inventory)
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
        onsetd("replay", made / "waveforms", *inventory, "--jsonl").stdout
    )
    assert jsonl("score", saved, *bulletin) == [figures]


@pytest.mark.parametrize("flags", [[], ["--associate"], ["--method", "three-station"]])
def test_locate_finds_the_source_of_the_true_picks(made, flags):
    (event,) = jsonl("locate", made / "picks.csv", "--inventory", made / "stations.csv", *flags)
    assert (event["latitude"], event["longitude"], event["depth_km"] / 100) == pytest.approx(
        (35, 135, 0.1), abs=0.005
    )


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


def test_replay_draws_each_pick_and_names_an_unreadable_file(made, tmp_path):
    (junk := tmp_path / "notes.txt").write_text("no waveform")
    done = onsetd(
        "replay", junk, made / "waveforms", "--streams", "XX.S1", "--plot", tmp_path / "plots"
    )
    assert "notes.txt: skipped" in done.stderr
    assert "pick     XX.S1..HHZ" in done.stdout
    (picture,) = (tmp_path / "plots").iterdir()
    assert picture.read_bytes().startswith(b"\x89PNG")


def test_replay_merges_other_formats_and_skips_the_years_between(made, tmp_path):
    for number, trace in enumerate(obspy.read(made / "waveforms" / "XX.S1.mseed")):
        trace.stats.starttime -= 20 * 365 * 86400
        trace.write(str(tmp_path / f"{number}.sac"), format="SAC")
    messages = jsonl("replay", made / "waveforms" / "XX.S1.mseed", tmp_path)
    picks = [(pick["time"][:4], pick["phase"], pick["late"]) for pick in latest(messages, "pick")]
    assert picks == [(year, phase, False) for year in ("2003", "2023") for phase in "PS"]


def test_files_are_not_held_in_memory(tmp_path):
    samples = np.random.default_rng(0).integers(-1000, 1000, 2_000_000, dtype=np.int32)
    obspy.Trace(samples, {"station": "A", "channel": "HHZ", "sampling_rate": 100}).write(
        tmp_path / "a", "MSEED"
    )
    packets = WaveformFiles([tmp_path]).packets(100)
    tracemalloc.start()
    count = sum(len(packet.samples) for packet in packets)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert count == len(samples)
    assert peak < samples.nbytes / 10


def test_playback_shifts_loops_and_writes_an_inventory_that_fits(made, tmp_path):
    inventory = read_inventory([made / "stations.xml"])
    recordings = WaveformFiles([made / "waveforms"], ["XX.S0.*.HHZ"])
    playlist = from_files(recordings, inventory, 1, 2e9, START + 10, START + 13, loop=True)
    assert [p.start - 2e9 for p in itertools.islice(playlist.packets, 5)] == [0, 1, 2, 6, 7]
    write_inventory(tmp_path / "i.xml", inventory, playlist.streams, START, playlist.shift_s)
    ours = read_inventory([tmp_path / "i.xml"]).channel("XX.S0..HHZ", 2e9).response
    assert ours.gain == pytest.approx(6e8)
    response = obspy.read_inventory(tmp_path / "i.xml").get_response(
        "XX.S0..HHZ", obspy.UTCDateTime(2e9)
    )
    assert abs(response.get_evalresp_response_for_frequencies([5.0], "VEL")[0]) == pytest.approx(
        6e8, rel=1e-3
    )


def test_a_seed_fixes_the_samples_however_they_are_packed():
    def samples(packets):
        return np.concatenate([p.samples for p in packets if p.stream == "XX.S0..HHZ"]).tolist()

    synthetic = scene(station=stations()[:1], traffic_per_hour=200, earthquake=[quake(40)])
    full = list(filled(synthetic.packets(0.25), 2, 512))
    assert samples(full) == samples(synthetic.packets(0.1)) != samples(scene(seed=2).packets(1))
    assert 2 < full[0].end - full[0].start < 7.3


def test_config_prints_every_setting_as_toml_that_loads_again():
    printed = onsetd("config", "--set", "trigger.threshold=5", "--seedlink", "example:18001").stdout
    settings = Settings(**tomllib.loads(printed))
    assert (settings.trigger.threshold, settings.seedlink[0].host_and_port) == (
        5,
        ("example", 18001),
    )
    assert "## Ping the server" in printed


def test_the_environment_overrides_the_file_and_the_command_line_both(tmp_path, monkeypatch):
    (file := tmp_path / "c.toml").write_text(
        "Inventory = 's.xml'\n[mqtt]\nusername = 'a'\npassword = 'b'\nkeepalive_s = 1"
    )
    monkeypatch.setenv("ONSETD_MQTT__PASSWORD", "0123")
    monkeypatch.setenv("ONSETD_MQTT__KEEPALIVE_S", "2")
    settings = load_settings(file, assignments=["mqtt.keepalive_s=3"])
    assert (
        settings.mqtt.username,
        settings.mqtt.password.get_secret_value(),
        settings.mqtt.keepalive_s,
    ) == ("a", "0123", 3)
    assert settings.inventory == (str(tmp_path / "s.xml"),)


@pytest.mark.parametrize(
    ("assignment", "words"),
    [
        ("trigger.treshold=3", "did you mean 'threshold'"),
        ("trigger.method=fast", "'spectral'"),
        ("clock", "section.key=value"),
        ("shard=3/2", "from 1 to N"),
    ],
)
def test_a_bad_setting_names_its_cause(assignment, words):
    with pytest.raises(OnsetdError, match=words):
        load_settings(assignments=[assignment])


def test_a_wheel_holds_all_that_the_demo_needs(tmp_path):
    subprocess.run(
        [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path],
        cwd=ROOT,
        check=True,
    )
    names = set(zipfile.ZipFile(next(tmp_path.glob("*.whl"))).namelist())
    files = (f for package in ("monitor", "simulator") for f in (ROOT / package).rglob("*"))
    assert {f.relative_to(ROOT).as_posix() for f in files if f.suffix in (".py", ".toml")} <= names


def test_an_obspy_pickle_is_not_opened(tmp_path):
    obspy.read().write(str(tmp_path / "a.pickle"), format="PICKLE")
    assert "a.pickle: skipped: not a waveform format" in onsetd("replay", tmp_path).stderr


def test_recordings_days_apart_are_played_one_after_the_other(tmp_path):
    for day in (0, 2):
        packet = Packet("XX.A..HHZ", 1e9 + day * 86400, 100.0, np.arange(1000, dtype=np.int32))
        (tmp_path / f"{day}.mseed").write_bytes(b"".join(encode(packet)))

    def starts(begin_at):
        playlist = from_files(WaveformFiles([tmp_path]), Inventory(), 5, begin_at, loop=True)
        return [next(playlist.packets).start - (begin_at or 1e9) for _ in range(5)]

    assert starts(2e9) == [0, 5, 13, 18, 26]
    assert starts(None) == [0, 5, 172800, 172805, 172813]
