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
    """Add an event's preferred origin and that origin's picks to the bulletin.

    `place_of` maps a pick's index to its position in the file, for warnings. Set `lists_its_picks`
    to False for a format whose origins do not list their picks as arrivals. All the event's picks
    are then added.
    """
    origin, arrivals = preferred_origin(event), {}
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


def preferred_origin(event: Any) -> Any:
    return _preferred(_by_merit(event.origins), event.preferred_origin_id)


def _by_merit(origins: Sequence[Any]) -> list[Any]:
    """Sort origins best first, for a file that names no preferred origin.

    Rejected origins come last. Otherwise an analyst's come first, and then the newest.
    """

    def merit(origin: Any) -> tuple[bool, bool, float]:
        made = origin.creation_info and origin.creation_info.creation_time
        is_reviewed = origin.evaluation_mode == "manual"
        return origin.evaluation_status != "rejected", is_reviewed, made.timestamp if made else 0.0

    return sorted(origins, key=merit, reverse=True)


def _preferred(options: Sequence[Any], name: object) -> Any:
    """Return the option whose resource id is `name`, or else the first, or None if there is none.

    ObsPy's own look-up is not used, because it searches all the events that ObsPy has ever read.
    """
    first = options[0] if options else None
    return next((option for option in options if str(option.resource_id) == str(name)), first)


def _improves(pick: StatedPick, origin: Any, used: Mapping[int, StatedPick]) -> bool:
    """Return whether to keep a pick that the origin does not use.

    An analyst's pick is kept if the origin uses only automatic picks for that station and phase, or
    uses none and is itself automatic. Otherwise the pick is taken to have been dropped on purpose.
    """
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
