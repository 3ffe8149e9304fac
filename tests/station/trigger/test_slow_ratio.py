import numpy as np
import pytest
from scipy import signal

from monitor.station.trigger.detector import SLOW_THRESHOLD
from monitor.station.trigger.scanner import Attention
from tests.support.station import NEVER, grown, noise, scanner_of, waves


def first_crossing_s(samples, rate=100):
    scanner = scanner_of({"a": (samples, rate)}, Attention(NEVER, (SLOW_THRESHOLD, -np.inf)))
    for _, (_, hops) in scanner.scan(np.arange(1)):
        return hops.ends[np.argmax(hops.scores >= SLOW_THRESHOLD)] / rate
    return None


@pytest.mark.parametrize("rate", [20, 100, 500])
def test_growth_over_seconds_is_noticed_and_steady_noise_is_not(rate):
    assert 81 < first_crossing_s(grown(rate, 6)[0].samples, rate) < 87
    assert first_crossing_s(noise(600, rate), rate) is None


def test_traffic_leaves_the_low_bands_quiet():
    rumble = signal.sosfilt(
        signal.butter(4, [8, 30], "band", fs=100, output="sos"), noise(110, seed=3)
    )
    swell = np.exp(-(((np.arange(11000) / 100 - 90) / 4) ** 2))
    assert first_crossing_s(noise(110) + 40 * swell * rumble) is None


def test_a_site_whose_noise_comes_and_goes_needs_a_larger_rise():
    times = np.arange(30000) / 100
    rise = 1 + 5 * np.clip((times - 280) / 5, 0, 1)
    busy = np.where(times < 270, np.exp(0.7 * np.sin(times / 3)), 1)
    steady, unsteady = (first_crossing_s(level * rise * waves(300)) for level in (1, busy))
    assert (280 < steady < 290, unsteady) == (True, None)
