import pytest

from monitor.network.association.hypothesis import are_duplicates
from tests.support.picks import Net, pick
from tests.support.scenes import START

PLACES = [(4, 12), (18, -6), (-14, -15), (-22, 9), (27, 22), (3, -30), (-30, 30), (35, -20)]


def hypothesis_of(net, picks):
    """Each from an associator of its own, which would otherwise merge them."""
    other = Net(PLACES)
    other.associate(picks)
    (hypothesis,) = other.hypotheses()
    # The same stations must be the same objects for both.
    onsets = {p.id: net.onset(p) for p in picks}
    hypothesis.support.arrivals = {
        a._replace(onset=onsets[a.onset.id]): 1 for a in hypothesis.arrivals
    }
    return hypothesis


@pytest.mark.parametrize(
    ("later_s", "second_stations", "expected"),
    [(0, "4567", True), (1, "01234567", False), (20, "4567", False)],
)
def test_close_hypotheses_are_duplicates_unless_the_stations_saw_both(
    later_s, second_stations, expected
):
    net = Net(PLACES)
    one = hypothesis_of(net, [p for p in net.picks() if p.station[-1] in "0123"])
    later = net.picks(origin=START + later_s)
    other = hypothesis_of(net, [p for p in later if p.station[-1] in second_stations])
    assert are_duplicates(one, other) == are_duplicates(other, one) == expected


def test_the_wave_train_runs_from_just_after_p_to_past_s_at_the_stations_that_saw_it():
    net = Net()
    net.associate([p for p in net.picks() if p.station != "XX.S5"])
    (hypothesis,) = net.hypotheses()
    p, s = (message.time for message in net.picks() if message.station == "XX.S4")

    def covers(time, code="XX.S4"):
        return hypothesis.has_in_wave_train(net.stations.observe(pick(code, "P", time)))

    assert [covers(time) for time in (p, p + 1, s + 2, s + 5)] == [False, True, True, False]
    assert not covers(s, "XX.S5")
