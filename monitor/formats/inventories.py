"""Takes an inventory in any format that we read, and gives its station and channel epochs."""

from monitor.earth.inventory import ChannelEpoch, StationEpoch
from monitor.errors import OnsetdError
from monitor.formats.station_tables import parse_station_table
from monitor.formats.stationxml import parse_stationxml
from monitor.formats.xml import is_xml


def parse_inventory(text: str, source: object) -> list[StationEpoch | ChannelEpoch]:
    """`source` names the file in errors. Raises OnsetdError if it is bad, or has no station."""
    epochs = list((parse_stationxml if is_xml(text) else parse_station_table)(text, source))
    if not epochs:
        raise OnsetdError(f"{source}: no stations in it")
    return epochs
