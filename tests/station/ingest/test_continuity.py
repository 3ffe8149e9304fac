import numpy as np
import pytest

from monitor.core.packet import Packet
from monitor.station.buffers.ring import SampleRing, SampleStore
from monitor.station.ingest.continuity import Continuity
from tests.support.scenes import START
from tests.support.station import VERTICAL


def order(starts_s, rates=(), seconds_apart=1.0, are_all_new=False):
    """Packets of 1 s. Gives the starts passed on, those that began anew, and the faults."""
    continuity, ring, passed, anew, faults = Continuity(), None, [], [], []
    for number, start_s in enumerate(starts_s):
        rate = dict(rates).get(number, 100)
        samples = np.sin(np.arange(round(100 * start_s), round(100 * start_s) + min(rate, 100)))
        samples += number * are_all_new
        now = START + number * seconds_apart
        ordered = continuity.receive(Packet(VERTICAL, START + start_s, rate, samples), ring, now)
        faults += ordered.faults
        for packet, missing, starts_anew in ordered.pieces:
            passed.append(round(packet.start - START, 3))
            if starts_anew:
                ring = SampleRing(SampleStore(), 0, packet.start, packet.rate)
                anew.append(passed[-1])
            ring.skip(missing)
            assert abs(packet.start - ring.end) < 0.05
            ring.append(packet)
    return passed, anew, faults


@pytest.mark.parametrize(
    ("starts_s", "passed", "faults"),
    [
        ([0, 1, 3, 2, 4], [0, 1, 2, 3, 4], ["out-of-order"]),
        ([0, 1, 1, 2], [0, 1, 2], ["repeat"]),
        ([0, 1, 1.5, 2.5], [0, 1, 2, 2.5], ["overlap"]),
        ([0, 3, 4, 2, 5], [0, 3, 4, 5], ["gap", "out-of-order"]),
        ([0, 2, 4, 5], [0, 2, 4, 5], ["gap", "gap"]),
        ([0, 900, 1, 2], [0, 1, 2], ["stray"]),
        ([0, 1.03, 2.03], [0, 1.03, 2.03], ["tear"]),
        ([0, -500, -499, 1, -498, -497, 2], [0, 1, 2], ["backfill"] * 4),
    ],
)
def test_faults_that_leave_the_channel_running(starts_s, passed, faults):
    assert order(starts_s) == (passed, [0], faults)


def test_a_burst_of_backfill_is_no_step_of_the_clock():
    passed, anew, faults = order([0, *range(-500, -440), 1], seconds_apart=0.01)
    assert (passed, anew, faults) == ([0, 1], [0], ["backfill"] * 60)


def test_a_clock_that_steps_back_for_good_loses_no_packet():
    stepped = list(range(-500, -490))
    assert order([0, 1, *stepped]) == ([0, 1, *stepped], [0, -500], ["time-step"])


@pytest.mark.parametrize("starts_s", [[0, 1, 2, 1, 2, 3, 4], [0, 1, 2, 1.3, 2.3, 3.3]])
def test_a_short_step_back_is_known_when_it_overtakes_the_old_line(starts_s):
    assert order(starts_s, are_all_new=True) == (starts_s, [0, starts_s[3]], ["time-step"])


def test_a_new_rate_needs_a_second_packet_and_an_impossible_one_is_dropped():
    assert order([0, 1, 2], {1: 50, 2: 50}) == ([0, 1, 2], [0, 1], ["rate-change"])
    assert order([0, 1, 1], {1: 900_000}) == ([0, 1], [0], ["impossible-rate"])
