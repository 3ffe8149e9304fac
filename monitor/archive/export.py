"""Events as QuakeML 1.2, FDSN text, CSV and GeoJSON."""

import csv
import io
import json
import math
from collections.abc import Iterable, Mapping
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from monitor.earth.geodesy import EARTH_RADIUS_KM
from monitor.formats.times import format_time
from monitor.messages import Arrival, Event, Pick

KM_A_DEGREE = math.radians(EARTH_RADIUS_KM)
AGENCY = "onsetd"

_CSV_FIELDS = (
    "time latitude longitude depth_km magnitude magnitude_type magnitude_is_lower_bound state "
    "method horizontal_error_km depth_error_km depth_source rms_s gap_deg station_count reason"
).split()
_STATUS = {"provisional": "preliminary", "final": "final", "retracted": "rejected"}
_DEPTH_TYPES = {
    "arrivals": "from location",
    "depth-phases": "constrained by depth and direct phases",
    "prior": "operator assigned",
}
_POLARITIES = {"up": "positive", "down": "negative"}


def _summary(event: Event) -> dict[str, object]:
    values = event.model_dump(mode="json", include=set(_CSV_FIELDS))
    return {name: values[name] for name in _CSV_FIELDS}


def to_csv(events: Iterable[Event]) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(["event_id", *_CSV_FIELDS])
    writer.writerows(map(_inert, [event.id, *_summary(event).values()]) for event in events)
    return text.getvalue()


def _inert(value: object) -> object:
    """A spreadsheet would run text that begins like a formula."""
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
            "properties": _summary(event),
        }
        for event in events
    ]
    return json.dumps({"type": "FeatureCollection", "features": features}, indent=1) + "\n"


def to_fdsn_text(events: Iterable[Event]) -> str:
    lines = [
        "#EventID|Time|Latitude|Longitude|Depth/km|Author|Catalog|Contributor|ContributorID|"
        "MagType|Magnitude|MagAuthor|EventLocationName"
    ]
    for e in events:
        size = ("", "", "") if e.magnitude is None else (e.magnitude_type, e.magnitude, AGENCY)
        origin = format_time(e.time)[:-1], e.latitude, e.longitude, e.depth_km
        lines.append("|".join(map(str, (e.id, *origin, AGENCY, AGENCY, AGENCY, e.id, *size, ""))))
    return "\n".join(lines) + "\n"


def to_quakeml(events: Iterable[Event], picks: Mapping[str, Pick] | None = None) -> str:
    """With `picks`, even none, it also holds each event's picks and arrivals."""
    spaces = {
        "xmlns": "http://quakeml.org/xmlns/bed/1.2",
        "xmlns:q": "http://quakeml.org/xmlns/quakeml/1.2",
    }
    root = Element("q:quakeml", spaces)
    catalogue = SubElement(root, "eventParameters", publicID=_name("catalogue", AGENCY))
    for event in events:
        _add_event(catalogue, event, picks)
    indent(root)
    return '<?xml version="1.0" encoding="UTF-8"?>\n' + tostring(root, encoding="unicode") + "\n"


def _name(kind: str, *parts: object) -> str:
    return "/".join(map(str, ("smi:local/onsetd", kind, *parts)))


def _add(parent: Element, tag: str, values: Mapping[str, object], **attributes: str) -> Element:
    """An element with a child for each value that is known. A mapping becomes an element too."""
    element = SubElement(parent, tag, attributes)
    for name, value in values.items():
        if isinstance(value, Mapping):
            if value.get("value", "") is not None:
                _add(element, name, value)
        elif value is not None:
            SubElement(element, name).text = (
                f"{value:.10g}" if isinstance(value, float) else str(value)
            )
    return element


def _metres(km: float | None) -> float | None:
    return None if km is None else km * 1000


def _add_event(parent: Element, e: Event, picks: Mapping[str, Pick] | None) -> None:
    origin_id, magnitude_id = (_name(kind, e.id, e.revision) for kind in ("origin", "magnitude"))
    status = {"evaluationMode": "automatic", "evaluationStatus": _STATUS[e.state]}
    head = {
        "preferredOriginID": origin_id,
        "preferredMagnitudeID": None if e.magnitude is None else magnitude_id,
        "type": "not existing" if e.state == "retracted" else "earthquake",
        "creationInfo": {"agencyID": AGENCY, "version": e.revision},
    }
    event = _add(parent, "event", head, publicID=_name("event", e.id))
    arrivals = e.arrivals + e.weak_arrivals
    source = {
        "time": {"value": format_time(e.time)},
        "latitude": {"value": e.latitude},
        "longitude": {"value": e.longitude},
        "depth": {"value": _metres(e.depth_km), "uncertainty": _metres(e.depth_error_km)},
        "depthType": _DEPTH_TYPES[e.depth_source],
        "methodID": _name("method", e.method),
        "quality": {
            "associatedPhaseCount": len(arrivals),
            "usedStationCount": e.station_count,
            "standardError": e.rms_s,
            "azimuthalGap": e.gap_deg,
        },
        "originUncertainty": {
            "horizontalUncertainty": _metres(e.horizontal_error_km),
            "minHorizontalUncertainty": _metres(e.error_minor_km),
            "maxHorizontalUncertainty": _metres(e.error_major_km),
            "azimuthMaxHorizontalUncertainty": e.error_azimuth_deg,
            "preferredDescription": "uncertainty ellipse",
            "confidenceLevel": 68,
        },
    }
    origin = _add(event, "origin", source | status, publicID=origin_id)
    if e.magnitude is not None:
        size = {
            "mag": {"value": e.magnitude, "uncertainty": e.magnitude_spread},
            "type": e.magnitude_type,
            "originID": origin_id,
            "stationCount": e.magnitude_station_count,
            "comment": {"text": "lower bound"} if e.magnitude_is_lower_bound else None,
        }
        _add(event, "magnitude", size | status, publicID=magnitude_id)
    if picks is not None:
        for arrival in arrivals:
            _add_arrival(event, origin, arrival, picks.get(arrival.pick_id))


def _add_arrival(event: Element, origin: Element, arrival: Arrival, pick: Pick | None) -> None:
    pick_id = _name("pick", arrival.pick_id)
    reading = {
        "time": {"value": format_time(arrival.time), "uncertainty": pick and pick.uncertainty_s},
        "backazimuth": {"value": pick and pick.backazimuth_deg},
        "phaseHint": arrival.phase,
        "polarity": _POLARITIES.get(pick.polarity or "") if pick else None,
        "evaluationMode": "automatic",
    }
    names = "networkCode", "stationCode", "locationCode", "channelCode"
    codes = dict(zip(names, arrival.stream.split("."), strict=True))
    SubElement(_add(event, "pick", reading, publicID=pick_id), "waveformID", codes)
    use = {
        "pickID": pick_id,
        "phase": arrival.phase,
        "azimuth": arrival.azimuth_deg,
        "distance": arrival.distance_km / KM_A_DEGREE,
        "timeResidual": arrival.residual_s,
        "timeWeight": arrival.weight,
    }
    _add(origin, "arrival", use, publicID=f"{origin.get('publicID')}/{arrival.pick_id}")
