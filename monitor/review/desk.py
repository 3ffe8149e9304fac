"""The one way in which an event is reviewed, from the page, the command line or onsetd itself."""

import time
from collections.abc import Sequence

from monitor.archive.database import Archive
from monitor.archive.offline import PROTECTED, counterpart
from monitor.archive.search import EventDetails, event_details
from monitor.config import Settings
from monitor.core.codes import station_of
from monitor.core.spans import Span
from monitor.core.times import readable_time
from monitor.earth.instruments.inventory import Inventory
from monitor.errors import ConflictError, NotFoundError, OnsetdError
from monitor.messages import Alert, Change, Event, Review, revised
from monitor.review.edits import disagreements, edits_of, undone
from monitor.review.missed import proposed_picks
from monitor.review.solver import Solver
from monitor.review.waveforms import has_data

# No pick of a local or regional event lies further than this from its origin time.
_FARTHEST_PICK_S = 400.0
_LONGEST_ID, _LONGEST_NAME = 160, 64
_VERDICT = "event_type", "event_type_certainty", "review_status"


class Desk:
    """Applies changes to the events of `archive`. Any thread or process may have one.

    An `event_id` of None stands for a new event. A change that cannot be made raises OnsetdError,
    and stores nothing.
    """

    def __init__(self, archive: Archive, settings: Settings, inventory: Inventory) -> None:
        self._archive, self._settings, self._inventory = archive, settings, inventory

    def preview(self, event_id: str | None, change: Change) -> Event:
        """Return the event as it would be after a change."""
        return self._changed(self._details(event_id), change)

    def save(
        self, event_id: str | None, change: Change, reviewer: str, seen: int | None = None
    ) -> Review:
        """Store a change on top of all earlier ones, and return its review.

        `seen` is the last review that the reviewer knew of. If a later one disagrees with this
        change, ConflictError is raised.
        """
        if not 0 < len(reviewer := reviewer.strip()) <= _LONGEST_NAME or not reviewer.isprintable():
            raise OnsetdError(
                f"give the reviewer's name, in one line of up to {_LONGEST_NAME} letters"
            )
        if change == Change():
            raise OnsetdError("there is nothing to change")
        while True:
            details = self._details(event_id)
            earlier = details.reviews if details else []
            _check_conflicts(change, earlier[seen:] if seen is not None else [])
            event = self._changed(details, change)
            review = Review(
                id=f"review-{event.id}"[-_LONGEST_ID:],
                revision=len(earlier) + 1,
                event_id=event.id,
                reviewer=reviewer,
                reviewed_at=time.time(),
                change=change,
                event=event,
            )
            self._archive.write([], state=PROTECTED)
            if self._archive.add_review(review, self._cancellations(review)):
                return review

    def propose(self, station: str, span: Span) -> Change:
        """Return the picks of an event that a station recorded in a span, for `save` to add."""
        picks = proposed_picks(self._archive, self._settings, self._inventory, station, span)
        return Change(picks=picks)

    def _details(self, event_id: str | None) -> EventDetails | None:
        if event_id is None:
            return None
        with self._archive.reader() as view:
            details = event_details(view, event_id)
        if details is None:
            raise NotFoundError(f"the archive has no event {event_id}")
        if details.event.state == "provisional":
            raise OnsetdError(f"{event_id} is still being revised; review it once it is final")
        return details

    def _changed(self, details: EventDetails | None, change: Change) -> Event:
        reviews, last = (details.reviews, details.event) if details else ([], None)
        changes = [review.change for review in reviews]
        if change.undoes is not None and not 1 <= change.undoes <= len(changes):
            raise OnsetdError(f"the event has no review no. {change.undoes} to undo")
        if change.undoes in undone(changes):
            raise OnsetdError(f"review no. {change.undoes} is undone already")
        self._check_picks(change, last)
        before, edits = edits_of(changes), edits_of([*changes, change])
        automatic = details.revisions[-1] if details and details.revisions else None
        verdict = {name: getattr(automatic, name, None) for name in _VERDICT} | edits.verdict
        if last and not (automatic or edits.picks):  # Its addition is undone.
            event, verdict["review_status"] = last, "rejected"
        elif automatic and not edits.picks and edits.depth_km is None:
            event = automatic
        elif last and (edits.picks, edits.depth_km) == (before.picks, before.depth_km):
            event = last.model_copy(update={"state": "final", "reason": None})
        elif not self._inventory.stations:
            raise OnsetdError("a new location needs the stations' positions; give --inventory")
        else:
            with self._archive.reader() as view:
                event = Solver(view, self._settings, self._inventory, automatic).solve(edits)
        if last is None and (held := counterpart(self._archive, event)):
            raise OnsetdError(f"the archive has this event already, as {held.id}")
        if verdict["review_status"] == "rejected":
            verdict |= {"state": "retracted", "reason": "a reviewer rejected it"}
        elif verdict["review_status"] == "confirmed" and event.state == "retracted":
            verdict |= {"state": "final", "reason": None}
        revision = (automatic.revision if automatic else 0) + len(changes) + 1
        return event.model_copy(update=verdict | {"id": (last or event).id, "revision": revision})

    def _check_picks(self, change: Change, event: Event | None) -> None:
        arrivals = event.arrivals + event.weak_arrivals if event else ()
        times = {(station_of(a.stream), a.phase): a.time for a in arrivals}
        for pick in change.picks:
            slot = station_of(pick.stream), pick.phase
            if pick.time is None or pick.time == times.get(slot):
                continue
            name = f"{pick.phase} on {pick.stream} at {readable_time(pick.time)}"
            if event and abs(pick.time - event.time) > _FARTHEST_PICK_S:
                raise OnsetdError(f"{name} is over {_FARTHEST_PICK_S:.0f} s from the event")
            if not has_data(self._archive, pick.stream, pick.time):
                raise OnsetdError(f"{name} is outside the stored data")

    def _cancellations(self, review: Review) -> list[Alert]:
        if review.event.review_status != "rejected":
            return []
        query = """
            SELECT message FROM alerts AS own WHERE event_id = ?
            AND revision = (SELECT max(revision) FROM alerts WHERE id = own.id)
        """
        words = {"state": "cancelled", "reason": "a reviewer rejected the event"}
        return [
            revised(alert, decided_at=max(alert.decided_at, review.reviewed_at), **words)
            for alert in self._archive.messages(Alert, query, (review.event_id,))
            if alert.state != "cancelled"
        ]


def _check_conflicts(change: Change, unseen: Sequence[Review]) -> None:
    for review in unseen:
        if names := ", ".join(disagreements(change, review.change)):
            raise ConflictError(
                f"{review.reviewer} has changed {names} meanwhile; save again to replace that"
            )
