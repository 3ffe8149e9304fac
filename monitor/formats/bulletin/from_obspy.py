"""Takes an event as ObsPy holds it, and adds its picks and its preferred origin to a bulletin."""

from collections.abc import Callable, Sequence
from typing import Any

from monitor.formats.bulletin.contents import Bulletin, Origin, StatedPick


def add_event(
    event: Any, event_id: str | None, place_of: Callable[[int], str], bulletin: Bulletin
) -> None:
    """`place_of` says where in the file the pick of that index is."""
    origin, arrivals = _preferred(event.origins, event.preferred_origin_id), {}
    if origin is not None:
        arrivals = {str(arrival.pick_id): arrival for arrival in origin.arrivals}
        if event_id and None not in (origin.time, origin.latitude, origin.longitude):
            magnitude = _preferred(event.magnitudes, event.preferred_magnitude_id)
            depth_km = None if origin.depth is None else origin.depth / 1000
            place = float(origin.latitude), float(origin.longitude)
            size = None if magnitude is None else magnitude.mag
            bulletin.origins.append(Origin(origin.time.timestamp, *place, depth_km, size))
    for index, pick in enumerate(event.picks):
        with bulletin.remarks.skipping(place_of(index)):
            if pick.evaluation_status == "rejected":
                bulletin.left_out["rejected by their author"] += 1
                continue
            stated = _stated(pick, arrivals.get(str(pick.resource_id)))
            bulletin.add(event_id, stated, backazimuth_deg=pick.backazimuth)


def _preferred(options: Sequence[Any], name: object) -> Any:
    """ObsPy's own look-up goes by all the events that it has ever read."""
    first = options[0] if options else None
    return next((option for option in options if str(option.resource_id) == str(name)), first)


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
    )
