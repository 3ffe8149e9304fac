import pytest

from monitor.earth.depth_phases import DelayReading
from monitor.earth.models import BUILT_IN
from monitor.earth.rays import Rays
from monitor.network.location.depth_phases import depth_from_readings


def test_the_distance_of_first_appearance_counts_both_ways():
    rays, seen = Rays(BUILT_IN["wadati-fit"]), [DelayReading(far, 5.5) for far in (310, 340, 370)]
    alone = depth_from_readings(rays, seen).depth_km
    unseen = [DelayReading(far, None) for far in (155, 165, 170, 180, 190, 200)]
    assert alone == pytest.approx(20, abs=2)
    assert depth_from_readings(rays, seen + unseen).depth_km > alone + 5
    assert depth_from_readings(rays, [DelayReading(90, 5.5)] * 3).depth_km < alone - 3
