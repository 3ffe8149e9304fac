"""The first settings file that `onsetd init` writes, and the choice of streams in it."""

import re
import secrets
from collections.abc import Sequence

from monitor.config.describe import toml_value
from monitor.config.sources import SeedLinkSettings
from monitor.core.codes import station_of
from monitor.setup.disk_cost import DiskPlan
from monitor.sources.seedlink.handshake import Greeting

# The SEED band codes of 10 Hz or more, in order of preference, and the instrument codes of
# seismometers (H, P) and of accelerometers (N, L).
_BANDS = "HECDFGBS"
_KINDS = ("HP", "NL")
_MAX_NAMED = 200


def choose_patterns(streams: Sequence[str]) -> list[str]:
    """Return stream patterns for each station's best seismometer and best accelerometer.

    If that takes more than `_MAX_NAMED` patterns, station and location become wildcards.
    """
    best: dict[tuple[str, str], tuple[int, str]] = {}
    for stream in streams:
        channel = stream.split(".")[3]
        for kind in _KINDS:
            if re.fullmatch(f"[{_BANDS}][{kind}].", channel):
                option = _BANDS.index(channel[0]), f"{stream[:-1]}?"
                key = station_of(stream), kind
                best[key] = min(best.get(key, option), option)
    patterns = sorted(pattern for _, pattern in best.values())
    if len(patterns) > _MAX_NAMED:
        return sorted({f"{p.split('.')[0]}.*.*.{p.split('.')[3]}" for p in patterns})
    return patterns


def starter_config(
    server: SeedLinkSettings,
    greeting: Greeting,
    patterns: Sequence[str],
    inventory: Sequence[str],
    model: str,
    disk: DiskPlan,
) -> str:
    streams = "".join(f"    {toml_value(pattern)},\n" for pattern in patterns)
    given = (
        f"inventory = {toml_value(list(inventory))}"
        if inventory
        else '# inventory = ["stations.xml"]'
    )
    extras = server.model_dump(
        mode="json", include={"tls", "ca_file", "protocol"}, exclude_none=True
    )
    link = "".join(f"{name} = {toml_value(value)}\n" for name, value in extras.items())
    return f"""\
# Settings of onsetd. `onsetd config` lists all that there are.

# Station positions and responses: files such as StationXML or CSV, or the address of an FDSN
# station service. Without positions there are triggers and picks, but no hypocenters.
{given}

# The archive, the recordings, and what a restart needs.
data_dir = "onsetd-data"

# Uncomment this for old or sped-up playback.
# clock = "data"

# {greeting.organisation[:40]}: {greeting.software.partition(" ::")[0][:50]}
[[seedlink]]
address = {toml_value(server.address)}
{link}streams = [
{streams}]

[continuous]
# Every record, for helicorders, noise plots and downloads.
# It takes {disk.cost}.
enabled = {toml_value(disk.is_enabled)}
max_size_mb = {disk.max_size_mb:.0f}

[model]
# A model of your own region gives better depths: a CSV file with top_km, vp and vs.
# `onsetd calibrate --write-model` fits one to your events.
name = {toml_value(model)}

[mqtt]
# Without a url, an embedded broker listens on 127.0.0.1:1883.
# url = "mqtt://localhost:1883"

[http]
address = "127.0.0.1:8320"
# Whoever enters this token on the page can review events. Without it, the page only reads.
# If others can read this file, move the token to the variable ONSETD_HTTP__REVIEW_TOKEN.
review_token = "{secrets.token_urlsafe(16)}"
# It answers to localhost, addresses and this host's own names. List any other name here.
# allowed_hosts = ["quakes.example.org"]

# Alerts go to the topic onsetd/v1/alert/NAME.
[[alert]]
name = "magnitude-3"
min_magnitude = 3.0
# To tell a person too, give an Apprise address, and try it with `onsetd check --send-test`.
# notify = ["ntfys://ntfy.sh/YOUR-TOPIC"]
"""
