import obspy
import pytest

from monitor.errors import OnsetdError
from tests.support.files import inventory_of, obspy_sample
from tools.harness.datasets import read_inventory

DATALESS = obspy_sample("io/xseed", "dataless.seed.BW_FURT")
RESP = obspy_sample("io/xseed", "RESP.BW.FURT..EHZ")
TIME = 1.3e9


def test_dataless_seed_gives_what_its_stationxml_does(tmp_path):
    obspy.read_inventory(DATALESS).write(str(tmp_path / "s.xml"), "STATIONXML")
    seed, xml = read_inventory([DATALESS]), read_inventory([tmp_path / "s.xml"])
    assert (seed.stations, seed.channels) == (xml.stations, xml.channels)
    assert seed.channel("BW.FURT..EHZ", TIME).response.corner_hz == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_resp_gives_a_response_and_no_position(tmp_path, encoding):
    inventory = inventory_of(tmp_path, RESP.read_text().replace("\n", "\r\n"), encoding)
    gains = [
        i.channel("BW.FURT..EHZ", TIME).response.gain
        for i in (inventory, read_inventory([DATALESS]))
    ]
    assert gains[0] == pytest.approx(gains[1], rel=1e-4)
    assert inventory.station("BW.FURT", TIME) is None


@pytest.mark.parametrize(("old", "new"), [("2001,", "x,"), ("-4.444000E+00", "-4.4x")])
def test_a_bad_epoch_of_a_resp_file_costs_only_itself(tmp_path, old, new):
    text = RESP.read_text()
    inventory = inventory_of(tmp_path, text.replace("FURT", "BAD").replace(old, new) + text)
    assert list(inventory.channels) == ["BW.FURT..EHZ"]
    assert "a bad value in" in inventory.warnings[0]


def test_a_damaged_volume_is_refused(tmp_path):
    (tmp_path / "cut").write_bytes(DATALESS.read_bytes()[:5000])
    with pytest.raises(OnsetdError, match="cut: "):
        read_inventory([tmp_path / "cut"])
