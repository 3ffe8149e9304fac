import numpy as np
import pytest

from harness.processes import jsonl
from monitor.earth.geodesy import distance_and_azimuth, distance_km
from tests.support.picks import Net
from tests.support.scenes import PLANE, START


@pytest.mark.parametrize("flags", [[], ["--associate"], ["--method", "three-station"]])
def test_locate_finds_the_source_of_the_true_picks(data_set, flags):
    (event,) = jsonl(
        "locate", data_set / "picks.csv", "--inventory", data_set / "stations.csv", *flags
    )
    assert (event["latitude"], event["longitude"], event["depth_km"] / 100) == pytest.approx(
        (35, 135, 0.1), abs=0.005
    )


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
