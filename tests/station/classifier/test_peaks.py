import numpy as np
import pytest

from monitor.station.classifier import features, peaks


def find(p, s, steps_at_once=100, look=1):
    """Return each peak's phase, hop and probability, from both outputs of 200 hops."""
    probabilities = np.zeros((100, 3, 2, 2, 2), np.float32)
    probabilities[:, look] = np.stack([p, s], axis=1).reshape(100, 2, 2, 2)
    states, found, result = np.zeros(1, peaks.STATE), np.empty(100, peaks.FOUND), []
    for first in range(0, 100, steps_at_once):
        part = probabilities[first : first + steps_at_once]
        count = peaks.find_peaks(states, np.zeros(len(part), features.STEP), part, (0, 2), found)
        for step, _, phase, lag, probability, _ in found[:count].tolist():
            result.append((phase, round(2 * (first + step) + 1 - lag, 1), round(probability, 1)))
    return result


def bell(hop, probability, closeness=0.9):
    apart = np.arange(200) - hop
    return np.c_[probability * (abs(apart) < 10), closeness * np.exp(-((apart / 2) ** 2) / 2)]


@pytest.mark.parametrize("steps_at_once", [1, 100])
def test_a_peak_is_timed_between_hops_and_s_may_follow_within_a_third_of_a_second(steps_at_once):
    assert find(bell(50.3, 0.8), bell(57, 0.6), steps_at_once) == [(0, 50.3, 0.8), (1, 57, 0.6)]


def test_one_onset_has_one_phase_and_a_faint_one_none():
    assert find(bell(50, 0.3) + bell(120, 0.05), bell(50, 0.5)) == [(1, 50, 0.5)]


def test_the_early_look_gives_only_a_likely_s():
    assert find(bell(20, 0.9), bell(60, 0.3) + bell(120, 0.6), look=0) == [(1, 120, 0.6)]


def test_an_onset_of_uncertain_time_keeps_its_probability_and_a_ripple_is_no_onset():
    assert find(bell(50, 0.9, 0.3), bell(120, 0.9, 0.1)) == [(0, 50, 0.9)]
