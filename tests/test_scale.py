"""What keeps a large network quick must change no result, and overload must be survived."""

import logging
import subprocess
import sys
import threading

import numpy as np
import pymseed
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from harness.processes import ROOT
from harness.storm import storm
from monitor.config import Settings
from monitor.formats import miniseed
from monitor.formats.steim import unpack
from monitor.messages import Pick, Status, Trigger, revised
from monitor.outputs.outbox import Outbox
from monitor.pipeline import NetworkPipeline
from tests.support.live import running, serving, until
from tests.support.scenes import START, arrival, of, replay, scene, standing, stations, usual


def steim_record(values, encoding, start_us):
    record = pymseed.MS3Record(reclen=512)
    record.sourceid, record.formatversion, record.encoding = "FDSN:XX_A__H_H_Z", 2, encoding
    record.starttime, record.samprate = start_us * 1000, 100.0
    return next(record.generate(np.array(values, np.int32), "i"))


def outcome(decode, record):
    try:
        packet = decode(record)
    except miniseed.RecordError:
        return "refused"
    return packet and (packet.stream, packet.start, packet.rate, packet.samples.tolist())


@settings(max_examples=400)
@given(
    st.integers(1, 28).flatmap(lambda n: st.lists(st.integers(-(2**n), 2**n - 1), min_size=1)),
    st.sampled_from([10, 11]),
    st.integers(4 * 10**13, 27 * 10**14),
    st.lists(st.integers(0, 128 * 8 - 1), min_size=1, max_size=30),
)
def test_the_quick_decoder_agrees_with_pymseed_on_good_and_damaged_records(
    values, encoding, start_us, bits
):
    record, decoder = steim_record(values, encoding, start_us), miniseed.Decoder()
    decoder.decode(record)
    assert unpack(record, np.empty(int.from_bytes(record[30:32]), np.int32)) == start_us
    assert outcome(decoder.decode, record) == outcome(decoder._decode_any, record)
    for bit in bits:
        damaged = bytearray(record)
        damaged[bit // 8] ^= 1 << bit % 8
        quick = outcome(decoder.decode, bytes(damaged))
        assert quick == outcome(decoder._decode_any, bytes(damaged))


def test_the_quick_decoder_agrees_with_pymseed_on_real_records(data):
    decoder, count = miniseed.Decoder(), 0
    for folder in sorted(data.glob("*/waveforms")):
        for path in sorted(folder.rglob("*.mseed"))[:6]:
            for _, (_, record) in zip(range(40), miniseed.read_records(path), strict=False):
                assert outcome(decoder.decode, record) == outcome(decoder._decode_any, record)
                count += 1
    assert count > 500


AFTER_WARM_UP = """
import gc, numba
from monitor.config import Settings
from monitor.daemon.warm_up import warm_up
from monitor.formats.miniseed import Decoder, encode
from tests.support.scenes import replay, scene, stations

def compiled():
    kernels = [k for k in gc.get_objects() if type(k) is numba.core.registry.CPUDispatcher]
    ours = [k for k in kernels if k.__module__.startswith("monitor")]
    return {(k.__name__, str(s)) for k in ours for s in k.signatures}

warm_up(Settings())
before, decoder = compiled(), Decoder()
for places in (stations(), stations(components="z", rate_hz=40), stations()[:1], stations()[:3]):
    synthetic = scene(station=places)
    replay(synthetic, [decoder.decode(r) for p in synthetic.packets(0.5) for r in encode(p)])
print(len(before) > 20, compiled() - before)
"""


def test_nothing_is_left_to_compile_when_the_first_earthquake_comes():
    command = [sys.executable, "-c", AFTER_WARM_UP]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert done.stdout == "True set()\n", done.stderr


def test_triggers_overtake_what_waits_for_the_broker_but_not_each_other():
    fields = dict.fromkeys(["time", "decided_at", "ratio", "slope", "score", "threshold"], 1)
    trigger = Trigger(id="t", stream="XX.A..HHZ", state="triggered", method="m", **fields)
    status, outbox = Status(id="s", instance="a", state="online"), Outbox(1e6, lambda _: None)
    for message in (status, trigger):
        outbox.put(message)
    assert outbox.take().message == trigger
    outbox.put(revised(trigger))
    outbox.requeue_in_flight()
    assert [outbox.take().message for _ in range(3)] == [trigger, revised(trigger), status]


def test_a_storm_of_overlapping_aftershocks_is_sorted_out():
    result = storm(36, quakes_a_minute=20, minutes=2)
    assert (result.found, result.others) == (40, 0)


def test_regional_s_waves_that_set_off_verticals_make_no_second_event():
    near = [(east, north) for east in (-15, 5, 20) for north in (-12, 14)]
    far = [(110 + 10 * east, -110 - 10 * north) for east in range(4) for north in range(4)]
    synthetic, onsets = scene(station=stations(near + far)), []
    for number, station in enumerate(synthetic.scenario.station):
        p, s, stream = *(arrival(synthetic, wave, number) for wave in "PS"), f"{station.code}..HHZ"
        onsets += [(p, "P", stream), (s, "S", stream)]
        onsets += [(s + 0.3, "P", stream)] if number >= len(near) else []
    locating, events = NetworkPipeline(Settings(), synthetic.inventory), []
    for number, (time, phase, stream) in enumerate(sorted(onsets)):
        fields = {"time": time, "decided_at": time + 0.6, "uncertainty_s": 0.1}
        events += locating.receive(
            [Pick(id=f"p{number}", stream=stream, phase=phase, **fields)], time
        )
    assert len({event.id for event in events}) == 1


@pytest.mark.parametrize("slow", ["location", "reading"])
async def test_past_its_capacity_the_daemon_says_so_and_then_catches_up(
    tmp_path, monkeypatch, caplog, slow
):
    (synthetic, packets), free, receive = usual(), threading.Event(), NetworkPipeline.receive
    if slow == "location":
        monkeypatch.setattr("monitor.daemon.backpressure._HIGH_WATER_JOBS", 6)
    else:
        monkeypatch.setattr("monitor.sources.seedlink.client._BEHIND_AFTER_S", 0.0)
    monkeypatch.setattr("monitor.daemon.service.warm_up", lambda settings: None)
    monkeypatch.setattr(
        NetworkPipeline, "receive", lambda *given: free.wait(60) and receive(*given)
    )
    caplog.set_level(logging.INFO)
    async with serving(packets) as server:
        source = {"address": f"127.0.0.1:{server.port}"}
        async with running(tmp_path, synthetic, seedlink=source) as (live, messages):
            await until(lambda: "over capacity" in caplog.text)
            if slow == "location":
                await until(lambda: live.parts.locator.depth > 12)  # Only ticks add to it now.
                assert live.parts.sources.statuses[0].packets < len(packets) / 2
                assert "over capacity: falling behind" in live.status.warnings()
            free.set()
            await until(lambda: "caught up" in caplog.text and of(messages, "event", state="final"))
    assert ("location cannot" in caplog.text) == (slow == "location")
    picks = [{(p.id, p.time) for p in standing(m, "pick")} for m in (messages, replay(synthetic))]
    assert picks[0] == picks[1]
    assert live.parts.locator.dropped == 0
    assert of(messages, "event")[-1].time == pytest.approx(START + 70, abs=0.3)
