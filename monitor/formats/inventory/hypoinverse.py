"""Reader of Hypoinverse station lists, in its formats 1 and 2 and in HYPO71 format.

The fields are in the fixed columns that the Hypoinverse manual gives. A blank hemisphere means
north for a latitude, and west for a longitude.
"""

import re
from collections.abc import Iterator
from dataclasses import replace

from monitor.earth.instruments.epochs import ChannelEpoch, StationEpoch
from monitor.earth.models import VP_VS_RATIO
from monitor.formats.inventory.positions import own_elevation_m, own_place
from monitor.formats.names import station_from_file, stream_from_file
from monitor.formats.remarks import Remarks
from monitor.formats.text.lines import lines_of, number

_WIDTH = 86


def _position(gap: str, decimals: int) -> str:
    minutes = rf"[ \d]{{2}}[.,][ \d]{{{decimals}}}"
    return (
        rf"(?P<lat>[ \d]\d){gap}(?P<lat_minutes>{minutes})(?P<south>[NSns ])"
        rf"(?P<lon>[ \d]{{2}}\d){gap}(?P<lon_minutes>{minutes})(?P<east>[EWew ])"
        # A digit may follow the elevation only if it begins the next field, a period such as 0.2.
        r"(?P<elevation>[ \d-]{4})(?!\d(?![.,]))"
    )


_LAYOUTS = [
    re.compile(pattern)
    for pattern in (
        r"(?P<station>\S.{4}) (?P<network>..) .(?P<channel>...) ." + _position(" ", 4) + r".{7}"
        r"(?P<delay>.{5}).{26}(?P<location>..)...(?P<below>.)",
        r"(?P<station>\S.{3})." + _position(" ", 2) + r".{7}"
        r"(?P<delay>.{5}).{26}(?P<network>..).(?P<channel>...)(?P<location>..)",
        # In HYPO71 format, column 2 holds a weight. SEISAN uses it for the first letter of a
        # five-letter station code.
        r".(?P<fifth>.)(?P<station>.{4})" + _position("", 2) + r".(?P<delay>.{5})",
    )
]


def is_hypoinverse(text: str) -> bool:
    return any(_fields(line.text) for line in lines_of(text[:20_000]))


def parse_hypoinverse(
    text: str, source: object, remarks: Remarks
) -> Iterator[StationEpoch | ChannelEpoch]:
    seen: dict[str, StationEpoch] = {}
    for line in lines_of(text):
        if not line.text or line.text.startswith(("#", "*", "$")):
            continue
        with remarks.skipping(line.place(source)):
            if (fields := _fields(line.text)) is None:
                raise ValueError("its fields are not in the columns of a Hypoinverse station")
            own = _station(fields)
            if (station := seen.setdefault(own.code, own)) is own:
                yield own
            if channel := fields.get("channel", "").strip("-"):
                stream = stream_from_file("", own.code, fields["location"], channel)
                place = own.latitude, own.longitude
                yield ChannelEpoch(
                    code=stream,
                    place=own_place(station, stream, place, line.place(source), remarks),
                    elevation_m=own_elevation_m(station, own.elevation_m),
                )
            elif station != own:
                raise ValueError(f"{own.code} is listed twice with different values")


def _fields(line: str) -> dict[str, str] | None:
    found = next(filter(None, (layout.match(line.ljust(_WIDTH)) for layout in _LAYOUTS)), None)
    return found and {
        name: text.strip().replace(",", ".") for name, text in found.groupdict().items()
    }


def _station(fields: dict[str, str]) -> StationEpoch:
    def degrees(name: str, field: str, limit: float) -> float:
        minutes = number(f"{name}'s minutes", fields[f"{field}_minutes"], 0, 60)
        return number(name, fields[field], 0, limit) + minutes / 60

    fifth = fields.get("fifth", "")
    name = (fifth if fifth.isalpha() else "") + fields["station"]
    elevation_m = number("elevation", fields["elevation"] or "0")
    station = StationEpoch(
        code=station_from_file(fields.get("network", "").strip("-"), name),
        latitude=degrees("latitude", "lat", 90) * (-1 if fields["south"].upper() == "S" else 1),
        longitude=degrees("longitude", "lon", 180) * (1 if fields["east"].upper() == "E" else -1),
        elevation_m=-abs(elevation_m) if fields.get("below") == "-" else elevation_m,
    )
    delay_s = number("P delay", fields["delay"] or "0")
    delay_s /= 1 if "." in fields["delay"] else 100  # Fortran's F5.2 implies two decimals.
    return replace(station, p_correction_s=delay_s, s_correction_s=delay_s * VP_VS_RATIO)
