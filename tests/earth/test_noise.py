import numpy as np
import pytest
from obspy.signal.spectral_estimation import get_nhnm, get_nlnm

from monitor.earth.instruments.response import reduce_response
from monitor.earth.noise import PERIODS_S, SEGMENT_S, peterson_models_db, response_db, spectrum_db


def test_the_models_are_obspys():
    for ours, (periods_s, levels_db) in zip(
        peterson_models_db(), (get_nlnm(), get_nhnm()), strict=True
    ):
        theirs = np.interp(np.log(PERIODS_S), np.log(periods_s[::-1]), levels_db[::-1], left=np.nan)
        assert ours == pytest.approx(theirs, abs=0.3, nan_ok=True)


@pytest.mark.parametrize("rate", [20.0, 100.0, 1000.0])
def test_white_acceleration_has_its_level_up_to_the_passbands_end(rate):
    counts = np.random.default_rng(0).normal(0, 50, round(SEGMENT_S * rate))
    levels_db = spectrum_db(counts, rate) - response_db(reduce_response(1e6, 1, "m/s**2"), rate)
    known = np.isfinite(levels_db)
    assert 3.5 / rate < PERIODS_S[known][0] < 4 / rate
    short = known & (PERIODS_S < 2)
    assert levels_db[short] == pytest.approx(10 * np.log10(50e-6**2 / (rate / 2)), abs=0.8)


def test_a_sensors_high_pole_counts():
    response = reduce_response(1e6, 0.1, "m/s**2", poles=[-2 * np.pi * 20])
    gains = (
        response.whole_amplitude_at(np.array([0.1, 20])) / (2 * np.pi * np.array([0.1, 20])) ** 2
    )
    assert gains == pytest.approx([1e6, 1e6 / 2**0.5], rel=1e-3)
