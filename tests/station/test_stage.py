import pkgutil
from dataclasses import replace
from functools import cache

import numpy as np
import obspy
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from monitor.config import Settings
from monitor.core.batching import batched
from monitor.core.packet import Packet
from monitor.earth.geodesy import azimuth_difference_deg, distance_and_azimuth
from monitor.earth.instruments.response import Response
from monitor.station.stage import StationStage
from tests.support.scenes import (
    RING_KM,
    START,
    arrival,
    at,
    of,
    quake,
    replay,
    scene,
    standing,
    stations,
)
from tests.support.station import grown, lone, run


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


def test_a_p_wave_too_weak_to_trigger_is_picked_unless_second_look_is_off():
    synthetic, deaf = lone([quake(magnitude=1.2)]), {"threshold": 100}
    messages = replay(synthetic, trigger=deaf)
    (p,) = standing(messages, "pick", phase="P")
    assert (of(messages, "trigger"), p.trigger_id) == ([], None)
    assert p.time == pytest.approx(arrival(synthetic), abs=0.1)
    assert not of(replay(synthetic, trigger=deaf, picker={"second_look": False}), "pick", phase="P")


@pytest.mark.parametrize("rate", [20, 100, 1000])
@pytest.mark.parametrize(
    ("distance_km", "depth_km", "magnitude", "s_minus_p_s"),
    [(1.6, 1.8, 0.5, 0.3), (14, 8, 2, 2), (85, 10, 3.5, 10.7), (345, 10, 5, 39)],
)
def test_p_and_s_are_picked_near_and_far(rate, distance_km, depth_km, magnitude, s_minus_p_s):
    synthetic = scene(
        station=stations([(distance_km, 0)], rate_hz=rate),
        earthquake=[quake(depth_km=depth_km, magnitude=magnitude)],
        duration_s=30 + 3 * s_minus_p_s,
    )
    true = [arrival(synthetic, phase) for phase in "PS"]
    assert true[1] - true[0] == pytest.approx(s_minus_p_s, rel=0.1)
    p, s = sorted(standing(replay(synthetic), "pick"), key=lambda pick: pick.time)
    assert (p.phase, s.phase, s.p_pick_id) == ("P", "S", p.id)
    for pick, time in zip((p, s), true, strict=True):
        # The farthest P is gradual at 20 Hz, and the slow ratio times it with a wider error.
        slow_s = 0 if pick.probability else pick.uncertainty_s
        assert pick.time == pytest.approx(time, abs=max(0.1 + s_minus_p_s / 200, slow_s))


@pytest.mark.parametrize("seed", range(3))
def test_the_white_coda_of_a_small_earthquake_at_a_low_rate_is_not_random_samples(seed):
    synthetic = scene(station=stations(rate_hz=40), earthquake=[quake(magnitude=2)], seed=seed)
    # S2 lies near a node of P, which leaves its vertical with the coda alone.
    picks = standing(replay(synthetic), "pick")
    assert sorted(pick.phase for pick in picks if pick.probability) == list("PPPPPPSSSSSS")


@pytest.mark.parametrize("distance_km", [2, 4, 12])
@pytest.mark.parametrize("strike_deg", range(0, 91, 15))
def test_p_is_picked_on_a_nodal_plane_and_where_it_is_one_sharp_pulse(distance_km, strike_deg):
    """The station lies on a nodal plane at strikes of 0 and 90, and at the most radiation at 45."""
    source = quake(magnitude=1.6, depth_km=2, strike_deg=strike_deg, dip_deg=90, rake_deg=0)
    synthetic = scene(station=stations([(distance_km, 0)]), earthquake=[source], duration_s=25)
    (p,) = standing(replay(synthetic), "pick", phase="P")
    assert p.time == pytest.approx(arrival(synthetic), abs=0.05)


def test_horizontals_named_2_and_3_give_s():
    names = {"1": "2", "2": "3", "Z": "Z"}
    packets = lone(components="z12").packets(1)
    renamed = [replace(p, stream=p.stream[:-1] + names[p.stream[-1]]) for p in packets]
    _, s = standing(run(renamed), "pick")
    assert (s.phase, s.stream[-1]) == ("S", "2")


@pytest.mark.parametrize("rise_s", [4, 8])
@pytest.mark.parametrize("rate", [31.25, 100])
def test_a_p_wave_that_grows_for_seconds_triggers_and_is_picked_within_its_error(rate, rise_s):
    messages = run(grown(rate, rise_s))
    first, verdict = of(messages, "trigger")
    assert (first.emergent, verdict.state) == (True, "confirmed")
    assert verdict.decided_at - first.decided_at <= 1.1
    p = min(standing(messages, "pick"), key=lambda pick: pick.time)
    assert (p.phase, p.trigger_id) == ("P", first.id)
    assert abs(p.time - START - 80) < 2 * p.uncertainty_s < rise_s


def test_data_that_begins_between_p_and_s_does_not_call_s_a_p():
    synthetic = scene(station=stations([(80, 0)]), earthquake=[quake(magnitude=3.5)], duration_s=60)
    packets = [p for p in synthetic.packets(1) if p.start > arrival(synthetic) + 2]
    (s,) = standing(replay(synthetic, packets), "pick")
    assert (s.phase, s.time) == ("S", pytest.approx(arrival(synthetic, "S"), abs=0.2))


def test_a_vertical_in_short_records_and_horizontals_in_full_ones_give_p_and_s():
    synthetic = lone([quake(at_s=200, magnitude=3)], 400, rate_hz=40)
    packets = [p for p in synthetic.packets(1) if p.stream[-1] == "Z"]
    packets += [p for p in synthetic.packets(160) if p.stream[-1] != "Z"]
    messages = replay(synthetic, sorted(packets, key=lambda packet: packet.end))
    p, s = standing(messages, "pick")
    assert [p.time, s.time] == pytest.approx([arrival(synthetic, x) for x in "PS"], abs=0.1)
    assert p.backazimuth_deg is not None
    assert standing(messages, "amplitude", kind="pgv")
    # The vertical's own pick has not waited for them.
    assert of(messages, "pick")[0].decided_at < p.time + 1.1


def test_backfill_beside_the_live_data_changes_no_pick():
    synthetic, expected = busy()
    stage, messages = StationStage(Settings(), synthetic.inventory), []
    old = [replace(p, start=p.start - 3600) for p in synthetic.packets(1)]
    for second, live in enumerate(batched(list(synthetic.packets(1)), 3)):
        backfill = old[2 * second : 2 * second + 6] if second % 3 == 0 and second else []
        messages += stage.receive([*live, *backfill], live[0].end)
    assert outcome(messages + stage.finish()) == expected
    assert stage.view.fault_counts() == {"backfill": 14 * 6}


@pytest.mark.parametrize("tear_s", [-0.006, -0.03, 0.02])
def test_a_tear_just_before_p_costs_nothing(tear_s):
    synthetic = lone()
    torn = [
        replace(p, start=p.start + tear_s * (p.start > arrival(synthetic) - 2))
        for p in synthetic.packets(0.5)
    ]
    whole, picks = (standing(replay(synthetic, p), "pick") for p in (None, torn))
    assert [pick.phase for pick in picks] == ["P", "S"]
    assert [p.time - tear_s for p in picks] == pytest.approx([p.time for p in whole], abs=0.006)


def test_a_record_that_claims_900_khz_is_dropped_before_any_room_is_made_for_it():
    synthetic, expected = busy()
    stage, packets = StationStage(Settings(), synthetic.inventory), list(synthetic.packets(1))
    packets[30:30] = [replace(packets[30], stream=s, rate=9e5) for s in ("XX.S0..HHZ", "XX.B..HHZ")]
    assert outcome(stage.receive(packets, START + 45) + stage.finish()) == expected
    assert stage.view.fault_counts() == {"impossible-rate": 2}
    assert stage.view.samples("XX.B..HHZ", START, START + 1) is None


@pytest.mark.parametrize(
    "part",
    [
        "monitor.station.trigger.detector.Detector._judge",
        "monitor.station.picking.tracker.Tracker._on_peak",
        "monitor.station.amplitude.shaking.ShakingMonitor.judge",
        "monitor.station.buffers.ring.SampleRing.append",
    ],
)
def test_an_error_resets_its_station_and_stops_nothing_else(monkeypatch, caplog, part):
    synthetic = scene(earthquake=[quake(magnitude=4), quake(75, magnitude=4)], duration_s=100)
    whole, failures = run(synthetic.packets(1), synthetic.inventory), [ZeroDivisionError()]
    original = pkgutil.resolve_name(part)

    def fail_once(*arguments):
        if failures:
            raise failures.pop()
        return original(*arguments)

    monkeypatch.setattr(part, fail_once)
    stage = StationStage(Settings(), synthetic.inventory)
    messages = [m for p in synthetic.packets(1) for m in stage.receive([p], p.end)] + stage.finish()
    assert stage.view.fault_counts() == {"internal-error": 1}
    assert "XX.S0: an internal error" in caplog.text
    assert "ZeroDivisionError" in caplog.text
    assert [m for m in messages if m.station != "XX.S0"] == [
        m for m in whole if m.station != "XX.S0"
    ]
    assert not standing(messages, "trigger", state="triggered")
    assert standing(messages, "pick", station="XX.S0", phase="P")[-1].time == pytest.approx(
        arrival(synthetic, number=1), abs=0.05
    )


@pytest.mark.parametrize("defers_work", [False, True])
def test_a_stations_messages_do_not_depend_on_which_others_share_the_pools(defers_work):
    rates = [100, 40, 250, 100, 20, 100] * 2
    places = stations([(east + 3 * n, north) for n, (east, north) in enumerate(RING_KM * 2)])
    synthetic = scene(
        station=[place | {"rate_hz": rate} for place, rate in zip(places, rates, strict=True)],
        earthquake=[quake(magnitude=4)],
    )
    packets, messages = list(synthetic.packets(0.5)), []
    stage = StationStage(Settings(), synthetic.inventory, defers_work)
    for batch in batched(packets, 50):
        messages += stage.receive(batch, batch[-1].end) + stage.do_deferred()
    messages += stage.finish()
    for station in ("XX.S0", "XX.S4", "XX.S11"):
        alone = run([p for p in packets if p.stream.startswith(f"{station}.")], synthetic.inventory)
        assert {m.type for m in alone} >= {"trigger", "pick", "amplitude"}
        own = [m for m in messages if m.station == station]
        assert sorted(own, key=repr) == sorted(alone, key=repr)


def test_cutting_the_input_at_decided_at_leaves_each_message_unchanged():
    synthetic = lone([quake(magnitude=4), quake(22, magnitude=4.3)], 30)
    messages = run(synthetic.packets(1), synthetic.inventory)
    assert {m.type for m in messages} >= {"pick", "amplitude", "shaking"}
    for whole in messages:
        end = whole.decided_at + 0.005
        packets = [p.between(p.start, end) for p in synthetic.packets(30)]
        assert whole in run(packets, synthetic.inventory)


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
    # ObsPy's own picker puts S at 31.17 s, but the horizontals only begin to move at 31.29 s.
    assert [p.time - START, s.time - START] == pytest.approx([30.635, 31.29], abs=0.05)
