import io

import numpy as np
import pytest

from monitor.formats.weights import SHIPPED, format_weights, parse_weights, shipped_weights


def test_the_shipped_weights_are_small_and_are_written_back_byte_for_byte():
    assert len(SHIPPED.read_bytes()) < 500_000
    assert format_weights(shipped_weights()) == SHIPPED.read_bytes()


def test_a_pickle_is_refused():
    np.savez(file := io.BytesIO(), entry=np.array([{}], object))
    with pytest.raises(ValueError, match="allow_pickle"):
        parse_weights(file.getvalue())
