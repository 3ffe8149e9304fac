import numpy as np

from monitor.station.buffers.state_pool import StatePool

TYPE = np.dtype([("value", "i8")])


def state(value):
    return np.array([(value,)], TYPE)


def test_rows_keep_their_state_as_the_pool_grows():
    pool = StatePool(TYPE, TYPE)
    for number in range(50):
        pool.add(f"owner {number}", [3 * number], state(number))
    assert [pool.tables[0][pool.row_of_ring[3 * n]]["value"] for n in range(50)] == list(range(50))
    assert (pool.row_of_ring >= 0).sum() == 50


def test_a_freed_row_is_used_again_with_nothing_left_of_its_last_owner():
    pool = StatePool(TYPE, TYPE)
    pool.add("a", [0, 1], state(1), state(2))
    pool.add("b", [2], state(3), state(4))
    pool.discard("a")
    pool.discard("a")
    pool.add("c", [5], state(5))
    assert pool.owners == {0: "c", 1: "b"}
    assert [table["value"][:2].tolist() for table in pool.tables] == [[5, 3], [0, 4]]
    assert pool.row_of_ring[:6].tolist() == [-1, -1, 1, -1, -1, 0]
