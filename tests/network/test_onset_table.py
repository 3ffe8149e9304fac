import pytest

from monitor.network.model.records import NONE, P
from tests.support.picks import Net, candidate, pick
from tests.support.scenes import START


def chained_s(net):
    row, times = net.stations.records["latest_onset"][0], []
    while row != NONE:
        times.append(net.onsets.records["time"][row] - START)
        row = net.onsets.records["earlier"][row]
    return times


def test_a_stations_onsets_stay_chained_in_time_order_as_they_come_and_go():
    net = Net()
    onsets = {at_s: net.onset(pick("XX.S0", "P", START + at_s)) for at_s in (5, 1, 9, 3, 7)}
    assert chained_s(net) == [9, 7, 5, 3, 1]
    for at_s in (9, 1, 5):
        net.onsets.remove(onsets[at_s])
    net.onset(pick("XX.S0", "P", START + 4))
    assert chained_s(net) == [7, 4, 3]


@pytest.mark.parametrize("step_s", [601, -601])
def test_onsets_far_from_the_newest_are_outdated_whichever_way_the_clock_goes(step_s):
    net = Net()
    old, new = (net.onset(pick("XX.S0", "P", START + at_s)) for at_s in (0, step_s))
    assert net.onsets.outdated(new) == [old]


@pytest.mark.parametrize(("uncertainty_s", "is_same"), [(0.05, False), (1.0, True)])
def test_a_candidate_within_a_picks_time_error_is_no_clutter_before_it(uncertainty_s, is_same):
    late = pick("XX.S0", "P", START + 10).model_copy(update={"uncertainty_s": uncertainty_s})
    weights = []
    for before in ([], [candidate("XX.S0", "P", START + 9.4)]):
        net = Net()
        *_, onset = map(net.onset, [*before, late])
        weights.append(net.onsets.records["weights"][onset.row, P])
    assert (weights[1] == weights[0]) == is_same
