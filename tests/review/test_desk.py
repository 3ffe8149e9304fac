from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest

from monitor.archive.database import Archive
from monitor.archive.search import event_details
from monitor.errors import ConflictError, NotFoundError, OnsetdError
from monitor.messages import Change, PickChange
from tests.support.reviews import SCENE, desk_of, events_in
from tests.support.scenes import START, arrival, miss_km, quake, replay


def details(folder, event):
    with closing(Archive(folder, read_only=True)) as archive:
        return event_details(archive, event.id)


def moved(station, phase, by_s=0.0, number=0, **fields):
    time = arrival(SCENE, phase, station, number) + by_s
    return PickChange(stream=f"XX.S{station}..HHZ", phase=phase, time=time, **fields)


def test_a_verdict_leaves_the_solution_and_the_automatic_revisions_as_they_are(reviewable):
    event, other = events_in(reviewable)
    before = details(reviewable, event).revisions
    with desk_of(reviewable) as desk:
        review = desk.save(event.id, Change(status="confirmed", event_type="quarry blast"), " Ana ")
    changed = {name for name, value in vars(review.event).items() if value != vars(event)[name]}
    assert changed == {"revision", "review_status", "event_type", "event_type_certainty"}
    assert (review.reviewer, review.topic) == ("Ana", f"review/{event.id}")
    assert details(reviewable, event).revisions == before
    assert events_in(reviewable) == [review.event, other]
    assert events_in(reviewable, is_reviewed=False) == [other]
    assert events_in(reviewable, event_types=["earthquake"]) == [other]


def test_a_rejection_hides_the_event_and_cancels_its_alert_and_an_undo_brings_it_back(reviewable):
    event, other = events_in(reviewable)
    with desk_of(reviewable) as desk:
        desk.save(event.id, Change(status="rejected"), "Ana")
        assert events_in(reviewable) == [other]
        assert len(events_in(reviewable, retracted=True)) == 2
        assert details(reviewable, event).alerts[-1].state == "cancelled"
        back = desk.save(event.id, Change(undoes=1), "Bo").event
        assert back == event.model_copy(update={"revision": event.revision + 2})
        assert desk.save(event.id, Change(undoes=2), "Ana").event.review_status == "rejected"
    assert [a.state for a in details(reviewable, event).alerts].count("cancelled") == 1


def test_a_fixed_depth_moves_the_magnitude_with_the_distances_and_can_be_freed(reviewable):
    event, _ = events_in(reviewable)
    with desk_of(reviewable) as desk:
        same = desk.preview(event.id, Change(depth_km=event.depth_km))
        deep = desk.save(event.id, Change(depth_km=30), "Ana").event
        assert events_in(reviewable, depth_km=(29, 31)) == [deep]
        freed = desk.save(event.id, Change(depth_km="free"), "Ana").event
    assert same.magnitudes == pytest.approx(event.magnitudes, abs=0.02)
    assert same.magnitude == pytest.approx(event.magnitude, abs=0.02)
    assert (deep.depth_km, deep.depth_source) == (30, "fixed")
    assert deep.magnitudes["ML"] > event.magnitudes["ML"] + 0.15
    assert deep.rms_s > 3 * event.rms_s
    assert (freed.depth_km, freed.review_status) == (event.depth_km, "reviewed")


def test_picks_are_moved_added_and_removed_and_any_one_change_is_undone(reviewable):
    event, _ = events_in(reviewable)
    removed = [PickChange(stream="XX.S1..HHZ", phase=phase, time=None) for phase in "PS"]
    with desk_of(reviewable) as desk:
        desk.save(event.id, Change(picks=[moved(0, "P", 0.1, polarity="down")]), "Ana")
        both = desk.save(event.id, Change(picks=removed), "Bo").event
        last = desk.save(event.id, Change(undoes=1), "Ana").event
        again = desk.save(event.id, Change(picks=[moved(1, "S")]), "Bo").event
    (manual,) = (a for a in both.arrivals if a.manual)
    assert (manual.stream, manual.polarity) == ("XX.S0..HHZ", "down")
    assert manual.residual_s == pytest.approx(0.1, abs=0.05)
    for own in (both, last):
        assert not [a for a in own.arrivals + own.station_magnitudes if "S1" in str(a)]
    assert not any(a.manual for a in last.arrivals)
    assert [(a.stream, a.phase) for a in again.arrivals if a.manual] == [("XX.S1..HHZ", "S")]
    assert again.magnitude_station_count == event.magnitude_station_count


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (Change(), "nothing to change"),
        (Change(depth_km=900), "the depth must be from"),
        (Change(undoes=1), "no review no. 1"),
        (Change(picks=[moved(0, "P", 300)]), "outside the stored data"),
        (Change(picks=[moved(0, "P", 9e4)]), "over 400 s from the event"),
        (Change(picks=[moved(0, "P").model_copy(update={"stream": "XX.NO..HHZ"})]), "outside the"),
        (Change(picks=[moved(0, "S", -5)]), "at XX.S0, S must come after P"),
    ],
)
def test_a_change_that_cannot_be_made_names_the_cause_and_stores_nothing(reviewable, change, words):
    event, _ = before = events_in(reviewable)
    with desk_of(reviewable) as desk, pytest.raises(OnsetdError, match=words):
        desk.save(event.id, change, "Ana")
    assert (events_in(reviewable), details(reviewable, event).reviews) == (before, [])


def test_an_unknown_event_is_not_found(reviewable):
    with desk_of(reviewable) as desk, pytest.raises(NotFoundError, match="no event nothing"):
        desk.save("nothing", Change(status="confirmed"), "Ana")


def test_people_who_save_at_once_keep_all_their_changes_and_are_told_of_a_disagreement(reviewable):
    event, _ = events_in(reviewable)

    def save(station, by_s=0.02):
        with desk_of(reviewable) as desk:
            return desk.save(event.id, Change(picks=[moved(station, "P", by_s)]), f"R{station}", 0)

    with ThreadPoolExecutor(4) as pool:
        assert sorted(review.revision for review in pool.map(save, range(4))) == [1, 2, 3, 4]
    assert sum(a.manual for a in events_in(reviewable)[0].arrivals) == 4
    with pytest.raises(ConflictError, match=r"R2 has changed P at XX\.S2 meanwhile"):
        save(2, 0.05)


def test_a_missed_event_is_located_and_sized_from_the_waveforms_and_added_once(reviewable):
    true = [m for m in replay(SCENE) if m.type == "event"][-1]
    with desk_of(reviewable) as desk:
        change = desk.propose("XX.S0", (START + 100, START + 230))
        added = desk.save(None, change, "Ana").event
        assert events_in(reviewable)[-1] == added
        with pytest.raises(OnsetdError, match=f"already, as {added.id}"):
            desk.save(None, change, "Bo")
        assert desk.save(added.id, Change(undoes=1), "Ana").event.state == "retracted"
        with pytest.raises(OnsetdError, match="no waveforms of XX"):
            desk.propose("XX.S0", (START + 900, START + 930))
    assert miss_km(added, quake(place=(-4, 2))) < 1
    assert added.magnitude == pytest.approx(true.magnitude, abs=0.1)
    assert not any(a.manual for a in added.arrivals)


def test_a_later_replay_leaves_a_reviewed_event_alone(reviewable):
    event, _ = events_in(reviewable)
    with desk_of(reviewable) as desk:
        fixed = desk.save(event.id, Change(depth_km=5), "Ana").event
    replay(SCENE, data_dir=reviewable)
    assert events_in(reviewable)[0] == fixed
