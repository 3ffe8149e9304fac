"""Takes an alert, and gives it in words for people: on one line, and as text and nothing else."""

import math
import unicodedata

from monitor.earth.intensity import FELT, degree, measured_intensity, numeral, perceived_as
from monitor.messages import Alert, Site
from monitor.times import readable_time

# A sentence names this many sites, the most shaken first.
_NAMED_SITES = 3
_OPENINGS = {"issued": "", "updated": "Update: ", "cancelled": "Cancelled: "}
# Controls, line and paragraph separators, surrogates, and what Unicode has not assigned.
_NOT_TEXT = {"Cc", "Zl", "Zp", "Cs", "Cn"}


def plain(text: str) -> str:
    """What could end a mail header, or is not allowed in XML, becomes a space."""
    return "".join(" " if unicodedata.category(c) in _NOT_TEXT else c for c in text)


def opening(is_test: bool, state: str = "issued") -> str:
    """What goes before a title or a sentence, such as "TEST: Update: "."""
    return "TEST: " * is_test + _OPENINGS[state]


def clock_time(seconds: float) -> str:
    return f"{readable_time(math.floor(seconds))[11:19]} UTC"


def shaking_words(intensity: float) -> str:
    """Such as "strong shaking (VI)"."""
    if degree(intensity) < FELT:
        return "no felt shaking"
    return f"{perceived_as(intensity)} shaking ({numeral(intensity)})"


def station_intensity(alert: Alert) -> float | None:
    """Of the station that raised it."""
    measured = measured_intensity(alert.pga_m_s2, alert.pgv_m_s, clipped=False)
    return measured if math.isfinite(measured) else None


def headline(alert: Alert) -> str:
    """Such as "M5.4 earthquake 12 km SW of Searles Valley"."""
    if alert.latitude is None or alert.longitude is None:
        measured = station_intensity(alert)
        if measured is None:
            return plain(alert.reason)
        what = shaking_words(measured) if degree(measured) >= FELT else "faint motion"
        words = f"{what} at station {alert.station}" + f", {alert.place}" * bool(alert.place)
        return plain(words[0].upper() + words[1:])
    size = "Earthquake"
    if alert.magnitude is not None:
        size = f"M{alert.magnitude:.1f}{' or larger' * alert.magnitude_is_lower_bound} earthquake"
    return plain(f"{size} {alert.place or f'at {alert.latitude:.2f}, {alert.longitude:.2f}'}")


def sentence(alert: Alert, now: float = math.inf) -> str:
    """What, where and when, and what the sites can expect. It counts down to an S after `now`."""
    start = f"{headline(alert)} at {clock_time(alert.time)}"
    if alert.state == "cancelled":
        return plain(f"Disregard the alert of {clock_time(alert.time)}: {alert.reason}.")
    ranked = sorted(alert.sites, key=lambda site: (-(site.intensity or 0), site.distance_km))
    parts = list(filter(None, (_expectation(site, now) for site in ranked[:_NAMED_SITES])))
    return plain(f"{start}: {', '.join(parts)}." if parts else f"{start}.")


def _expectation(site: Site, now: float) -> str | None:
    left_s = round(site.s_arrival - now) if site.s_arrival and site.s_arrival > now else 0
    countdown = f" in {left_s} s" * bool(left_s)
    if site.intensity is None:
        return f"S waves reach {site.name}{countdown}" if left_s else None
    is_felt = degree(site.intensity) >= FELT
    return f"{shaking_words(site.intensity)} expected at {site.name}{countdown * is_felt}"
