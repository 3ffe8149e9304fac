import math

import numpy as np
import pytest

from monitor.earth.geodesy import earth_centred
from monitor.network.model import priors
from tests.support.picks import Net
from tests.support.scenes import PLANE, RING_KM, START


def test_a_source_far_outside_the_network_or_very_deep_is_less_likely():
    def ratio(east_km, depth_km):
        return priors.place_ratio(np.array(RING_KM) - (east_km, 0), depth_km, 10)

    assert ratio(0, 8) == 0
    assert ratio(300, 8) < ratio(150, 8) < -2
    assert ratio(0, 150) < ratio(0, 80) < -3


@pytest.mark.parametrize(
    ("later_s", "east_km", "depth_km", "counts"),
    [(60, 5, 8, True), (90_000, 5, 8, False), (60, 30, 8, False), (60, 5, 40, False)],
)
def test_a_recent_source_at_the_same_place_makes_another_likelier(
    later_s, east_km, depth_km, counts
):
    net = Net()
    net.source(1, 3)
    point_km = earth_centred(*PLANE.place(east_km, 0))
    ratio = priors.sequence_ratio(net.known.rows, point_km, float(depth_km), START + later_s)
    assert ratio == pytest.approx(math.log1p(priors.SEQUENCE_GAIN * counts))
