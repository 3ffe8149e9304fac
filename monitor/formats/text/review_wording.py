"""Reviews in words."""

from monitor.core.codes import station_of
from monitor.core.times import readable_time
from monitor.messages import Change, Event, PickChange

_LISTED_PICKS = 6


def change_in_words(change: Change) -> str:
    kind, depth_km = change.event_type, change.depth_km
    parts = [
        change.undoes and f"undid no. {change.undoes}",
        change.status,
        kind and (f"suspected {kind}, like {change.matches}" if change.matches else f"type {kind}"),
        "depth freed" if depth_km == "free" else depth_km is not None and f"depth {depth_km:g} km",
        *map(_pick_in_words, change.picks[:_LISTED_PICKS]),
        change.picks[_LISTED_PICKS:] and f"{len(change.picks) - _LISTED_PICKS} more picks",
        change.comment and f'"{change.comment}"',
    ]
    return "; ".join(str(part) for part in parts if part)


def _pick_in_words(pick: PickChange) -> str:
    when = "removed" if pick.time is None else readable_time(pick.time)[11:]
    return " ".join(filter(None, (station_of(pick.stream), pick.phase, when, pick.polarity)))


def standing_in_words(event: Event) -> str:
    """Return what its reviews say of an event, such as "confirmed quarry blast", if anything."""
    doubt = "suspected" * (event.event_type_certainty == "suspected")
    return " ".join(filter(None, (event.review_status, doubt, event.event_type)))
