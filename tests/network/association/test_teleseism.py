import pytest

from monitor.network.association.teleseism import is_plane_wave
from tests.support.picks import Net, pick
from tests.support.scenes import RING_KM, START


def is_distant(net, picks):
    return is_plane_wave(net.locator.locate(net.arrivals(picks)).solution)


@pytest.mark.parametrize(("km_s", "expected"), [(20, True), (9, True), (6, False)])
def test_a_plane_wave_is_distant_if_no_crust_is_that_fast(km_s, expected):
    net = Net()
    times = [START + (0.6 * east + 0.8 * north) / km_s for east, north in RING_KM]
    picks = [pick(code, "P", time) for code, time in zip(net.places, times, strict=True)]
    assert is_distant(net, picks) == expected


def test_a_source_inside_the_network_is_local_and_a_deep_one_needs_its_s():
    net = Net()
    assert not is_distant(net, net.picks(phases="P"))
    assert is_distant(net, net.picks(depth=190, phases="P"))
    assert not is_distant(net, net.picks(depth=190))
