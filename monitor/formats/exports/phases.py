"""Arrivals and station labels, prepared for the phase files of location programs."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from monitor.core.codes import station_of
from monitor.messages import Arrival, Event, Pick

# The time uncertainty of an arrival that was stored without one, and has no stored pick.
_WEAK_UNCERTAINTY_S = 0.1


class Phase(NamedTuple):
    arrival: Arrival
    uncertainty_s: float
    polarity: str | None


def phases_of(event: Event, picks: Mapping[str, Pick]) -> list[Phase]:
    """Return the event's arrivals, weak ones included, with the nearest station first."""
    arrivals = sorted(event.arrivals + event.weak_arrivals, key=lambda a: (a.distance_km, a.time))
    return [
        Phase(arrival, pick.uncertainty_s, pick.polarity)
        if (pick := picks.get(arrival.pick_id))
        else Phase(arrival, arrival.uncertainty_s or _WEAK_UNCERTAINTY_S, arrival.polarity)
        for arrival in arrivals
    ]


def station_labels(events: Iterable[Event], separator: str) -> dict[str, str]:
    """Return a label for each NET.STA code among the events' arrivals.

    The label is the station code alone. If several networks use that code, the network and
    `separator` come before it.
    """
    networks = defaultdict(set)
    for event in events:
        for arrival in event.arrivals + event.weak_arrivals:
            network, name = station_of(arrival.stream).split(".")
            networks[name].add(network)
    return {
        f"{network}.{name}": f"{network}{separator}{name}" if network and len(own) > 1 else name
        for name, own in networks.items()
        for network in own
    }
