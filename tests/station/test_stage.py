from dataclasses import replace
from functools import cache

import numpy as np
import obspy
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from monitor.config import Settings
from monitor.earth.geodesy import azimuth_difference_deg, distance_and_azimuth
from monitor.earth.inventory import Inventory
from monitor.earth.response import Response
from monitor.packet import Packet
from monitor.station.stage import StationStage
from tests.support.scenes import START, arrival, at, of, quake, replay, scene, standing, stations


def lone(earthquake=None, duration_s=40, disturbance=(), **station):
    quakes = [quake()] if earthquake is None else earthquake
    return scene(
        station=stations([(18, -6)], **station),
        earthquake=quakes,
        duration_s=duration_s,
        disturbance=disturbance,
    )


def run(packets, inventory=None, **changes):
    given = Settings(**changes)
    stage = StationStage(given.trigger, given.picker, inventory or Inventory())
    for packet in packets:
        stage.receive(packet, packet.end)
    stage.finish()
    return stage.messages()


def disturbed(kind, times, size=300):
    return [{"kind": kind, "station": "XX.S0", "at_s": time, "size": size} for time in times]


@cache
def busy():
    synthetic = lone(
        [quake(at_s=12, magnitude=1.6), quake(at_s=21, magnitude=2.4)], 45, disturbed("spike", [8])
    )
    return synthetic, outcome(run(synthetic.packets(1), synthetic.inventory))


def outcome(messages):
    return of(messages, "trigger"), sorted(standing(messages, "pick"), key=lambda pick: pick.time)


@pytest.mark.parametrize("rate", [20, 40, 75.19, 100, 250, 1000])
def test_p_triggers_in_time_at_every_rate_five_seconds_after_the_first_sample(rate):
    synthetic = lone([quake(at_s=1.3, magnitude=3)], duration_s=15, rate_hz=rate)
    messages, onset = replay(synthetic), arrival(synthetic)
    assert onset < START + 5.1
    assert -0.03 < of(messages, "trigger")[0].decided_at - onset <= 0.32
    assert standing(messages, "pick", phase="P")[0].time == pytest.approx(onset, abs=0.06)


@pytest.mark.parametrize("method", ["spectral", "furuzawa", "sta-lta", "level"])
@pytest.mark.parametrize("sensor", ["broadband", "geophone", "accelerometer"])
def test_every_method_catches_a_clear_onset_on_every_sensor(method, sensor):
    synthetic = lone([quake(at_s=25, magnitude=3.2)], sensor=sensor)
    first = of(replay(synthetic, trigger={"method": method}), "trigger")[0]
    assert first.method == method
    assert -0.02 < first.decided_at - arrival(synthetic) <= 0.32


def test_overrides_apply_by_stream_pattern():
    overrides = [{"streams": "XX.S1", "method": "level"}, {"streams": "XX.S2", "enabled": False}]
    triggers = of(replay(scene(), trigger={"override": overrides}), "trigger")
    methods = {trigger.station: trigger.method for trigger in triggers}
    assert (methods["XX.S0"], methods["XX.S1"], methods.get("XX.S2")) == ("spectral", "level", None)


def test_s_is_published_as_s_and_an_aftershock_in_the_coda_as_p():
    synthetic = lone([quake(magnitude=2.5), quake(at_s=26, magnitude=3)])
    picks = standing(replay(synthetic), "pick")
    assert [pick.phase for pick in picks] == list("PSPS")
    true = [arrival(synthetic, phase, number=n) for n in (0, 1) for phase in "PS"]
    assert [pick.time for pick in picks] == pytest.approx(true, abs=0.1)
    assert picks[1].p_pick_id == picks[0].id


def test_first_motion_is_the_grounds_however_the_sensor_stands():
    upright, turned = (
        standing(replay(lone(**how)), "pick", phase="P")[0]
        for how in ({}, {"components": "z12", "azimuth_deg": 115, "upside_down": True})
    )
    true = distance_and_azimuth(tuple(at(18, -6).values()), (35, 135))[1]
    assert upright.polarity is not None
    assert (turned.polarity, turned.time) == (upright.polarity, upright.time)
    for pick in (upright, turned):
        assert (
            abs(azimuth_difference_deg(pick.backazimuth_deg, true))
            < pick.backazimuth_error_deg
            < 30
        )
        assert (pick.first_swing_up_counts > 0) == (pick.polarity == "up")
    assert turned.first_swing_east_counts == pytest.approx(upright.first_swing_east_counts, rel=0.1)


def test_unknown_orientation_gives_s_but_no_backazimuth():
    p, s = standing(run(lone(components="z12", azimuth_deg=115).packets(1)), "pick")
    assert (p.backazimuth_deg, p.first_swing_north_counts, s.phase) == (None, None, "S")
    assert p.incidence_deg is not None


@pytest.mark.parametrize("horizontals", ["absent", "dead", "stopped"])
def test_the_vertical_works_without_its_horizontals(horizontals):
    synthetic = lone()
    packets = [
        packet
        if packet.stream[-1] == "Z" or horizontals != "dead"
        else replace(packet, samples=packet.samples * 0)
        for packet in synthetic.packets(1)
        if packet.stream[-1] == "Z"
        or horizontals == "dead"
        or (horizontals == "stopped" and packet.end < START + 9)
    ]
    messages = replay(synthetic, packets)
    (p,) = standing(messages, "pick", phase="P")
    assert p.time == pytest.approx(arrival(synthetic), abs=0.03)
    assert p.rectilinearity is None
    assert standing(messages, "amplitude", kind="pgv")[0].vertical


@pytest.mark.parametrize("sensor", ["broadband", "geophone"])
@pytest.mark.parametrize("kind", ["spike", "step", "calibration", "thump"])
def test_disturbances_are_retracted_within_about_a_second(kind, sensor):
    messages = replay(lone([], disturbance=disturbed(kind, [20]), sensor=sensor))
    first, verdict = of(messages, "trigger")
    assert verdict.state == "retracted"
    assert verdict.decided_at - first.decided_at <= 1.1
    assert not of(messages, "pick")


def test_a_calibration_sine_is_retracted():
    times = np.arange(3000) / 100
    samples = np.random.default_rng(1).normal(0, 1, 3000) + 500 * np.sin(2 * np.pi * 6 * times) * (
        times > 20
    )
    assert (
        of(run([Packet("XX.A..HHZ", START, 100, samples)]), "trigger")[1].reason == "a single tone"
    )


def test_traffic_leaves_few_picks():
    passes = range(20, 1220, 30)
    messages = replay(lone([], duration_s=1240, disturbance=disturbed("traffic", passes, size=20)))
    assert len(standing(messages, "pick")) <= len(passes) / 10


def test_false_triggers_raise_the_threshold_within_bounds_and_aftershocks_do_not():
    times = range(20, 400, 20)
    spikes = of(replay(lone([], 420, disturbed("spike", times, size=3000))), "trigger")
    shocks = of(replay(lone([quake(at_s=time, magnitude=2) for time in times], 420)), "trigger")
    base = spikes[0].threshold
    assert spikes[-1].threshold == pytest.approx(1.5 * base)
    assert {trigger.threshold for trigger in shocks} == {base}


def test_the_second_look_picks_an_onset_too_slow_to_trigger():
    times = np.arange(6000) / 100
    size = 1 + np.clip(times - 50, 0, 0.8) * 3 + 2.2 * (times > 50)
    packets = [Packet("XX.A..HHZ", START, 100, size * np.random.default_rng(2).normal(size=6000))]
    messages = run(packets)
    (pick,) = standing(messages, "pick")
    assert not of(messages, "trigger")
    assert pick.time == pytest.approx(START + 50, abs=0.15)
    assert not of(run(packets, picker={"second_look": False}), "pick")


def test_clipping_is_flagged_and_responses_go_by_date():
    synthetic = lone([quake(magnitude=6)])
    assert standing(replay(synthetic), "amplitude", kind="pgv")[0].clipped
    synthetic = lone()
    before = standing(replay(synthetic), "amplitude", kind="pgv")[0]
    for epochs in synthetic.inventory.channels.values():
        epochs.insert(0, replace(epochs[0], end=START - 1, response=Response(1.0, 1)))
    assert standing(replay(synthetic), "amplitude", kind="pgv") == [before]
    assert not before.clipped


@given(st.floats(0.01, 50), st.booleans())
@settings(max_examples=15)
def test_packet_length_and_channel_order_change_nothing(length_s, vertical_last):
    synthetic, expected = busy()
    packets = sorted(
        synthetic.packets(length_s), key=lambda p: (p.end, (p.stream[-1] == "Z") == vertical_last)
    )
    assert outcome(run(packets, synthetic.inventory)) == expected


@given(st.floats(-12, 4), st.floats(-1e6, 1e6))
@settings(max_examples=15)
def test_gain_and_offset_change_nothing(decades, offset):
    def gist(triggers, picks):
        return [
            (m.id, m.state, m.time, m.decided_at, vars(m).get("polarity")) for m in triggers + picks
        ]

    synthetic, expected = busy()
    packets = (replace(p, samples=(p.samples + offset) * 10**decades) for p in synthetic.packets(1))
    assert gist(*outcome(run(packets, synthetic.inventory))) == gist(*expected)


@pytest.mark.parametrize("method", ["spectral", "furuzawa", "sta-lta", "level"])
def test_cutting_the_input_at_decided_at_leaves_each_trigger_unchanged(method):
    synthetic, trigger = busy()[0], {"method": method}
    triggers = of(run(synthetic.packets(1), trigger=trigger), "trigger")
    assert len(triggers) >= 4
    for whole in triggers:
        end = whole.decided_at + 0.005
        packets = [p.between(p.start, end) for p in synthetic.packets(1) if p.start < end]
        assert whole in run(packets, trigger=trigger)


def test_a_real_local_earthquake_in_obspy_is_picked():
    folder = f"{obspy.__path__[0]}/signal/tests/data"
    packets = [
        Packet(
            f"BW.RJOB..EH{c.upper()}",
            START,
            200,
            np.loadtxt(f"{folder}/loc_RJOB20050801145719850.{c}"),
        )
        for c in "zne"
    ]
    p, s = standing(run(packets), "pick")[:2]
    assert (p.phase, s.phase) == ("P", "S")
    assert [p.time - START, s.time - START] == pytest.approx([30.635, 31.17], abs=0.1)
