from dataclasses import replace

import numpy as np
import pytest

from monitor.archive.splicing import spliced
from monitor.config import Settings
from monitor.station.ingest.inlet import Inlet
from monitor.station.stage import StationStage
from tests.support.scenes import START
from tests.support.station import lone

SCENE = lone()
PACKETS = list(SCENE.packets(0.25))


def changed(first, last, change):
    return [*PACKETS[:first], *map(change, PACKETS[first:last]), *PACKETS[last:]]


STORIES = {
    "clean": PACKETS,
    "gap": PACKETS[:100] + PACKETS[130:],
    "repeat": PACKETS[:130] + PACKETS[100:],
    "out of order": [*PACKETS[:90], *PACKETS[93:96], *PACKETS[90:93], *PACKETS[96:]],
    "drift": changed(90, 999, lambda p: replace(p, start=p.start + 0.003)),
    "step back": changed(0, 30, lambda p: replace(p, start=p.start + 500)),
    "floats": changed(90, 200, lambda p: replace(p, samples=p.samples + 0.25)),
    "filling": changed(90, 93, lambda p: replace(p, samples=np.full(25, 2**31 - 1, "i4"))),
    "other rate": changed(90, 120, lambda p: replace(p, rate=100.001)),
}


def run(packets):
    """The messages, the faults, and every sample as the recorder would get it."""
    stage, kept, messages = StationStage(Settings(), SCENE.inventory), [], []
    stage.recent.share(kept.append, 70)
    for first in range(0, len(packets), 7):
        messages += stage.receive(packets[first : first + 7], START + first / 12)
    messages += stage.finish()
    before = len(kept)
    stage.recent.hand_over("XX.S0")
    messages.sort(key=lambda message: (message.id, message.revision))
    return messages, stage.view.fault_counts(), samples_of(kept), before


def samples_of(packets):
    return [(p.stream, round(p.start, 4), p.samples.tolist()) for p in spliced(packets)]


@pytest.mark.parametrize("story", STORIES)
def test_the_kernel_changes_nothing_and_loses_no_sample(story, monkeypatch):
    packets = STORIES[story]
    *results, irregular = run(packets)
    monkeypatch.setattr(Inlet, "open", lambda *_: None)
    *expected, every = run(packets)
    assert results == expected
    assert results[2] == samples_of(packets)
    assert any(message.type == "pick" for message in results[0])
    assert irregular < every / 3
