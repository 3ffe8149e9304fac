import pytest

from monitor.earth.instruments.units import ground_units, is_ground_motion


@pytest.mark.parametrize(
    ("names", "expected"),
    [
        (["M/S", "m/sec", "meters/second", "m s-1", "Metres per second"], (1, 1)),
        (["M/S**2", "m/s^2", "M/S/S", "m/s²", "M/(SEC**2)"], (1, 2)),
        (["nm/s", "NANOMETERS/SECOND"], (1e-9, 1)),
        (["um", "µm"], (1e-6, 0)),
        (["gal", "CM/S**2"], (0.01, 2)),
        (["g"], (9.80665, 2)),
    ],
)
def test_spellings_of_ground_motion(names, expected):
    assert {ground_units(name) for name in names} == {expected}


def test_other_quantities_are_told_from_units_that_say_nothing():
    assert {is_ground_motion(name) for name in ("Pa", "hPa", "rad/s", "m/m", "nT")} == {False}
    assert {is_ground_motion(name) for name in ("", "V", "counts", "unknown")} == {None}
