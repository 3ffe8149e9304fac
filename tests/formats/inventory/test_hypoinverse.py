import pytest

from tests.support.files import inventory_of

SECOND = "ABC   XX ZHHZ  35 30.0000N117 15.0000W 7750.2     0.10  0.00  0.00  0.00 3  0.00--HHZ"


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        (SECOND, (35.5, -117.25, 775, 0.1)),
        (SECOND[:42].replace("N", " ").replace("W", " "), (35.5, -117.25, 775, 0)),
        ("ABC   XX  HHZ   5  3.0000S  7  1.5000E1200".ljust(85) + "-", (-5.05, 7.025, -1200, 0)),
        ("ABC  35 30.00N117 15.00W 7750.2    -0.20", (35.5, -117.25, 775, -0.2)),
        ("  ABC 3530.00S11715.00E 775  0.30", (-35.5, 117.25, 775, 0.3)),
    ],
)
def test_each_layout_is_read(tmp_path, line, expected):
    s = inventory_of(tmp_path, f"```\r\n{line}\r\n```\r\n", "utf-16").station("XX.ABC", 0)
    assert (s.latitude, s.longitude, s.elevation_m, s.p_correction_s) == pytest.approx(expected)
    assert s.s_correction_s == pytest.approx(3**0.5 * s.p_correction_s)


@pytest.mark.parametrize("line", [SECOND.replace("35 30", "5 30"), SECOND[:38] + "-1234"])
def test_a_line_out_of_its_columns_is_named_and_not_guessed_at(tmp_path, line):
    inventory = inventory_of(tmp_path, f"{SECOND}\n{line.replace('ABC', 'BAD')}")
    assert list(inventory.stations) == ["XX.ABC"]
    assert "row 2: its fields are not in the columns" in inventory.warnings[0]


def test_a_borehole_channel_keeps_its_own_elevation(tmp_path):
    inventory = inventory_of(
        tmp_path, f"{SECOND}\n{SECOND.replace('HHZ', 'DPZ').replace('775', '575')}"
    )
    heights = [inventory.position("XX.ABC", 0, f"XX.ABC..{c}").elevation_m for c in ("HHN", "DP1")]
    assert heights == [775, 575]
