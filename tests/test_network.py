from dataclasses import replace

import numpy as np
import pytest

from harness.processes import jsonl
from harness.synthetic import error_coverage, noise_and_bursts
from monitor.earth.geodesy import Plane, distance_and_azimuth, distance_km
from monitor.messages import Progress, revised
from monitor.network.location.frame import Frame
from monitor.network.location.three_station import three_station_sources
from tests.support.picks import Net, pick
from tests.support.scenes import (
    PLANE,
    RING_KM,
    START,
    at,
    miss_km,
    of,
    quake,
    replay,
    scene,
    standing,
    stations,
)

TRIANGLE = [(0, 28.9), (25, -14.4), (-25, -14.4)]


def test_the_tokushima_example_of_muroi(tmp_path):
    (tmp_path / "s.csv").write_text("station,lat,lon\nTKS,34.065,134.5767\n")
    (tmp_path / "p.csv").write_text(
        "station,phase,time,north,east,up\nTKS,P,1975-01-01T18:13:26.0Z,22,10,15\nTKS,S,1975-01-01T18:13:31.0Z,,,\n"
    )
    (event,) = jsonl("locate", tmp_path / "p.csv", "--inventory", tmp_path / "s.csv")
    distance, bearing = distance_and_azimuth(
        (34.065, 134.5767), (event["latitude"], event["longitude"])
    )
    assert event["method"] == "single-station"
    assert (distance, bearing, event["depth_km"]) == pytest.approx((34, 204, 21), abs=1)
    assert event["horizontal_error_km"] >= 34 * np.radians(20)


@pytest.mark.parametrize("depth", [3, 6, 10, 14, 20, 29, 35, 50, 70])
def test_tsumuras_iteration_is_within_2_km_by_its_fourth_round(depth):
    net, random = Net(TRIANGLE, model={"name": "kii"}), np.random.default_rng(depth)
    for _ in range(10):
        place = random.dirichlet(np.ones(3)) @ np.array(TRIANGLE)
        rounds = three_station_sources(
            net.table,
            200,
            Frame(net.stations, (35, 135), START),
            net.arrivals(net.picks(place, depth)),
        )
        assert np.linalg.norm(rounds[:4][-1][:3] - [*place, depth]) < 2


def test_three_stations_report_no_convergence_and_fall_back():
    net = Net(TRIANGLE)
    early_s = [revised(p, time=p.time - 0.9 * (p.phase == "S")) for p in net.picks(depth=2)]
    assert net.locate(net.picks()).method == "three-station"
    assert "no convergence" in (event := net.locate(early_s)).reason
    assert miss_km(event, at(2, 3)) < 4


@pytest.mark.parametrize("shift_s", [-7, -1.5, 2, 40])
@pytest.mark.parametrize("phases", ["P", "PS"])
@pytest.mark.parametrize("station", ["XX.S0", "XX.S4"])
def test_one_wrong_pick_or_clock_does_not_move_the_event(shift_s, phases, station):
    net = Net()
    picks = [
        revised(p, time=p.time + shift_s * (p.station == station and p.phase in phases))
        for p in net.picks()
    ]
    event = net.locate(picks)
    assert miss_km(event, at(2, 3)) < 0.2
    assert event.depth_km == pytest.approx(8, abs=0.6)
    assert sum(arrival.weight == 0 for arrival in event.arrivals) == len(phases)


@pytest.mark.parametrize(("place", "depth"), [((2, 3), 8), ((-90, 40), 12), ((10, 0), 120)])
def test_events_are_found_across_the_date_line_outside_the_network_and_deep(place, depth):
    net = Net(plane=Plane(-17, 179.99))
    (event,) = standing(net.feed(net.picks(place, depth)), "event")
    assert miss_km(event, at(*place, net.plane)) < 2


def test_station_corrections_are_applied():
    net = Net()
    net.inventory.stations["XX.S1"] = [
        replace(net.inventory.stations["XX.S1"][0], p_correction_s=0.3)
    ]
    event = net.locate(
        [revised(p, time=p.time + 0.3 * (p.id.startswith("P-XX.S1"))) for p in net.picks()]
    )
    assert event.rms_s < 0.01


def test_unresolved_depth_is_flagged_and_held_off_the_surface():
    net = Net()
    assert net.locate(net.picks()).depth_source == "arrivals"
    event = net.locate(net.picks((75, 30), 0.5, phases="P")[:5])
    assert event.depth_source == "prior"
    assert 4 < event.depth_km < 20


@pytest.mark.parametrize(("count", "error_s"), [(6, 0.1), (15, 0.05), (15, 0.15)])
def test_stated_errors_cover_about_68_percent(count, error_s):
    assert error_coverage(150, count, error_s) == pytest.approx((0.7, 0.7), abs=0.1)


@pytest.mark.parametrize("side", [1, -1])
def test_silent_stations_decide_between_mirror_images(side):
    net = Net([(-30, 0), (-10, 0), (10, 0), (30, 0), (-5, -22 * side), (6, -25 * side)])
    progress = Progress(id="p", spans_s=dict.fromkeys(net.places, (START - 100, START + 9)))
    picks = [p for p in net.picks((3, 20 * side)) if p.station < "XX.S4"]
    (event,) = standing(net.feed([progress, *picks]), "event")
    assert miss_km(event, at(3, 20 * side)) < 5


def test_one_id_lasts_from_the_first_solution_to_the_final_one():
    events = Net().feed(Net().picks())
    assert len({event.id for event in events}) == 1
    assert [event.revision for event in events] == list(range(1, len(events) + 1))
    assert len(events[0].arrivals) <= 5
    assert (len(events[-1].arrivals), events[-1].state) == (12, "final")


@pytest.mark.parametrize("shuffled", [False, True])
def test_overlapping_events_are_separated_in_any_order(shuffled):
    net = Net([*RING_KM, (35, -20), (-30, 30)])
    picks = sorted(
        net.picks((15, 10)) + net.picks((-15, -10), origin=START + 2.2), key=lambda p: p.time
    )
    if shuffled:
        np.random.default_rng(3).shuffle(picks)
    first, second = sorted(standing(net.feed(picks), "event"), key=lambda event: event.time)
    assert max(miss_km(first, at(15, 10)), miss_km(second, at(-15, -10))) < 1


def test_a_p_that_is_an_s_is_relabelled_and_a_second_sensor_counts_once():
    net = Net()
    picks = [pick(p.station, "P", p.time) if p.id.startswith("S-XX.S4") else p for p in net.picks()]
    twins = [pick(p.station, p.phase, p.time + 0.15, "HNZ") for p in picks]
    (event,) = standing(net.feed(sorted(picks + twins, key=lambda p: p.time)), "event")
    assert (event.station_count, len(event.arrivals)) == (6, 12)
    assert [a.phase for a in event.arrivals if a.stream.startswith("XX.S4")] == ["P", "S"]


def test_an_event_is_withdrawn_with_the_picks_that_it_rested_on():
    net = Net()
    picks = net.picks(phases="P")[:4]
    events = net.feed([*picks, *(revised(p, state="retracted") for p in picks[2:])], finish=False)
    assert [event.state for event in events] == ["provisional", "retracted"]
    (again,) = standing(net.feed([p for p in net.picks() if p not in picks]), "event")
    assert again.id != events[0].id


def test_an_event_ends_when_the_feed_stops_and_late_picks_start_no_other():
    net = Net([*RING_KM, (35, -20), (-30, 30), (40, 5)])
    late = [p for p in net.picks() if p.station > "XX.S5"]
    net.feed([p for p in net.picks() if p not in late], finish=False)
    assert [event.state for event in net.stage.receive([], START + 90)] == ["final"]
    assert net.stage.receive(late, START + 91) + net.stage.finish() == []


@pytest.mark.parametrize("km_s", [9, 15, 24])
def test_a_distant_earthquake_gives_no_local_event(km_s):
    places = np.random.default_rng(1).uniform(-40, 40, (12, 2))
    net = Net(places)
    picks = [
        pick(code, "P", START + place @ [0.6, 0.8] / km_s)
        for code, place in zip(net.places, places, strict=True)
    ]
    assert not standing(net.feed(sorted(picks, key=lambda p: p.time)), "event")


def test_a_large_earthquake_is_one_event_whose_magnitude_is_a_lower_bound():
    (event,) = standing(replay(scene(duration_s=110, earthquake=[quake(magnitude=6.5)])), "event")
    assert event.magnitude_is_lower_bound
    assert event.magnitude > 5


def test_magnitude_comes_early_from_pd_and_then_from_ml_with_its_distance_term():
    synthetic = scene(earthquake=[quake(magnitude=3)])
    events = of(replay(synthetic), "event")
    assert (events[0].magnitude_type, events[-1].magnitude_type) == ("Mpd", "ML")
    assert events[-1].magnitude == pytest.approx(3, abs=0.5)
    assert of(replay(synthetic, magnitude={"constant": -1.09}), "event")[
        -1
    ].magnitude == pytest.approx(events[-1].magnitude + 1)
    synthetic.inventory.channels.clear()
    assert of(replay(synthetic), "event")[-1].magnitude is None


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


def test_locate_uses_the_depth_phases_of_a_pick_file(tmp_path):
    net, rows = Net(model={"name": "wadati-fit"}), ["station,phase,time"]
    for code, place in net.places.items():
        far = np.array([distance_km(PLANE.place(250, 20), place)])
        for phase in ("P", "pP", "S"):
            rows.append(f"{code},{phase},{START + net.table.rays.times(phase, 24, far)[0]:.2f}")
    (tmp_path / "p.csv").write_text("\n".join(rows))
    places = (f"{code},{lat},{lon}" for code, (lat, lon) in net.places.items())
    (tmp_path / "s.csv").write_text("\n".join(["station,lat,lon", *places]))
    (event,) = jsonl(
        "locate", tmp_path / "p.csv", "--inventory", tmp_path / "s.csv", "--model", "wadati-fit"
    )
    assert (event["depth_source"], event["depth_km"]) == (
        "depth-phases",
        pytest.approx(24, abs=1.5),
    )


def test_noise_and_bursts_on_twenty_stations_give_no_event():
    counts = noise_and_bursts(0.5, seed=3)
    assert counts["trigger"] > 20
    assert counts["event"] == 0
