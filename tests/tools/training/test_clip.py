import numpy as np
import pytest

from tools.training.clip import Clip, Label


def clip(at_s, size):
    motion = np.zeros((3, 3000))
    motion[:, 100 * at_s :] = size * np.sin(np.arange(3000 - 100 * at_s) / 2 + 1)
    return Clip(motion, (Label(0, at_s, 0.1),))


def test_a_label_stays_on_its_onset_when_the_clip_is_cut_and_stretched():
    cut = clip(10, 1).cut(6, 12, (3, 2))
    assert cut.length_s == 12
    assert np.argmax(np.abs(cut.motion[0]) > 0.3) / 100 == pytest.approx(
        cut.labels[0].time_s, abs=0.02
    )


def test_an_onset_that_is_buried_loses_its_label():
    assert [label.time_s for label in clip(10, 5).plus(clip(15, 1)).labels] == [10]
    assert [label.time_s for label in clip(10, 1).plus(clip(15, 5)).labels] == [10, 15]
