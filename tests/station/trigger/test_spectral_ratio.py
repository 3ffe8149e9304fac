import numpy as np
import pytest
from scipy import signal

from monitor.station.trigger import spectral_ratio
from monitor.station.trigger.scanner import Attention
from tests.support.station import NEVER, noise, scanner_of, with_onset


def scan(samples, rate=100):
    """Gives the times and scores of the last hops, and whether any was notable."""
    scanner = scanner_of({"a": (samples, rate)}, Attention((4.2, -np.inf), NEVER))
    is_notable = bool(list(scanner.scan(np.arange(1))))
    hops, _ = scanner.hops_since("a", 0)
    return hops.ends / rate, hops.scores, is_notable


@pytest.mark.parametrize("rate", [20, 100, 1000])
def test_noise_scores_low_and_an_onset_high_at_once(rate):
    assert not scan(noise(30, rate), rate)[2]
    times, scores, is_notable = scan(with_onset(25, 100, rate=rate), rate)
    assert is_notable
    assert 25 < times[np.argmax(scores > 4.2)] <= 25.15


def test_hum_hides_no_onset():
    hum = 30 * np.sin(2 * np.pi * 12.5 * np.arange(3000) / 100 + 1)
    times, scores, _ = scan(with_onset(25, 30) + hum)
    assert 25 < times[np.argmax(scores > 4.2)] <= 25.32


def test_the_edges_of_a_gap_score_nothing():
    samples = noise(30)
    samples[2400:2500], samples[2500:] = np.nan, samples[2500:] + 1e4
    assert not scan(samples)[2]


def test_the_whitener_undoes_a_resonance():
    lags, taps = np.empty(3), np.empty(3)
    spectral_ratio.autocorrelate(signal.lfilter([1], [1, -0.9, 0.5], noise(200)), lags)
    spectral_ratio.fit_whitener(lags, taps)
    assert taps == pytest.approx([1, -0.9, 0.5], abs=0.03)
