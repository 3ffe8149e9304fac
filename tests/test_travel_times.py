import csv
from pathlib import Path

import numpy as np
import obspy
import pytest
from obspy.geodetics import gps2dist_azimuth
from obspy.taup import TauPyModel

from harness.processes import jsonl, onsetd
from monitor.earth.depth_phases import DelayReading
from monitor.earth.geodesy import Plane, azimuth_difference_deg, distance_and_azimuth, earth_centred
from monitor.earth.models import BUILT_IN, Layer, from_layers
from monitor.earth.rays import Rays
from monitor.earth.travel_times import TravelTimeTable
from monitor.errors import OnsetdError
from monitor.formats.velocity_models import load_model
from monitor.network.location.depth_phases import depth_from_readings
from monitor.network.location.kernels import READING
from monitor.network.location.prediction import travel_times_s

PAPERS = Path(__file__).with_name("papers")


def rows(name):
    return list(csv.DictReader((PAPERS / f"{name}.csv").read_text().splitlines()))


def time(rays, phase, depth, distance):
    return rays.times(phase, float(depth), np.array([float(distance)]))[0]


@pytest.mark.parametrize(("flat", "tolerance"), [("true", 0.25), ("false", 0.6)])
def test_the_command_gives_all_of_matsumotos_table(flat, tolerance):
    table = {
        (float(r["depth_km"]), float(r["distance_km"])): float(r["p_time_s"])
        for r in rows("matsumoto-table4")
    }
    depths, distances = (",".join(map(str, set(values))) for values in zip(*table, strict=True))
    printed = jsonl(
        "traveltime",
        "--model",
        "a30",
        "--set",
        f"model.flat={flat}",
        "--depth",
        depths,
        "--distance",
        distances,
    )
    ours = {(row["depth_km"], row["distance_km"]): row["time_s"] for row in printed}
    assert len(table) == 500
    assert {key: ours[key] for key in table} == pytest.approx(table, abs=tolerance)


def test_reflections_have_the_delays_of_1934_and_no_pp_inside_its_first_distance():
    rays = Rays(BUILT_IN["wadati-fit"])
    for row in rows("sagisaka-takehana-delays"):
        phase, place = row["phase"], (row["depth_km"], row["distance_km"])
        delay = time(rays, phase, *place) - time(rays, "P", *place)
        assert delay == pytest.approx(
            float(row["delay_after_p_s"]), abs={"pP": 0.6, "PP": 0.9}[phase]
        )
    for depth, first in {10: 80, 20: 140, 30: 220, 40: 325, 50: 457}.items():
        assert np.isnan(time(rays, "pP", depth, 0.7 * first))


@pytest.mark.parametrize("model", ["iasp91", f"{obspy.__path__[0]}/taup/data/iasp91.tvel"])
def test_iasp91_agrees_with_taup(model):
    rays, taup = Rays(load_model(model)), TauPyModel("iasp91")
    for phase, names in {"P": ["p", "P", "Pn"], "S": ["s", "S", "Sn"], "sP": ["sP"]}.items():
        for depth in (2, 19, 33, 120)[: 3 if phase == "sP" else 4]:
            for distance in (3, 70, 160, 400)[phase == "sP" :]:
                theirs = taup.get_travel_times(depth, distance / 111.195, names)[0].time
                assert time(rays, phase, depth, distance) == pytest.approx(theirs, abs=0.05)


def test_branches_and_crossover_of_two_layers_are_the_textbooks():
    rays = Rays(from_layers([Layer(0, 6, 3.5), Layer(30, 8, 4.6)]), flat=True)
    assert time(rays, "P-direct", 0, 300) == pytest.approx(50, abs=0.01)
    assert time(rays, "P-head", 0, 100) == pytest.approx(100 / 8 + 60 * np.sqrt(1 / 36 - 1 / 64))
    assert np.isnan(time(rays, "P-head", 0, 60))
    assert rays.crossovers("P", 0) == [pytest.approx((30, 60 * np.sqrt(7)), abs=0.2)]
    assert time(rays, "S-P", 10, 0) == pytest.approx(10 / 3.5 - 10 / 6)


def test_multiple_reflections_in_a_gradient_are_sums_of_arcs():
    rays = Rays(from_layers([Layer(0, 4, 2.3, 0.05, 0.03)]), flat=True)
    arc = lambda distance: 40 * np.arcsinh(0.05 * distance / 8)  # noqa: E731
    for phase, legs in {"P": 1, "PP": 2, "pPP": 2, "PPP": 3}.items():
        assert time(rays, phase, 0, 150) == pytest.approx(legs * arc(150 / legs), abs=0.03)


def test_a_low_velocity_zone_delays_the_head_wave_and_carries_none():
    rays = Rays(from_layers([Layer(0, 6, 3.5), Layer(10, 5, 2.9), Layer(20, 8, 4.6)]), flat=True)
    delay = 20 * (np.sqrt(1 / 36 - 1 / 64) + np.sqrt(1 / 25 - 1 / 64))
    assert time(rays, "P", 0, 300) == pytest.approx(300 / 8 + delay)
    assert [crossover.top_km for crossover in rays.crossovers("P", 0)] == [20]


def test_tables_are_cached_and_allow_for_elevation(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    model = from_layers([Layer(0, 5, 3)])
    TravelTimeTable(model, flat=True)
    monkeypatch.setattr(Rays, "times", None)
    table, reading = TravelTimeTable(model, flat=True), np.zeros(1, READING)
    reading["east_km"], reading["elevation_km"] = 4, 2
    (travel_s,) = travel_times_s(table, np.array([0, 0, 1.0, 0]), reading)
    assert travel_s == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("m.csv", "top_km,vp,vs,vp_gradient,vs_gradient\n0,5,3,0.1,0.05\n10,7,4,,\n"),
        ("m.nd", "0 5 3 2.6\n10 6 3.5 2.7\nmantle\n10 7 4 3.3\n700 7 4 3.3\n"),
        ("m.tvel", "P\nS\n0 5 3 2.6\n10 6 3.5 2.7\n10 7 4 3.3\n700 7 4 3.3\n"),
        ("nll.in", "CONTROL 1 54321\nLAYER 0 5 0.1 3 0.05 2.7 0\nLAYER 10 7 0 4 0 2.7 0\n"),
    ],
)
def test_each_model_format_gives_the_same_times(tmp_path, name, text):
    (tmp_path / name).write_text(text)
    rays = Rays(load_model(str(tmp_path / name)), flat=True)
    assert time(rays, "P", 17, 0) == pytest.approx(10 * np.log(6 / 5) + 1, abs=1e-3)
    assert time(rays, "S", 17, 0) == pytest.approx(20 * np.log(3.5 / 3) + 7 / 4, abs=1e-3)


def test_a_model_in_metres_a_second_is_refused_by_row(tmp_path):
    (tmp_path / "m.csv").write_text("top_km,vp\n0,5.5\n4,6000\n")
    with pytest.raises(OnsetdError, match="row 3: vp 6000"):
        load_model(str(tmp_path / "m.csv"))


def test_nomograms_are_drawn(tmp_path):
    assert onsetd("traveltime", "--model", "a30", "--plot", tmp_path / "n.svg").returncode == 0
    assert "S-P nomogram" in (tmp_path / "n.svg").read_text()


def test_the_depth_command_finds_the_depths_of_the_paper():
    found = jsonl("depth", PAPERS / "sagisaka-takehana-readings.csv", "--model", "wadati-fit")
    depths = {row["event"]: row["depth_km"] for row in found}
    assert depths == pytest.approx({"noto-1933": 16, "doshi-1931-06": 30, "kii-1933": 10}, abs=4)


def test_the_distance_of_first_appearance_counts_both_ways():
    rays, seen = Rays(BUILT_IN["wadati-fit"]), [DelayReading(far, 5.5) for far in (310, 340, 370)]
    alone = depth_from_readings(rays, seen).depth_km
    unseen = [DelayReading(far, None) for far in (155, 165, 170, 180, 190, 200)]
    assert alone == pytest.approx(20, abs=2)
    assert depth_from_readings(rays, seen + unseen).depth_km > alone + 5
    assert depth_from_readings(rays, [DelayReading(90, 5.5)] * 3).depth_km < alone - 3


@pytest.mark.parametrize(
    ("start", "end"), [((35, 135), (37, 138)), ((-17, 179.8), (-16, -179.1)), ((89, 0), (88, 170))]
)
def test_geodesy_agrees_with_obspy(start, end):
    metres, azimuth, _ = gps2dist_azimuth(*start, *end)
    ours, plane = distance_and_azimuth(start, end), Plane(*start)
    assert ours[0] == pytest.approx(metres / 1000, abs=0.02)
    assert abs(azimuth_difference_deg(ours[1], azimuth)) < 0.01
    assert plane.place(*plane.project(earth_centred(*end))) == pytest.approx(end, abs=1e-3)
