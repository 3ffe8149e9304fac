"""Shorter forms of a message that is too large for the broker."""

from bisect import bisect_right
from collections.abc import Callable
from itertools import islice

from monitor.messages import Alert, Event, Message, Progress, Review


def shorter_forms(message: Message, room_bytes: float) -> list[Message]:
    """Return the messages to send in the place of one that is too large.

    An event, a review or an alert keeps as much of its lists as fits, and a progress message is
    split in two. Other types have no shorter form. Even the shortest form may not fit.
    """
    if isinstance(message, Event) and (count := _longest_list(message)):
        return [_longest(lambda kept: _with_lists(message, kept), count, room_bytes)]
    if isinstance(message, Review):
        room_bytes -= len(message.model_dump_json(exclude={"event"}).encode()) + len(',"event":')
        events = shorter_forms(message.event, room_bytes)
        return [message.model_copy(update={"event": event}) for event in events]
    if isinstance(message, Alert) and message.sites:
        return [_longest(lambda kept: _with_sites(message, kept), len(message.sites), room_bytes)]
    if isinstance(message, Progress) and (half := len(message.spans_s) // 2):
        return [_part(message, 1, 0, half), _part(message, 2, half, None)]
    return []


def _longest(form: Callable[[int], Message], count: int, room_bytes: float) -> Message:
    def size_bytes(kept: int) -> int:
        return len(form(kept).model_dump_json().encode())

    return form(max(bisect_right(range(count + 1), room_bytes, key=size_bytes) - 1, 0))


def _longest_list(event: Event) -> int:
    return max(len(event.arrivals + event.weak_arrivals), len(event.shaking))


def _with_lists(event: Event, count: int) -> Event:
    """Return the event with only its nearest stations, whose arrivals are the earliest. Its
    station magnitudes are dropped first, and then its weak arrivals.
    """
    arrivals = tuple(sorted(event.arrivals, key=lambda arrival: arrival.time)[:count])
    return event.model_copy(
        update={
            "arrivals": arrivals,
            "weak_arrivals": event.weak_arrivals[: count - len(arrivals)],
            "omitted_arrivals": event.omitted_arrivals
            + max(len(event.arrivals + event.weak_arrivals) - count, 0),
            "station_magnitudes": (),
            "shaking": event.shaking[:count],
            "omitted_shaking": event.omitted_shaking + len(event.shaking[count:]),
        }
    )


def _with_sites(alert: Alert, count: int) -> Alert:
    nearest = sorted(alert.sites, key=lambda site: site.distance_km)[:count]
    update = {"sites": tuple(nearest), "omitted_sites": len(alert.sites) - count}
    return alert.model_copy(update=update)


def _part(progress: Progress, number: int, first: int, last: int | None) -> Progress:
    spans = dict(islice(progress.spans_s.items(), first, last))
    peaks = {code: peak for code, peak in progress.accelerations_m_s2.items() if code in spans}
    update = {"id": f"{progress.id}.{number}", "spans_s": spans, "accelerations_m_s2": peaks}
    return progress.model_copy(update=update)
