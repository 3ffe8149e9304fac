"""Writer of the Nordic 2 format, which SEISAN reads from version 12 on.

ObsPy's writer is not used: it drops the leading zeros of an origin time's fraction of a second.
"""

import logging
from bisect import bisect_left
from collections.abc import Iterator, Mapping, Sequence

from monitor.core.codes import abridged, station_of
from monitor.core.event_types import BLASTS
from monitor.core.times import to_datetime
from monitor.formats.bulletin.contents import UNCERTAINTIES_BY_WEIGHT_S
from monitor.formats.exports.event_lists import AGENCY
from monitor.formats.exports.phases import Phase, phases_of
from monitor.formats.names import UNKNOWN
from monitor.formats.text.magnitudes import magnitude_name
from monitor.messages import Event, Peak, Pick

logger = logging.getLogger(__name__)

_WIDTH, _LONGEST_STATION = 80, 5
_NM_PER_M = 1e9
_FIRST_MOTIONS = {"up": "C", "down": "D", None: ""}
_UNUSED_WEIGHT = len(UNCERTAINTIES_BY_WEIGHT_S)
_PHASE_TITLES = " STAT COM NTLO IPHASE   W HHMM SS.SSS   PAR1  PAR2 AGA OPE  AIN  RES W  DIS CAZ"


def to_nordic(events: Sequence[Event], picks: Mapping[str, Pick], agency: str = AGENCY) -> str:
    """Return the events, their picks and the amplitudes of ML in Nordic 2.

    The picks of a station whose code is too long for the format are left out, with a warning.
    """
    lines, too_long, agency = list[str](), set(), f"{agency.upper():3.3}"
    for event in events:
        lines += [*_summary(event, agency), _line(_PHASE_TITLES, "7")]
        rows = [(own.arrival.stream, _phase(event, own, agency)) for own in phases_of(event, picks)]
        peaks = (
            peak for own in event.station_magnitudes if own.scale == "ML" for peak in own.peaks
        )
        for stream, text in rows + [(p.stream, _amplitude(event, p, agency)) for p in peaks]:
            if len(stream.split(".")[1]) > _LONGEST_STATION:
                too_long.add(station_of(stream))
            else:
                lines.append(_line(text, " "))
        lines.append(_line("", " "))
    if too_long:
        text = "Nordic holds station names of up to %d letters, so it lacks the picks of %s"
        logger.warning(text, _LONGEST_STATION, abridged(too_long))
    return "".join(line + "\n" for line in lines)


def _line(text: str, kind: str) -> str:
    return text.ljust(_WIDTH - 1)[: _WIDTH - 1] + kind


def _field(value: float | None, width: int, decimals: int) -> str:
    """Format a number in `width` columns, with as many of the `decimals` as fit.

    The field is blank if the value is None, or does not fit even without decimals.
    """
    texts = () if value is None else (f"{value:{width}.{n}f}" for n in range(decimals, -1, -1))
    return next((text for text in texts if len(text) == width), " " * width)


def _summary(e: Event, agency: str) -> Iterator[str]:
    t = to_datetime(round(e.time, 3))
    minute = f" {t.year} {t.month:2}{t.day:2} {t.hour:02}{t.minute:02}"
    size = ""
    if e.magnitude is not None:
        # Nordic has no letter for M, and readers skip a magnitude without one. W is Mw.
        is_ml = magnitude_name(e) == "ML"
        size = f"{_field(e.magnitude, 4, 1)}{'L' if is_ml else 'W'}{agency}"
        if "ML" in e.magnitudes and not is_ml:
            size += f"{_field(e.magnitudes['ML'], 4, 1)}L{agency}"
    yield _line(
        f"{minute} {t.second:2}.{t.microsecond // 100_000} L{_type_letter(e)}"
        f"{e.latitude:7.3f}{e.longitude:8.3f}{_field(e.depth_km, 5, 1)}"
        f"{'F' if e.depth_source in ('prior', 'fixed') else ' '} {agency}"
        f"{min(e.station_count, 999):3}{_field(e.rms_s, 4, 2)}{size}",
        "1",
    )
    yield _line(
        f"{minute} {t.second + t.microsecond / 1e6:6.3f} {e.latitude:9.5f} {e.longitude:10.5f} "
        f"{e.depth_km:8.3f} {_field(e.rms_s, 6, 3)}",
        "H",
    )
    if found := e.mechanism:
        angles = "".join(f"{angle:10.1f}" for angle in (found.strike, found.dip, found.rake))
        yield _line(f"{angles:66}{agency} {AGENCY.upper():7}{found.quality}", "F")
    yield _line(f" {AGENCY} event {e.id}", "3")
    made = to_datetime(e.decided_at)
    action = f" ACTION:NEW {made:%y-%m-%d %H:%M} OP:{agency:4} STATUS:"
    yield _line(f"{action:57}ID:{t:%Y%m%d%H%M%S}", "I")


def _type_letter(event: Event) -> str:
    if event.event_type in BLASTS:
        return "P" if event.event_type_certainty == "suspected" else "E"
    return {"earthquake": "Q", "induced or triggered event": "I"}.get(event.event_type or "", " ")


def _reading(event: Event, stream: str, name: str, marks: str, time: float) -> str:
    """Return a reading's columns up to its time. `marks` are its weight, and A if automatic."""
    network, station, location, channel = stream.split(".")
    # A code that does not fit is left blank, since a truncated code could name another stream.
    network, location = (code if len(code) <= 2 else "" for code in (network, location))
    channel = channel.rstrip(UNKNOWN) if len(channel) <= 3 else ""
    t = to_datetime(round(time, 3))
    hour = t.hour + 24 * (t.date() - to_datetime(round(event.time, 3)).date()).days
    return (
        f" {station:5}{channel:3} {network:2}{location:2}  {name:8}{marks}{hour:02}{t.minute:02} "
        f"{t.second + t.microsecond / 1e6:6.3f}"
    )


def _amplitude(event: Event, peak: Peak, agency: str) -> str:
    """Return the line of a Wood-Anderson amplitude. Its period is not measured, and stays blank."""
    nm = peak.value * _NM_PER_M
    value = _field(nm, 7, 2).strip() or f"{nm:.1E}".replace("E+0", "E+")
    return f"{_reading(event, peak.stream, 'IAML', ' A', peak.time)}{value:>7}{'':6} {agency}"


def _phase(event: Event, phase: Phase, agency: str) -> str:
    a = phase.arrival
    weight = min(bisect_left(UNCERTAINTIES_BY_WEIGHT_S, phase.uncertainty_s), _UNUSED_WEIGHT - 1)
    marks = f"{weight if a.weight else _UNUSED_WEIGHT}{' ' if a.manual else 'A'}"
    # The final weight is in tenths. A used pick gets at least 1, since 0 means unused.
    final_weight = max(round(10 * a.weight), 1) if a.weight else 0
    return (
        f"{_reading(event, a.stream, a.phase, marks, a.time)}{_FIRST_MOTIONS[phase.polarity]:>7}"
        f"{'':6} {agency} {'':3}{_field(a.takeoff_deg, 5, 1)}{_field(a.residual_s, 5, 2)}"
        f"{final_weight:2}{_field(a.distance_km, 5, 2)} {round(a.azimuth_deg) % 360:3}"
    )
