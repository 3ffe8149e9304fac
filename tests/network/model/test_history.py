import math

import pytest

from monitor.network.model import history
from tests.support.picks import Net
from tests.support.scenes import START


def reported(levels):
    net = Net([(0, 0)])
    net.report(levels)
    return net


def test_a_peak_ends_where_the_motion_has_fallen_by_half():
    records = reported([-5, -5, -3, -2, -2.2, -2.4, -1]).stations.records
    assert history.level_before(records, 0, START + 1.5) == -5
    assert history.peak_between(records, 0, START + 1.5, START + 20) == (-2, START + 3, START + 5)


@pytest.mark.parametrize(
    ("levels", "expected"),
    [
        ([-5, -1, -1.1], (4, -1, 1, 0)),
        ([-5, -2.5, -1.75, -1.5, -1.25, -1], (4, -1, 5, 3)),
        ([0, -0.5, -1, -0.75, -0.5], (0.5, -0.5, 4, 1)),
    ],
)
def test_a_rise_has_its_size_and_the_time_that_its_last_decade_took(levels, expected):
    rise = history.rise_since(reported(levels).stations.records, 0, START + 0.5)
    assert rise._replace(time=rise.time - START) == expected


@pytest.mark.parametrize("then_s", [50, -50])
def test_levels_are_forgotten_after_a_long_gap_or_a_step_back(then_s):
    net = reported([-5, -5])
    net.report([-3], then_s)
    assert math.isnan(history.level_before(net.stations.records, 0, START + min(then_s, 20)))
    assert history.level_before(net.stations.records, 0, START + then_s + 5) == -3
