import numpy as np
import pytest

from monitor.messages import revised
from monitor.network.location.frame import Frame
from monitor.network.location.three_station import three_station_sources
from tests.support.picks import Net
from tests.support.scenes import START, at, miss_km

TRIANGLE = [(0, 28.9), (25, -14.4), (-25, -14.4)]


@pytest.mark.parametrize("depth", [3, 6, 10, 14, 20, 29, 35, 50, 70])
def test_tsumuras_iteration_is_within_2_km_by_its_fourth_round(depth):
    net, random = Net(TRIANGLE, model={"name": "kii"}), np.random.default_rng(depth)
    for _ in range(10):
        place = random.dirichlet(np.ones(3)) @ np.array(TRIANGLE)
        rounds = three_station_sources(
            net.table,
            200,
            Frame(net.stations, (35, 135), START),
            net.arrivals(net.picks(place, depth)),
        )
        assert np.linalg.norm(rounds[:4][-1][:3] - [*place, depth]) < 2


def test_three_stations_report_no_convergence_and_fall_back():
    net = Net(TRIANGLE)
    early_s = [revised(p, time=p.time - 0.9 * (p.phase == "S")) for p in net.picks(depth=2)]
    assert net.locate(net.picks()).method == "three-station"
    assert "no convergence" in (event := net.locate(early_s)).reason
    assert miss_km(event, at(2, 3)) < 4
