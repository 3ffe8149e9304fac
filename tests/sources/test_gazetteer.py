import gzip
import json

import numpy as np
import pytest

from monitor.earth.geodesy import distance_km
from monitor.sources.gazetteer import gazetteer, name_place, read_towns


@pytest.mark.parametrize(
    ("point", "words"),
    [
        ((35.7053, -117.5038), "11 km SW of Searles Valley"),
        ((35.7053, 242.4962), "11 km SW of Searles Valley"),
        ((-16.8, -179.9), "of Labasa"),
        ((64.1355, -21.8954), "1 km"),
        ((-48, -123), "of Hanga Roa"),
        ((90, 0), "N of Longyearbyen"),
    ],
)
def test_a_point_is_named_by_the_nearest_town(point, words):
    assert words in name_place(*point)


def test_the_largest_towns_of_a_box_run_on_over_the_date_line():
    towns = {town.name: town.longitude for town in gazetteer().largest(-22, -12, 175, 190, 12)}
    assert (round(towns["Suva"]), round(towns["Apia"])) == (178, 188)


@pytest.fixture
def towns(tmp_path):
    points = np.random.default_rng(0).uniform((-80, -180), (80, 180), (2000, 2)).round(3).tolist()
    listed = [
        {"city": f"Å{n}", "latitude": north, "longitude": east, "population": n}
        for n, (north, east) in enumerate(points)
    ]
    (tmp_path / "towns.gz").write_bytes(gzip.compress(json.dumps(listed).encode()))
    return tmp_path / "towns.gz", listed


def test_the_search_agrees_with_trying_every_town(towns, tmp_path):
    found = read_towns(towns[0], tmp_path / "copy")
    for point in np.random.default_rng(1).uniform((-90, -180), (90, 180), (15, 2)).tolist():
        least_km = min(distance_km(point, (t["latitude"], t["longitude"])) for t in towns[1])
        assert int(found.name_place(*point).split()[0]) == pytest.approx(least_km, rel=0.01, abs=1)


def test_the_copy_spares_the_source_and_a_damaged_one_is_made_anew(towns, tmp_path):
    source, copy = towns[0], tmp_path / "copy"
    words, whole = read_towns(source, copy).name_place(10, 10), copy.read_bytes()
    assert read_towns(tmp_path / "missing", copy).name_place(10, 10) == words
    for damaged in (b"", whole[:5000], whole[:5000] + bytes(8) + whole[5008:]):
        copy.write_bytes(damaged)
        assert read_towns(source, copy).name_place(10, 10) == words
        assert copy.read_bytes()[5000:5008] == whole[5000:5008]
    assert read_towns(source, source / "unwritable").name_place(10, 10) == words
