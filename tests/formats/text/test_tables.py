import pytest

from monitor.errors import OnsetdError
from monitor.formats.text.tables import Table

COLUMNS = {"station": "", "elevation_m": "elevation"}


def stations(text):
    return [row.text("station") for row in Table(text, "t.csv", COLUMNS, list(COLUMNS)).rows]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("station,elevation\n,m\nA,1\nSUM,2", "t.csv, row 2: a row of units"),
        ("station,elevation\n[code],[m]\nA,1\nSUM,2", "t.csv, row 2: a row of units"),
        ("station,elevation\nA,1\nSUM,2\nTotal,3\n", "t.csv, row 4: a row of totals"),
        ("station,elevation\nA,1\nSUM,2\nCount,\n", "t.csv, row 4: a row of totals"),
        ("```csv\nstation,elevation\nA,1\nSUM,2\n```\n", ""),
        ("| station | elevation |\n|---|--:|\n| A | 1 |\n| SUM | 2 |", ""),
    ],
)
def test_rows_that_are_no_data_are_left_out(text, words, caplog):
    assert stations(text) == ["A", "SUM"]
    assert words in caplog.text and bool(words) == bool(caplog.text)


def test_a_row_of_other_units_is_refused():
    with pytest.raises(OnsetdError, match="row 2: the unit is km, but elevation_m is in m"):
        stations("station,elevation\n,km\nA,1.2")


def test_a_column_in_other_units_is_named(caplog):
    Table("station,Elevation (ft)\nA,1200", "t.csv", COLUMNS, ["station"])
    assert "row 1: 'Elevation (ft)' is ignored; give it as elevation_m" in caplog.text
