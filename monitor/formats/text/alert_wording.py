"""The wording of alerts for people: headlines and sentences, each one line of plain text."""

import math
import unicodedata

from monitor.core.times import readable_time
from monitor.earth.intensity import FELT, degree, measured_intensity, numeral, perceived_as
from monitor.messages import Alert, Site

# The most sites that a sentence names. Those with the highest intensity come first.
_NAMED_SITES = 3
_OPENINGS = {"issued": "", "updated": "Update: ", "cancelled": "Cancelled: "}
# The Unicode categories that `plain` replaces: control characters, line and paragraph separators,
# surrogates and unassigned code points.
_NOT_TEXT = {"Cc", "Zl", "Zp", "Cs", "Cn"}


def plain(text: str) -> str:
    """Replace with a space each character that could end a mail header or is not allowed in XML."""
    return "".join(" " if unicodedata.category(c) in _NOT_TEXT else c for c in text)


def opening(is_test: bool, state: str = "issued", is_late: bool = False) -> str:
    """Return the prefix for a title or a sentence, such as "TEST: Update: "."""
    return "TEST: " * is_test + (_OPENINGS[state] or "Late report: " * is_late)


def clock_time(seconds: float) -> str:
    return f"{readable_time(math.floor(seconds))[11:19]} UTC"


def shaking_words(intensity: float) -> str:
    """Describe an intensity in words, such as "strong shaking (VI)"."""
    if degree(intensity) < FELT:
        return "no felt shaking"
    return f"{perceived_as(intensity)} shaking ({numeral(intensity)})"


def station_intensity(alert: Alert) -> float | None:
    """Return the intensity measured at the station that raised the alert, or None if unknown."""
    measured = measured_intensity(alert.pga_m_s2, alert.pgv_m_s, clipped=False)
    return measured if math.isfinite(measured) else None


def headline(alert: Alert) -> str:
    """Return a title for the alert, such as "M5.4 earthquake 12 km SW of Searles Valley"."""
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


def sentence(alert: Alert, now: float | None = None, late_after_s: float = math.inf) -> str:
    """Return a sentence on what happened, where and when, and the shaking expected at the sites.

    If `now` is given, the sentence includes the seconds left until the S wave reaches each site.
    Shaking that arrived more than `late_after_s` before `now` is in the past tense. A late alert is
    wholly in the past tense, and also gives its date.
    """
    when = clock_time(alert.time)
    if alert.state == "cancelled":
        return plain(f"Disregard the alert of {when}: {alert.reason}.")
    start = f"{headline(alert)} at {when}"
    if alert.late:
        start = f"{headline(alert)} occurred at {when} on {readable_time(alert.time)[:10]}"
    ranked = sorted(alert.sites, key=lambda site: (-(site.intensity or 0), site.distance_km))
    phrases = (_at_site(alert, site, now, late_after_s) for site in ranked[:_NAMED_SITES])
    parts = list(filter(None, phrases))
    return plain(f"{start}: {', '.join(parts)}." if parts else f"{start}.")


def _at_site(alert: Alert, site: Site, now: float | None, late_after_s: float) -> str | None:
    left_s = 0.0 if now is None else (site.s_arrival or alert.time) - now
    is_past = alert.late or left_s < -late_after_s
    counts_down = site.s_arrival and not is_past and round(left_s) > 0
    countdown = f" in {round(left_s)} s" if counts_down else ""
    if site.intensity is None:
        return f"S waves reach {site.name}{countdown}" if countdown else None
    verb, is_felt = "was likely" if is_past else "expected", degree(site.intensity) >= FELT
    return f"{shaking_words(site.intensity)} {verb} at {site.name}{countdown * is_felt}"
