"""Synthetic waveforms, from the samples to the alerts."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

from monitor.earth.intensity import measured_intensity
from monitor.messages import parse
from monitor.outputs.mqtt.shortening import shorter_forms
from tests.support.scenes import RING_KM, START, of, quake, replay, scene, standing, stations

RULE = [{"name": "m3", "min_magnitude": 3}]
STRONG = stations(sensor="accelerometer", noise_m_s=1e-7)


def with_gains(synthetic, factors):
    """The inventory states these stations' gains that many times too low."""
    for stream, (epoch,) in synthetic.inventory.channels.items():
        gain = epoch.response.gain / factors.get(stream.split(".")[1], 1)
        synthetic.inventory.channels[stream] = [
            replace(epoch, response=replace(epoch.response, gain=gain))
        ]
    return synthetic


@pytest.mark.parametrize("factors", [{"S0": 1000}, {"S0": 30, "S1": 30}])
def test_wrong_gains_at_the_nearest_stations_raise_no_alert(factors):
    messages = replay(with_gains(scene(earthquake=[quake(magnitude=2)]), factors), alert=RULE)
    (event,) = standing(messages, "event")
    assert of(messages, "alert") == []
    assert event.magnitude == pytest.approx(2, abs=0.4)


def test_a_magnitude_is_withheld_with_the_reason_if_the_stations_disagree():
    factors = {"S0": 1000, "S1": 100, "S2": 0.01, "S3": 3000}
    # The station stage would otherwise withhold these amplitudes itself.
    messages = replay(with_gains(scene(), factors), picker={"trusted_streams": ["*"]})
    (event,) = standing(messages, "event")
    assert event.magnitude is None
    assert "faulty stations" in event.reason


def test_an_event_that_only_a_few_stations_felt_raises_no_standing_alert():
    places = [(2, 3), (-4, 1), (1, -5), (7, 6), *((2 * e, 2 * n) for e, n in RING_KM)]
    felt, still = (
        scene(station=stations(places), earthquake=earthquakes, duration_s=60)
        for earthquakes in ([quake(magnitude=3.6, depth_km=4)], [])
    )
    packets = [
        shaken if shaken.stream < "XX.S4" else quiet
        for shaken, quiet in zip(felt.packets(1), still.packets(1), strict=True)
    ]
    messages = replay(felt, packets, alert=RULE)
    assert all(event.magnitude is None for event in standing(messages, "event"))
    assert all(alert.state == "cancelled" for alert in standing(messages, "alert"))


@pytest.mark.parametrize("magnitude", [3, 5])
def test_a_deep_earthquake_that_reaches_a_small_network_all_at_once_is_no_fault(magnitude):
    places = stations([(east / 4, north / 4) for east, north in RING_KM])
    deep = scene(
        station=places, earthquake=[quake(magnitude=magnitude, depth_km=120)], duration_s=110
    )
    (event,) = standing(replay(deep), "event")
    assert event.depth_km == pytest.approx(120, abs=5)
    assert event.magnitude == pytest.approx(magnitude, abs=0.3)


@pytest.mark.parametrize("lead_s", [2, 3, 6])
def test_a_foreshock_keeps_its_own_size_and_raises_no_alert(lead_s):
    earthquakes = [quake(20 - lead_s, magnitude=2), quake(20, magnitude=4.5)]
    messages = replay(scene(station=STRONG, earthquake=earthquakes, duration_s=60), alert=RULE)
    small, large = sorted(standing(messages, "event"), key=lambda event: event.time)
    assert [alert.event_id for alert in of(messages, "alert", state="issued")] == [large.id]
    assert small.magnitude == pytest.approx(2, abs=0.6)
    assert large.magnitude == pytest.approx(4.5, abs=0.5)


def test_a_large_earthquake_is_one_event_and_its_aftershock_borrows_nothing():
    earthquakes = [quake(magnitude=7), quake(22, (6, 2), magnitude=5), quake(110, magnitude=4.8)]
    messages = replay(scene(station=STRONG, earthquake=earthquakes, duration_s=150), alert=RULE)
    main, after = sorted(standing(messages, "event"), key=lambda event: event.time)
    assert {e.id for e in of(messages, "event") if (e.magnitude or 0) > 6} == {main.id}
    assert (main.magnitude_type, main.magnitude) == ("Mpgd", pytest.approx(7, abs=0.3))
    assert not main.magnitude_is_lower_bound
    assert of(messages, "alert", event_id=main.id)[0].magnitude_is_lower_bound
    assert after.time - START == pytest.approx(110, abs=0.5)
    assert after.magnitude == pytest.approx(4.8, abs=0.6)


def test_a_rupture_that_breaks_in_bursts_along_a_fault_is_one_event():
    wide = stations([(3 * e, 3 * n) for e, n in RING_KM], sensor="accelerometer", noise_m_s=1e-7)
    bursts = [quake(15 + 9 * n, (25 * n - 50, 0), magnitude=7) for n in range(5)]
    messages = replay(scene(station=wide, earthquake=bursts, duration_s=150), alert=RULE)
    assert len({event.id for event in of(messages, "event")}) == 1
    assert len(of(messages, "alert", state="issued")) == 1


def test_stations_whose_noise_shows_their_gains_to_be_wrong_leave_the_size_to_the_others():
    factors = {"S0": 1000, "S1": 100, "S2": 0.01, "S3": 3000}
    (event,), (right,) = (
        standing(replay(s), "event") for s in (with_gains(scene(), factors), scene())
    )
    assert event.magnitude == pytest.approx(right.magnitude, abs=0.3)


def test_an_earthquake_whose_energy_lies_under_2_hz_is_sized():
    loud, quiet = (scene(earthquake=own, duration_s=60) for own in ([quake(20, magnitude=3.2)], []))
    packets = []
    for whole, noise in zip(loud.packets(60), quiet.packets(60), strict=True):
        lowpass = signal.butter(6, 1.5, fs=whole.rate, output="sos")
        waves = 5 * signal.sosfilt(lowpass, whole.samples - 1.0 * noise.samples)
        packets += replace(whole, samples=noise.samples + waves).pieces(1)
    (event,) = standing(replay(loud, sorted(packets, key=lambda packet: packet.start)), "event")
    assert (event.magnitude_type, event.magnitude) == ("ML", pytest.approx(3.6, abs=0.4))


def test_an_earthquake_that_shakes_near_and_far_stations_alike_stands():
    places = [(12, 0), (0, -20), (-28, 10), (10, 36), (45, -8), (-30, -45), (5, 62), (-70, 10)]
    # These site factors undo the fall of the shaking with distance.
    factors = {f"S{n}": (np.hypot(*place) / 40) ** 1.1 for n, place in enumerate(places)}
    sensors = stations(places, sensor="accelerometer", noise_m_s=1e-7)
    synthetic = scene(station=sensors, earthquake=[quake(magnitude=6.4)], duration_s=90)
    messages = replay(with_gains(synthetic, factors), alert=RULE)
    (event,), (alert,) = standing(messages, "event"), standing(messages, "alert")
    assert (event.magnitude, alert.state != "cancelled") == (pytest.approx(6.4, abs=0.5), True)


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
