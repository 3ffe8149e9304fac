import pytest

from harness.processes import onsetd
from harness.services import simulator
from monitor.config import load_settings
from tests.support.commands import FREE, findings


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
