import numpy as np
import pytest
from scipy import signal

from monitor.station.dsp import filter_design

IMPULSE = np.eye(1, 4000)[0]


def assert_same_response(ours, theirs):
    expected = signal.sosfilt(theirs, IMPULSE)
    assert signal.sosfilt(ours, IMPULSE) == pytest.approx(expected, abs=1e-8 * abs(expected).max())


@pytest.mark.parametrize("rate", [20, 100, 1000])
@pytest.mark.parametrize("band", [(0.5, 1), (1, 9), (7, 8.1)])
def test_butterworth_filters_are_scipys(band, rate):
    expected = signal.butter(2, band, "band", fs=rate, output="sos")
    assert_same_response(filter_design.band_pass(*band, rate), expected)
    expected = signal.butter(2, band[0], "high", fs=rate, output="sos")
    assert_same_response(filter_design.high_pass(band[0], rate), expected)


@pytest.mark.parametrize("order", [2, 3, 4])
@pytest.mark.parametrize("zeros", [[], [0], [0, -20 + 20j, -20 - 20j], [0, 0, -3]])
def test_any_roots_give_what_scipy_gives(zeros, order):
    poles = [-6.0, *(0.5 * pole for pole in filter_design.butterworth_poles(order))]
    assert poles[1:] == pytest.approx(0.5 * signal.buttap(order)[1])
    expected = signal.zpk2sos(*signal.bilinear_zpk(zeros, poles, 3, 200))
    assert_same_response(filter_design.sections(zeros, poles, 3, 200), expected)


def test_what_cannot_be_a_filter_is_refused():
    with pytest.raises(ValueError, match="does not suit"):
        filter_design.high_pass(1, 2)
    with pytest.raises(ValueError, match="conjugate"):
        filter_design.sections([], [-1 + 1j], 1, 100)
