"""The columns that tables of stations, picks and events share."""

from monitor.formats.names import split_name
from monitor.formats.text.tables import Row

CODE_COLUMNS = {
    "network": "net network_code",
    "station": "sta stn code station_code station_name station_id trace_id? id?",
    "location": "loc location_code",
    "channel": "cha chan channel_code component",
}
PLACE_COLUMNS = {
    "latitude": "lat latitude_deg lat_deg stla",
    "longitude": "lon long lng longitude_deg lon_deg stlo",
}


def row_codes(row: Row, column: str = "station") -> tuple[str, str, str, str]:
    """Return a row's network, station, location and channel codes.

    `column` may hold several, as in CI.CLC. The others are taken from their own columns.
    """
    if not row.text(column):
        raise row.error(f"{column} is empty")
    with row.reporting_errors():
        network, station, location, channel = split_name(row.text(column))
    return (
        network or row.text("network"),
        station,
        location or row.text("location"),
        channel or row.text("channel"),
    )
