"""A report as one HTML page that loads nothing else. All text is escaped here."""

from collections import Counter
from collections.abc import Iterable, Sequence
from html import escape

from monitor.core.times import readable_time
from monitor.formats.text.alert_wording import headline, plain
from monitor.formats.text.review_wording import standing_in_words
from monitor.messages import Alert, Event
from monitor.report import figures
from monitor.report.period import FEWEST_MAGNITUDES, Period, StationPeriod

_LARGEST_EVENTS, _NEWEST_ALERTS = 10, 200
_HEAD = """<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'; \
img-src data:">
<style>
body { max-width: 920px; margin: auto; padding: 16px; background: #fff; color: #18202b;
  font: 14px/1.4 system-ui, sans-serif; font-variant-numeric: tabular-nums; }
h2 { margin: 26px 0 8px; font-size: 16px; }
svg { max-width: 100%; height: auto; }
figure { display: flex; flex-wrap: wrap; gap: 0 16px; margin: 0; overflow-x: auto; }
.pair svg { flex: 1 1 320px; width: 320px; max-width: 460px; }
table { width: 100%; border-collapse: collapse; }
th, td { padding: 4px 12px 4px 0; border-bottom: 1px solid #dfe3ea; text-align: left; }
th, small { color: #626d7d; font-size: 12px; }
</style>"""


def title_of(period: Period, agency: str) -> str:
    return f"{agency}: {_minute(period.span[0])} to {_minute(period.span[1])} UTC"


def summary_of(period: Period) -> str:
    """Return the report's gist in a few sentences."""
    events, alerts = period.events, [alert for alert in period.alerts if not alert.test]
    types = Counter(e.event_type for e in events if e.event_type not in (None, "earthquake"))
    parts = [f"{sum(bool(e.review_status) for e in events)} reviewed"]
    parts += [f"{count} {kind}" for kind, count in types.most_common()]
    text = f"Events: {len(events)} ({', '.join(parts)}). Retracted or rejected: {period.withdrawn}."
    if largest := _largest(period):
        where = f", {plain(largest[0].place)}" if largest[0].place else ""
        text += f" The largest was M {_size(largest[0])} at {_minute(largest[0].time)}{where}."
    tests = len(period.alerts) - len(alerts)
    text += f" Alerts: {len(alerts)}{f', and {tests} as a test' * bool(tests)}."
    if shares := [own.availability for own in period.stations if own.availability is not None]:
        text += f" Data from {len(shares)} stations: {sum(shares) / len(shares):.1%} available."
    return text


def to_html(period: Period, agency: str) -> str:
    completeness = (
        f"The magnitude of completeness needs {FEWEST_MAGNITUDES} earthquakes."
        if period.completeness is None
        else f"The magnitude of completeness is {period.completeness:.1f}, by maximum curvature."
    )
    history = (
        f"Availability is counted from {_minute(period.watched[0])}, where the history begins."
    )
    stations = sorted(period.stations, key=lambda own: (not own.faults, own.availability or 0))
    title, left_out = escape(title_of(period, agency)), len(period.alerts[:-_NEWEST_ALERTS])
    parts = [
        f"{_HEAD}\n<title>{title}</title>\n<h1>{title}</h1>\n<p>{escape(summary_of(period))}</p>",
        f"<h2>Map</h2>\n<figure>{figures.map_of(period)}</figure>",
        "<small>Circles grow with magnitude, and are purple for blasts and other types. Triangles "
        "are stations. Coastlines and borders: GSHHG. Towns: GeoNames (CC BY 4.0).</small>",
        "<h2>Counts and magnitudes</h2>",
        f'<figure class="pair">{figures.counts_over_time(period)}',
        f"{figures.magnitude_frequency(period)}</figure>\n<p>{completeness}</p>",
        "<h2>The largest events</h2>",
        _table(
            "Time, UTC|Magnitude|Place|Depth, km|Stations|Review", map(_event_row, _largest(period))
        ),
        "<h2>Stations</h2>",
        _table("Station|Available|Gaps|Longest gap|Events|Faults", map(_station_row, stations)),
        f"<small>{history}</small>" * (period.span[0] < period.watched[0] < period.span[1]),
        "<h2>Alerts</h2>",
        _table("Time, UTC|Rule|Alert|Last state", map(_alert_row, period.alerts[-_NEWEST_ALERTS:])),
        f"<small>Earlier alerts that are left out: {left_out}.</small>" * bool(left_out),
        "<p><small>Made by onsetd. An event without a review is preliminary.</small></p>",
    ]
    return "\n".join(filter(None, parts)) + "\n</html>\n"


def _minute(time: float) -> str:
    return readable_time(time)[:16]


def _largest(period: Period) -> list[Event]:
    sized = (event for event in period.events if event.magnitude is not None)
    return sorted(sized, key=lambda event: -(event.magnitude or 0))[:_LARGEST_EVENTS]


def _size(event: Event) -> str:
    return f"{'≥' * event.magnitude_is_lower_bound}{event.magnitude:.1f}"


def _table(header: str, rows: Iterable[Sequence[object]]) -> str:
    def line(tag: str, cells: Sequence[object]) -> str:
        return (
            f"<tr>{''.join(f'<{tag}>{escape(plain(str(cell)))}</{tag}>' for cell in cells)}</tr>\n"
        )

    body = "".join(line("td", row) for row in rows)
    return (
        f"<figure><table>\n{line('th', header.split('|'))}{body}</table></figure>"
        if body
        else "<p>None.</p>"
    )


def _event_row(e: Event) -> Sequence[object]:
    place, standing = e.place or f"{e.latitude:.3f}°, {e.longitude:.3f}°", standing_in_words(e)
    return (
        readable_time(e.time)[:19],
        _size(e),
        place,
        f"{e.depth_km:.1f}",
        e.station_count,
        standing,
    )


def _station_row(own: StationPeriod) -> Sequence[object]:
    longest_s = max((end - start for start, end in own.gaps), default=None)
    available = "not known" if own.availability is None else f"{own.availability:.1%}"
    longest = figures.duration_text(longest_s) if longest_s else ""
    return own.code, available, len(own.gaps), longest, own.event_count, "; ".join(own.faults)


def _alert_row(alert: Alert) -> Sequence[object]:
    state = alert.state + f": {alert.reason}" * (alert.state == "cancelled")
    marks = " (test)" * alert.test + " (late)" * alert.late
    return readable_time(alert.time)[:19], alert.rule, headline(alert), state + marks
