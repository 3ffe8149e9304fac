import pytest

from monitor.messages import revised
from monitor.network.lifecycle import EventState
from tests.support.messages import EVENT
from tests.support.picks import Net, candidate, pick
from tests.support.scenes import RING_KM, START


def remove(net, onsets):
    for onset in onsets:
        onset.station.remove_onset(onset)
        net.associator.remove(onset)


def end(net, hypothesis):
    fields = EVENT.model_dump(exclude={"id", "revision", "state"})
    return net.registry.publish(hypothesis.id, lambda: "e", fields, is_final=True)


def test_the_fourth_pick_starts_a_hypothesis_and_later_ones_join_it():
    net = Net()
    picks = net.picks(phases="P")
    first = net.associate(picks[:3])
    assert net.hypotheses() == []
    first += net.associate(picks[3:4])
    (hypothesis,) = net.hypotheses()
    rest = net.associate(picks[4:] + net.picks(phases="S"))
    assert net.hypotheses() == [hypothesis]
    assert {onset.assigned_to for onset in first + rest} == {hypothesis.id}
    assert hypothesis.origin_time == pytest.approx(START, abs=0.05)


def test_a_stray_pick_stays_unassigned_and_changes_nothing():
    net = Net()
    net.associate(picks := net.picks())
    (hypothesis,) = net.hypotheses()
    evidence = hypothesis.evidence
    (stray,) = net.associate([pick(picks[0].station, "P", picks[0].time - 4)])
    assert (stray.assigned_to, net.hypotheses(), hypothesis.evidence) == (
        None,
        [hypothesis],
        evidence,
    )


def test_candidates_alone_make_no_hypothesis():
    net = Net()
    net.associate([candidate(p.station, p.phase, p.time) for p in net.picks()])
    assert net.hypotheses() == []


@pytest.mark.parametrize(("min_evidence", "count"), [(23, 1), (200, 0)])
def test_a_hypothesis_needs_the_evidence_that_the_settings_ask_for(min_evidence, count):
    net = Net(network={"min_evidence": min_evidence})
    net.associate(net.picks())
    assert len(net.hypotheses()) == count


def test_losing_its_picks_withdraws_a_hypothesis_and_frees_the_rest():
    net = Net()
    onsets = net.associate(net.picks(phases="P"))
    (hypothesis,) = net.hypotheses()
    remove(net, onsets[5:])
    net.associator.refit(hypothesis)
    assert (net.hypotheses(), hypothesis.arrival_count) == ([hypothesis], 5)
    remove(net, onsets[3:5])
    net.associator.refit(hypothesis)
    assert net.registry.state(hypothesis.id) is EventState.DISCARDED
    assert [onset.assigned_to for onset in onsets[:3]] == [None] * 3


def test_an_ended_event_claims_late_picks_and_is_not_changed_by_them():
    net = Net([*RING_KM, (35, -20), (-30, 30), (40, 5)])
    net.associate([p for p in net.picks() if p.station <= "XX.S5"])
    (hypothesis,) = net.hypotheses()
    end(net, hypothesis)
    late = net.associate([p for p in net.picks() if p.station > "XX.S5"])
    assert {onset.assigned_to for onset in late} == {hypothesis.id}
    assert (net.hypotheses(), hypothesis.arrival_count) == ([], 12)


def test_two_earthquakes_at_one_place_each_get_their_own_onsets():
    net = Net()
    early, late = net.picks(), net.picks(origin=START + 20)
    onsets = net.associate(early + late)
    first, second = net.hypotheses()
    assert [onset.assigned_to for onset in onsets] == [first.id] * 12 + [second.id] * 12


@pytest.mark.parametrize(
    ("setting", "working", "count"),
    [("auto", 2, 1), ("auto", 3, 0), ("always", 3, 1), ("never", 1, 0)],
)
def test_one_station_makes_a_hypothesis_only_where_the_network_is_sparse(setting, working, count):
    net = Net(RING_KM[:working], network={"single_station": setting})
    net.watch(START)
    p, s = (message for message in net.picks() if message.station == "XX.S0")
    net.associate([revised(p, backazimuth_deg=190), s])
    assert len(net.hypotheses()) == count


def test_a_final_event_makes_the_next_one_at_its_place_likelier():
    def evidence_of_second(learns):
        net = Net()
        net.associate(net.picks())
        (first,) = net.hypotheses()
        final = revised(end(net, first), depth_km=8)
        if learns:
            net.associator.learn_from(first, final)
        net.associate(net.picks(origin=START + 100))
        (second,) = net.hypotheses()
        net.associator.refit(second)
        return second.evidence

    assert evidence_of_second(True) - evidence_of_second(False) == pytest.approx(7, abs=0.01)


@pytest.mark.parametrize(("phases", "is_remembered"), [("P", False), ("PS", True)])
def test_only_an_established_event_lets_a_weaker_one_through_at_its_place(phases, is_remembered):
    net = Net(network={"min_evidence": 28})
    weak = net.picks(origin=START + 1000, phases="P")[:4]
    assert net.feed(net.picks(phases=phases))[-1].state == "final"
    assert bool(net.feed(weak)) == is_remembered
