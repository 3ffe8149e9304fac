import importlib.util
import subprocess
import sys

from monitor.formats.weights import parse_weights, shipped_weights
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
