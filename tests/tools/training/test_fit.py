import importlib.util
import subprocess
import sys

from monitor.formats.weights import parse_weights, shipped_weights
from monitor.station.classifier.features import INPUTS
from monitor.station.classifier.model import OUTPUT_SHAPE
from tests.support.programs import require
from tools.harness.processes import ROOT


def test_a_short_training_gives_the_same_weights_twice(data, tmp_path):
    require(importlib.util.find_spec("torch"), "PyTorch is not installed")
    command = [
        sys.executable,
        "-m",
        "tools.training",
        "--data",
        data,
        "--examples",
        "200",
        "--updates",
        "30",
    ]
    for name in "ab":
        subprocess.run([*command, "--out", tmp_path / name], cwd=ROOT, check=True)
    assert (tmp_path / "a").read_bytes() == (tmp_path / "b").read_bytes()
    trained = parse_weights((tmp_path / "a").read_bytes())
    assert {n: a.shape for n, a in trained.items()} == {
        n: a.shape for n, a in shipped_weights().items()
    }


def test_a_fold_learns_nothing_from_the_sets_that_it_leaves_out():
    require(importlib.util.find_spec("torch"), "PyTorch is not installed")
    import torch

    from tools.training.examples import SETS, STEPS, TARGET_LEAD
    from tools.training.fit import Examples, fit

    targets, sets = torch.zeros(8, STEPS + TARGET_LEAD, *OUTPUT_SHAPE), torch.zeros(8, len(SETS))
    inputs = torch.rand(8, STEPS, INPUTS)
    inputs[4:], sets[4:, 0] = torch.nan, 1
    trained = fit(Examples(inputs, targets, targets + 1, sets), 12, 0, print, SETS[:1])
    assert all(weights.isfinite().all() for weights in trained.parameters())
