"""Takes QuakeML, and adds its picks and preferred origins to a bulletin."""

import re
from pathlib import Path
from xml.etree.ElementTree import Element

from monitor.codes import stream_code
from monitor.errors import OnsetdError
from monitor.formats.bulletin import POLARITIES, USUAL_UNCERTAINTY_S, Bulletin, Origin
from monitor.formats.xml import parse_xml
from monitor.times import parse_time


def parse_quakeml(text: str, path: Path, bulletin: Bulletin) -> None:
    """A bad event raises OnsetdError with `path`, its id and the cause."""
    root = parse_xml(text, path)
    if root.tag.lower() != "quakeml":
        raise OnsetdError(f"{path}: not QuakeML; its root element is {root.tag}")
    for number, event in enumerate(root.iter("event"), 1):
        name = re.split("[/=]", event.get("publicID", ""))[-1] or str(number)
        try:
            _add_event(event, name, bulletin)
        except ValueError as error:
            raise OnsetdError(f"{path}, event {name}: {str(error).splitlines()[0]}") from None


def _value(element: Element | None, place: str) -> float | None:
    text = (element.findtext(place) or "").strip() if element is not None else ""
    return float(text) if text else None


def _preferred(event: Element, tag: str) -> Element | None:
    name = event.findtext(f"preferred{tag.capitalize()}ID", "").strip()
    return next((e for e in event.findall(tag) if e.get("publicID") == name), event.find(tag))


def _add_event(event: Element, name: str, bulletin: Bulletin) -> None:
    origin = _preferred(event, "origin")
    latitude, longitude, depth_m = (
        _value(origin, f"{tag}/value") for tag in ("latitude", "longitude", "depth")
    )
    if origin is not None and latitude is not None and longitude is not None:
        time, size = (
            parse_time(origin.findtext("time/value", "")),
            _value(_preferred(event, "magnitude"), "mag/value"),
        )
        bulletin.origins.append(Origin(time, latitude, longitude, depth_m and depth_m / 1000, size))
    arrivals = (
        {}
        if origin is None
        else {a.findtext("pickID", "").strip(): a for a in origin.iter("arrival")}
    )
    for pick in event.findall("pick"):
        arrival, codes = arrivals.get(pick.get("publicID", "")), pick.find("waveformID")
        if codes is None:
            raise ValueError("a pick has no waveformID")
        phase = (arrival.findtext("phase") if arrival is not None else None) or pick.findtext(
            "phaseHint", ""
        )
        parts = [codes.get(f"{part}Code", "") for part in ("network", "station", "location")]
        bulletin.add(
            name,
            phase.strip(),
            stream_code(parts[0], parts[1], parts[2], codes.get("channelCode") or "-"),
            parse_time(pick.findtext("time/value", "")),
            usable=pick.findtext("evaluationStatus") != "rejected"
            and _value(arrival, "timeWeight") != 0,
            uncertainty_s=_value(pick, "time/uncertainty") or USUAL_UNCERTAINTY_S,
            polarity=POLARITIES.get(pick.findtext("polarity", "").strip()),
            backazimuth_deg=_value(pick, "backazimuth/value"),
        )
