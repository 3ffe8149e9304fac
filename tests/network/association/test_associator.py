import pytest

from monitor.messages import revised
from monitor.network.lifecycle import EventState
from monitor.network.model.records import NONE
from tests.support.messages import EVENT
from tests.support.picks import Net, candidate, pick
from tests.support.scenes import RING_KM, START


def remove(net, onsets):
    for onset in onsets:
        net.associator.remove(onset)


def owners(net, onsets):
    return [net.onsets.owner(onset) for onset in onsets]


def end(net, hypothesis):
    fields = EVENT.model_dump(exclude={"id", "revision", "state"})
    net.registry.publish(hypothesis.id, lambda: "e", fields, is_final=True)
    net.associator.end(hypothesis)


def test_the_fourth_pick_starts_a_hypothesis_and_later_ones_join_it():
    net = Net()
    picks = net.picks(phases="P")
    first = net.associate(picks[:3])
    assert net.hypotheses() == []
    first += net.associate(picks[3:4])
    (hypothesis,) = net.hypotheses()
    rest = net.associate(picks[4:] + net.picks(phases="S"))
    assert net.hypotheses() == [hypothesis]
    assert set(owners(net, first + rest)) == {hypothesis.id}
    assert hypothesis.found.time == pytest.approx(START, abs=0.05)


def test_a_stray_pick_stays_unassigned_and_changes_nothing():
    net = Net()
    net.associate(picks := net.picks())
    (hypothesis,) = net.hypotheses()
    evidence = hypothesis.found.evidence
    (stray,) = net.associate([pick(picks[0].station, "P", picks[0].time - 4)])
    assert (net.onsets.owner(stray), net.hypotheses(), hypothesis.found.evidence) == (
        NONE,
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
    assert (net.hypotheses(), len(hypothesis.arrivals)) == ([hypothesis], 5)
    remove(net, onsets[3:5])
    net.associator.refit(hypothesis)
    assert net.registry.state(hypothesis.id) is EventState.DISCARDED
    assert owners(net, onsets[:3]) == [NONE] * 3


def test_an_ended_event_claims_late_picks_and_is_not_changed_by_them():
    net = Net([*RING_KM, (35, -20), (-30, 30), (40, 5)])
    net.associate([p for p in net.picks() if p.station <= "XX.S5"])
    (hypothesis,) = net.hypotheses()
    net.associator.refit(hypothesis)
    end(net, hypothesis)
    late = net.associate([p for p in net.picks() if p.station > "XX.S5"])
    assert set(owners(net, late)) == {hypothesis.id}
    assert (net.hypotheses(), len(hypothesis.arrivals)) == ([], 12)


def test_two_earthquakes_at_one_place_each_get_their_own_onsets():
    net = Net()
    early, late = net.picks(), net.picks(origin=START + 20)
    onsets = net.associate(early + late)
    first, second = net.hypotheses()
    assert owners(net, onsets) == [first.id] * 12 + [second.id] * 12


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


def test_a_revised_pick_is_weighed_anew():
    net = Net()
    first, *_ = net.associate(net.picks(phases="P"))
    (hypothesis,) = net.hypotheses()
    net.associator.refit(hypothesis)
    before, first.message = hypothesis.found.evidence, revised(first.message, probability=0.1)
    net.associator.revise(first)
    net.associator.refit(hypothesis)
    assert hypothesis.found.evidence < before - 1


def test_a_station_that_keeps_missing_earthquakes_is_learned_to_be_insensitive():
    net = Net()
    for minute in range(10):
        net.watch(START + 60 * minute + 50)
        net.associate(p for p in net.picks(origin=START + 60 * minute) if p.station != "XX.S0")
        end(net, *net.hypotheses())
    deaf, *others = net.stations.records["site_term"]
    assert deaf < -0.5 < 0 < min(others)


@pytest.mark.parametrize(("count", "is_remembered"), [(5, False), (12, True)])
def test_only_an_established_event_lets_a_weaker_one_through_at_its_place(count, is_remembered):
    """`min_evidence` is a little more than four P picks give by themselves."""
    net = Net(network={"min_evidence": 31})
    weak = net.picks(origin=START + 1000, phases="P")[:4]
    assert net.feed(net.picks()[:count])[-1].state == "final"
    assert bool(net.feed(weak)) == is_remembered
