import pytest

from monitor.config.outputs import MqttSettings


@pytest.mark.parametrize(
    ("url", "files", "uses_tls", "port"),
    [
        ("broker", {}, False, 1883),
        ("broker", {"ca_file": "ca.pem"}, True, 8883),
        ("ann:hush@broker:1", {"cert_file": "own.pem"}, True, 1),
        ("mqtt://broker", {"ca_file": "ca.pem"}, False, 1883),
    ],
)
def test_certificates_are_used_or_said_to_be_unused(url, files, uses_tls, port):
    settings = MqttSettings(url=url, **files)
    assert (settings.uses_tls, settings.host_and_port) == (uses_tls, ("broker", port))
    assert bool(settings.unused_certificates) == bool(files and not uses_tls)
