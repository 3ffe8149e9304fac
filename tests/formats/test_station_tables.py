from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from harness.datasets import read_inventory
from monitor.errors import OnsetdError
from monitor.formats.inventories import parse_inventory

CLEAN = "network,station,latitude,longitude,elevation_m\nNA,0123,35.5249,-117.3645,1340\n"


def read(tmp_path, text, encoding="utf-8"):
    (tmp_path / "s.csv").write_bytes(text.encode(encoding))
    return read_inventory([tmp_path / "s.csv"])


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (CLEAN, "utf-8-sig"),
        (CLEAN.replace("\n", "\r\n"), "utf-16"),
        ("観測点一覧\n\n" + CLEAN, "cp932"),
        ("Réseau sismique\n" + CLEAN + ",,,,\n", "cp1252"),
        ("Net;Sta;Lat;Lon;Elev\nNA;0123;35,5249;-117,3645;1340\n", "utf-8"),
        (
            "#Network|Station|Latitude|Longitude|Elevation|SiteName\n"
            "NA|0123|35.5249|-117.3645|1340|A, b\n",
            "utf-8",
        ),
    ],
)
def test_a_station_list_reads_alike_however_it_was_saved(tmp_path, text, encoding):
    station = read(tmp_path, text, encoding).station("NA.0123", 0)
    assert (station.latitude, station.longitude, station.elevation_m) == (35.5249, -117.3645, 1340)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (CLEAN.replace("1340", '"1,340"'), "row 2: .*decimals or thousands"),
        (CLEAN.replace("35.5249", "35,5249"), "row 2: 6 values under 5"),
        (CLEAN.replace("35.5249", "135"), "row 2: latitude 135 is outside"),
        (CLEAN.replace("0123", "a/b"), "row 2: .*not a station code"),
        (CLEAN.replace("NA,", "#REF!,"), "row 2: .*not a station code"),
        (CLEAN.replace("latitude", "y"), "no column named latitude"),
        ('<!DOCTYPE x [<!ENTITY a "b">]><FDSNStationXML>&a;</FDSNStationXML>', "entities"),
    ],
)
def test_what_is_unclear_is_refused_by_row_and_cause(tmp_path, text, words):
    with pytest.raises(OnsetdError, match=words):
        read(tmp_path, text)


@given(st.text("0123456789.,;-e\"' \t\nA°", max_size=40), st.sampled_from(",;\t "))
def test_tables(rows, delimiter):
    with suppress(OnsetdError):
        epochs = parse_inventory(
            delimiter.join(["station", "lat", "lon"]) + f"\nA{delimiter}{rows}", "t"
        )
        assert all(abs(epoch.latitude) <= 90 for epoch in epochs)
