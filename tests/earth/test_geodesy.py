import pytest
from obspy.geodetics import gps2dist_azimuth

from monitor.earth.geodesy import Plane, azimuth_difference_deg, distance_and_azimuth, earth_centred


@pytest.mark.parametrize(
    ("start", "end"), [((35, 135), (37, 138)), ((-17, 179.8), (-16, -179.1)), ((89, 0), (88, 170))]
)
def test_geodesy_agrees_with_obspy(start, end):
    metres, azimuth, _ = gps2dist_azimuth(*start, *end)
    ours, plane = distance_and_azimuth(start, end), Plane(*start)
    assert ours[0] == pytest.approx(metres / 1000, abs=0.02)
    assert abs(azimuth_difference_deg(ours[1], azimuth)) < 0.01
    assert plane.place(*plane.project(earth_centred(*end))) == pytest.approx(end, abs=1e-3)
