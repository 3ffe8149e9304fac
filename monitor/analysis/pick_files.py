"""Takes the readings of a pick file, and gives their located events."""

import logging
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import groupby

from monitor.config import Settings
from monitor.earth.depth_phases import DEPTH_PHASES
from monitor.earth.geodesy import distance_km
from monitor.earth.inventory import Inventory
from monitor.errors import OnsetdError
from monitor.formats.bulletin import PhaseReading
from monitor.messages import Event, Method, Progress
from monitor.network.location.depth_phases import DepthPhase, are_enough
from monitor.network.location.locator import Locator
from monitor.network.reporter import event_id
from monitor.network.stage import NetworkStage
from monitor.network.stations import Arrival, ObservedOnset, P, Stations
from monitor.pipeline import travel_time_table

logger = logging.getLogger(__name__)

# Picks without an event_id that span more than S takes to go 1,000 km are not of one event.
_MAX_EVENT_SPAN_S = 400.0
# The network stage is given the picks of this much time at once, as a live feed would bring them.
_BATCH_S = 2.0


def usable_readings(readings: Sequence[PhaseReading], inventory: Inventory) -> list[PhaseReading]:
    """The usable readings at stations with a position. A missing network code is filled in."""
    networks = defaultdict(list)
    for code in inventory.stations:
        networks[code.partition(".")[2]].append(code.partition(".")[0])
    kept, unknown = [], set()
    for reading in readings:
        pick = reading.pick
        if pick.stream.startswith(".") and len(found := networks[pick.station[1:]]) == 1:
            pick = pick.model_copy(update={"stream": found[0] + pick.stream})
        if inventory.station(pick.station, pick.time) is None:
            unknown.add(pick.station)
        elif reading.is_usable:
            kept.append(reading._replace(pick=pick))
    if unknown:
        logger.warning("no position at the picks' date for %s", ", ".join(sorted(unknown)))
    if not kept:
        raise OnsetdError("no usable pick is at a station of the inventory")
    return kept


def locate_groups(
    readings: Sequence[PhaseReading],
    inventory: Inventory,
    settings: Settings,
    method: Method | None,
) -> Iterator[Event]:
    """One event for each `event_id`. One that cannot be located is named in the log."""
    groups = defaultdict(list)
    for reading in readings:
        groups[reading.event_id].append(reading)
    stations = Stations(inventory)
    locator = Locator(travel_time_table(settings), stations, settings.network)
    for name, group in groups.items():
        try:
            yield _locate(locator, stations, name, group, method)
        except OnsetdError as error:
            logger.warning("%s: not located: %s", name or "picks without an event_id", error)


def _locate(
    locator: Locator,
    stations: Stations,
    name: str,
    group: list[PhaseReading],
    method: Method | None,
) -> Event:
    times = [reading.pick.time for reading in group]
    if not name and max(times) - min(times) > _MAX_EVENT_SPAN_S:
        raise OnsetdError("they are too far apart in time for one event; use --associate")
    earliest: dict[tuple[str, str], ObservedOnset] = {}
    for reading in sorted(group, key=lambda reading: reading.pick.time):
        if onset := stations.observe(reading.pick):
            earliest.setdefault((reading.pick.station, reading.phase), onset)
    arrivals = [Arrival(o, o.phase) for (_, phase), o in earliest.items() if phase in ("P", "S")]
    location = locator.locate(arrivals, method)

    depth_phases = []
    for (station, phase), onset in earliest.items():
        if phase in DEPTH_PHASES and (p := earliest.get((station, "P"))):
            epicentral_km = distance_km(location.solution.place, onset.station.place)
            depth_phases.append(DepthPhase(onset, phase, epicentral_km, onset.time - p.time))
    if location.method == "network" and are_enough(depth_phases):
        depth = locator.depth_from_phases(depth_phases)
        location = locator.locate(arrivals, "network", location.solution, depth)
    else:
        depth_phases = []
    first_p = next((onset for onset, phase in arrivals if phase == P), arrivals[0].onset)
    return Event(
        id=re.sub(r"[^A-Za-z0-9._-]", "_", name)[:160] or event_id(first_p),
        state="final",
        decided_at=max(times),
        **locator.describe(location, depth_phases),
    )


def associate(
    readings: Sequence[PhaseReading], inventory: Inventory, settings: Settings
) -> Iterator[Event]:
    """Give the picks to the network stage in time order, and yield each event when it is final."""
    table = travel_time_table(settings)
    stage = NetworkStage(settings.network, settings.magnitude, inventory, table, finals_only=True)
    picks = sorted((reading.pick for reading in readings), key=lambda pick: pick.time)
    # A station is taken to be working from its first pick to its last.
    firsts = {pick.station: pick.time for pick in reversed(picks)}
    lasts = {pick.station: pick.time for pick in picks}
    for batch, group in groupby(picks, key=lambda pick: pick.time // _BATCH_S):
        start, end = batch * _BATCH_S, (batch + 1) * _BATCH_S
        spans = {name: (first, min(start, lasts[name])) for name, first in firsts.items()}
        yield from stage.receive([Progress.model_construct(id="file", spans_s=spans)], start)
        yield from stage.receive(group, end)
    yield from stage.finish()
