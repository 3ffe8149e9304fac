"""Reader of CSV tables of picks or of origins."""

from contextlib import suppress

from monitor.earth.first_motion import direction_of
from monitor.formats.bulletin.contents import Bulletin, Origin, StatedPick, is_known_phase
from monitor.formats.remarks import Remarks
from monitor.formats.text.columns import CODE_COLUMNS, PLACE_COLUMNS, row_codes
from monitor.formats.text.tables import MissingColumnError, Row, Table

_TIME_COLUMNS = {"event_id": "event evid event_name", "date": "day"}
_PICK_COLUMNS = {
    **CODE_COLUMNS,
    **_TIME_COLUMNS,
    # GaMMA and PyOcto number their events. An unassociated pick has -1, or an empty cell.
    "event_index": "event_idx",
    "stream": "seed_id waveform_id",
    "phase": "phase_type phase_hint phase_name type?",
    "time": "pick_time arrival_time phase_time time_utc timestamp? datetime? peak_time?",
    "polarity": "first_motion phase_polarity?",
    "weight": "quality",
    "evaluation_mode": "pick_mode mode?",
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
    "depth_km": "depth z_km?",
    "depth_m": "",
    "magnitude": "mag ml",
}
_MODES = dict.fromkeys(["manual", "m", "reviewed", "analyst"], "manual")
_MODES |= dict.fromkeys(["automatic", "auto", "a"], "automatic")
# GaMMA's magnitude when it was given no amplitudes.
_NO_MAGNITUDE = 999


def parse_table(text: str, source: object, bulletin: Bulletin, picks_only: bool) -> None:
    """Add a table's rows to the bulletin, as picks or, unless `picks_only` is set, as origins.

    A list of events may also have id, type and time columns, which match those of picks. So a table
    that could be either is read as picks only if it contains a known phase name.
    """
    try:
        picks = _pick_table(text, source, remarks := Remarks())
    except MissingColumnError as error:
        with suppress(MissingColumnError):
            if not picks_only:
                return _add_origins(text, source, bulletin)
        events = "" if picks_only else ", or for events time, latitude, longitude"
        raise MissingColumnError(f"{error}{events}") from None
    if not (picks_only or any(is_known_phase(row.text("phase")) for row in picks.rows)):
        with suppress(MissingColumnError):
            return _add_origins(text, source, bulletin)
    bulletin.remarks.extend(remarks)
    ids: dict[str, str] = {}
    for row in picks.rows:
        with bulletin.remarks.skipping(row.place):
            if (name := _event_name(row)) and name not in ids:
                ids[name] = bulletin.new_event(name)
            _add_pick(row, name and ids[name], bulletin)
    return None


def _pick_table(text: str, source: object, remarks: Remarks) -> Table:
    with suppress(MissingColumnError):
        return Table(text, source, _PICK_COLUMNS, ["stream", "phase", "time"], remarks)
    return Table(text, source, _PICK_COLUMNS, ["station", "phase", "time"], remarks)


def _add_origins(text: str, source: object, bulletin: Bulletin) -> None:
    required = ["time", "latitude", "longitude"]
    for row in Table(text, source, _ORIGIN_COLUMNS, required, bulletin.remarks).rows:
        with bulletin.remarks.skipping(row.place):
            bulletin.origins.append(_origin(row))


def _origin(row: Row) -> Origin:
    place = row.number("latitude", -90, 90), row.number("longitude", -180, 360)
    depth_km, magnitude = row.optional_number("depth_km", -10, 800), None
    if depth_km is None and (depth_m := row.optional_number("depth_m", -1e4, 8e5)) is not None:
        depth_km = depth_m / 1000
    if row.optional_number("magnitude") != _NO_MAGNITUDE:
        magnitude = row.optional_number("magnitude", -5, 10)
    return Origin(row.time("time"), *place, depth_km, magnitude)


def _event_name(row: Row) -> str | None:
    if "event_id" in row.table.columns or "event_index" not in row.table.columns:
        return row.text("event_id")
    index = row.optional_number("event_index")
    return None if index is None or index < 0 else f"{index:.0f}"


def _add_pick(row: Row, event_id: str | None, bulletin: Bulletin) -> None:
    has_stream = row.text("stream").count(".") == 3 or not row.text("station")
    codes = row_codes(row, "stream" if has_stream and "stream" in row.cells else "station")
    weight = row.optional_number("weight", 0, 9)
    if weight is not None and weight != int(weight):
        raise row.error(f"weight {weight:g} is not a whole number from 0 (best) to 4 (unused)")
    angles = {
        name: row.optional_number(name, 0, 360) for name in _PICK_COLUMNS if name.endswith("_deg")
    }
    up, north, east = (row.optional_number(way) for way in ("up", "north", "east"))
    if up and north is not None and east is not None and angles["backazimuth_deg"] is None:
        angles |= direction_of(up, north, east)._asdict()
    if row.is_blank("time"):
        raise row.error("time is empty")
    if (mode := row.text("evaluation_mode").lower().rstrip(".")) and mode not in _MODES:
        text = f"evaluation_mode {mode!r} is neither manual nor automatic, so it is ignored"
        bulletin.remarks.note(row.place, text)
    stated = StatedPick(
        codes,
        row.text("phase"),
        row.time("time"),
        row.optional_number("uncertainty_s"),
        None if weight is None else int(weight),
        polarity=row.text("polarity"),
        mode=_MODES.get(mode, ""),
    )
    bulletin.add(event_id, stated, **angles)
