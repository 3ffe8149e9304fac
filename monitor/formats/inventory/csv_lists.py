"""Reader of station and channel epochs from FDSN station text and CSV station lists."""

import math
import re
from collections.abc import Iterator

from monitor.earth.instruments.epochs import LONGEST_CORRECTION_S, ChannelEpoch, StationEpoch
from monitor.earth.instruments.response import reduce_response
from monitor.earth.instruments.units import is_ground_motion
from monitor.formats.inventory.positions import own_place
from monitor.formats.names import station_from_file, stream_from_file
from monitor.formats.remarks import Remarks
from monitor.formats.text.columns import CODE_COLUMNS, PLACE_COLUMNS, row_codes
from monitor.formats.text.tables import Row, Table

_COLUMNS = {
    **CODE_COLUMNS,
    **PLACE_COLUMNS,
    "elevation_m": "elevation elev elev_m ele altitude altitude_m alt height height_m stel",
    "elevation_km": "elev_km altitude_km height_km",
    "p_correction_s": "p_correction p_delay p_delay_s",
    "s_correction_s": "s_correction s_delay s_delay_s",
    "magnitude_correction": "ml_correction mag_correction",
    "depth_m": "depth",
    "azimuth_deg": "azimuth",
    "dip_deg": "dip",
    "sensitivity": "scale gain",
    "sensitivity_hz": "scale_freq scale_frequency?",
    "units": "scale_units",
    "rate_hz": "sample_rate sampling_rate",
    "start": "start_time start_date",
    "end": "end_time end_date",
}
# Column names that identify FDSN text. In that format, Elevation is the sensor's own: the Depth has
# already been subtracted.
_FDSN_HEADER = re.compile(r"Scale_?Freq|Sensor_?Description", re.IGNORECASE)


def parse_station_table(
    text: str, source: object, remarks: Remarks
) -> Iterator[StationEpoch | ChannelEpoch]:
    seen: dict[tuple[str, float], StationEpoch] = {}
    is_fdsn = bool(_FDSN_HEADER.search(text[:5000]))
    for row in Table(text, source, _COLUMNS, ["station", "latitude", "longitude"], remarks).rows:
        with remarks.skipping(row.place):
            own = _station(row)
            first = seen.get((own.code, own.start), own)
            channel = _channel(row, own, first, is_fdsn, remarks)
            if first is own:
                yield seen.setdefault((own.code, own.start), own)
            elif first != own and not row_codes(row)[3]:
                raise row.error(f"{own.code} is listed twice with different values")
            if channel:
                yield channel


def _station(row: Row) -> StationEpoch:
    return StationEpoch(
        code=station_from_file(*row_codes(row)[:2]),
        start=row.optional_time("start") or -math.inf,
        end=row.optional_time("end") or math.inf,
        latitude=row.number("latitude", -90, 90),
        longitude=row.number("longitude", -180, 360),
        elevation_m=row.optional_number("elevation_m", -12_000, 9000)
        or 1000 * (row.optional_number("elevation_km", -12, 9) or 0.0),
        p_correction_s=row.optional_number(
            "p_correction_s", -LONGEST_CORRECTION_S, LONGEST_CORRECTION_S
        )
        or 0.0,
        s_correction_s=row.optional_number(
            "s_correction_s", -LONGEST_CORRECTION_S, LONGEST_CORRECTION_S
        )
        or 0.0,
        magnitude_correction=row.optional_number("magnitude_correction", -9, 9) or 0.0,
    )


def _channel(
    row: Row, own: StationEpoch, station: StationEpoch, is_fdsn: bool, remarks: Remarks
) -> ChannelEpoch | None:
    """Return the row's channel epoch, or None if the row names no channel.

    `own` is the station as this row describes it, and `station` as its first row describes it.
    """
    codes = row_codes(row)
    if not re.fullmatch(r"[A-Za-z0-9]{1,8}", codes[3]) or row.text("channel").lower() == "nan":
        return None
    stream, units = stream_from_file(*codes), row.text("units")
    depth_m = row.optional_number("depth_m", -1000, 15_000) or 0.0
    sensitivity = row.optional_number("sensitivity") or 0.0
    if sensitivity and is_ground_motion(units) is None:
        remarks.note(row.place, f"{stream} gives no amplitudes: its units are {units or 'empty'}")
    elevation_m = None
    if own.elevation_m != station.elevation_m or (is_fdsn and depth_m):
        elevation_m = own.elevation_m - (0.0 if is_fdsn else depth_m)
    return ChannelEpoch(
        code=stream,
        start=own.start,
        end=own.end,
        place=own_place(station, stream, (own.latitude, own.longitude), row.place, remarks),
        elevation_m=elevation_m,
        depth_m=depth_m if elevation_m is None else 0.0,
        azimuth_deg=row.optional_number("azimuth_deg", -360, 360),
        dip_deg=row.optional_number("dip_deg", -90, 90),
        response=reduce_response(sensitivity, row.optional_number("sensitivity_hz") or 1.0, units),
        is_ground_motion=is_ground_motion(units),
        rate_hz=row.optional_number("rate_hz", 0) or None,
    )
