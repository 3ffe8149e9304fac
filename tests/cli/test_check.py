from monitor.outputs.broker import free_port
from tests.support.commands import FREE, findings
from tests.support.scenes import RING_KM, stations, write_scenario
from tools.harness.services import simulator


def test_check_says_what_to_do_about_each_problem(tmp_path):
    (inventory := tmp_path / "s.csv").write_text("network,station,lat,lon\nXX,ST01,34,135\n")
    (tmp_path / "file").touch()
    streams = [word for name in ("XX.ST01", "XX.ST02", "XX.ST99") for word in ("--streams", name)]
    with simulator("--packet", 2, "--fault", "clock-step,size=60") as source:
        elsewhere = (
            "--mqtt",
            f"127.0.0.1:{free_port()}",
            "--data",
            tmp_path / "file" / "data",
            "--http",
            ":0",
        )
        status, lines = findings(
            "--seedlink",
            source.address,
            *streams,
            "--inventory",
            inventory,
            *elsewhere,
            "--listen",
            5,
        )
    expected = (
        "lacks XX.ST99",
        "XX.ST02: no coordinates",
        "no response",
        "rule out 0.32 s",
        "ahead of this host's clock",
        "problem broker",
        "problem disk",
    )
    assert status == 1
    assert [words for words in expected if words not in "\n".join(lines)] == []


def test_check_finds_a_wrong_gain_and_a_contradictory_entry_without_an_earthquake(tmp_path):
    rows = {"ST01": "6e11,m/s", "ST02": "6e8,m/s**2", "ST03": "6e8,m/s"}
    (inventory := tmp_path / "s.csv").write_text(
        "network,station,channel,lat,lon,sensitivity,units\n"
        + "".join(f"XX,{name},HHZ,34,135,{row}\n" for name, row in rows.items())
    )
    quiet = stations(RING_KM[:3])
    for station, name in zip(quiet, rows, strict=True):
        station.update(code=f"XX.{name}", components="z")
    scenario = write_scenario(tmp_path / "quiet.toml", station=quiet, earthquake=[], loop=True)
    with simulator(scenario) as source:
        arguments = "--seedlink", source.address, "--inventory", inventory, "--listen", 6
        status, lines = findings(*arguments, *FREE)
    problems = sorted(line for line in lines if line.startswith("problem"))
    assert (status, len(problems)) == (1, 2)
    assert "XX.ST01..HHZ: at a gain of 6e+11 its noise" in problems[0]
    assert "XX.ST02..HHZ: its code is that of a seismometer" in problems[1]
