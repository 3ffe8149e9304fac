import logging

import pytest

from monitor.config import Settings
from monitor.errors import OnsetdError
from monitor.pipeline.replay import Replay
from tests.support.scenes import START, quake, scene

SCENE = scene(duration_s=100, earthquake=[quake(20, magnitude=4.5), quake(80)], traffic_per_hour=60)
# One station has a gap, and then all have a break.
PACKETS = [
    packet
    for packet in SCENE.packets(0.3)
    if not (packet.stream.startswith("XX.S1.") and 23 < packet.start - START < 25)
    and not 45 < packet.start - START < 68
]


def replayed(folder, jobs):
    settings = Settings(data_dir=folder, alert=[{"name": "any"}])
    messages = [m for step in Replay(settings, SCENE.inventory, jobs).run(PACKETS) for m in step]
    files = {path.name: path.read_bytes() for path in folder.rglob("*.mseed")}
    return [message.model_dump_json() for message in messages], files


def test_the_messages_the_files_and_the_log_are_the_same_for_any_number_of_jobs(tmp_path, caplog):
    caplog.set_level(logging.INFO, "monitor")
    lines, files = alone = replayed(tmp_path / "one", 1)
    log = sorted(caplog.messages)
    caplog.clear()
    assert replayed(tmp_path / "three", 3) == alone
    assert sorted(caplog.messages) == log
    assert len(files) >= 12
    assert any("a gap in the data" in line for line in log)
    assert all(any(f'"type":"{kind}"' in line for line in lines) for kind in ("alert", "shaking"))


@pytest.mark.parametrize("policy", ["event", "coincidence"])
def test_a_recorder_that_needs_other_stations_is_refused(policy):
    with pytest.raises(OnsetdError, match="leave out --jobs"):
        Replay(Settings(recorder={"start_on": policy}), SCENE.inventory, jobs=2)
