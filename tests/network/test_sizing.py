"""Synthetic waveforms, from the samples to the alerts."""

from dataclasses import replace

import pytest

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
    assert "sites do not bear out its magnitude" in event.reason


def test_an_event_that_only_a_few_stations_felt_is_retracted_by_those_that_stayed_still():
    places = [(2, 3), (-4, 1), (1, -5), (7, 6), *((2 * e, 2 * n) for e, n in RING_KM)]
    felt, still = (
        scene(station=stations(places), earthquake=earthquakes, duration_s=60)
        for earthquakes in ([quake(magnitude=3.6, depth_km=4)], [])
    )
    packets = [
        shaken if shaken.stream < "XX.S4" else quiet
        for shaken, quiet in zip(felt.packets(1), still.packets(1), strict=True)
    ]
    *_, last = of(replay(felt, packets), "event")
    assert last.state == "retracted"
    assert "stations stayed still" in last.reason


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
