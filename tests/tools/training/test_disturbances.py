import numpy as np
import pytest

from tools.training.disturbances import KINDS


@pytest.mark.parametrize("name", KINDS)
def test_every_kind_gives_finite_motion_on_three_components(name):
    random = np.random.default_rng(0)
    for wave in (KINDS[name][0](random) for _ in range(30)):
        assert len(wave) == 3
        assert 0 < np.abs(wave).max() < np.inf
