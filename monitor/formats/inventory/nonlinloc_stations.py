"""Reader of stations from NonLinLoc's GTSRCE, LOCSRCE and LOCDELAY statements."""

import re
from collections.abc import Iterator
from dataclasses import replace

from monitor.earth.instruments.epochs import StationEpoch
from monitor.formats.names import split_label, station_from_file
from monitor.formats.remarks import Remarks
from monitor.formats.text.lines import lines_of, number

_SOURCE = re.compile(r'^[ \t"]*(GT|LOC)SRCE\b', re.IGNORECASE | re.MULTILINE)
# The number of fields in one coordinate, by position type: decimal degrees; degrees, minutes and
# hemisphere; or degrees, minutes, seconds and hemisphere.
_COORDINATE_WORDS = {"LATLON": 1, "LATLONDM": 3, "LATLONDS": 4}


def is_nonlinloc_list(text: str) -> bool:
    return bool(_SOURCE.search(text))


def parse_nonlinloc_list(text: str, source: object, remarks: Remarks) -> Iterator[StationEpoch]:
    """Yield the stations with their delays. Other statements of a control file are ignored."""
    stations: dict[str, StationEpoch] = {}
    delays: dict[tuple[str, str], float] = {}
    for line in lines_of(text):
        keyword, *words = line.words or [""]
        with remarks.skipping(line.place(source)):
            if _SOURCE.match(line.text):
                station = _station(words)
                if stations.setdefault(station.code, station) != station:
                    raise ValueError(f"{station.code} is listed twice with different values")
            elif keyword.upper() == "LOCDELAY":
                if len(words) < 4:
                    raise ValueError("LOCDELAY needs a station, a phase, a count and a delay")
                delays[_code(words[0]), words[1].upper()] = number("delay", words[3], -20, 20)
    for code, station in stations.items():
        p, s = (delays.get((code, phase), 0.0) for phase in "PS")
        yield replace(station, p_correction_s=p, s_correction_s=s)


def _code(label: str) -> str:
    return station_from_file(*split_label(label)[:2])


def _station(words: list[str]) -> StationEpoch:
    kind = "".join(words[1:2]).upper()
    if (count := _COORDINATE_WORDS.get(kind)) is None:
        raise ValueError(f"give its position as {' or '.join(_COORDINATE_WORDS)}, not {kind!r}")
    if len(values := words[2:]) < 2 * count + 2:
        raise ValueError(f"{kind} needs {2 * count + 2} values, and it has {len(values)}")
    depth_km = number("depth in km", values[2 * count], -9, 15)
    elevation_km = number("elevation in km", values[2 * count + 1], -15, 9)
    return StationEpoch(
        code=_code(words[0]),
        latitude=_degrees("latitude", values[:count], "NS", 90),
        longitude=_degrees("longitude", values[count : 2 * count], "EW", 360),
        elevation_m=1000 * (elevation_km - depth_km),
    )


def _degrees(name: str, words: list[str], hemispheres: str, limit: float) -> float:
    if len(words) == 1:
        return number(name, words[0], -min(limit, 180), limit)
    degrees, *fractions, hemisphere = words
    if hemisphere.upper() not in list(hemispheres):
        raise ValueError(f"{name} ends in {hemisphere!r}, not in {' or '.join(hemispheres)}")
    value = number(name, degrees, 0, limit)
    value += sum(number(name, word, 0, 60) / 60**n for n, word in enumerate(fractions, 1))
    return value if hemisphere.upper() == hemispheres[0] else -value
