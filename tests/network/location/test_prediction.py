import numpy as np
import pytest

from monitor.network.location.frame import Frame
from monitor.network.stations import P, S
from tests.support.picks import Net, pick
from tests.support.scenes import START


def test_predicted_times_are_those_of_the_rays_and_stations_come_nearest_first():
    net = Net([(50, 3), (12, 3), (2, 33)])
    predicted = net.predict()
    for message in net.picks():
        station = net.stations.get(message.station, START)
        assert predicted.at(station)["PS".index(message.phase)] == pytest.approx(
            message.time, abs=0.005
        )
    assert list(predicted.arrays.nearest_first) == [1, 2, 0]
    assert list(predicted.arrays.distances_km) == pytest.approx([48, 10, 30], abs=0.01)


def test_an_unsure_source_widens_the_prediction_along_the_ray_and_not_across_it():
    net = Net([(100, 0), (0, 100)])
    exact, frame = net.predict((0, 0), 0), Frame(net.stations, (35, 135), START)
    unsure_east = net.locator.predict(frame, np.zeros(4), np.diag([25.0, 0, 0, 0]))
    east, north = (unsure_east.arrays.variances_s2 - exact.arrays.variances_s2).reshape(2, 2)
    assert (east[P], east[S]) == pytest.approx((25 / 5.8**2, 25 / 3.36**2), rel=0.02)
    assert list(north) == pytest.approx([0, 0], abs=1e-4)


def test_a_station_that_is_heard_from_later_is_not_included():
    net = Net([(0, 0), (10, 0)])
    first = net.onset(pick("XX.S0", "P", START))
    predicted = net.locator.predict(net.locator.frame_around(first), np.zeros(4), np.zeros((4, 4)))
    later = net.onset(pick("XX.S1", "P", START))
    assert (predicted.includes(first.station), predicted.includes(later.station)) == (True, False)
