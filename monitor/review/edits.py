"""The sum of an event's changes. A change is never deleted: undoing it is one more change."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

from monitor.core.codes import station_of
from monitor.messages import Change, PickChange

Slot = tuple[str, str]
"""A station and a phase."""


@dataclass
class Edits:
    """`verdict` has the fields that the changes set in the event, apart from its solution."""

    verdict: dict[str, Any] = field(default_factory=dict)
    depth_km: float | None = None
    picks: dict[Slot, PickChange] = field(default_factory=dict)


def undone(changes: Sequence[Change]) -> set[int]:
    """Return the numbers, from 1, of the changes that are taken back. An undo may be undone too."""
    numbers = set[int]()
    for number, change in reversed(list(enumerate(changes, 1))):
        if change.undoes and number not in numbers:
            numbers.add(change.undoes)
    return numbers


def edits_of(changes: Sequence[Change]) -> Edits:
    edits, skipped = Edits(), undone(changes)
    for change in (own for number, own in enumerate(changes, 1) if number not in skipped):
        if change.status:
            edits.verdict["review_status"] = change.status
        elif not (change.matches or change.undoes):
            edits.verdict.setdefault("review_status", "reviewed")
        if change.event_type:
            certainty = "suspected" if change.matches else "known"
            edits.verdict |= {"event_type": change.event_type, "event_type_certainty": certainty}
        if change.depth_km is not None:
            edits.depth_km = None if change.depth_km == "free" else change.depth_km
        edits.picks |= {(station_of(pick.stream), pick.phase): pick for pick in change.picks}
    return edits


def disagreements(one: Change, other: Change) -> Iterator[str]:
    """Yield the name of each thing that both changes set, and set differently."""
    ours, theirs = _settings(one), _settings(other)
    return (name for name in ours if theirs.get(name, ours[name]) != ours[name])


def _settings(change: Change) -> dict[str, object]:
    values: dict[str, object] = {
        "the status": change.status,
        "the type": None if change.matches else change.event_type,
        "the depth": change.depth_km,
        **{f"{pick.phase} at {station_of(pick.stream)}": pick for pick in change.picks},
    }
    return {name: value for name, value in values.items() if value is not None}
