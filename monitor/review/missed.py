"""The picks of an event that was missed, found by replaying the stored waveforms around it."""

from collections.abc import Iterable

from monitor.archive.continuous.sds import Selection
from monitor.archive.database import Archive
from monitor.archive.offline import counterpart
from monitor.archive.waveforms import find_holdings
from monitor.config import Settings
from monitor.core.codes import station_of
from monitor.core.spans import Span
from monitor.earth.geodesy import distance_km
from monitor.earth.instruments.inventory import Inventory
from monitor.errors import OnsetdError
from monitor.messages import Arrival, Event, Pick, PickChange
from monitor.network.stations import MAX_NEIGHBOURS
from monitor.pipeline.replay import Replay
from monitor.system.priority import giving_way

_LONGEST_SPAN_S = 300.0

# The stations need the first to learn their noise, and the waves the second to reach them all.
_BEFORE_S, _AFTER_S = 60.0, 45.0
# A person has seen the earthquake, so this share of the usual evidence is enough.
_EVIDENCE_SHARE = 0.4


def proposed_picks(
    archive: Archive, settings: Settings, inventory: Inventory, station: str, span: Span
) -> tuple[PickChange, ...]:
    """Return the arrivals of the best event that reaches a station within a span.

    One that the archive lacks comes first. If there is none at all, return each station's first P
    and S in the span.
    """
    start, end = span
    if not 0 < end - start <= _LONGEST_SPAN_S:
        raise OnsetdError(f"choose at most {_LONGEST_SPAN_S:.0f} s around the earthquake")
    wide = start - _BEFORE_S, end + _AFTER_S
    wanted = [(Selection.of(code), wide) for code in _nearest(inventory, station, start)]
    packets = [packet for own in find_holdings(archive, wanted) for packet in own.packets()]
    if not any(
        station_of(p.stream) == station and p.end > start and p.start < end for p in packets
    ):
        raise OnsetdError(f"no waveforms of {station} are stored for that time")
    network = settings.network
    network = network.model_copy(update={"min_evidence": _EVIDENCE_SHARE * network.min_evidence})
    own = Settings(
        trigger=settings.trigger, picker=settings.picker, model=settings.model, network=network
    )
    steps = Replay(own, inventory).run(sorted(packets, key=lambda packet: packet.end))
    last = {message.id: message for step in giving_way(steps) for message in step}.values()
    seen = [
        (counterpart(archive, m) is None, m.arrivals + m.weak_arrivals)
        for m in last
        if isinstance(m, Event) and m.state == "final" and _reaches(m, station, span)
    ]
    picks = (m for m in last if isinstance(m, Pick) and m.state == "valid" and start < m.time < end)
    _, best = max(seen, key=lambda own: (own[0], len(own[1])), default=(False, ()))
    return _first_of_each(best or list(picks))


def _reaches(event: Event, station: str, span: Span) -> bool:
    arrivals = event.arrivals + event.weak_arrivals
    return any(station_of(a.stream) == station and span[0] < a.time < span[1] for a in arrivals)


def _nearest(inventory: Inventory, station: str, time: float) -> list[str]:
    epochs = {code: own for code in inventory.stations if (own := inventory.station(code, time))}
    if station not in epochs:
        raise OnsetdError(f"the inventory has no position for {station}")
    places = {code: (epoch.latitude, epoch.longitude) for code, epoch in epochs.items()}
    return sorted(places, key=lambda c: distance_km(places[station], places[c]))[:MAX_NEIGHBOURS]


def _first_of_each(onsets: Iterable[Arrival | Pick]) -> tuple[PickChange, ...]:
    first: dict[tuple[str, str], PickChange] = {}
    for onset in sorted(onsets, key=lambda onset: onset.time):
        station = station_of(onset.stream)
        if onset.phase in ("P", "S") and (station, "S") not in first:
            fields = onset.model_dump(include=set(PickChange.model_fields)) | {"manual": False}
            first.setdefault((station, onset.phase), PickChange(**fields))
    return tuple(first.values())
