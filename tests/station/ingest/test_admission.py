import pkgutil
from dataclasses import replace

import pytest

from monitor.config import Settings
from monitor.core.batching import batched
from monitor.core.blocks import PacketBlock
from monitor.station.ingest.admission import Admission
from monitor.station.stage import StationStage
from tests.support.scenes import START, of, quake, scene

SCENE = scene(earthquake=[quake(magnitude=4)])
PACKETS = list(SCENE.packets(1))
FIRST_THREE = "XX.S0", "XX.S1", "XX.S2"


def run(packets, before_second=lambda second: None):
    """The blocks share their stream numbers, as those of one source do."""
    stage, messages, whole = StationStage(Settings(), SCENE.inventory), [], PacketBlock.of(packets)
    for second, places in enumerate(batched(range(len(whole)), len(whole) // 50)):
        before_second(second)
        messages += stage.receive(whole[places[0] : places[-1] + 1], START + second + 1)
        stage.tick(START + second + 1)
    return stage, messages + stage.finish()


def of_first_three(packets):
    return [packet for packet in packets if packet.stream.startswith(FIRST_THREE)]


def test_past_the_limit_a_stream_is_looked_at_once_and_its_records_are_counted(monkeypatch, caplog):
    _, alone = run(of_first_three(PACKETS))
    asked, refuses = [], Admission.refuses
    monkeypatch.setattr("monitor.station.ingest.admission.MAX_CHANNELS", 9)
    monkeypatch.setattr(Admission, "refuses", lambda *a: asked.append(a[1]) or refuses(*a))
    stage, messages = run(PACKETS)
    assert of(messages, "trigger") and messages == alone
    assert stage.view.fault_counts() == {"too-many-channels": 9 * 50}
    assert len([stream for stream in asked if not stream.startswith(FIRST_THREE)]) == 9
    assert caplog.text.count("the limit is reached at 9 channels") == 1


@pytest.mark.parametrize(
    "part",
    [
        "monitor.station.buffers.ring.SampleStore.allocate",
        "monitor.station.buffers.ring.SampleStore.admit",
        "monitor.kernels.arrays.GrowingTable.extend",
        "monitor.station.classifier.picker.Picker.add",
        "monitor.station.amplitude.shaking.ShakingMonitor.follow",
    ],
)
def test_memory_that_fails_in_a_channels_start_is_the_same_refusal(monkeypatch, caplog, part):
    _, alone = run(of_first_three(PACKETS))
    original, refuses, asked = pkgutil.resolve_name(part), Admission.refuses, []

    def fail_at_the_fourth_station(*arguments):
        if asked[-1].startswith("XX.S3"):
            raise MemoryError
        return original(*arguments)

    monkeypatch.setattr(Admission, "refuses", lambda *a: asked.append(a[1]) or refuses(*a))
    monkeypatch.setattr(part, fail_at_the_fourth_station)
    stage, messages = run(PACKETS)
    assert messages == alone
    assert stage.view.fault_counts().keys() == {"too-many-channels"}
    assert not stage.view.condition("XX.S3", START + 50, 5.0).can_trigger
    assert (caplog.text.count("memory has run out"), caplog.text.count("Traceback")) == (1, 0)


def test_rings_that_outgrow_the_memory_cost_some_stations_and_leave_room_for_the_rest(
    monkeypatch, caplog
):
    def fill_memory(second):
        if second == 5:
            monkeypatch.setattr("monitor.station.buffers.ring.has_room", lambda size_bytes: False)

    # Floats take twice the room of counts.
    packets = [replace(p, samples=p.samples + 0.5) if p.start >= START + 5 else p for p in PACKETS]
    _, whole = run(packets)
    stage, messages = run(packets, fill_memory)
    kept = {message.station for message in messages}
    assert len(kept) == 3
    assert messages == [message for message in whole if message.station in kept]
    assert stage.view.fault_counts() == {"too-many-channels": 3 * (3 * 45 - 1)}
    assert caplog.text.count("memory has run out") == 1


def test_a_longer_recording_for_which_there_is_no_memory_raises_nothing(monkeypatch, caplog):
    stage = StationStage(Settings(), SCENE.inventory)
    stage.receive(PACKETS[:18], START + 1)
    monkeypatch.setattr("monitor.station.buffers.ring.has_room", lambda size_bytes: False)
    stage.recent.share(lambda packet: None, 90.0)
    messages = stage.receive(PACKETS[18:], START + 50)
    assert len({message.station for message in messages}) == 3
    assert caplog.text.count("memory has run out") == 1


def test_an_error_that_repeats_on_many_stations_is_logged_once_and_another_is_too(
    monkeypatch, caplog
):
    def break_something(second):
        if second == 0:
            monkeypatch.setattr("monitor.station.classifier.picker.Picker.add", lambda *_: 1 / 0)
        elif second == 25:
            monkeypatch.setattr("monitor.station.classifier.picker.Picker.add", lambda *_: [][0])

    stage, _ = run(PACKETS, break_something)
    assert stage.view.fault_counts() == {"internal-error": 6 * 50}
    assert [record.exc_info[0] for record in caplog.records] == [ZeroDivisionError, IndexError]
