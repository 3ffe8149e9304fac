"""Locate the earthquakes of a pick file."""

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
from monitor.network import depth_phases
from monitor.network.locator import Locator, Use
from monitor.network.observations import Observation, P, Sites
from monitor.network.report import describe, event_id, locate
from monitor.network.stage import NetworkStage
from monitor.pipeline import travel_times

logger = logging.getLogger(__name__)

_LONGEST_EVENT_S = 400.0
_BATCH_S = 2.0


def placed(readings: Sequence[PhaseReading], inventory: Inventory) -> list[PhaseReading]:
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
    locator = Locator(travel_times(settings), Sites(inventory), settings.network)
    for name, group in groups.items():
        try:
            yield _locate(locator, name, group, method)
        except OnsetdError as error:
            logger.warning("%s: not located: %s", name or "picks without an event_id", error)


def _locate(locator: Locator, name: str, group: list[PhaseReading], method: Method | None) -> Event:
    times = [reading.pick.time for reading in group]
    if not name and max(times) - min(times) > _LONGEST_EVENT_S:
        raise OnsetdError("they are too far apart in time for one event; use --associate")
    firsts: dict[tuple[str, str], Observation] = {}
    for reading in sorted(group, key=lambda reading: reading.pick.time):
        if onset := locator.sites.observe(reading.pick):
            firsts.setdefault((onset.site.code, reading.phase), onset)
    uses = [Use(onset, onset.wave) for (_, phase), onset in firsts.items() if phase in ("P", "S")]
    location = locate(locator, uses, method)

    reflections = []
    for (station, phase), onset in firsts.items():
        if phase in DEPTH_PHASES and (first := firsts.get((station, "P"))):
            far = distance_km(
                location.solution.place, (onset.site.epoch.latitude, onset.site.epoch.longitude)
            )
            reflections.append(depth_phases.Reflection(onset, phase, far, onset.time - first.time))
    if location.method == "network" and depth_phases.are_enough(reflections):
        depth = depth_phases.depth_from_reflections(locator.tables.rays, reflections)
        location = locate(locator, uses, "network", location.solution, depth)
    else:
        reflections = []
    first_p = next((use.observation for use in uses if use.wave == P), uses[0].observation)
    return Event(
        id=re.sub(r"[^A-Za-z0-9._-]", "_", name)[:160] or event_id(first_p),
        state="final",
        decided_at=max(times),
        **describe(locator, location, reflections),
    )


def associate(
    readings: Sequence[PhaseReading], inventory: Inventory, settings: Settings
) -> Iterator[Event]:
    """Give the picks to the network stage in time order, and yield each event when it is final."""
    tables = travel_times(settings)
    stage = NetworkStage(settings.network, settings.magnitude, inventory, tables, finals_only=True)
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
