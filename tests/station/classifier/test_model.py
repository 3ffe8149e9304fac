import importlib.util
import os
import subprocess
import sys

import numpy as np
import pytest

from monitor.formats.weights import shipped_weights
from monitor.station.classifier import features, model
from monitor.station.classifier.model import (
    CLOSENESS,
    EARLY_LOOK,
    LOOK_S,
    PROBABILITY,
    SECOND_LOOK,
    P,
    S,
)
from tests.support.programs import require
from tests.support.scenes import START, arrival
from tests.support.station import lone
from tools.harness.processes import ROOT

ALL_LOOKS = EARLY_LOOK, SECOND_LOOK
SCENE = lone()
ENDS, INPUTS = features.window_inputs(
    np.array([packet.samples for packet in SCENE.packets(40)], float), START, 100
)


def test_the_streaming_kernel_equals_the_training_model():
    require(importlib.util.find_spec("torch"), "PyTorch is not installed")
    import torch

    from tools.training.model import Classifier

    trained, inputs = Classifier.from_arrays(shipped_weights()), np.stack([INPUTS, INPUTS[::-1]])
    expected = trained(torch.tensor(inputs)).sigmoid().detach().numpy()
    # Two sensors take turns, a few steps at a time.
    states, results = np.zeros(2, model.STATE), [[], []]
    for first in range(0, len(INPUTS), 7):
        for row in (1, 0):
            part = np.ascontiguousarray(inputs[row, first : first + 7])
            steps = np.array([(row, 0)] * len(part), features.STEP)
            results[row].append(model.classify(states, steps, part, ALL_LOOKS))
    assert expected.max() > 0.5
    found = np.array([np.concatenate(parts) for parts in results])
    expected[..., CLOSENESS] *= found[..., PROBABILITY] > model.NEGLIGIBLE
    assert np.abs(found - expected).max() < 1e-4


@pytest.mark.parametrize("look", range(3))
def test_each_look_puts_p_and_s_where_they_are(look):
    last_hops = model.classify_window(INPUTS, ALL_LOOKS)[:, look, -1].prod(axis=-1)
    times = START + ENDS[last_hops.argmax(axis=0)] / 100 - LOOK_S[look]
    assert [times[P], times[S]] == pytest.approx([arrival(SCENE, x) for x in "PS"], abs=0.1)
    assert last_hops[:150].max() < 0.1


ON_ANY_PROCESSOR = """
import numpy as np, sys
from monitor.station.classifier import features, model
counts = np.load(sys.argv[1])
np.save(sys.argv[1], model.classify_window(features.window_inputs(counts, 0, 100)[1], (0, 2)))
"""


def test_code_for_a_processor_without_wide_vectors_gives_the_same(tmp_path):
    counts = np.array([packet.samples for packet in SCENE.packets(40)], float)
    np.save(path := tmp_path / "values.npy", counts)
    generic = os.environ | {"NUMBA_CPU_NAME": "generic", "NUMBA_CACHE_DIR": str(tmp_path)}
    subprocess.run(
        [sys.executable, "-c", ON_ANY_PROCESSOR, path], cwd=ROOT, env=generic, check=True
    )
    assert np.load(path) == pytest.approx(model.classify_window(INPUTS, ALL_LOOKS), abs=1e-5)


def test_the_spread_is_that_of_the_onsets_which_give_the_closeness():
    onsets_s = np.random.default_rng(0).normal(0, 0.08, 100_000)
    closeness = np.exp(-((onsets_s / model.BELL_WIDTHS_S[S]) ** 2) / 2).mean()
    assert model.spread_s(S, closeness) == pytest.approx(0.08, rel=0.02)
    assert model.spread_s(P, 1.0) > 0


def test_calibration_lowers_the_odds_of_s_alone_and_keeps_certainty():
    assert model.calibrated(P, 0.6) == pytest.approx(0.6)
    assert 0.3 < model.calibrated(S, 0.6) < 0.5
    assert [model.calibrated(S, output) for output in (0, 1)] == [0, 1]
