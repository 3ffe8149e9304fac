import numpy as np
import pytest

from monitor.station.classifier.model import P
from tools.training.clip import RATE, Clip, Label
from tools.training.simulated import layered, prolonged


@pytest.mark.parametrize("altered", [layered, prolonged])
def test_a_wave_that_is_drawn_out_still_begins_at_its_label(altered):
    motion, onset = np.zeros((3, 3000)), round(5 * RATE)
    motion[0, onset] = 1
    for seed in range(20):
        clip = altered(Clip(motion, (Label(P, 5.0),)), np.random.default_rng(seed))
        (moving,) = np.nonzero(np.abs(clip.motion).max(axis=0) > 1e-6)
        assert (moving[0], clip.labels) == (onset, (Label(P, 5.0),))
        assert moving[-1] > onset + 0.15 * RATE
