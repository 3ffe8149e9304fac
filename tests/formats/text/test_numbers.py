import pytest

from monitor.formats.text.numbers import decimal_marks, parse_number


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("627,000,000", 627e6),
        ("627.000.000", 627e6),
        ("627 000 000", 627e6),
        ("1,340.5", 1340.5),
        ("1.340,5", 1340.5),
        ("35,81°", 35.81),
    ],
)
def test_a_number_that_has_one_reading_needs_no_help_from_its_file(text, value):
    assert parse_number("gain", text, {"."}) == value


@pytest.mark.parametrize("text", ["1,23,456", "1.2.3", "1_000", "inf"])
def test_what_is_no_number_is_named(text):
    with pytest.raises(ValueError, match=r"gain .* is not a number"):
        parse_number("gain", text, {"."})


def test_the_other_cells_settle_one_mark_before_three_digits():
    assert parse_number("depth", "1,340", decimal_marks(["35,8", "1,340"], ";")) == 1.34
    with pytest.raises(ValueError, match="decimals or thousands"):
        parse_number("depth", "1,340", decimal_marks(["35.8", "1,340"], ";"))
