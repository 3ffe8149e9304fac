import pytest

from monitor.core.times import parse_time


@pytest.mark.parametrize(
    "text",
    [
        "2019/07/04 17:02:55.5",
        "20190704T170255.5",
        "04.07.2019 17:02:55,5",
        "4 Jul 2019 5:02:55.5 PM",
        "2019-07-05 02:02:55.5 UTC+9",
        "1562259775.5",
    ],
)
def test_spellings_of_a_time(text):
    assert parse_time(text) == 1562259775.5


@pytest.mark.parametrize(
    "text", ["04/07/2019 17:02:55", "17:02:55", "2019-07-04 17:02 PST", "soon"]
)
def test_unclear_times_are_refused(text):
    with pytest.raises(ValueError, match="write it as"):
        parse_time(text)


@pytest.mark.parametrize("text", ["9" * 30 + " m", "4 July 2019" + " " * 100 + "17:02"], ids=len)
def test_text_that_would_break_or_stall_the_loose_reader_is_no_time(text):
    with pytest.raises(ValueError, match="is not a time"):
        parse_time(text)
