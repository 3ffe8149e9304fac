"""Conversion of an ObsPy event into a bulletin's picks and origin."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from monitor.formats.bulletin.contents import Bulletin, Origin, StatedPick, phase_of


def add_event(
    event: Any,
    event_id: str | None,
    place_of: Callable[[int], str],
    bulletin: Bulletin,
    lists_its_picks: bool = True,
) -> None:
    """Add the preferred origin and its picks. `place_of` says where the pick of an index is.

    Unless the format's origin `lists_its_picks` in its arrivals, all the event's picks are added.
    """
    origin, arrivals = _preferred(_by_merit(event.origins), event.preferred_origin_id), {}
    if origin is not None:
        arrivals = {str(arrival.pick_id): arrival for arrival in origin.arrivals}
        if event_id and None not in (origin.time, origin.latitude, origin.longitude):
            magnitude = _preferred(event.magnitudes, event.preferred_magnitude_id)
            depth_km = None if origin.depth is None else origin.depth / 1000
            place = float(origin.latitude), float(origin.longitude)
            size = None if magnitude is None else magnitude.mag
            bulletin.origins.append(Origin(origin.time.timestamp, *place, depth_km, size))
    stated = {}
    for index, pick in enumerate(event.picks):
        with bulletin.remarks.skipping(place_of(index)):
            if pick.evaluation_status == "rejected":
                bulletin.left_out["rejected by their author"] += 1
            else:
                stated[index] = _stated(pick, arrivals.get(str(pick.resource_id)))
    used = {i: stated[i] for i in stated if str(event.picks[i].resource_id) in arrivals}
    for index, own in stated.items():
        if lists_its_picks and used and index not in used and not _improves(own, origin, used):
            bulletin.left_out["the preferred origin does not use them"] += 1
            continue
        with bulletin.remarks.skipping(place_of(index)):
            bulletin.add(event_id, own, backazimuth_deg=event.picks[index].backazimuth)


def _by_merit(origins: Sequence[Any]) -> list[Any]:
    """For a file that prefers none: an analyst's origin comes first, and then the newest."""

    def merit(origin: Any) -> tuple[bool, bool, float]:
        made = origin.creation_info and origin.creation_info.creation_time
        is_reviewed = origin.evaluation_mode == "manual"
        return origin.evaluation_status != "rejected", is_reviewed, made.timestamp if made else 0.0

    return sorted(origins, key=merit, reverse=True)


def _preferred(options: Sequence[Any], name: object) -> Any:
    """ObsPy's own look-up goes by all the events that it has ever read."""
    first = options[0] if options else None
    return next((option for option in options if str(option.resource_id) == str(name)), first)


def _improves(pick: StatedPick, origin: Any, used: Mapping[int, StatedPick]) -> bool:
    """Return whether a pick that the origin lacks is an analyst's, and not one that was dropped."""
    onset = pick.codes[:2], phase_of(pick.phase)
    modes = {
        other.mode for other in used.values() if (other.codes[:2], phase_of(other.phase)) == onset
    }
    if not modes:
        modes = (
            {origin.evaluation_mode} if origin.evaluation_mode else {p.mode for p in used.values()}
        )
    return pick.mode == "manual" and modes == {"automatic"}


def _stated(pick: Any, arrival: Any) -> StatedPick:
    if pick.time is None:
        raise ValueError("the pick has no readable time")
    if (codes := pick.waveform_id) is None or not codes.station_code:
        raise ValueError("the pick names no station")
    errors = pick.time_errors
    sides = [abs(side) for side in (errors.lower_uncertainty, errors.upper_uncertainty) if side]
    weight = str(getattr(pick, "extra", {}).get("nordic_pick_weight", {}).get("value"))
    return StatedPick(
        (
            codes.network_code or "",
            codes.station_code,
            codes.location_code or "",
            codes.channel_code or "",
        ),
        str((arrival is not None and arrival.phase) or pick.phase_hint or "unnamed").strip(),
        pick.time.timestamp,
        errors.uncertainty or (sum(sides) / len(sides) if sides else None),
        int(weight) if weight.isdigit() else None,
        arrival is None or arrival.time_weight != 0,
        pick.polarity or "",
        pick.evaluation_mode or "",
    )
