import pytest

from monitor.formats.names import split_label, split_name, stream_from_file


@pytest.mark.parametrize(
    ("name", "codes"),
    [
        ("CLC", ("", "CLC", "", "")),
        ("CLC.mseed", ("", "CLC", "", "")),
        ("CI.CLC.", ("CI", "CLC", "", "")),
        ("CI.CLC.00", ("CI", "CLC", "00", "")),
        ("CI.CLC.HHZ", ("CI", "CLC", "", "HHZ")),
        ("CI.CLC..HH", ("CI", "CLC", "", "HH-")),
        ("CI.CLC..HH?", ("CI", "CLC", "", "HH-")),
        ("BO.AKT013..UD", ("BO", "AKT013", "", "UD")),
    ],
)
def test_a_name_is_split_into_its_codes(name, codes):
    assert split_name(name) == codes


def test_an_underscore_ends_a_network_only_in_a_label_that_could_begin_with_one():
    assert [split_label(label)[:2] for label in ("CI_CLC", "A_1", "WELL_12")] == [
        ("CI", "CLC"),
        ("", "A_1"),
        ("", "WELL_12"),
    ]


@pytest.mark.parametrize(
    ("codes", "stream"),
    [
        (("XX", "N.ABCH", "", "U"), "N.ABCH..U"),
        (("XX", "A_1", "--", "HHZ"), "XX.A-1..HHZ"),
        (("XX", "ABC__", "__", "S Z"), "XX.ABC..SZ"),
    ],
)
def test_odd_codes_are_mended(codes, stream):
    assert stream_from_file(*codes) == stream
