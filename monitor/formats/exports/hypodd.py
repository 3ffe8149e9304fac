"""Writer of the phase file that hypoDD's ph2dt program reads."""

import zlib
from collections.abc import Mapping, Sequence

from monitor.core.codes import station_of
from monitor.core.times import to_datetime
from monitor.formats.bulletin.contents import USUAL_UNCERTAINTY_S
from monitor.formats.exports.phases import phases_of, station_labels
from monitor.messages import Event, Pick

# hypoDD's event ids are whole numbers of up to nine digits.
_ID_COUNT = 10**9


def to_hypodd(events: Sequence[Event], picks: Mapping[str, Pick]) -> str:
    """Return the phase file, with P and S arrivals only. An unknown magnitude or error is 0."""
    lines, labels, used = [], station_labels(events, ""), set[int]()
    for e in events:
        origin = round(e.time, 3)
        t = to_datetime(origin)
        lines.append(
            f"# {t.year} {t.month:2} {t.day:2} {t.hour:2} {t.minute:2} "
            f"{t.second + t.microsecond / 1e6:6.3f} {e.latitude:9.5f} {e.longitude:10.5f} "
            f"{e.depth_km:7.3f} {e.magnitude or 0:5.2f} {e.horizontal_error_km or 0:6.2f} "
            f"{e.depth_error_km or 0:6.2f} {e.rms_s or 0:5.2f} {_number(e.id, used):9}"
        )
        for arrival, uncertainty_s, _ in phases_of(e, picks):
            if arrival.phase in ("P", "S"):
                weight = arrival.weight * min(USUAL_UNCERTAINTY_S / uncertainty_s, 1)
                label, travel_s = labels[station_of(arrival.stream)], arrival.time - origin
                lines.append(f"{label:7} {travel_s:9.4f} {weight:6.3f} {arrival.phase}")
    return "".join(line + "\n" for line in lines)


def _number(event_id: str, used: set[int]) -> int:
    """Return a hypoDD id for the event that is not in `used`, and add it to `used`.

    A numeric id that fits is kept. Any other is replaced by its checksum, so that an event gets the
    same number in every export.
    """
    is_number = event_id.isdigit() and int(event_id) < _ID_COUNT
    number = int(event_id) if is_number else zlib.crc32(event_id.encode()) % _ID_COUNT
    while number in used:
        number = (number + 1) % _ID_COUNT
    used.add(number)
    return number
