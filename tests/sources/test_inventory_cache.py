import pytest

from monitor.config import Settings
from monitor.sources import inventory as source
from tests.support.files import obspy_sample


@pytest.fixture
def load(tmp_path, monkeypatch):
    """Gives the inventory, and whether the files were read for it."""
    (folder := tmp_path / "stations").mkdir()
    (folder / "a").write_bytes(obspy_sample("io/xseed", "dataless.seed.BW_FURT").read_bytes())
    (folder / "b").write_text("station,channel,lat,lon\nB,HHZ,1,2\nB,HNZ,1.001,2\nC,,95,0")
    parse, calls = source.parse_inventory, []
    monkeypatch.setattr(source, "_WORTH_CACHING_S", 0)
    monkeypatch.setattr(source, "parse_inventory", lambda *a: calls.append(a) or parse(*a))

    def load():
        calls.clear()
        return source.load_inventory(Settings(inventory=str(folder), data_dir=tmp_path)), bool(
            calls
        )

    return load


def test_a_second_start_gets_the_same_inventory_and_warnings_without_reading(load):
    (first, was_read), (second, was_read_again) = load(), load()
    assert (first, was_read, was_read_again) == (second, True, False)
    assert "row 4" in second.warnings[0]


def test_a_changed_file_or_a_damaged_cache_is_read_anew(load, tmp_path):
    first, _ = load()
    (cached,) = (tmp_path / "cache").iterdir()
    cached.write_text('{"epochs": [7]}')
    assert load() == (first, True)
    (tmp_path / "stations" / "b").write_text("station,lat,lon\nB,3,2")
    assert load()[0].station(".B", 0).latitude == 3
