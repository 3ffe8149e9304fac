"""Takes a CSV table of picks or of origins, and adds its rows to a bulletin."""

import re
from pathlib import Path
from typing import Any

from monitor.codes import stream_code
from monitor.earth.first_motion import direction_of
from monitor.formats.bulletin import POLARITIES, USUAL_UNCERTAINTY_S, Bulletin, Origin
from monitor.formats.station_tables import CODE_COLUMNS, PLACE_COLUMNS, row_station
from monitor.formats.tables import Row, Table

# HYPO71's weights, from 0, the best. A weight of 4 means that the pick is not to be used.
_UNCERTAINTIES_S = (0.03, 0.06, 0.12, 0.25)
_TIME_COLUMNS = {"event_id": "event evid event_name", "date": "day"}
_PICK_COLUMNS = {
    **CODE_COLUMNS,
    **_TIME_COLUMNS,
    "stream": "seed_id waveform_id",
    "phase": "phase_type phase_hint phase_name type",
    "time": "pick_time arrival_time phase_time timestamp datetime time_utc",
    "polarity": "first_motion",
    "weight": "quality",
    "uncertainty_s": "uncertainty error_s",
    "backazimuth_deg": "backazimuth baz",
    "backazimuth_error_deg": "backazimuth_error",
    "incidence_deg": "incidence",
    "incidence_error_deg": "incidence_error",
    **{
        way: f"first_swing_{way} first_swing_{way}_counts {way}_um"
        for way in ("up", "north", "east")
    },
}
_ORIGIN_COLUMNS = {
    **PLACE_COLUMNS,
    **_TIME_COLUMNS,
    "time": "origin_time timestamp datetime time_utc",
    "depth_km": "depth",
    "magnitude": "mag ml",
}


def parse_pick_table(text: str, path: Path, bulletin: Bulletin) -> None:
    """A bad row raises OnsetdError with `path`, its number and the cause."""
    has_streams = re.search(r"\b(stream|seed_id|waveform_id)\b", text[:2000], re.IGNORECASE)
    required = ["stream" if has_streams else "station", "phase", "time"]
    for row in Table(text, path, _PICK_COLUMNS, required).rows:
        _add_row(row, bulletin)


def parse_origin_table(text: str, path: Path, bulletin: Bulletin) -> None:
    rows = Table(text, path, _ORIGIN_COLUMNS, ["time", "latitude", "longitude"]).rows
    bulletin.origins += map(_origin, rows)


def _origin(row: Row) -> Origin:
    place = row.number("latitude", -90, 90), row.number("longitude", -180, 360)
    sizes = row.optional_number("depth_km", -10, 800), row.optional_number("magnitude", -5, 10)
    return Origin(row.time("time"), *place, *sizes)


def _add_row(row: Row, bulletin: Bulletin) -> None:
    if not row.text("phase"):
        raise row.error("phase is empty")
    codes = row.text("stream").split(".")
    if len(codes) != 4:
        codes = [*row_station(row).split("."), row.text("location"), row.text("channel") or "-"]
    weight = row.optional_number("weight", 0, 9)
    by_weight = USUAL_UNCERTAINTY_S
    if weight is not None and weight != int(weight):
        raise row.error(f"weight {weight:g} is not a whole number from 0 (best) to 4 (unused)")
    if weight is not None:
        by_weight = _UNCERTAINTIES_S[min(int(weight), 3)]
    more: dict[str, Any] = {
        name: row.optional_number(name, 0, 360) for name in _PICK_COLUMNS if name.endswith("_deg")
    }
    up, north, east = (row.optional_number(way) for way in ("up", "north", "east"))
    if up and north is not None and east is not None and more["backazimuth_deg"] is None:
        more |= direction_of(up, north, east)._asdict()
    with row.reporting_errors():
        bulletin.add(
            row.text("event_id"),
            row.text("phase"),
            stream_code(*codes),
            row.time("time"),
            usable=(weight or 0) < 4,
            uncertainty_s=row.optional_number("uncertainty_s", 0, 60) or by_weight,
            polarity=POLARITIES.get(row.text("polarity").lower()),
            **more,
        )
