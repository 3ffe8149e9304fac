import tomllib

from monitor.config import Settings
from tools.harness.processes import onsetd


def test_config_prints_every_setting_as_toml_that_loads_again():
    printed = onsetd("config", "--set", "trigger.threshold=5", "--seedlink", "example:18001").stdout
    settings = Settings(**tomllib.loads(printed))
    assert (settings.trigger.threshold, settings.seedlink[0].host_and_port) == (
        5,
        ("example", 18001),
    )
    assert "## Ping the server" in printed
