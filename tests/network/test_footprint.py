import numpy as np
import pytest

from monitor.earth.intensity import measured_intensity
from monitor.messages import parse
from monitor.outputs.mqtt.shortening import shorter_forms
from tests.support.scenes import START, quake, replay, scene, standing, stations


@pytest.fixture(scope="module")
def two():
    """A small earthquake, and a large one soon after."""
    quakes = [quake(20, magnitude=2.5), quake(45, magnitude=4.5)]
    synthetic = scene(duration_s=90, earthquake=quakes, station=stations(sensor="accelerometer"))
    return synthetic, standing(replay(synthetic), "event", state="final")


def test_each_event_lists_its_own_peaks_as_the_waveforms_have_them(two):
    synthetic, events = two
    traces = {}
    for packet in synthetic.packets(1.0):
        traces.setdefault(packet.stream, []).append(packet)
    for event, span_s in zip(events, ((20, 44), (45, 80)), strict=True):
        assert [own.distance_km for own in event.shaking] == sorted(
            s.distance_km for s in event.shaking
        )
        assert (len(event.shaking), event.max_intensity) == (
            6,
            max(s.intensity for s in event.shaking),
        )
        for own in event.shaking:
            peaks = []
            for stream in (stream for stream in traces if stream.startswith(own.station)):
                within = [
                    p.samples for p in traces[stream] if span_s[0] < p.start - START < span_s[1]
                ]
                counts = np.concatenate(within)
                gain = synthetic.inventory.channel(stream, START).response.gain
                peaks.append(np.abs(counts - counts.mean()).max() / gain)
            assert own.pga_m_s2 == pytest.approx(max(peaks), rel=0.1)
            measured = measured_intensity(own.pga_m_s2, own.pgv_m_s, own.clipped)
            assert own.intensity == pytest.approx(max(measured, 1), abs=0.06)


def test_an_event_has_a_place_and_too_large_a_one_loses_its_furthest_stations(two):
    event = two[1][1]
    assert " km " in event.place
    (short,) = shorter_forms(event, 2200)
    assert len(payload := short.model_dump_json()) <= 2200
    assert 0 < len(parse(payload).shaking) == 6 - short.omitted_shaking < 6
    assert short.shaking == event.shaking[: len(short.shaking)]
