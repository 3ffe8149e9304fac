import pytest

from monitor.config import load_settings
from monitor.core.codes import station_of
from tests.support.commands import FREE, findings
from tools.harness.processes import onsetd
from tools.harness.services import simulator


@pytest.mark.parametrize("flags", [[], ["--protocol", 3], ["--fault", "refuse-info"]])
def test_init_writes_settings_that_pass_the_check(tmp_path, flags):
    config, inventory = tmp_path / "onsetd.toml", tmp_path / "stations.xml"
    with simulator("--write-inventory", inventory, *flags) as source:
        done = onsetd("init", source.address, "-o", config, "--inventory", inventory)
        assert (done.returncode, "GB a day for 24 channels" in done.stdout) == (0, True)
        assert "exists" in onsetd("init", source.address, "-o", config).stderr
        status, lines = findings(config, *FREE, "--listen", 2)
    assert "XX.ST07..HN?" in load_settings(config).seedlink[0].streams
    assert (status, [line for line in lines if not line.startswith("ok")]) == (0, [])


def test_init_leaves_out_and_names_the_stations_that_the_server_refuses(tmp_path):
    config = tmp_path / "onsetd.toml"
    with simulator("--fault", "station-limit,size=2") as source:
        done = onsetd("init", source.address, "-o", config)
    stations = set(map(station_of, load_settings(config).seedlink[0].streams))
    assert stations == {"XX.ST01", "XX.ST02"}
    assert ("Left out XX.ST03" in done.stderr, "for 2 stations" in done.stdout) == (True, True)


@pytest.mark.parametrize("protocol", [3, 4])
@pytest.mark.parametrize("name", ["ringserver-4.4", "ringserver-4.5"])
def test_init_writes_no_pattern_for_a_ringservers_json_stream(tmp_path, name, protocol):
    config = tmp_path / "onsetd.toml"
    with simulator("--imitate", name, "--fault", "odd-listing") as source:
        onsetd("init", source.address, "-o", config, "--set", f"seedlink.protocol={protocol}")
    stations = set(map(station_of, load_settings(config).seedlink[0].streams))
    assert stations == {f"XX.ST0{number}" for number in range(1, 9)}


def test_init_writes_nothing_for_a_server_that_lists_streams_and_will_not_send_them(tmp_path):
    config = tmp_path / "onsetd.toml"
    with simulator("--imitate", "ringserver-4.5", "--login", "ann:hush") as source:
        done = onsetd("init", source.address, "-o", config)
    assert (done.returncode, config.exists()) == (1, False)
    assert "Authentication required for streaming" in done.stderr.splitlines()[-1]
