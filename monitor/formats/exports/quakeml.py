"""Writer of QuakeML 1.2."""

from collections.abc import Iterable, Mapping, Sequence
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from monitor.core.times import format_time
from monitor.earth.double_couples import DoubleCouple
from monitor.earth.geodesy import KM_PER_DEGREE
from monitor.formats.exports.event_lists import AGENCY, type_of
from monitor.formats.text.alert_wording import plain
from monitor.formats.text.magnitudes import magnitude_name
from monitor.messages import Arrival, Event, Mechanism, Pick, StationMagnitude

_DEPTH_TYPES = {
    "arrivals": "from location",
    "depth-phases": "constrained by depth and direct phases",
    "prior": "operator assigned",
    "fixed": "operator assigned",
}
_POLARITIES = {"up": "positive", "down": "negative"}
# The type and the unit of each scale's amplitudes.
_AMPLITUDES = {
    "ML": ("AML", "m"),
    "Mv": ("PGV", "m/s"),
    "Mpga": ("PGA", "m/(s*s)"),
    "Mpd": ("Pd", "m"),
    "Mpgd": ("PGD", "m"),
}


def to_quakeml(
    events: Iterable[Event],
    picks: Mapping[str, Pick] | None = None,
    agency: str = AGENCY,
    automatic: Mapping[str, Event] = {},
) -> str:
    """Return the events as QuakeML. Picks, arrivals and amplitudes are left out if `picks` is None.

    `automatic` has the solutions from before a review, by id. Each becomes a second origin.
    """
    spaces = {
        "xmlns": "http://quakeml.org/xmlns/bed/1.2",
        "xmlns:q": "http://quakeml.org/xmlns/quakeml/1.2",
    }
    root = Element("q:quakeml", spaces)
    catalogue = SubElement(root, "eventParameters", publicID=_name("catalogue", AGENCY))
    for event in events:
        _add_event(catalogue, [event, *filter(None, [automatic.get(event.id)])], picks, agency)
    indent(root)
    return '<?xml version="1.0" encoding="UTF-8"?>\n' + tostring(root, encoding="unicode") + "\n"


def _name(kind: str, *parts: object) -> str:
    return "/".join(map(str, ("smi:local/onsetd", kind, *parts)))


def _add(parent: Element, tag: str, values: Mapping[str, object], **attributes: str) -> Element:
    """Add and return an element that has a child for each of the `values` that is not None.

    A mapping becomes a nested element, unless its "value" entry is None.
    """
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


def _add_stream(parent: Element, stream: str) -> None:
    names = "networkCode", "stationCode", "locationCode", "channelCode"
    SubElement(parent, "waveformID", dict(zip(names, stream.split("."), strict=True)))


def _id(kind: str, e: Event) -> str:
    return _name(kind, e.id, e.revision)


def _add_event(
    parent: Element, solutions: Sequence[Event], picks: Mapping[str, Pick] | None, agency: str
) -> None:
    """Add an event, of whose `solutions` the first is preferred."""
    e = solutions[0]
    head = {
        "preferredOriginID": _id("origin", e),
        "preferredMagnitudeID": None if e.magnitude is None else _id("magnitude", e),
        "preferredFocalMechanismID": e.mechanism and _id("mechanism", e),
        "type": type_of(e),
        "typeCertainty": e.event_type_certainty,
        "description": e.place and {"text": plain(e.place), "type": "nearest cities"},
        "creationInfo": {"agencyID": agency, "version": e.revision},
    }
    event = _add(parent, "event", head, publicID=_name("event", e.id))
    for own in solutions:
        usual = "rejected" if own.state == "retracted" else "preliminary"
        status = {
            "evaluationMode": "manual" if own.review_status else "automatic",
            "evaluationStatus": own.review_status or usual,
            "creationInfo": {"agencyID": agency},
        }
        origin = _add(event, "origin", _origin(own) | status, publicID=_id("origin", own))
        for arrival in own.arrivals + own.weak_arrivals if picks is not None else ():
            _add_arrival(origin, arrival)
        _add_magnitudes(event, own, status, has_stations=picks is not None and own is e)
    if e.mechanism:
        fields = _mechanism(e.mechanism) | {"triggeringOriginID": _id("origin", e)}
        _add(event, "focalMechanism", fields, publicID=_id("mechanism", e))
    if picks is not None:
        arrivals = {
            a.pick_id: a for own in solutions[::-1] for a in own.arrivals + own.weak_arrivals
        }
        for name, arrival in arrivals.items():
            _add_pick(event, arrival, picks.get(name))


def _origin(e: Event) -> dict[str, object]:
    arrivals = e.arrivals + e.weak_arrivals
    return {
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


def _add_magnitudes(
    event: Element, e: Event, status: Mapping[str, object], has_stations: bool
) -> None:
    shared = {"originID": _id("origin", e), **status}
    if e.magnitude is not None:
        size = {
            "mag": {"value": e.magnitude, "uncertainty": e.magnitude_error or e.magnitude_spread},
            "type": magnitude_name(e),
            "stationCount": e.magnitude_station_count,
            "comment": {"text": "lower bound"} if e.magnitude_is_lower_bound else None,
        }
        _add(event, "magnitude", size | shared, publicID=_id("magnitude", e))
    scales = {}
    for scale, value in e.magnitudes.items():
        fields = {"mag": {"value": value}, "type": scale, **shared}
        scales[scale] = _add(event, "magnitude", fields, publicID=f"{_id('magnitude', e)}/{scale}")
    for own in e.station_magnitudes if has_stations else ():
        name = _add_station_magnitude(event, e, own)
        if own.scale in scales:
            _add(scales[own.scale], "stationMagnitudeContribution", {"stationMagnitudeID": name})


def _add_station_magnitude(event: Element, e: Event, own: StationMagnitude) -> str:
    """Add it with its amplitudes, of which it names the largest, and return its id."""
    kind, unit = _AMPLITUDES[own.scale]
    for peak in sorted(own.peaks, key=lambda peak: peak.value):
        fields: dict[str, object] = {
            "genericAmplitude": {"value": peak.value},
            "type": kind,
            "unit": unit,
            "snr": own.snr,
            "timeWindow": {"begin": 0, "end": 0, "reference": format_time(peak.time)},
            "magnitudeHint": own.scale,
            "evaluationMode": "automatic",
        }
        amplitude_id = _name("amplitude", e.id, own.scale, peak.stream)
        _add_stream(_add(event, "amplitude", fields, publicID=amplitude_id), peak.stream)
    fields = {
        "originID": _id("origin", e),
        "mag": {"value": own.magnitude},
        "type": own.scale,
        "amplitudeID": amplitude_id,
    }
    name = f"{_id('magnitude', e)}/{own.scale}/{own.station}"
    _add_stream(_add(event, "stationMagnitude", fields, publicID=name), peak.stream)
    return name


def _mechanism(found: Mechanism) -> dict[str, object]:
    angles = found.strike, found.dip, found.rake
    first, second = (
        {name: {"value": round(v)} for name, v in zip(("strike", "dip", "rake"), own, strict=True)}
        for own in (angles, DoubleCouple.of_angles(*angles).auxiliary.angles_deg())
    )
    return {
        "nodalPlanes": {"nodalPlane1": first, "nodalPlane2": second},
        "stationPolarityCount": found.polarity_count,
        "misfit": found.misfit,
        "methodID": _name("method", "first-motions"),
        "comment": {"text": f"quality {found.quality}"},
        "evaluationMode": "automatic",
    }


def _add_pick(event: Element, arrival: Arrival, pick: Pick | None) -> None:
    uncertainty_s = arrival.uncertainty_s or (pick and pick.uncertainty_s)
    reading = {
        "time": {"value": format_time(arrival.time), "uncertainty": uncertainty_s},
        "backazimuth": {"value": pick and pick.backazimuth_deg},
        "phaseHint": arrival.phase,
        "polarity": _POLARITIES.get((pick or arrival).polarity or ""),
        "evaluationMode": "manual" if arrival.manual else "automatic",
    }
    _add_stream(
        _add(event, "pick", reading, publicID=_name("pick", arrival.pick_id)), arrival.stream
    )


def _add_arrival(origin: Element, arrival: Arrival) -> None:
    use = {
        "pickID": _name("pick", arrival.pick_id),
        "phase": arrival.phase,
        "azimuth": arrival.azimuth_deg,
        "distance": arrival.distance_km / KM_PER_DEGREE,
        "takeoffAngle": {"value": arrival.takeoff_deg},
        "timeResidual": arrival.residual_s,
        "timeWeight": arrival.weight,
    }
    _add(origin, "arrival", use, publicID=f"{origin.get('publicID')}/{arrival.pick_id}")
