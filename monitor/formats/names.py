"""Conversion of station and stream names, as files write them, into onsetd's codes."""

import logging
import re
from functools import lru_cache

from monitor.core.codes import station_code, stream_code

logger = logging.getLogger(__name__)

# In a pick's stream code, this stands for a component or a channel that the file does not give.
UNKNOWN = "-"
_PADDING = " _?*"
# PhaseNet uses a waveform file's name as the station's name, so these suffixes are removed.
_FILE_SUFFIX = re.compile(r"\.(m(ini)?seed|sac|npz)$", re.IGNORECASE)
_NETWORK_FIRST = re.compile(r"[A-Za-z0-9]{1,2}_[A-Za-z0-9]{2,}(_.*)?")


def station_from_file(network: str, station: str) -> str:
    """Return the NET.STA code of a station. Raises ValueError if the name is not valid.

    If `station` contains a dot, as Hi-net's N.ABCH does, the part before the dot is the network.
    """
    own_network, _, name = station.strip(_PADDING).rpartition(".")
    network = (own_network or network).strip(_PADDING)
    code = station_code(network, name.replace("_", "-"))
    if "_" in name:
        _announce(name, code)
    return code


def stream_from_file(network: str, station: str, location: str, channel: str) -> str:
    """Return the NET.STA.LOC.CHA code, without the padding that old formats add to codes.

    Raises ValueError if a code is not valid.
    """
    location, channel = (re.sub(f"[{_PADDING}]", "", code) for code in (location, channel))
    network, station = station_from_file(network, station).split(".")
    return stream_code(network, station, location, channel)


def split_name(name: str) -> tuple[str, str, str, str]:
    """Return the network, station, location and channel that a name contains.

    The name may be STA, NET.STA, NET.STA.LOC or a whole stream code. A channel of two letters, such
    as HH, names a sensor, and gets `UNKNOWN` as its component.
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
    """Split a label as `split_name` does, and also accept location programs' form CI_CLC."""
    return split_name(label.replace("_", ".") if _NETWORK_FIRST.fullmatch(label) else label)


@lru_cache(maxsize=4096)
def _announce(name: str, code: str) -> None:
    """Warn that a station was renamed. The cache limits this to once, not once for each record.

    A code cannot hold an underscore, because underscores separate the parts of an FDSN identifier.
    """
    logger.warning("station %s is called %s here: a code cannot hold an underscore", name, code)
