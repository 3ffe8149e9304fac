"""Takes stations and streams as files name them, and gives our codes."""

import logging
import re
from functools import lru_cache

from monitor.core.codes import station_code, stream_code

logger = logging.getLogger(__name__)

# In a pick, the component or the whole channel that its file does not name.
UNKNOWN = "-"
_PADDING = " _?*"
# PhaseNet names a station after its file.
_FILE_SUFFIX = re.compile(r"\.(m(ini)?seed|sac|npz)$", re.IGNORECASE)
_NETWORK_FIRST = re.compile(r"[A-Za-z0-9]{1,2}_[A-Za-z0-9]{2,}(_.*)?")


def station_from_file(network: str, station: str) -> str:
    """A dot in the station, as in Hi-net's N.ABCH, ends the network. May raise ValueError."""
    own_network, _, name = station.strip(_PADDING).rpartition(".")
    network = (own_network or network).strip(_PADDING)
    code = station_code(network, name.replace("_", "-"))
    if "_" in name:
        _announce(name, code)
    return code


def stream_from_file(network: str, station: str, location: str, channel: str) -> str:
    """Old formats pad their codes. May raise ValueError."""
    location, channel = (re.sub(f"[{_PADDING}]", "", code) for code in (location, channel))
    network, station = station_from_file(network, station).split(".")
    return stream_code(network, station, location, channel)


def split_name(name: str) -> tuple[str, str, str, str]:
    """The network, station, location and channel in STA, NET.STA, NET.STA.LOC or a whole stream.

    A channel of two letters, such as HH, stands for a sensor.
    """
    parts = _FILE_SUFFIX.sub("", name.strip()).split(".")
    if len(parts) > 4:
        raise ValueError(f"{name[:40]!r} has more parts than NET.STA.LOC.CHA")
    if len(parts) == 3 and len(parts[2]) == 3 and parts[2].isalpha():
        parts.insert(2, "")
    network, station, location, channel = [*(parts if parts[1:] else ["", *parts]), "", ""][:4]
    channel = channel.strip(_PADDING)
    is_sensor = len(channel) == 2 and channel.upper() not in ("UD", "NS", "EW")
    return network, station, location, channel + UNKNOWN * is_sensor


def split_label(label: str) -> tuple[str, str, str, str]:
    """As `split_name`. Location programs also join the codes with underscores, as in CI_CLC."""
    return split_name(label.replace("_", ".") if _NETWORK_FIRST.fullmatch(label) else label)


@lru_cache(maxsize=4096)
def _announce(name: str, code: str) -> None:
    """Once, since a station is in many records. FDSN identifiers are split at underscores."""
    logger.warning("station %s is called %s here: a code cannot hold an underscore", name, code)
