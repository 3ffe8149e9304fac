import pytest

from tests.support.files import inventory_of, obspy_sample
from tools.harness.datasets import read_inventory

SPARSE = """<seiscomp xmlns="http://geofon.gfz.de/ns/seiscomp-schema/0.99" version="0.99">
<Inventory><network code="XX"><station code="B"><latitude>200</latitude></station>
<station code="A"><latitude>35</latitude><longitude>135</longitude><elevation>500</elevation>
<sensorLocation code=""><stream code="HHZ"><depth>100</depth><dip>90</dip><gain>6e8</gain>
<gainFrequency>1</gainFrequency><gainUnit>M/S</gainUnit></stream></sensorLocation>
</station></network></Inventory></seiscomp>"""


def test_it_gives_what_its_stationxml_does():
    ours, xml = (
        read_inventory([obspy_sample("io/seiscomp", f"EB_response_{name}")])
        for name in ("sc3ml", "stationXML")
    )
    assert ours.channels.keys() == xml.channels.keys() != set()
    for stream, (epoch, *_) in xml.channels.items():
        own = ours.channel(stream, epoch.start)
        assert (own.dip_deg, own.response.poles) == (epoch.dip_deg, epoch.response.poles)
        assert own.response.gain == pytest.approx(epoch.response.gain)


def test_a_newer_file_without_sensors_and_with_a_bad_station_is_read(tmp_path):
    inventory = inventory_of(tmp_path, SPARSE)
    sensor, channel = inventory.position("XX.A", 0), inventory.channel("XX.A..HHZ", 0)
    assert (sensor.latitude, sensor.elevation_m, channel.sign) == (35, 400, -1)
    assert (channel.response.gain, channel.response.derivative) == (6e8, 1)
    assert "row 2, station B: " in inventory.warnings[0]
