"""Location of events from a pick file, by the file's own grouping or by association."""

import logging
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby

from monitor.analysis.usable_picks import SAME_ONSET_S, spans_too_long
from monitor.config import Settings
from monitor.earth.depth_phases import DEPTH_PHASES
from monitor.earth.instruments.inventory import Inventory
from monitor.earth.travel_times import ALL_BRANCHES, FIRST_ARRIVALS
from monitor.errors import OnsetdError
from monitor.formats.bulletin.contents import Bulletin, PhaseReading
from monitor.formats.remarks import report_left_out
from monitor.messages import Event, Method, Pick, Progress
from monitor.network.location.locator import Locator
from monitor.network.location.named_phases import origin_of
from monitor.network.mechanism import with_mechanism
from monitor.network.reporter import event_id
from monitor.network.stage import Finding, NetworkStage
from monitor.network.stations import ObservedOnset, P, Stations
from monitor.pipeline.network import travel_time_table
from monitor.sources.gazetteer import name_place

logger = logging.getLogger(__name__)

# The network stage receives the picks in batches of this length, to imitate a live feed.
_BATCH_S = 2.0
# Within the range of the travel-time tables, Sg follows Sn by less than this.
_LONGEST_LAG_S = 80.0


def locate_groups(
    readings: Sequence[PhaseReading],
    inventory: Inventory,
    settings: Settings,
    method: Method | None,
) -> Iterator[Event]:
    """Yield one located event for each `event_id`, and log those that cannot be located.

    If no reading has an `event_id`, all the readings are treated as one event.
    """
    groups, left_out = defaultdict(list), Counter[str]()
    has_events = any(reading.event_id for reading in readings)
    for reading in readings:
        if reading.event_id is None and has_events:
            left_out["the file puts them in no event"] += 1
        else:
            groups[reading.event_id or ""].append(reading)
    stations = Stations(inventory)
    locator = _locator_for(readings, stations, settings)
    for name, group in groups.items():
        try:
            if not name and spans_too_long(group):
                raise OnsetdError("they are too far apart in time for one event; use --associate")
            earliest = _earliest_onsets(stations, group)
            left_out["later repeats of a phase at their station"] += len(group) - len(earliest)
            yield (event := _locate(locator, name, earliest, method))
            left_out["they do not fit their event"] += len(earliest) - _count_used(event)
        except OnsetdError as error:
            logger.warning("%s: not located: %s", name or "picks without an event_id", error)
    for reason, count in left_out.items():
        report_left_out(reason, count)


def finished(
    events: Iterable[Event], bulletin: Bulletin, settings: Settings, keeps_verdicts: bool
) -> Iterator[Event]:
    """Yield the events with their mechanisms, and with what the file says of their review."""
    rays = travel_time_table(settings).rays
    manual = {reading.pick.id for reading in bulletin.readings if reading.mode == "manual"}
    for event in events:
        arrivals = tuple(
            a.model_copy(update={"manual": True}) if a.pick_id in manual else a
            for a in event.arrivals
        )
        verdict = bulletin.verdicts.get(event.id, {}) if keeps_verdicts else {}
        yield with_mechanism(event.model_copy(update={"arrivals": arrivals, **verdict}), rays)


def _locator_for(
    readings: Sequence[PhaseReading], stations: Stations, settings: Settings
) -> Locator:
    """Return a locator that has the times of the named branches only if the readings need them."""
    phases = ALL_BRANCHES if any(map(_names_branch, readings)) else FIRST_ARRIVALS
    return Locator(travel_time_table(settings, phases), stations, settings.network)


def _names_branch(reading: PhaseReading) -> bool:
    return reading.branch != reading.phase


def _count_used(event: Event) -> int:
    return sum(arrival.weight > 0 for arrival in event.arrivals)


def _earliest_onsets(
    stations: Stations, group: list[PhaseReading]
) -> dict[tuple[str, str], ObservedOnset]:
    """Return the earliest onset of each phase at each station, keyed by station and phase.

    A later branch, such as Pg after Pn, is a phase of its own.
    """
    earliest: dict[tuple[str, str], ObservedOnset] = {}
    for reading in sorted(group, key=lambda reading: reading.pick.time):
        key = reading.pick.station, reading.phase
        first = earliest.get(key)
        if (
            first
            and first.branch != reading.branch
            and reading.pick.time > first.time + SAME_ONSET_S
        ):
            key = reading.pick.station, reading.branch
        if key not in earliest and (onset := stations.observe(reading.pick)):
            earliest[key] = onset
            onset.branch = reading.branch if _names_branch(reading) else None
    return earliest


def _locate(
    locator: Locator,
    name: str,
    earliest: dict[tuple[str, str], ObservedOnset],
    method: Method | None,
) -> Event:
    fields = origin_of(locator, earliest, method)
    onsets = sorted(earliest.values(), key=lambda onset: onset.time)
    first_p = next((onset for onset in onsets if onset.phase == P), onsets[0])
    return Event(
        id=name or event_id(first_p),
        state="final",
        decided_at=onsets[-1].time,
        place=name_place(fields["latitude"], fields["longitude"]),
        **fields,
    )


def associate(
    readings: Sequence[PhaseReading], inventory: Inventory, settings: Settings
) -> Iterator[Event]:
    """Give the picks to the network stage in time order, and yield each event when it is final.

    The network stage knows only first arrivals. So an event with picks of named branches, such as
    Pg, is then located again with their own times, and with the later branches at its stations.
    """
    direct = [reading for reading in readings if reading.phase not in DEPTH_PHASES]
    onsets, used = _with_later_branches(direct), 0
    firsts, stations = [own[0] for own in onsets.values()], Stations(inventory)
    locator = _locator_for(direct, stations, settings)
    for event in (e for e in _associate(firsts, inventory, settings) if isinstance(e, Event)):
        group = [reading for arrival in event.arrivals for reading in onsets[arrival.pick_id]]
        if event.method != "single-station" and any(map(_names_branch, group)):
            event = _locate(locator, event.id, _earliest_onsets(stations, group), None)
        used += _count_used(event)
        yield event
    report_left_out("depth phases, which association does not use", len(readings) - len(direct))
    report_left_out("they repeat another or fit no event", len(direct) - used)


def _with_later_branches(readings: Sequence[PhaseReading]) -> dict[str, list[PhaseReading]]:
    """Return the readings by the id of a first arrival. A Pg or Pb goes with the Pn before it."""
    onsets, heads = defaultdict(list), dict[tuple[str, str], Pick]()
    for reading in sorted(readings, key=lambda reading: reading.pick.time):
        first, key = reading.pick, (reading.pick.station, reading.phase)
        if reading.branch.endswith("n"):
            heads[key] = first
        elif _names_branch(reading) and key in heads:
            head = heads.pop(key) if reading.branch.endswith("g") else heads[key]
            first = head if first.time < head.time + _LONGEST_LAG_S else first
        onsets[first.id].append(reading)
    return onsets


def _associate(
    readings: Sequence[PhaseReading], inventory: Inventory, settings: Settings
) -> Iterator[Finding]:
    table = travel_time_table(settings)
    stage = NetworkStage(
        settings.network,
        settings.magnitude,
        inventory,
        table,
        finals_only=True,
        name_place=name_place,
    )
    picks = sorted((reading.pick for reading in readings), key=lambda pick: pick.time)
    # A station is assumed to be working from its first pick to its last.
    firsts = {pick.station: pick.time for pick in reversed(picks)}
    lasts = {pick.station: pick.time for pick in picks}
    for batch, group in groupby(picks, key=lambda pick: pick.time // _BATCH_S):
        start, end = batch * _BATCH_S, (batch + 1) * _BATCH_S
        spans = {name: (first, min(start, lasts[name])) for name, first in firsts.items()}
        yield from stage.receive([Progress.model_construct(id="file", spans_s=spans)], start)
        yield from stage.receive(group, end)
    yield from stage.finish()
