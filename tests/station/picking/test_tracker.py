import pytest

from monitor.config.processing import PickerSettings
from monitor.station.classifier.model import EARLY_LOOK, FIRST_LOOK, LOOK_S, SECOND_LOOK, P, S
from monitor.station.classifier.peaks import Peak
from monitor.station.dsp.onset import Timing, refined_onset
from monitor.station.picking.tracker import Tracker
from monitor.station.trigger.detector import Growth
from monitor.station.trigger.verdict import Confirmation
from tests.support.scenes import START, arrival
from tests.support.station import lone, source_of

SCENE = lone()
SOURCE = source_of(SCENE)
P_TIME, S_TIME = (arrival(SCENE, phase) for phase in "PS")


def looks(phase, time, first, second, spread_s=0.04):
    """The peaks of one onset. A probability of 0 is no peak."""
    pairs = (FIRST_LOOK, first), (SECOND_LOOK, second)
    return [
        Peak(look, phase, time, p, spread_s, time + LOOK_S[look] + 0.12) for look, p in pairs if p
    ]


def confirmation(p_probability):
    ring = SOURCE.components(P_TIME, P_TIME + 1).rings[0]
    onset = refined_onset(ring, P_TIME, 0.04, ring.index(P_TIME + 0.55))
    return Confirmation("t", P_TIME + 0.04, P_TIME + 0.55, onset, p_probability)


def track(peaks, confirmed=None, growth=None, source=SOURCE, **settings):
    tracker = Tracker(source, PickerSettings(**settings))
    messages = tracker.add_confirmation(confirmed) if confirmed else []
    tracker.add_peaks(sorted(peaks, key=lambda peak: peak.decided_at))
    if growth:
        tracker.add_growth(growth)
    return [m for m in messages + tracker.advance(START + 39) if m.type != "amplitude"]


def story(messages):
    return [(m.phase, getattr(m, "state", "candidate"), m.revision) for m in messages]


def test_the_vertical_picks_a_clear_p_and_the_first_look_adds_its_direction():
    early, read = track(looks(P, P_TIME, 0.95, 0.95), confirmation(0.8))
    assert (early.id, early.trigger_id, early.backazimuth_deg) == (read.id, "t", None)
    assert (read.revision, read.probability, read.backazimuth_deg > 0) == (2, 0.95, True)


def test_a_trigger_that_the_vertical_cannot_name_waits_for_the_horizontals():
    (pick,) = track(looks(S, P_TIME, 0.95, 0.95), confirmation(0.2))
    assert (pick.phase, pick.trigger_id) == ("S", "t")


def test_the_horizontals_may_overrule_the_vertical():
    messages = track(looks(S, P_TIME, 0.95, 0.95), confirmation(0.8))
    assert story(messages) == [("P", "valid", 1), ("P", "retracted", 2), ("S", "valid", 1)]


def test_the_second_look_picks_a_candidate_or_retracts_a_pick():
    assert story(track(looks(P, P_TIME, 0.2, 0.2))) == [("P", "candidate", 1)]
    assert story(track(looks(P, P_TIME, 0.2, 0.95))) == [("P", "candidate", 1), ("P", "valid", 1)]
    assert story(track(looks(P, P_TIME, 0.95, 0))) == [("P", "valid", 1), ("P", "retracted", 2)]


def test_s_names_its_p_within_the_setting_and_also_when_p_is_found_after_it():
    peaks = looks(P, P_TIME, 0.95, 0.95) + looks(S, S_TIME, 0.95, 0.95)
    p, s = track(peaks)
    assert (s.p_pick_id, track(peaks, max_s_minus_p_s=1.5)[1].p_pick_id) == (p.id, None)
    lone_s, p, linked = track(looks(P, S_TIME - 1, 0, 0.95) + looks(S, S_TIME, 0.95, 0.95))
    assert (lone_s.p_pick_id, linked.id, linked.p_pick_id) == (None, lone_s.id, p.id)


def test_a_growth_is_picked_only_where_the_classifier_has_not():
    growth = Growth("t", P_TIME + 2, Timing(P_TIME - 0.1, 1.0, 3.0))
    (pick,) = track([], growth=growth)
    assert (pick.phase, pick.uncertainty_s, pick.probability) == ("P", 1, None)
    picks = track(looks(P, P_TIME, 0.95, 0.95), None, growth)
    assert {(p.id, p.probability) for p in picks} == {(picks[0].id, 0.95)}
    assert picks[-1].trigger_id == "t"


def test_a_growth_of_the_horizontals_is_only_a_candidate_for_s():
    growth = Growth("t", S_TIME + 2, Timing(S_TIME, 1.0, 3.0))
    steep = source_of(SCENE, vertical_gain=0.3)
    assert story(track([], growth=growth, source=steep)) == [("S", "candidate", 1)]


def early_s(probability):
    return [Peak(EARLY_LOOK, S, S_TIME, probability, 0.06, S_TIME + LOOK_S[EARLY_LOOK] + 0.12)]


def test_the_early_look_picks_the_clear_s_of_a_picked_p_and_the_later_looks_have_the_last_word():
    p = looks(P, P_TIME, 0.95, 0.95)
    _, early, read = track(p + early_s(0.75) + looks(S, S_TIME, 0.95, 0.95))
    assert (early.id, early.probability, read.probability) == (read.id, 0.75, 0.95)
    assert early.decided_at - S_TIME < 0.6
    assert story(track(p + early_s(0.75)))[1:] == [("S", "valid", 1), ("S", "retracted", 2)]


def test_any_other_early_s_is_a_candidate():
    assert story(track(early_s(0.95))) == [("S", "candidate", 1)]
    assert story(track(looks(P, P_TIME, 0.95, 0.95) + early_s(0.4)))[1:] == [("S", "candidate", 1)]


def picked(messages):
    return [m.phase for m in messages if m.type == "pick" and m.revision == 1]


@pytest.mark.parametrize(
    ("p", "s", "phases"),
    [
        (0.95, 0.35, ["P", "S"]),
        (0.35, 0.95, ["S", "P"]),
        (0.65, 0.65, ["S", "P"]),
        (0.55, 0.55, []),
        (0.25, 0.85, []),
        (0.25, 0.95, ["S"]),
    ],
)
def test_p_and_s_that_are_too_weak_alone_support_each_other(p, s, phases):
    messages = track(looks(P, P_TIME, p, p) + looks(S, S_TIME, s, s))
    assert picked(messages) == phases
    last = {m.phase: m for m in messages if m.type == "pick"}
    assert all(pick.state == "valid" for pick in last.values())
    assert "P" not in last or last["S"].p_pick_id == last["P"].id


def test_a_weak_s_in_the_coda_of_p_does_not_hide_the_true_one():
    early = looks(S, P_TIME + 1, 0.6, 0.6)
    peaks = looks(P, P_TIME, 0.95, 0.95) + early + looks(S, S_TIME, 0.6, 0.6)
    assert picked(track(peaks)) == ["P", "S", "S"]


def test_a_sharper_peak_of_the_same_look_times_the_pick_again():
    vague, sharp = looks(P, P_TIME - 0.3, 0.95, 0, 0.1), looks(P, P_TIME, 0.95, 0.95, 0.03)
    first, second = track(vague + sharp)
    assert first.id == second.id
    assert first.time < P_TIME - 0.1
    assert second.time == pytest.approx(P_TIME, abs=0.02)
    assert second.uncertainty_s < first.uncertainty_s / 3


def clutter():
    """Half an hour of middling peaks, which ends before the scene's earthquake."""
    return [p for n in range(1, 61) for p in looks(P, P_TIME - 30 * n, 0, 0.5)]


@pytest.mark.parametrize(("p", "phases"), [(0.94, []), (0.995, ["P", "S"])])
def test_at_a_noisy_site_only_a_clear_p_is_picked_and_its_s_needs_no_more(p, phases):
    peaks = looks(P, P_TIME, p, p) + looks(S, S_TIME, 0.4, 0.4)
    assert picked(track(peaks)) == ["P", "S"]
    assert picked(track(clutter() + peaks)) == phases


@pytest.mark.parametrize(("second", "last"), [(0.5, "valid"), (0.4, "retracted")])
def test_a_lone_pick_stands_with_half_the_probability_that_it_needed(second, last):
    assert track(looks(P, P_TIME, 0.95, second))[-1].state == last
