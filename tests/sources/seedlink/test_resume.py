from itertools import pairwise

import numpy as np
import pytest

from monitor.core.blocks import PacketBlock
from monitor.core.codes import station_of
from monitor.core.packet import Packet
from monitor.sources.seedlink.handshake import Greeting, Order, Subscription
from monitor.sources.seedlink.resume import Resumption


def session(has_one_counter):
    resumption, greeting = Resumption({}, 0), Greeting("", "", 3, has_one_counter)
    resumption.plan(greeting, 1e9, Order([]))
    resumption.begin(Subscription())
    return resumption, greeting


@pytest.mark.parametrize("has_one_counter", [False, True])
def test_blocks_leave_the_positions_that_their_records_would_one_by_one(has_one_counter):
    """Stations appear late or stop, and the numbers wrap."""
    random = np.random.default_rng(0)
    stations = [random.integers(n // 100, 3 + min(n, 380) // 50) for n in range(600)]
    block = PacketBlock.of(
        Packet(f"XX.S{station}..HH{'ZNE'[n % 3]}", 1000.0 + n, 1.0, np.zeros(1))
        for n, station in enumerate(stations)
    )
    block.heads["sequence"] = (np.arange(600) + 2**24 - 433) % 2**24
    (quick, greeting), (plain, _) = session(has_one_counter), session(has_one_counter)
    for first, last in pairwise(range(0, 601, 20)):
        used, reason = quick.note_block(block[first:last])
        assert (len(used), reason) == (20, None)
    for packet, sequence in zip(block, block.heads["sequence"].tolist(), strict=True):
        plain.note_record(station_of(packet.stream), packet.stream, sequence, packet.start)
    assert quick.positions != plain.positions
    quick.settle()
    assert quick.positions == plain.positions
    for own in (quick, plain):
        own.note_failure()  # So that they go by the times of the streams.
    plans = [own.plan(greeting, 1e9, Order([])).position("XX.S9") for own in (quick, plain)]
    assert plans[0] == plans[1] != (None, None)
