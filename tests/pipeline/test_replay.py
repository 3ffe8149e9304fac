from dataclasses import replace

import pytest

from monitor.earth.instruments.inventory import Inventory
from tests.support.scenes import (
    RING_KM,
    START,
    arrival,
    miss_km,
    of,
    quake,
    replay,
    scene,
    standing,
    stations,
)
from tools.harness.synthetic import noise_and_bursts


def test_a_large_earthquake_is_one_event_whose_magnitude_is_a_lower_bound():
    (event,) = standing(replay(scene(duration_s=110, earthquake=[quake(magnitude=6.5)])), "event")
    assert event.magnitude_is_lower_bound
    assert event.magnitude > 5


def test_magnitude_comes_early_from_pd_and_then_from_ml_with_its_distance_term():
    synthetic = scene(earthquake=[quake(magnitude=3)])
    events = of(replay(synthetic), "event")
    assert list(dict.fromkeys(e.magnitude_type for e in events if e.magnitude)) == ["Mpd", "ML"]
    assert events[-1].magnitude == pytest.approx(3, abs=0.5)
    lower = of(replay(synthetic, magnitude={"constant": -2.49}), "event")[-1]
    assert lower.magnitudes["ML"] == pytest.approx(events[-1].magnitudes["ML"] - 0.4)
    assert lower.magnitude == pytest.approx(lower.magnitudes["ML"], abs=0.05)
    packets = list(synthetic.packets(1.0))
    synthetic.inventory = Inventory(synthetic.inventory.stations)
    assert of(replay(synthetic, packets), "event")[-1].magnitude is None


def test_a_magnitude_takes_the_distance_to_sensors_on_the_sea_floor():
    near = [(east / 5, north / 5) for east, north in RING_KM]
    magnitudes = []
    for floor_km in (0, 4):
        sensors = stations(near, elevation_m=-1000 * floor_km)
        synthetic = scene(station=sensors, earthquake=[quake(depth_km=floor_km + 4)])
        (event,) = standing(replay(synthetic), "event")
        magnitudes.append(event.magnitude)
    assert magnitudes[1] == pytest.approx(magnitudes[0], abs=0.05)


@pytest.mark.parametrize(
    ("how", "kind"), [({"components": "z"}, "Mv"), ({"sensor": "accelerometer"}, "ML")]
)
def test_vertical_only_stations_and_accelerometers_give_magnitudes(how, kind):
    (event,) = standing(
        replay(scene(station=stations(**how), earthquake=[quake(magnitude=3)])), "event"
    )
    assert event.magnitude_type == kind
    assert event.magnitude == pytest.approx(3, abs=0.7)


@pytest.mark.parametrize(
    ("count", "method", "within_km"),
    [(1, "single-station", 8), (2, "single-station", 5), (3, "three-station", 1)],
)
def test_a_sparse_network_locates_with_what_it_has(count, method, within_km):
    messages = replay(scene(station=stations(RING_KM[:count])))
    (event,) = standing(messages, "event")
    assert (event.method, event.station_count) == (method, count)
    assert miss_km(event, quake()) < within_km
    assert {e.id for e in of(messages, "event")} == {event.id}


def test_one_id_lasts_while_the_method_improves():
    synthetic = scene(
        station=stations([(3, 6), (30, -6), (-30, -25), (-45, 30), (50, 40)]), duration_s=60
    )
    events = of(replay(synthetic, network={"single_station": "always"}), "event")
    assert (events[0].method, events[-1].method) == ("single-station", "network")
    assert len({event.id for event in events}) == 1
    assert "single-station" not in {event.method for event in of(replay(synthetic), "event")}


def test_depth_phases_at_least_halve_the_depth_error_outside_the_network():
    source = quake(place=(230, 20), depth_km=22, magnitude=4.2)
    without, found = (
        standing(
            replay(
                scene(
                    model="wadati-fit", duration_s=130, earthquake=[{**source, "depth_phase": on}]
                ),
                model={"name": "wadati-fit"},
            ),
            "event",
        )
        for on in (False, True)
    )
    assert (len(without), len(found)) == (1, 1)
    assert without[0].depth_source != found[0].depth_source == "depth-phases"
    assert abs(found[0].depth_km - 22) <= min(abs(without[0].depth_km - 22) / 2, 2)
    assert found[0].depth_error_km <= without[0].depth_error_km / 2


@pytest.mark.parametrize(
    ("place", "depth_km", "magnitude"),
    [
        ((-180, 40), 28, 4.5),
        ((-100, -190), 25, 4.4),
        ((150, 150), 12, 4.0),
        ((20, -170), 17, 4.2),
        ((90, -190), 21, 4.0),
        ((-150, -140), 26, 4.1),
    ],
)
def test_a_depth_phase_makes_no_second_event(place, depth_km, magnitude):
    source = quake(place=place, depth_km=depth_km, magnitude=magnitude, depth_phase=True)
    synthetic = scene(model="wadati-fit", duration_s=130, earthquake=[source])
    (event,) = standing(replay(synthetic, model={"name": "wadati-fit"}), "event")
    assert miss_km(event, source) < 15


def test_noise_and_bursts_on_twenty_stations_give_no_event():
    counts = noise_and_bursts(0.5, seed=3)
    assert counts["trigger"] > 20
    assert counts["event"] == 0


async def test_a_strong_earthquake_and_a_distant_one_give_no_third(tmp_path):
    sources = [
        quake(15, magnitude=5.5),
        quake(60, (700, 500), magnitude=6.5, depth_km=280),
        quake(330),
    ]
    synthetic = scene(earthquake=sources, duration_s=370)
    events = standing(replay(synthetic), "event")
    assert [event.time - START for event in events] == pytest.approx([15, 330], abs=0.5)


def test_a_drifting_rate_moves_picks_with_the_stamps_and_resets_nothing():
    synthetic = scene(
        station=stations(RING_KM[:1], components="z"), earthquake=[quake(21_600)], duration_s=21_620
    )
    packets = (replace(p, start=START + (p.start - START) / 1.00005) for p in synthetic.packets(5))
    messages = replay(synthetic, packets)
    assert standing(messages, "pick")[0].time == pytest.approx(arrival(synthetic) - 1.08, abs=0.03)
    assert {health.state for health in of(messages, "health")} == {"ok"}
