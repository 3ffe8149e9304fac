import subprocess
import sys

import pytest

from monitor.config import Settings
from monitor.daemon.startup.warm_up import warm_up
from monitor.sources import gazetteer
from tools.harness.processes import ROOT

AFTER_WARM_UP = """
import gc, io
from monitor.config import Settings
from monitor.daemon.startup.warm_up import warm_up
from monitor.kernels.compiled import Kernel
from monitor.formats.miniseed.records import encode
from monitor.formats.record_blocks import BlockDecoder, FileBlocks
from tests.support.scenes import replay, scene, stations

def compiled():
    kernels = [k for k in gc.get_objects() if type(k) is Kernel]
    return {(k.__name__, str(s)) for k in kernels for s in k.signatures}

warm_up(Settings())
before = compiled()
for places in (stations(), stations(components="z", rate_hz=40), stations()[:1], stations()[:3]):
    synthetic = scene(station=places)
    file = io.BytesIO(b"".join(r for p in synthetic.packets(0.5) for r in encode(p)))
    replay(synthetic, [p for _, block in FileBlocks(file, BlockDecoder()) for p in block])
print(len(before) > 20, compiled() - before)
"""


def test_nothing_is_left_to_compile_when_the_first_earthquake_comes():
    command = [sys.executable, "-c", AFTER_WARM_UP]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert done.stdout == "True set()\n", done.stderr


def test_the_start_does_not_wait_for_the_gazetteer(monkeypatch):
    monkeypatch.setattr(gazetteer, "gazetteer", lambda: pytest.fail("it was read"))
    warm_up(Settings())
