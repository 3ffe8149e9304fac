import numpy as np
import pytest

from monitor.station.buffers.ring import SampleRing, SampleStore
from monitor.station.classifier.model import EARLY_LOOK, FIRST_LOOK, SECOND_LOOK, P, S
from monitor.station.classifier.picker import Picker, view_vertical
from tests.support.scenes import START, arrival
from tests.support.station import lone, ring_of

SCENE = lone()
PACKETS = list(SCENE.packets(40))


def picker_with(horizontals_s, patience_s):
    picker, store = Picker(store := SampleStore()), store
    rings = [SampleRing(store, number, START, 100) for number in range(3)]
    for ring, packet, seconds in zip(rings, PACKETS, (40, horizontals_s, 40), strict=True):
        ring.append(packet.part(0, 100 * seconds))
    picker.add("a", rings[0])
    picker.set_horizontals("a", rings[1:], [1.0, 1.0])
    picker.set_patience("a", patience_s)
    picker.follow("a")
    return picker, rings


def classified(picker):
    results = [result for _, result in picker.classify(np.arange(3))]
    return [p for r in results for p in r.peaks if p.probability > 0.4], results[-1].until - START


def test_each_onset_has_a_peak_at_both_looks_and_s_an_early_one():
    found, _ = classified(picker_with(40, 8)[0])
    for look, delay_s in ((FIRST_LOOK, 1.0), (SECOND_LOOK, 2.6)):
        p, s = (peak for peak in found if peak.look == look)
        assert (p.phase, s.phase) == (P, S)
        assert [p.time, s.time] == pytest.approx([arrival(SCENE, x) for x in "PS"], abs=0.1)
        assert delay_s - 0.2 < p.decided_at - p.time < delay_s
    (early,) = (peak for peak in found if peak.look == EARLY_LOOK)
    assert (early.phase, early.decided_at - s.time) == (S, pytest.approx(0.55, abs=0.1))


def test_a_late_horizontal_is_waited_for_and_changes_nothing():
    picker, rings = picker_with(10, 35)
    assert classified(picker) == ([], pytest.approx(10, abs=0.02))
    rings[1].append(PACKETS[1].part(1000))
    assert classified(picker) == classified(picker_with(40, 8)[0])


def test_a_horizontal_that_is_too_late_is_given_up():
    found, until_s = classified(picker_with(10, 8)[0])
    first = min(found, key=lambda peak: peak.time)
    assert (first.phase, first.time) == (P, pytest.approx(arrival(SCENE), abs=0.1))
    assert until_s == pytest.approx(40, abs=0.02)


def test_the_vertical_alone_knows_p_after_half_a_second():
    ring, onset = ring_of(PACKETS[0].samples), arrival(SCENE)
    seen = view_vertical(ring, ring.index(onset + 0.55), onset - 1, onset + 0.2)
    assert (seen.time, seen.p_probability > 0.5) == (pytest.approx(onset, abs=0.05), True)
    assert view_vertical(ring, ring.index(onset - 1), onset - 3, onset).p_probability < 0.1
