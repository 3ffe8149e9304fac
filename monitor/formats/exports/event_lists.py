"""Lists of events, without their picks, as CSV, GeoJSON or FDSN text."""

import csv
import io
import json
from collections.abc import Iterable

from monitor.core.times import format_time
from monitor.messages import Event

AGENCY = "onsetd"
_CSV_FIELDS = (
    "time latitude longitude depth_km magnitude magnitude_type magnitude_is_lower_bound state "
    "method horizontal_error_km depth_error_km depth_source rms_s gap_deg station_count reason "
    "place max_intensity magnitude_error"
).split()
_SCALES = "ML", "Mv", "Mpd", "Mpgd", "Mpga"
# These columns follow those of the scales.
_REVIEW_FIELDS = "event_type", "event_type_certainty", "review_status"
_MECHANISM_FIELDS = "strike", "dip", "rake", "quality"


def type_of(event: Event) -> str:
    """Return QuakeML's word for an event. One that no review has given a type is an earthquake."""
    return "not existing" if event.state == "retracted" else event.event_type or "earthquake"


def _summary(event: Event) -> dict[str, object]:
    values = event.model_dump(mode="json", include=set(_CSV_FIELDS))
    return {name: values[name] for name in _CSV_FIELDS}


def to_csv(events: Iterable[Event]) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    later = *(f"magnitude_{scale}" for scale in _SCALES), *_REVIEW_FIELDS
    writer.writerow(
        ["event_id", *_CSV_FIELDS, *later, *(f"mechanism_{n}" for n in _MECHANISM_FIELDS)]
    )
    for event in events:
        own = [*map(event.magnitudes.get, _SCALES), *(getattr(event, n) for n in _REVIEW_FIELDS)]
        own += [getattr(event.mechanism, name, None) for name in _MECHANISM_FIELDS]
        writer.writerow(map(_inert, [event.id, *_summary(event).values(), *own]))
    return text.getvalue()


def _inert(value: object) -> object:
    """Put an apostrophe before text that a spreadsheet would otherwise run as a formula."""
    is_formula = isinstance(value, str) and value.lstrip(" ").startswith(tuple("=+-@\t\r\n"))
    return f"'{value}" if is_formula else value


def to_geojson(events: Iterable[Event]) -> str:
    features = [
        {
            "type": "Feature",
            "id": event.id,
            # The third coordinate is height in metres.
            "geometry": {
                "type": "Point",
                "coordinates": [event.longitude, event.latitude, round(-1000 * event.depth_km)],
            },
            "properties": _summary(event)
            | event.model_dump(include={"magnitudes", "mechanism", *_REVIEW_FIELDS}),
        }
        for event in events
    ]
    return json.dumps({"type": "FeatureCollection", "features": features}, indent=1) + "\n"


def to_fdsn_text(events: Iterable[Event], agency: str = AGENCY) -> str:
    lines = [
        "#EventID|Time|Latitude|Longitude|Depth/km|Author|Catalog|Contributor|ContributorID|"
        "MagType|Magnitude|MagAuthor|EventLocationName|EventType"
    ]
    for e in events:
        size = ("", "", "") if e.magnitude is None else (e.magnitude_type, e.magnitude, agency)
        origin = format_time(e.time)[:-1], e.latitude, e.longitude, e.depth_km
        place = (e.place or "").replace("|", " ")
        fields = e.id, *origin, agency, agency, agency, e.id, *size, place, type_of(e)
        lines.append("|".join(map(str, fields)))
    return "\n".join(lines) + "\n"
