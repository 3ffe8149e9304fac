"""Takes events and their picks, and gives each arrival as the location programs want it."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from monitor.core.codes import station_of
from monitor.messages import Arrival, Event, Pick

# Of an arrival that was too weak to be a pick, and so has none stored.
_WEAK_UNCERTAINTY_S = 0.1


class Phase(NamedTuple):
    arrival: Arrival
    uncertainty_s: float
    polarity: str | None


def phases_of(event: Event, picks: Mapping[str, Pick]) -> list[Phase]:
    """Nearest first."""
    arrivals = sorted(event.arrivals + event.weak_arrivals, key=lambda a: (a.distance_km, a.time))
    return [
        Phase(arrival, pick.uncertainty_s, pick.polarity)
        if (pick := picks.get(arrival.pick_id))
        else Phase(arrival, _WEAK_UNCERTAINTY_S, None)
        for arrival in arrivals
    ]


def station_labels(events: Iterable[Event], separator: str) -> dict[str, str]:
    """By NET.STA: the station's name, after its network only where two networks have that name."""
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
