import numpy as np
import pytest

from monitor.config.processing import DEFAULT_THRESHOLDS, TriggerSettings
from monitor.station.trigger.comparison import METHODS, log_slope
from tests.support.station import ring_of, with_onset

ENDS = np.arange(4, 3001, 4)


@pytest.mark.parametrize("name", METHODS)
def test_a_method_passes_its_threshold_at_an_onset_however_the_hops_are_grouped(name):
    ring, settings = ring_of(with_onset(20, 300)), TriggerSettings(min_slope=-9)
    whole, method = METHODS[name](ring, settings).scores(ENDS), METHODS[name](ring, settings)
    assert np.concatenate([method.scores(part) for part in np.split(ENDS, 150)]) == pytest.approx(
        whole
    )
    assert 2000 < ENDS[np.argmax(whole > DEFAULT_THRESHOLDS[name])] <= 2032


def test_the_slope_is_the_power_of_frequency():
    hertz = np.array([1.0, 2, 5, 20])
    assert log_slope(hertz, np.log(3 * hertz**1.5)) == pytest.approx(1.5)
