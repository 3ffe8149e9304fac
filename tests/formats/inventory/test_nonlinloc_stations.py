import pytest

from tests.support.files import inventory_of


@pytest.mark.parametrize(
    "line",
    [
        "GTSRCE ABC LATLON -35.5 -117.25 0.0 0.775",
        "locsrce\tXX_ABC\tlatlon\t\u221235,5\t-117,25\t0,225\t1,0",
        "GTSRCE,ABC,LATLON,-35.5,-117.25,-0.775,0",
        "GTSRCE XX.ABC. LATLONDM 35 30 S 117 15 W 0 0.775",
        "GTSRCE XX_ABC_--_HHZ LATLONDS 35 29 60 S 117 15 0 W 0 0.775",
    ],
)
def test_each_way_to_give_a_position_is_read(tmp_path, line):
    inventory = inventory_of(tmp_path, f"# GTSRCE OLD LATLON 1 1 0 0\nCONTROL 1 54321\n{line}")
    s = inventory.station("XX.ABC", 0)
    assert (s.latitude, s.longitude, s.elevation_m) == pytest.approx((-35.5, -117.25, 775))
    assert (len(inventory.stations), inventory.warnings) == (1, [])


def test_delays_are_corrections_and_what_is_unclear_is_named(tmp_path):
    inventory = inventory_of(
        tmp_path,
        "LOCDELAY A S 12 0.3\nGTSRCE A LATLON 35 135 0 0\nGTSRCE B XYZ 1 2 0 0\n"
        "GTSRCE C LATLON 35 135 0 775",
    )
    assert (list(inventory.stations), inventory.station("XX.A", 0).s_correction_s) == ([".A"], 0.3)
    assert "row 3: give its position as LATLON" in inventory.warnings[0]
    assert "row 4: elevation in km 775 is outside" in inventory.warnings[1]
