import numpy as np
import pytest
from numba import njit

from monitor.kernels import lanes
from monitor.kernels.lanes import load, store

VALUES = np.array([3.0, -1.5, 0.0, 8.0, 2.0, -7.0, 0.25, 5.0])


def test_each_operation_does_what_numpy_does():
    @njit
    def work(values, results):
        x = load(values, 0)
        store(results, 0, (x + 1) * x - x / 4)
        store(results, 1, lanes.larger(x, 1.0) + lanes.smaller(x, lanes.every_lane(0)))
        store(results, 2, lanes.where_above(x, 2.0, lanes.size(x - 9), x))
        store(results, 3, lanes.shifted(x, x * 10))
        store(results, 4, lanes.total(x) + x[3])

    work(x := VALUES, results := np.empty((5, 8), np.float32))
    assert results.tolist() == [
        list((x + 1) * x - x / 4),
        list(np.maximum(x, 1) + np.minimum(x, 0)),
        list(np.where(x > 2, abs(x - 9), x)),
        [50, *x[:-1]],
        [x.sum() + 8] * 8,
    ]


def test_the_logarithm_is_as_exact_as_a_double():
    @njit
    def take_logs(rows):
        for row in range(len(rows)):
            store(rows, row, lanes.log(load(rows, row)))

    values = np.append(np.logspace(-300, 300, 4000), np.linspace(0.5, 2, 4000)).reshape(-1, 8)
    take_logs(logs := values.copy())
    assert logs == pytest.approx(np.log(values), rel=1e-15, abs=0)


def test_bounds_checks_cover_the_rows():
    first_of = njit(boundscheck=True)(lambda values, row: load(values, row)[0])
    assert first_of(np.arange(20.0), 1) == 8
    with pytest.raises(IndexError):
        first_of(np.arange(20.0), 2)
