import numpy as np
import pytest

from monitor.earth import intensity
from monitor.earth.intensity import FROM_PGA, FROM_PGV, expected_intensity, measured_intensity


@pytest.mark.parametrize(
    ("degree", "percent_g", "cm_s"),
    [(4, 2.76, 1.41), (5, 6.2, 4.65), (6, 11.5, 9.64), (7, 21.5, 20), (8, 40.1, 41.4)],
)
def test_conversions_give_the_legend_of_shakemap(degree, percent_g, cm_s):
    pga, pgv = percent_g * 0.0981, cm_s / 100
    assert measured_intensity(pga, None, False) == pytest.approx(degree, abs=0.02)
    assert measured_intensity(None, pgv, False) == pytest.approx(degree, abs=0.02)
    motions = FROM_PGA.motion(degree), FROM_PGV.motion(degree)
    assert motions == pytest.approx((pga, pgv), rel=0.02)


def test_two_peaks_give_their_mean_and_clipped_ones_the_greater():
    peaks = FROM_PGA.motion(7), FROM_PGV.motion(4)
    assert [measured_intensity(*peaks, c) for c in (False, True)] == pytest.approx([5.5, 7])


def test_the_models_give_what_their_equations_do_by_hand():
    # 2.085 + 8.568 - 1.402 ln(hypot(20, 5.342))
    assert expected_intensity(6, 12, np.array(16.0)) == pytest.approx(6.405, abs=0.002)
    # exp(0.3642 - 0.8465 ln(100.1) - 0.008088 * 99.1) g
    assert 10 ** intensity.PGA.log_motion(6, np.array(100.0)) == pytest.approx(0.1284, rel=0.005)


@pytest.mark.parametrize("depth_km", [-2, 0, 10, 100, 600])
def test_shaking_falls_with_distance_and_grows_with_size(depth_km):
    distances_km, magnitudes = np.geomspace(0.01, 20_000, 200), np.arange(-3, 12, 0.1)
    table = np.array([expected_intensity(m, depth_km, distances_km) for m in magnitudes])
    table = table.clip(intensity.LEAST)
    assert np.diff(table, axis=1).max() < 0.01
    assert np.diff(table, axis=0).min() > -0.01
    assert table.max() < intensity.GREATEST


@pytest.mark.parametrize(
    ("value", "words"),
    [(-3, "I not felt"), (4.4, "IV light"), (4.5, "V moderate"), (14, "X extreme")],
)
def test_a_value_has_the_nearest_numeral(value, words):
    assert f"{intensity.numeral(value)} {intensity.perceived_as(value)}" == words
