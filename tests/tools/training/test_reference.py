import json

import pytest

from tools.training.reference import REFERENCE, input_values, weights_digest


def test_the_inputs_are_those_that_the_shipped_weights_were_trained_on():
    """If this fails, run `make train`."""
    reference = json.loads(REFERENCE.read_text())
    assert reference.pop("weights") == weights_digest()
    assert input_values() == {name: pytest.approx(row, abs=3e-4) for name, row in reference.items()}
