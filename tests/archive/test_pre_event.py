import numpy as np
import obspy
import pytest

from monitor.archive.pre_event import PreEventBuffer
from monitor.config import Settings
from monitor.config.outputs import RecorderSettings
from monitor.core.packet import Packet
from monitor.earth.instruments.inventory import Inventory
from monitor.messages import Recorder, revised
from monitor.station.stage import StationStage
from tests.support.scenes import RING_KM, START, of, quake, replay, scene, stations


def test_a_file_holds_exactly_what_came_with_its_gap(tmp_path):
    synthetic = scene(station=stations(RING_KM[:1]), earthquake=[quake(100)], duration_s=125)
    packets = [p for p in synthetic.packets(1) if p.start != START + 85]
    (file,) = of(
        replay(synthetic, [*packets[:270], *packets[260:]], data_dir=tmp_path), "recording"
    )
    written = obspy.read(tmp_path / file.path)
    assert [gap[6] for gap in written.get_gaps()] == pytest.approx([1] * 3, abs=0.011)
    for stream in file.streams:
        source = np.concatenate(
            [
                p.between(file.start_time, file.end_time).samples
                for p in packets
                if p.stream == stream
            ]
        )
        assert np.array_equal(
            np.concatenate([trace.data for trace in written.select(id=stream)]), source
        )


def test_backfill_is_stored_and_leaves_the_live_samples_whole():
    buffer, stream = (
        PreEventBuffer(
            RecorderSettings(start_on="event"), StationStage(Settings(), Inventory()).recent
        ),
        "XX.A..HHZ",
    )
    for second in range(0, 300, 6):
        for start in (START + second, START - 3600 + 2 * second, START - 3594 + 2 * second):
            buffer.store(Packet(stream, start, 100.0, np.full(600, second, np.int32)))
    (live,) = buffer.held(stream, START, START + 300)
    assert live.end == pytest.approx(START + 300)
    assert 70 <= live.end - live.start <= 90
    assert buffer.held(stream, START - 3600, START)[-1].end == pytest.approx(START - 3000)


def fed(stage, first_s, last_s):
    for second in range(first_s, last_s):
        packet = Packet("XX.A..LHZ", START + second, 10.0, np.arange(10, dtype="i4") + 10 * second)
        stage.receive([packet], packet.end)


def test_a_recording_that_outlasts_the_rings_is_whole_though_nobody_asked_for_its_parts():
    stage = StationStage(Settings(), Inventory())
    buffer = PreEventBuffer(RecorderSettings(start_on="event"), stage.recent)
    fed(stage, 0, 200)
    fields = {"id": "a", "station": "XX.A", "instance": "a", "cause": "trigger", "cause_id": "b"}
    start = Recorder(state="start", start_time=START + 135, decided_at=START + 200, **fields)
    buffer.apply(start, START + 200, keep=True)
    fed(stage, 200, 500)
    buffer.apply(revised(start, state="stop", end_time=START + 490), START + 500, keep=True)
    ((_, _, (packet,)),) = buffer.collect()
    assert packet.samples.tolist() == list(range(1350, 4900))


def test_samples_are_held_only_in_the_rings_once_those_reach_back_far_enough():
    stage = StationStage(Settings(), Inventory())
    buffer = PreEventBuffer(RecorderSettings(start_on="event"), stage.recent)
    fed(stage, 0, 60)
    buffer.collect()
    fed(stage, 60, 65)
    assert [len(p.samples) for p in buffer.held("XX.A..LHZ", START, START + 999)] == [650]
    fed(stage, 65, 136)
    buffer.collect()
    assert [p.start - START for p in buffer.held("XX.A..LHZ", START, START + 999)] == [65]
