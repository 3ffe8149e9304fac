import numpy as np
import pytest

from monitor.station.dsp.onset import growth_onset, refined_onset, trigger_onset
from tests.support.scenes import START
from tests.support.station import grown, noise, ring_of, with_onset


@pytest.mark.parametrize("sign", [1, -1])
def test_a_clear_onset_is_timed_to_a_sample_whatever_the_classifier_said(sign):
    ring = ring_of(sign * with_onset(20, 300))
    for onset in (trigger_onset(ring, 2020), refined_onset(ring, START + 19.93, 0.03, 2100)):
        assert onset.time == pytest.approx(START + 20.005, abs=0.012)
        assert (onset.polarity(sign), onset.polarity(-sign)) == ("up", "down")


def test_a_weak_onset_stays_near_the_classifiers_time_and_is_less_sure():
    weak = refined_onset(ring_of(with_onset(20, 2)), START + 20.1, 0.1, 2100)
    clear = refined_onset(ring_of(with_onset(20, 300)), START + 20.1, 0.03, 2100)
    assert weak.time == pytest.approx(START + 20.1, abs=0.03)
    assert weak.timing.uncertainty_s > 3 * clear.timing.uncertainty_s
    assert weak.polarity(1) is None


def test_a_gap_hides_an_onset():
    samples = with_onset(20, 300)
    samples[1900:1990] = np.nan
    assert refined_onset(ring_of(samples), START + 20, 0.03, 2100) is None


@pytest.mark.parametrize("rise_s", [2, 5, 10])
def test_a_growth_is_timed_within_twice_its_error(rise_s):
    timing = growth_onset(ring_of(grown(100, rise_s)[0].samples), 8000 + 80 * rise_s)
    assert abs(timing.time - START - 80) < 2 * timing.uncertainty_s < rise_s
    assert growth_onset(ring_of(noise(90)), 9000) is None


def test_an_abrupt_onset_that_is_noticed_late_is_not_moved_earlier():
    clipped = noise(35) + 1e5 * np.sign(noise(35, seed=3)) * (np.arange(3500) >= 2000)
    timing = growth_onset(ring_of(clipped), 3500)
    assert (timing.time - START, timing.uncertainty_s) == pytest.approx((20, 0.3), abs=0.05)


def test_a_growth_out_of_flat_data_has_a_finite_ratio():
    after = np.maximum(np.arange(3000) / 100 - 22, 0)
    timing = growth_onset(ring_of(1e6 * after * np.sin(2 * np.pi * 4 * after)), 3000)
    assert 1e3 < timing.snr <= 1e6
