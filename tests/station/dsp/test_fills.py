import numpy as np
import pytest

from monitor.station.dsp.fills import has_fill
from tests.support.station import noise, with_onset

TIMES = np.arange(6000) / 100
COUNTS = np.rint(5000 + 800 * np.sin(TIMES) + 10 * noise(60))


def filled(values, first, count, how):
    values = values.copy()
    before, after = values[first - 1], values[first + count]
    fills = {"zeros": 0, "held": before, "line": np.linspace(before, after, count + 2)[1:-1]}
    values[first : first + count] = np.rint(fills[how])
    return values


@pytest.mark.parametrize("scale", [1, 1.6e-9])
@pytest.mark.parametrize(
    ("count", "how"), [(1, "zeros"), (30, "zeros"), (900, "zeros"), (150, "held"), (900, "held")]
)
def test_a_constant_fill_of_any_length_is_found_in_counts_and_in_floats(count, how, scale):
    assert has_fill(filled(COUNTS, 2500, count, how) * scale, 100)


def test_an_interpolated_gap_and_a_stuck_channel_are_found():
    assert has_fill(filled(COUNTS, 2500, 600, "line"), 100)
    assert has_fill(np.full(250, 7.0), 100)


@pytest.mark.parametrize(
    "values",
    [
        COUNTS,
        (COUNTS * 1.6e-9).astype("f4").astype(float),
        np.rint(30 * np.sin(TIMES)),
        np.rint(0.7 * noise(60)),
        np.rint(5 * with_onset(20, 10_000)),
    ],
    ids=["counts", "floats", "only microseisms", "coarse", "earthquake"],
)
def test_ground_motion_is_no_fill(values):
    assert not has_fill(values, 100)
