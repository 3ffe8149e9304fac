import numpy as np
import pytest
from scipy import signal

from monitor.station.dsp.signals import (
    butterworth,
    change_point,
    filtered,
    intact,
    run_filter,
    whitened,
)
from tests.support.station import noise


def test_a_filter_equals_scipys_from_rest_and_carries_on_between_calls():
    sos, values = butterworth(2.0, 30.0, 100), noise(5)[None] + 1e4
    expected = signal.sosfilt(sos, values - values[0, 0])
    assert filtered(sos, values) == pytest.approx(expected)
    parts, memory = np.split(values - values[0, 0], 5, axis=1), np.zeros((1, len(sos), 2))
    for part in parts:
        run_filter(sos, part, memory)
    assert np.concatenate(parts, axis=1) == pytest.approx(expected)


def test_the_change_point_is_where_the_energy_steps_up():
    energy = (noise(4) * np.where(np.arange(400) < 250, 1, 30)) ** 2
    assert change_point(energy, 50, 390) == pytest.approx(250, abs=1)


def test_whitening_flattens_the_noise():
    white = whitened(signal.lfilter([1], [1, -0.9], noise(20))[None], slice(0, 1000))[0]
    assert abs(np.corrcoef(white[1:], white[:-1])[0, 1]) < 0.1


def test_the_intact_stretch_ends_at_a_gap_in_any_row():
    values = np.zeros((2, 10))
    values[0, 2] = values[1, 8] = np.nan
    assert intact(values, 5) == slice(3, 8)
