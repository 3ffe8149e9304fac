"""Takes FDSN station text or a CSV station list, and gives station and channel epochs."""

import math
from collections.abc import Iterator

from monitor.codes import station_code, stream_code
from monitor.earth.inventory import ChannelEpoch, StationEpoch
from monitor.earth.response import reduce_response
from monitor.formats.tables import Row, Table

CODE_COLUMNS = {
    "network": "net network_code",
    "station": "sta stn code station_code station_name station_id",
    "location": "loc location_code",
    "channel": "cha chan channel_code component",
}
PLACE_COLUMNS = {
    "latitude": "lat latitude_deg lat_deg stla",
    "longitude": "lon long lng longitude_deg lon_deg stlo",
}
_COLUMNS = {
    **CODE_COLUMNS,
    **PLACE_COLUMNS,
    "elevation_m": "elevation elev elev_m ele altitude altitude_m alt height height_m stel",
    "elevation_km": "elev_km altitude_km height_km",
    "p_correction_s": "p_correction p_delay p_delay_s",
    "s_correction_s": "s_correction s_delay s_delay_s",
    "depth_m": "depth",
    "azimuth_deg": "azimuth",
    "dip_deg": "dip",
    "sensitivity": "scale gain",
    "sensitivity_hz": "scale_freq",
    "units": "scale_units",
    "start": "start_time start_date",
    "end": "end_time end_date",
}


def row_station(row: Row) -> str:
    """`NET.STA` from two columns, or from one that holds both."""
    network, _, name = row.text("station").rpartition(".")
    with row.reporting_errors():
        return station_code(network or row.text("network"), name)


def parse_station_table(text: str, source: object) -> Iterator[StationEpoch | ChannelEpoch]:
    """A bad row raises OnsetdError with `source`, its number and the cause."""
    seen: dict[tuple[str, float], StationEpoch] = {}
    for row in Table(text, source, _COLUMNS, ["station", "latitude", "longitude"]).rows:
        code = row_station(row)
        start, end = row.optional_time("start") or -math.inf, row.optional_time("end") or math.inf
        station = StationEpoch(
            code=code,
            start=start,
            end=end,
            latitude=row.number("latitude", -90, 90),
            longitude=row.number("longitude", -180, 360),
            elevation_m=row.optional_number("elevation_m", -12_000, 9000)
            or 1000 * (row.optional_number("elevation_km", -12, 9) or 0.0),
            p_correction_s=row.optional_number("p_correction_s", -20, 20) or 0.0,
            s_correction_s=row.optional_number("s_correction_s", -20, 20) or 0.0,
        )
        first = seen.setdefault((code, start), station)
        if first is station:
            yield station
        elif first != station and not row.text("channel"):
            raise row.error(f"{code} is listed twice with different values; keep one row")
        if len(row.text("channel")) == 3 and row.text("channel").isalnum():
            yield _channel_from_row(row, station)


def _channel_from_row(row: Row, station: StationEpoch) -> ChannelEpoch:
    network, name = station.code.split(".")
    with row.reporting_errors():
        stream = stream_code(network, name, row.text("location"), row.text("channel"))
    return ChannelEpoch(
        code=stream,
        start=station.start,
        end=station.end,
        depth_m=row.optional_number("depth_m", -1000, 15_000) or 0.0,
        azimuth_deg=row.optional_number("azimuth_deg", -360, 360),
        dip_deg=row.optional_number("dip_deg", -90, 90),
        response=reduce_response(
            row.optional_number("sensitivity") or 0.0,
            row.optional_number("sensitivity_hz") or 1.0,
            row.text("units"),
        ),
    )
