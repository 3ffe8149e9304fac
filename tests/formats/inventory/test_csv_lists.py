from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from monitor.errors import OnsetdError
from monitor.formats.inventory.reading import parse_inventory
from monitor.formats.remarks import Remarks
from tests.support.files import inventory_of

CLEAN = "network,station,latitude,longitude,elevation_m\nNA,0123,35.5249,-117.3645,1340\n"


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
    station = inventory_of(tmp_path, text, encoding).station("NA.0123", 0)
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
        inventory_of(tmp_path, text)


@given(st.text("0123456789.,;-e\"' \t\nA°", max_size=40), st.sampled_from(",;\t "))
def test_tables(rows, delimiter):
    with suppress(OnsetdError):
        epochs = parse_inventory(
            (delimiter.join(["station", "lat", "lon"]) + f"\nA{delimiter}{rows}").encode(),
            "t",
            Remarks(),
        )
        assert all(abs(epoch.latitude) <= 90 for epoch in epochs)


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ("NA,B,95,0,0", "row 3: latitude 95 is outside -90 to 90; skipped"),
        ("NA,B,1,2,3,4", "row 3: 6 values under 5 column names"),
        ("NA,0123,1,2,3", "row 3: NA.0123 is listed twice with different values; skipped"),
    ],
)
def test_a_bad_row_is_named_and_the_rest_loads(tmp_path, row, words):
    inventory = inventory_of(tmp_path, f"{CLEAN}{row}\nNA,C,1,2,3\n")
    assert [s.latitude for own in inventory.stations.values() for s in own] == [35.5249, 1]
    assert words in inventory.warnings[0]


@pytest.mark.parametrize(
    ("header", "elevation_m"),
    [("Elevation|Depth|SensorDescription", 1671), ("elevation_m|depth_m|note", 1526)],
)
def test_only_fdsn_text_has_taken_the_depth_off_already(tmp_path, header, elevation_m):
    text = f"#Network|Station|Channel|Latitude|Longitude|{header}\nIU|A|BHZ|34|-106|1671|145|\n"
    inventory = inventory_of(tmp_path, text)
    assert inventory.position("IU.A", 0, "IU.A..BHZ").elevation_m == elevation_m


@pytest.mark.parametrize(
    "text",
    [
        "id,longitude,latitude,elevation(m)\nCI.CLC..HH,-117,35,775",
        "id,latitude,longitude,elevation\nCI.CLC.,35,-117,775",
        "id,net,sta,lat,lon,elev\n1,CI,CLC,35,-117,775",
    ],
)
def test_an_id_names_the_station_unless_another_column_does(tmp_path, text):
    assert inventory_of(tmp_path, text).position("CI.CLC", 0).elevation_m == 775
