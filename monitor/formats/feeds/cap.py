"""Alerts as OASIS Common Alerting Protocol (CAP) 1.2 messages, with an Atom index (RFC 4287)."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple
from xml.etree.ElementTree import Element, SubElement, indent, tostring

import numpy as np

from monitor.core.times import format_time
from monitor.earth.intensity import degree, expected_intensity
from monitor.formats.text.alert_wording import (
    clock_time,
    headline,
    opening,
    plain,
    sentence,
    shaking_words,
)
from monitor.messages import Alert, Site

MEDIA_TYPE = "application/cap+xml"

_MESSAGE_TYPES = {"issued": "Alert", "updated": "Update", "cancelled": "Cancel"}
# CAP's severity, by the lowest intensity that has it. VIII causes heavy damage, VI causes some
# damage, and IV is widely felt.
_SEVERITIES = {8: "Extreme", 6: "Severe", 4: "Moderate", 1: "Minor"}
# How long a message is valid. The shaking is over in minutes, but a client that polls seldom should
# still find the message.
_EXPIRY_S = 3600.0
# An alert's area is a circle with the largest of these radii at which this intensity, felt by many,
# is expected. The smallest radius allows for the error of the epicentre.
_AREA_INTENSITY, _RADII_KM = 3.0, np.geomspace(10, 1000, 41)
_PARAMETERS = "rule event_id magnitude depth_km intensity station pga_m_s2 pgv_m_s".split()
# The longest headline that the CAP standard recommends.
_HEADLINE_LETTERS = 160


class CapSender(NamedTuple):
    """The daemon that sends CAP messages.

    `url` is the address of its web page, with a trailing slash. If `is_test` is set, none of its
    messages has the status "Actual".
    """

    instance: str
    url: str
    is_test: bool

    @property
    def name(self) -> str:
        return f"onsetd@{self.instance}"


def identifier(alert: Alert) -> str:
    return f"{alert.id}_{alert.revision}"


def to_cap(
    alert: Alert, earlier: Sequence[Alert], sender: CapSender, station: tuple[float, float] | None
) -> bytes:
    """Return an alert as a CAP message.

    `earlier` holds the alert's earlier revisions. `station` is the latitude and longitude of the
    station that raised the alert, if a station did.
    """
    references = (f"{sender.name},{identifier(a)},{_cap_time(a.decided_at)}" for a in earlier)
    root = Element("alert", xmlns="urn:oasis:names:tc:emergency:cap:1.2")
    _add(
        root,
        identifier=identifier(alert),
        sender=sender.name,
        sent=_cap_time(alert.decided_at),
        status="Exercise" if alert.drill else "Test" if alert.test or sender.is_test else "Actual",
        msgType=_MESSAGE_TYPES[alert.state],
        scope="Public",
        note=None if alert.state == "issued" else alert.reason,
        references=" ".join(references) or None,
        incidents=alert.event_id,
    )
    _add_info(SubElement(root, "info"), alert, sender, station)
    return _document(root)


def _add_info(
    info: Element, alert: Alert, sender: CapSender, station: tuple[float, float] | None
) -> None:
    is_cancelled = alert.state == "cancelled"
    level = degree(alert.intensity) if alert.intensity and not is_cancelled else 0
    _add(
        info,
        language="en",
        category="Geo",
        event="Earthquake",
        urgency="Past" if is_cancelled or alert.late else "Immediate",
        severity=next((word for least, word in _SEVERITIES.items() if level >= least), "Unknown"),
        certainty="Unlikely" if is_cancelled else "Observed" if alert.station else "Likely",
        onset=_cap_time(alert.time),
        expires=_cap_time(alert.decided_at + _EXPIRY_S),
        senderName=f"onsetd {sender.instance}",
        headline=_title(alert, sender)[:_HEADLINE_LETTERS],
        description=f"{sentence(alert)} This is automatic, and has not been reviewed.",
        web=f"{sender.url}events/{alert.event_id}" if alert.event_id else sender.url,
    )
    values = [(name, getattr(alert, name)) for name in _PARAMETERS]
    values += [("time", format_time(alert.time)), *(("site", _site(site)) for site in alert.sites)]
    for name, value in values:
        if value is not None:
            _add(SubElement(info, "parameter"), valueName=name, value=str(value))
    centre = station
    if alert.latitude is not None and alert.longitude is not None:
        centre = alert.latitude, alert.longitude
    circle = (
        centre and f"{centre[0]:.4f},{(centre[1] + 180) % 360 - 180:.4f} {_radius_km(alert):.0f}"
    )
    _add(SubElement(info, "area"), areaDesc=alert.place or headline(alert), circle=circle)


def _site(site: Site) -> str:
    facts = [
        site.intensity and f"intensity {site.intensity:.1f}, {shaking_words(site.intensity)}",
        site.s_arrival and f"S at {clock_time(site.s_arrival)}",
        f"{site.distance_km:.0f} km away",
    ]
    return f"{site.name}: {', '.join(str(fact) for fact in facts if fact)}"


def _radius_km(alert: Alert) -> float:
    if alert.magnitude is None:
        return float(_RADII_KM[0])
    felt = expected_intensity(alert.magnitude, alert.depth_km or 0, _RADII_KM) >= _AREA_INTENSITY
    return float(_RADII_KM[felt].max(initial=_RADII_KM[0]))


def to_atom(alerts: Iterable[Alert], sender: CapSender, own_url: str, now: float) -> bytes:
    """Return an Atom feed with an entry for each alert, in the order given."""
    alerts = list(alerts)
    root = Element("feed", xmlns="http://www.w3.org/2005/Atom")
    name, updated = f"onsetd {sender.instance}", max((a.decided_at for a in alerts), default=now)
    query = own_url.partition("?")[2]
    _add(
        root,
        id=f"urn:onsetd:{sender.instance}:cap" + f":{query}" * bool(query),
        title=f"Earthquake alerts of {name}",
        updated=format_time(updated),
    )
    _add(SubElement(root, "author"), name=name)
    SubElement(root, "link", rel="self", type="application/atom+xml", href=plain(own_url))
    for alert in alerts:
        entry = SubElement(root, "entry")
        _add(
            entry,
            id=f"urn:onsetd:{sender.instance}:{identifier(alert)}",
            title=_title(alert, sender),
            updated=format_time(alert.decided_at),
            summary=sentence(alert),
        )
        href = plain(f"{sender.url}feeds/cap/{identifier(alert)}.xml")
        SubElement(entry, "link", rel="alternate", type=MEDIA_TYPE, href=href)
        SubElement(entry, "category", term=alert.rule)
    return _document(root)


def _title(alert: Alert, sender: CapSender) -> str:
    return opening(alert.test or sender.is_test, alert.state, alert.late) + headline(alert)


def _cap_time(seconds: float) -> str:
    """Format a time as CAP section 3.3.2 requires: in whole seconds, with UTC as -00:00, not Z."""
    return f"{format_time(math.floor(seconds))[:19]}-00:00"


def _add(parent: Element, **texts: str | None) -> None:
    for tag, text in texts.items():
        if text is not None:
            SubElement(parent, tag).text = plain(text)


def _document(root: Element) -> bytes:
    indent(root)
    document: bytes = tostring(root, encoding="UTF-8", xml_declaration=True)
    return document + b"\n"
