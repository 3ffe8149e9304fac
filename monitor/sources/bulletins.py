"""Read analysts' picks and origins from CSV or QuakeML."""

import logging
import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element

from monitor.earth.inventory_files import CODE_COLUMNS, PLACE_COLUMNS, row_station
from monitor.errors import OnsetdError
from monitor.formats.codes import stream_code
from monitor.formats.tables import Row, Table
from monitor.formats.text import read_text
from monitor.formats.times import compact_time, parse_time
from monitor.formats.xml import is_xml, parse_xml
from monitor.messages import Pick
from monitor.network.depth_phases import PHASES as DEPTH_PHASES
from monitor.network.single_station import direction_of

logger = logging.getLogger(__name__)

# HYPO71's weights, from 0, the best. A weight of 4 means that the pick is not to be used.
_UNCERTAINTIES_S = (0.03, 0.06, 0.12, 0.25)
_USUAL_UNCERTAINTY_S = 0.05
_FIRST_ARRIVAL = re.compile(r"[IE]?([PS])[GNB*1]?")
_POLARITIES = dict.fromkeys("u c + up positive".split(), "up")
_POLARITIES |= dict.fromkeys("d - down negative".split(), "down")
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


class Reading(NamedTuple):
    """`phase` is P, S or a depth phase, which `pick` calls P."""

    event_id: str
    phase: str
    pick: Pick
    is_usable: bool = True


class Origin(NamedTuple):
    time: float
    latitude: float
    longitude: float
    depth_km: float | None
    magnitude: float | None


@dataclass
class Bulletin:
    readings: list[Reading] = field(default_factory=list)
    origins: list[Origin] = field(default_factory=list)
    other_phases: Counter[str] = field(default_factory=Counter)

    def add(
        self, event_id: str, name: str, stream: str, time: float, usable: bool, **more: Any
    ) -> None:
        first = _FIRST_ARRIVAL.fullmatch(name.upper())
        phase = first[1] if first else name if name in DEPTH_PHASES else None
        if phase is None:
            self.other_phases[name] += 1
            return
        wave = "S" if phase == "S" else "P"
        name = f"{phase.lower()}-{stream}-{compact_time(time)}"
        pick = Pick(id=name, stream=stream, phase=wave, time=time, decided_at=time, **more)
        self.readings.append(Reading(event_id, phase, pick, usable))


def read_bulletin(paths: Iterable[Path], picks_only: bool = False) -> Bulletin:
    """A table holds picks if it has a phase column, and origins if it has a latitude."""
    bulletin = Bulletin()
    for path in paths:
        text = read_text(path)
        if is_xml(text):
            _from_quakeml(parse_xml(text, path), path, bulletin)
        elif picks_only or re.search("phase", text[:20_000], re.IGNORECASE):
            name = (
                "stream"
                if re.search(r"\b(stream|seed_id|waveform_id)\b", text[:2000], re.I)
                else "station"
            )
            for row in Table(text, path, _PICK_COLUMNS, [name, "phase", "time"]).rows:
                _add_row(row, bulletin)
        else:
            rows = Table(text, path, _ORIGIN_COLUMNS, ["time", "latitude", "longitude"]).rows
            bulletin.origins += map(_origin, rows)
    if others := bulletin.other_phases:
        logger.warning(
            "left out %d readings of other phases: %s", others.total(), ", ".join(others)
        )
    return bulletin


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
    by_weight = _USUAL_UNCERTAINTY_S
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
    with row.blamed():
        bulletin.add(
            row.text("event_id"),
            row.text("phase"),
            stream_code(*codes),
            row.time("time"),
            usable=(weight or 0) < 4,
            uncertainty_s=row.optional_number("uncertainty_s", 0, 60) or by_weight,
            polarity=_POLARITIES.get(row.text("polarity").lower()),
            **more,
        )


def _from_quakeml(root: Element, path: Path, bulletin: Bulletin) -> None:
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
            uncertainty_s=_value(pick, "time/uncertainty") or _USUAL_UNCERTAINTY_S,
            polarity=_POLARITIES.get(pick.findtext("polarity", "").strip()),
            backazimuth_deg=_value(pick, "backazimuth/value"),
        )
