import resource

import numpy as np
import psutil
import pytest

from monitor.kernels.arrays import GrowingTable, address_of, has_room

ROW = np.dtype([("value", "i8"), ("rest", "u1", 2**20 - 8)])


@pytest.mark.parametrize("is_in_use", [False, True])
def test_a_table_keeps_its_rows_as_it_grows_and_gains_zeros(is_in_use):
    table, held = GrowingTable(np.dtype([("value", "i8", 8)])), []
    for size in range(1, 1000):
        table.extend(size)
        assert not table.rows["value"][size - 1 :].any()
        table.rows["value"][size - 1] = size
        held += [table.rows] * is_in_use
    assert table.rows["value"][:999, 7].tolist() == list(range(1, 1000))
    assert address_of(table.rows) % 64 == 0


def test_a_table_grows_into_the_memory_that_is_left_and_is_whole_when_it_cannot():
    table, before = GrowingTable(ROW), resource.getrlimit(resource.RLIMIT_AS)
    table.extend(2000)
    table.rows["value"][0] = 7
    cap = psutil.Process().memory_info().vms + 1000 * 2**20
    resource.setrlimit(resource.RLIMIT_AS, (cap, before[1]))
    try:
        table.extend(2500)
        with pytest.raises(MemoryError):
            table.extend(5000)
        assert has_room(2**20) and not has_room(2**31)
    finally:
        resource.setrlimit(resource.RLIMIT_AS, before)
    assert 2500 <= len(table.rows) < 2600
    assert table.rows["value"][0] == 7
