"""Printing of messages, either as readable lines or as JSON Lines."""

import sys
import time

import click

from monitor.core.times import readable_time
from monitor.formats.text.magnitudes import magnitude_name
from monitor.formats.text.review_wording import change_in_words, standing_in_words
from monitor.messages import (
    Alert,
    Amplitude,
    Event,
    Health,
    Message,
    Pick,
    Recorder,
    Recording,
    Review,
    Shaking,
    Site,
    Status,
    Trigger,
)

_COLOURS = {
    "trigger": "yellow",
    "pick": "cyan",
    "event": "green",
    "alert": "red",
    "health": "magenta",
}


def place(latitude: float, longitude: float) -> str:
    return f"{abs(latitude):.3f}{'NS'[latitude < 0]} {abs(longitude):.3f}{'EW'[longitude < 0]}"


def magnitude_text(event: Event) -> str:
    if event.magnitude is None:
        return "M ?"
    return f"{magnitude_name(event)} {'≥' * event.magnitude_is_lower_bound}{event.magnitude:.1f}"


def summary(event: Event) -> str:
    held = {"prior": " (held)", "fixed": " (fixed)"}.get(event.depth_source, "")
    return (
        f"{magnitude_text(event)}  {place(event.latitude, event.longitude)} "
        f"±{event.horizontal_error_km or 0:.1f} km  "
        f"depth {event.depth_km:.1f} km{held}  "
        f"{event.station_count} station{'s' * (event.station_count != 1)}"
    ) + "".join(f"  {words}" for words in (event.place, standing_in_words(event)) if words)


class MessagePrinter:
    """A printer of messages, one to a line.

    Routine revisions and confirmations are left out, unless `everything` or `jsonl` is set.
    """

    def __init__(self, jsonl: bool = False, everything: bool = False, live: bool = True) -> None:
        self._jsonl, self._everything, self._live = jsonl, everything, live
        self._shown: dict[str, object] = {}

    def print(self, message: Message) -> bool:
        """Print the message unless it is left out, and return whether it was printed."""
        if self._jsonl:
            print(message.model_dump_json(), flush=self._live)
            return True
        when, text, key = _describe(message)
        if not self._everything and (key is None or self._shown.get(message.id) == key):
            return False
        self._shown[message.id] = key
        if len(self._shown) > 20_000:
            del self._shown[next(iter(self._shown))]
        bold = isinstance(message, Event | Alert)
        kind = click.style(f"{message.type:<8} ", fg=_COLOURS.get(message.type), bold=bold)
        plain = "".join(letter if letter.isprintable() else " " for letter in text)
        is_test = self._live and isinstance(message, Alert) and message.test
        marks = "  (test)" * is_test + "  (late)" * message.late
        click.echo(f"{readable_time(when)}  {kind}{plain}{marks}", sys.stdout)
        return True


def _describe(m: Message) -> tuple[float, str, object]:
    """Return the time, the text and the key of a message's line.

    A later revision is printed only if its key differs. The key of a routine message is None.
    """
    if isinstance(m, Trigger):
        if m.state == "triggered":
            text = f"ratio {m.ratio:.0f}, decided in {m.decided_at - m.time:.2f} s"
            kind = "emergent, " * m.emergent + "primed, " * m.primed
            return m.time, f"{m.stream:<16} {kind}{text}", m.state
        return m.time, f"{m.stream:<16} {m.state}{_because(m.reason)}", m.reason
    if isinstance(m, Pick):
        facts = [f"±{m.uncertainty_s:.2f} s", m.polarity]
        facts.append(None if m.backazimuth_deg is None else f"from {m.backazimuth_deg:.0f}°")
        text = (
            "  ".join(filter(None, facts))
            if m.state == "valid"
            else f"retracted{_because(m.reason)}"
        )
        return m.time, f"{m.stream:<16} {m.phase} {text}", (m.state, round(m.time))
    if isinstance(m, Event):
        text = (
            f"retracted{_because(m.reason)}"
            if m.state == "retracted"
            else f"{m.state:<11}  {summary(m)}"
        )
        key = m.state, m.method, round(2 * (m.magnitude or 0)), m.station_count.bit_length()
        return m.time, f"{text}  {m.id}", key
    if isinstance(m, Review):
        text = f"{m.event_id} no. {m.revision} by {m.reviewer}: {change_in_words(m.change)}"
        return m.reviewed_at, text, m.revision
    if isinstance(m, Alert):
        sites = "".join(f"; {words}" for site in m.sites if (words := _site_text(site)))
        return m.time, f"{m.rule} {m.state}: {m.reason}{sites}", m.revision
    if isinstance(m, Health):
        is_routine = m.state in ("ok", "warming-up")
        return (
            m.checked_at,
            f"{m.station:<16} {m.state}: {m.reason}",
            None if is_routine else m.state,
        )
    if isinstance(m, Amplitude | Shaking):
        return (
            m.time,
            f"{m.stream:<16} {m.kind} {m.value:.3g} {m.unit}{' (clipped)' * m.clipped}",
            None,
        )
    if isinstance(m, Recorder):
        return m.decided_at, f"{m.station:<16} {m.state} ({m.cause})", None
    if isinstance(m, Recording):
        return m.start_time, f" {m.path} {m.state}", None
    if isinstance(m, Status):
        return time.time(), f"{m.instance} is {m.state}", m.state
    return time.time(), m.id, None


def _site_text(site: Site) -> str | None:
    intensity = site.intensity and f"intensity {site.intensity:.1f}"
    if site.s_arrival is None:
        return f"{intensity} at {site.name}" if intensity else None
    arrival = f"S at {site.name} at {readable_time(site.s_arrival)[11:19]}"
    return f"{arrival}, {intensity}" if intensity else arrival


def _because(reason: str | None) -> str:
    return f": {reason}" if reason else ""
