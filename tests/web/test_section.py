import base64

import numpy as np

from monitor.config import Settings
from monitor.pipeline.replay import Replay
from monitor.web.section import RecordSection
from tests.support.scenes import START, of, scene


def test_a_record_section_has_waveforms_long_before_their_recordings_end(tmp_path):
    synthetic = scene(duration_s=110)
    run = Replay(Settings(data_dir=tmp_path, recorder={"post_event_s": 300}), synthetic.inventory)
    messages = []
    for step in run.run(synthetic.packets(1.0)):
        messages += step
        if run.now == START + 100:
            section = RecordSection(of(messages, "event")[-1])
            section.read_memory(run.view, run.buffer)
            assert not of(messages, "recording")
    traces = [row["trace"] for row in section.describe()["rows"]]
    values = [np.frombuffer(base64.b64decode(trace["values"]), "<f4") for trace in traces]
    assert [np.abs(own).max() > 1000 for own in values] == [True] * 6
