from harness.services import simulator
from monitor.outputs.broker import free_port
from tests.support.commands import findings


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
