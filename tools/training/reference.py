"""Reference values of the classifier's inputs, which tie the shipped weights to `features.py`.

`make train` writes them with a digest of the weights. A test compares both with today's, so a
change to the inputs cannot pass without a new training.
"""

import hashlib
import json
from pathlib import Path

import numpy as np

from monitor.formats.weights import SHIPPED
from monitor.station.classifier.features import Inputs, window_inputs

REFERENCE = Path(__file__).with_name("reference.json")
_RATES = 25, 100, 250


def _inputs(rate: int) -> Inputs:
    """Return the inputs of three sweeps that grow suddenly at 9 s, one of which has a gap."""
    times = np.arange(12 * rate) / rate
    sweeps = np.sin(np.outer([23, 29, 31], times**2)) + np.sin(np.outer([9, 17, 40], times))
    counts = sweeps * (1 + np.outer([30, 10, 50], np.exp(9 - times) * (times > 9)))
    counts[2, rate : 2 * rate] = np.nan
    return window_inputs(counts, 0.0, rate)[1]


def input_values() -> dict[str, list[float]]:
    """Return, for several sample rates, each input's mean and its value just after the onset."""
    values = {}
    for rate in _RATES:
        inputs = _inputs(rate).astype(float)
        values[f"mean at {rate} Hz"], values[f"onset at {rate} Hz"] = inputs.mean(0), inputs[115]
    return {name: row.round(4).tolist() for name, row in values.items()}


def weights_digest() -> str:
    return hashlib.sha256(SHIPPED.read_bytes()).hexdigest()


def write_reference() -> None:
    fields = {"weights": weights_digest(), **input_values()}
    lines = (f" {json.dumps(name)}: {json.dumps(value)}" for name, value in fields.items())
    REFERENCE.write_text("{\n" + ",\n".join(lines) + "\n}\n")
