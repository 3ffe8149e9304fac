import numpy as np
import pytest

from monitor.station.picking.remode import ray_axes, rise, s_onset, weigh
from tests.support.station import noise

DIRECTION = np.array([0.6, 0.8, 0.0])


def test_the_axes_are_at_right_angles_and_sh_is_horizontal():
    axes = ray_axes(DIRECTION)
    assert axes @ axes.T == pytest.approx(np.eye(3))
    assert axes[2] == pytest.approx([0, 0, 1])


def test_linear_motion_across_p_keeps_its_energy_and_other_motion_loses_it():
    def kept(rotated):
        weigh(rotated, 21.0, energy := np.empty(rotated.shape[1]))
        return energy.sum() / (rotated[1:] ** 2).sum()

    scattered = np.array([noise(5, seed=seed) for seed in range(3)])
    assert kept(np.outer([0, 0.6, 0.8], noise(5))) == pytest.approx(1)
    assert kept(np.outer([0.95, 0.3, 0], noise(5))) < 0.35 < kept(scattered) < 0.7


def test_s_is_found_near_the_classifiers_time():
    waves = np.array([noise(2, seed=seed) for seed in range(3)])
    waves[2, 158:] *= 20
    shift_s, snr = s_onset(waves, 150, DIRECTION, 100)
    assert (shift_s, snr) == (pytest.approx(0.05, abs=0.011), pytest.approx(14, rel=0.3))


def test_a_rise_out_of_flat_data_is_finite():
    assert rise(np.array([[0.0] * 50 + [1e9] * 50]), 50) == pytest.approx(1e6)
