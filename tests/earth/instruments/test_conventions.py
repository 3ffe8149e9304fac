import pytest

from monitor.earth.instruments.conventions import orient
from monitor.earth.instruments.epochs import ChannelEpoch


def roles(codes, dips=(), **more):
    dips = dips or [None] * len(codes.split())
    stated = [
        ChannelEpoch(code=f"XX.A..{code}", dip_deg=dip, **more)
        for code, dip in zip(codes.split(), dips, strict=True)
    ]
    channels, assumption = orient(stated)
    letters = "".join("V" if c.is_vertical else "H" if c.is_horizontal else "-" for c in channels)
    return letters + "?" * bool(assumption)


@pytest.mark.parametrize(
    ("codes", "expected"),
    [
        ("HHZ HHN HHE", "VHH"),
        ("EHZ EH1 EH2", "VHH"),
        ("EHZ EH2 EH3", "VHH"),
        ("HHZ HHR HHT", "VHH"),
        ("Z X Y", "VHH"),
        ("DP1 DP2 DP3", "VHH?"),
        ("DP1 DP2", "HH"),
        ("UD NS EW", "VHH"),
        ("UD1 NS1 EW1", "VHH"),
        ("U N E", "VHH"),
        ("HHU HHV HHW", "---"),
        ("HHU", "-"),
        ("SBZ", "V"),
        ("HJZ HJN HJE", "---"),
        ("HDZ", "-"),
    ],
)
def test_codes_give_roles(codes, expected):
    assert roles(codes) == expected


@pytest.mark.parametrize(
    ("codes", "dips", "expected"),
    [
        ("DP1 DP2 DP3", [None, None, -90], "HHV"),
        ("DP1 DP2 DP3", [-90, -90, -90], "VVV"),
        ("HHZ HHN HHE", [0, 0, -90], "HHV"),
        ("HHZ HHN HHE", [0, 0, 0], "VHH"),
        ("HHZ HHN HHE", [0, 90, 90], "VHH?"),
        ("HDF", [-90], "-"),
    ],
)
def test_dips_come_before_codes_unless_they_cannot_be_right(codes, dips, expected):
    assert roles(codes, dips) == expected


def test_units_come_before_the_instrument_code_unless_it_shares_them():
    assert (roles("ACZ", is_ground_motion=True), roles("HMZ", is_ground_motion=True)) == ("V", "-")
    assert roles("HHZ", is_ground_motion=False) == "-"
