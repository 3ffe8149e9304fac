import math

import pytest

from monitor.network.association.priors import Hypocenter, SourcePrior
from tests.support.picks import Net
from tests.support.scenes import PLANE, START


def solution(place, depth=8):
    net = Net()
    return net.locator.locate(net.arrivals(net.picks(place, depth))).solution


def test_a_source_far_outside_the_network_or_very_deep_is_less_likely():
    prior = SourcePrior()
    assert prior.log_ratio(solution((2, 3)), usual_depth_km=10) == 0
    assert prior.log_ratio(solution((2, 3), 80), 10) == pytest.approx(-4 * math.log(4), abs=0.1)
    assert prior.log_ratio(solution((300, 0)), 10) < prior.log_ratio(solution((150, 0)), 10) < -5


@pytest.mark.parametrize(
    ("ago_s", "east_km", "depth_km", "counts"),
    [(60, 145, 8, True), (90_000, 145, 8, False), (60, 120, 8, False), (60, 145, 40, False)],
)
def test_a_recent_event_at_the_same_place_speaks_for_a_source(ago_s, east_km, depth_km, counts):
    prior = SourcePrior()
    prior.remember(Hypocenter(START - ago_s, PLANE.place(east_km, 0), depth_km))
    assert (prior.log_ratio(solution((150, 0)), 10) > 0) == counts


def test_a_search_may_count_on_a_sequence_only_while_there_is_one():
    prior = SourcePrior()
    assert prior.greatest_log_ratio(START) == 0
    prior.remember(Hypocenter(START - 60, PLANE.place(150, 0), 8))
    assert prior.greatest_log_ratio(START) == prior.log_ratio(solution((150, 0)), 10) > 0
    assert prior.greatest_log_ratio(START + 90_000) == 0
