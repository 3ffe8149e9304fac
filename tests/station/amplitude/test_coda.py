from dataclasses import replace

import numpy as np
import pytest

from monitor.config.processing import PickerSettings
from monitor.earth.instruments.inventory import Inventory
from monitor.station.amplitude.coda import Coda
from tests.support.picks import pick
from tests.support.scenes import START, arrival, standing
from tests.support.station import lone, ring_of, source_of

SCENE = lone(duration_s=80)
PICK, S_TIME = pick("XX.S0", "P", arrival(SCENE)), arrival(SCENE, "S")


def follow(parts, **settings):
    coda, messages = Coda.open(PICK, parts, PickerSettings(**settings)), []
    coda.note_s(S_TIME)
    while coda.is_open:
        messages += coda.step(now := coda.next_due)
    return {m.id.removesuffix(PICK.id): m for m in standing(messages, "amplitude")}, now


def test_pd_ends_at_s_and_the_others_peak_after_it():
    peaks, end = follow(source_of(SCENE).components(START + 1, START + 79))
    assert set(peaks) == {"pd-", "wood-anderson-N-", "wood-anderson-E-", "pgv-", "pga-"}
    assert peaks["pd-"].time < S_TIME < peaks["pgv-"].time < end < S_TIME + 15


def test_a_step_in_the_coda_ends_it_and_is_not_measured():
    parts = source_of(SCENE).components(START + 1, START + 79)
    whole, _ = follow(parts)
    samples = parts.rings[1].window(0, 8000)
    samples[parts.rings[1].index(S_TIME + 3) :] += 3e6
    peaks, end = follow(replace(parts, rings=[parts.rings[0], ring_of(samples), parts.rings[2]]))
    assert peaks["pgv-"].value == pytest.approx(whole["pgv-"].value)
    assert end < S_TIME + 4.5


@pytest.mark.parametrize("before_s", [0.7, 2, 6])
def test_a_step_before_the_pick_does_not_ring_into_its_amplitudes(before_s):
    parts = source_of(SCENE).components(START + 1, START + 79)
    whole, _ = follow(parts)
    samples = parts.rings[1].window(0, 8000)
    samples[parts.rings[1].index(PICK.time - before_s) :] += 3e6
    peaks, _ = follow(replace(parts, rings=[parts.rings[0], ring_of(samples), parts.rings[2]]))
    for kind in ("pgv-", "pga-", "wood-anderson-N-", "wood-anderson-E-"):
        assert peaks[kind].value == pytest.approx(whole[kind].value, rel=0.05)


def test_without_a_response_there_is_nothing_to_follow():
    source = source_of(SCENE, inventory=Inventory())
    assert Coda.open(PICK, source.components(START + 1, START + 79), PickerSettings()) is None


def test_it_goes_on_for_as_long_as_a_large_displacement_grows():
    parts, rings = source_of(lone(duration_s=200)).components(START + 1, START + 199), []
    after = np.maximum(np.arange(20000) / 100 - (S_TIME - START), 0)
    swell = 4e6 * np.sin(2 * np.pi * after / 5) * np.sin(np.pi * np.minimum(after / 150, 1))
    for ring in parts.rings:
        rings.append(ring_of(ring.window(0, 20000) + swell))
    peaks, end = follow(replace(parts, rings=rings))
    assert peaks["wood-anderson-N-"].pgd_m == pytest.approx(4e6 / 6e8 * 5 / (2 * np.pi), rel=0.05)
    assert S_TIME + 90 < end < S_TIME + 100
