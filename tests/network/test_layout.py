import numpy as np
import pytest
from scipy.spatial import KDTree

from monitor.network.layout import Layout, _close_pairs
from tests.support.picks import Net
from tests.support.scenes import RING_KM


def layout_of(places):
    inventory = Net(places).inventory
    layout = Layout(inventory)
    return layout.scale, [layout.group(epoch)[-1] for (epoch,) in inventory.stations.values()]


def test_stations_within_a_few_hundred_metres_share_a_site():
    assert layout_of([*RING_KM, (4.2, 12), (4, 13)]) == (1, list("01234507"))


def test_a_chain_of_close_stations_is_not_one_site():
    _, sites = layout_of([*RING_KM[:5], *((0.3 * n, 0) for n in range(4))])
    assert sites[5:] == list("5577")


def test_in_a_mine_each_sensor_is_a_site_and_the_tolerances_shrink():
    scale, sites = layout_of([(east / 100, north / 100) for east, north in RING_KM])
    assert (scale, sites) == (pytest.approx(0.07, abs=0.01), list("012345"))


def test_a_few_sensors_in_one_building_are_no_small_network():
    assert layout_of([(0, 0), (0.01, 0), (0, 0.01)]) == (1, list("000"))


def test_close_pairs_are_those_that_scipys_tree_finds():
    points_km = np.random.default_rng(0).uniform(0, (30, 3, 0.1), (900, 3)).round(1)
    assert _close_pairs(points_km, 0.35) == sorted(KDTree(points_km).query_pairs(0.35))
