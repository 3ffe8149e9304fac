import numpy as np
import pytest
from obspy.imaging.beachball import aux_plane

from monitor.earth.double_couples import DoubleCouple, rays_of

ANGLES = [(30, 60, 90), (254, 60, 46), (120, 85, -170), (5, 20, -60)]


@pytest.mark.parametrize("angles", ANGLES)
def test_the_angles_come_back_and_the_auxiliary_plane_is_obspys(angles):
    couple = DoubleCouple.of_angles(*angles)
    assert couple.angles_deg() == pytest.approx(angles)
    assert couple.auxiliary.angles_deg() == pytest.approx(aux_plane(*angles))
    tensor = np.outer(*couple) + np.outer(*couple).T
    assert DoubleCouple.nearest(tensor).rotation_deg(couple) < 0.01


def test_a_thrust_pushes_down_and_a_left_lateral_fault_to_the_north_east():
    rays = rays_of(np.array([0.0, 45, 135]), np.array([0.0, 90, 90]))
    assert DoubleCouple.of_angles(0, 45, 90).radiation(rays)[0] == pytest.approx(1)
    assert DoubleCouple.of_angles(0, 90, 0).radiation(rays)[1:] == pytest.approx([1, -1])


@pytest.mark.parametrize(("other", "rotation"), [((20, 90, 0), 20), ((0, 90, 180), 90)])
def test_the_rotation_between_two_strike_slip_faults(other, rotation):
    one = DoubleCouple.of_angles(0, 90, 0)
    assert one.rotation_deg(DoubleCouple.of_angles(*other)) == pytest.approx(rotation)
