from itertools import permutations

import pytest

from monitor.core.times import parse_time
from tests.support.files import inventory_of
from tools.harness.datasets import read_inventory

HEAD = "network,station,channel,latitude,longitude,sensitivity,units,start,end\n"
STREAM = "XX.A..HHZ"


def row(gain, start, end="", latitude=35):
    return f"XX,A,HHZ,{latitude},135,{gain},m/s,{start},{end}\n"


def gains(inventory, *years):
    epochs = (inventory.channel(STREAM, parse_time(f"{year}-06-01")) for year in years)
    return [epoch.response and epoch.response.gain for epoch in epochs]


@pytest.mark.parametrize(
    "rows",
    [*permutations([row(1e8, "2005-01-01"), row(6e8, "2012-01-01"), row(3e9, "2020-01-01")])],
)
def test_the_newest_epoch_that_has_begun_counts_in_any_order(tmp_path, rows):
    inventory = inventory_of(tmp_path, HEAD + "".join(rows))
    assert gains(inventory, 2004, 2008, 2015, 2024) == [None, 1e8, 6e8, 3e9]
    assert "from 2005-01-01 and from 2012-01-01 overlap" in " ".join(inventory.warnings)


def test_an_old_open_epoch_does_not_return_when_the_newer_one_ends(tmp_path):
    text = HEAD + row(1e8, "2005-01-01") + row(6e8, "2012-01-01", "2018-01-01")
    assert gains(inventory_of(tmp_path, text), 2015, 2019) == [6e8, None]


@pytest.mark.parametrize(
    "rows",
    [
        row(1e8, "2005-01-01", "2012-01-01") + row(6e8, "2012-01-01"),
        row(6e8, "2005-01-01") + row(6e8, "2012-01-01"),
        row(6e8, "2012-01-01") + row(6.1e8, "2012-01-01"),
    ],
)
def test_epochs_that_follow_each_other_or_agree_are_not_remarked_on(tmp_path, rows):
    inventory = inventory_of(tmp_path, HEAD + rows)
    assert (gains(inventory, 2015), inventory.warnings) == ([6e8], [])


def test_two_gains_from_one_date_give_no_amplitudes(tmp_path):
    inventory = inventory_of(tmp_path, HEAD + row(1e8, "2012-01-01") + row(6e8, "2012-01-01"))
    epoch = inventory.channel(STREAM, parse_time("2015-01-01"))
    assert (epoch.response, epoch.is_vertical) == (None, True)
    assert epoch.contradiction == "it is listed twice from 2012-01-01, with different gains"


def test_a_station_that_has_moved_is_at_its_newest_position(tmp_path):
    text = HEAD + row(6e8, "2005-01-01") + row(6e8, "2012-01-01", latitude=35.5)
    inventory = inventory_of(tmp_path, text)
    places = [inventory.position("XX.A", parse_time(f"{year}-01-01")) for year in (2008, 2015)]
    assert [place.latitude for place in places] == [35, 35.5]
    assert "overlap; the newer is used" in " ".join(inventory.warnings)


def old_and_new_files(folder):
    folder.mkdir()
    (old := folder / "a.csv").write_text(HEAD + row(1e8, "2005-01-01"))
    (new := folder / "b.csv").write_text(HEAD + row(6e8, "2012-01-01"))
    return old, new


def test_the_files_of_a_folder_count_as_one(tmp_path):
    old_and_new_files(tmp_path / "stations")
    inventory = read_inventory([tmp_path / "stations"])
    assert gains(inventory, 2008, 2015) == [1e8, 6e8]
    assert "overlap" in " ".join(inventory.warnings)


def test_an_earlier_source_still_counts_but_the_response_that_it_hides_is_named(tmp_path):
    old, new = old_and_new_files(tmp_path / "stations")
    hidden, corrected = read_inventory([old, new]), read_inventory([new, old])
    assert (gains(hidden, 2015), gains(corrected, 2015)) == ([1e8], [6e8])
    assert "its response from 2012-01-01 is not used" in " ".join(hidden.warnings)
    assert corrected.warnings == []
