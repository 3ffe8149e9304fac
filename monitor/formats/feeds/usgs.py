"""Events as GeoJSON, in the layout of the USGS's earthquake summary feeds."""

import json
import math
from collections.abc import Sequence

from monitor import __version__
from monitor.formats.exports.event_lists import AGENCY
from monitor.messages import Event

# The USGS's significance, `sig`, is this factor times the square of the magnitude. The USGS also
# adds terms for felt reports and losses, which onsetd does not have.
_SIGNIFICANCE = 100 / 6.5

SIGNIFICANT_MAGNITUDE = math.sqrt(600 / _SIGNIFICANCE)
"""The magnitude with a `sig` of 600, where the USGS's feeds of significant earthquakes begin."""


def to_usgs_feed(events: Sequence[Event], title: str, page_url: str, url: str, now: float) -> str:
    """Return a summary feed. The third coordinate is depth in km, not GeoJSON's usual height."""
    metadata = {
        "generated": _milliseconds(now),
        "url": url,
        "title": title,
        "status": 200,
        "api": __version__,
        "count": len(events),
    }
    head: dict[str, object] = {"type": "FeatureCollection", "metadata": metadata}
    if events:
        axes = list(zip(*((e.longitude, e.latitude, e.depth_km) for e in events), strict=True))
        head["bbox"] = [*map(min, axes), *map(max, axes)]
    # Events are encoded one by one, because the JSON encoder holds the GIL throughout a call.
    features = ",\n".join(json.dumps(_feature(event, page_url)) for event in events)
    return f'{json.dumps(head)[:-1]}, "features": [{features}]}}\n'


def _feature(event: Event, page_url: str) -> dict[str, object]:
    magnitude = None if event.magnitude is None else round(event.magnitude, 2)
    size = "?" if magnitude is None else f"{magnitude:.1f}"
    properties = {
        "mag": magnitude,
        "place": event.place,
        "time": _milliseconds(event.time),
        "updated": _milliseconds(event.decided_at),
        "tz": None,
        "url": f"{page_url}events/{event.id}",
        "detail": f"{page_url}feeds/events/{event.id}.geojson",
        "felt": None,
        "cdi": None,
        "mmi": event.max_intensity,
        "alert": None,
        "status": "deleted"
        if event.state == "retracted"
        else "reviewed"
        if event.review_status
        else "automatic",
        "tsunami": 0,
        "sig": round(_SIGNIFICANCE * max(magnitude or 0, 0) ** 2),
        "net": AGENCY,
        "code": event.id,
        "ids": f",{event.id},",
        "sources": f",{AGENCY},",
        "types": ",origin,phase-data,",
        "nst": event.station_count,
        "dmin": None,
        "rms": event.rms_s,
        "gap": event.gap_deg,
        "magType": event.magnitude_type and event.magnitude_type.lower(),
        "type": event.event_type or "earthquake",
        "title": f"M {size}" + f" - {event.place}" * bool(event.place),
    }
    point = {"type": "Point", "coordinates": [event.longitude, event.latitude, event.depth_km]}
    return {"type": "Feature", "properties": properties, "geometry": point, "id": event.id}


def to_usgs_detail(event: Event, page_url: str) -> str:
    return json.dumps(_feature(event, page_url)) + "\n"


def _milliseconds(seconds: float) -> int:
    return round(1000 * seconds)
