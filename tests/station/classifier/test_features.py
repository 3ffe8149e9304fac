import numpy as np
import pytest

from monitor.station.classifier import features
from monitor.station.classifier.features import BANDS, RISE, TILT, window_inputs
from tests.support.scenes import START
from tests.support.station import noise

COUNTS = np.array([noise(20, seed=seed) for seed in range(3)])


def test_gain_offset_and_the_horizontals_azimuth_drop_out():
    _, plain = window_inputs(COUNTS, START, 100)
    turned = np.array([[1, 0, 0], [0, 0.6, 0.8], [0, -0.8, 0.6]]) @ COUNTS
    assert window_inputs(1e-9 * (turned + 1e5), START, 100)[1] == pytest.approx(plain, abs=1e-4)


def test_no_step_depends_on_a_later_sample():
    ends, whole = window_inputs(COUNTS, START, 100)
    assert np.array_equal(window_inputs(COUNTS[:, : ends[99]], START, 100)[1], whole[:100])


@pytest.mark.parametrize(("rate", "bands"), [(20, 4), (40, 5), (100, 8), (1000, 8)])
def test_a_tone_raises_its_band_on_its_component_at_any_rate(rate, bands):
    times = np.arange(12 * rate) / rate
    counts = np.array([noise(12, rate, seed) for seed in range(3)])
    counts[2] += 80 / rate**0.5 * np.sin(2 * np.pi * 5.3 * times) * np.clip(2 * (times - 10), 0, 1)
    ends, inputs = window_inputs(counts, START, rate)
    row = inputs[np.searchsorted(ends, 10.8 * rate)]
    assert len(inputs) == 150
    assert (row[RISE:][: 2 * BANDS].argmax(), row[TILT:][:BANDS].argmax()) == (BANDS + 2, 2)
    assert row[features.BANDWIDTH] == bands / BANDS
    assert not row[RISE + bands : RISE + BANDS].any()


@pytest.mark.parametrize("fill", [np.nan, 7.0])
def test_a_horizontal_that_is_missing_or_flat_leaves_the_vertical_alone(fill):
    counts = COUNTS.copy()
    counts[1, 1000:] = fill
    _, inputs = window_inputs(counts, START, 100)
    assert np.array_equal(inputs[140:], window_inputs(COUNTS[:1], START, 100)[1][140:])
    assert inputs[[100, 140], features.HAS_HORIZONTALS].tolist() == [1, 0]
