import pytest

from monitor.errors import OnsetdError
from tests.support.files import inventory_of

RESPONSE = """<Response><InstrumentSensitivity><Value>1e9</Value><Frequency>1</Frequency>
<InputUnits><Name>M/S</Name></InputUnits></InstrumentSensitivity><Stage><PolesZeros>
<PzTransferFunctionType>LAPLACE (RADIANS/SECOND)</PzTransferFunctionType>
<Zero><Real>-0.1</Real></Zero><Pole><Real>-0.2</Real></Pole></PolesZeros></Stage></Response>"""
PLACE = "<Latitude>35</Latitude><Longitude>225</Longitude><Elevation>500</Elevation>"


def document(channels="", stations="", root="FDSNStationXML"):
    """It lacks all that a reader can do without, even the namespace."""
    return f"""<{root}><Network code="XX">{stations}
    <Station code="A">{PLACE}{channels}<Channel code="HHZ">{RESPONSE}</Channel></Station>
    </Network></FDSNStationXML>"""


@pytest.mark.parametrize("root", ["", ' xmlns="http://www.fdsn.org/xml/station/1"'])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_a_sparse_file_is_read(tmp_path, root, encoding):
    inventory = inventory_of(tmp_path, document(root="FDSNStationXML" + root), encoding)
    assert inventory.station("XX.A", 0).longitude == -135
    assert inventory.channel("XX.A..HHZ", 0).response.poles == (-0.2,)
    assert inventory.warnings == []


@pytest.mark.parametrize(
    ("channels", "stations", "words"),
    [
        ("<Channel/>", "", "row 2, channel XX.A..: it has no code; skipped"),
        ('<Channel code="HHN"><Dip>down</Dip></Channel>', "", "HHN: Dip 'down' is not a number"),
        ('<Channel code="HHN" endDate="soon"/>', "", "HHN: 'soon' is not a time"),
        ('<Channel code="H/N"/>', "", "H/N' is not a stream code"),
        ("", '<Station code="B"/>', "row 1, station B: Latitude '' is not a number; skipped"),
        ("", f'<Station code="B#">{PLACE}</Station>', "is not a station code"),
        (f'<Channel code="HHN">{RESPONSE.replace("1e9", "big")}</Channel>', "", "no amplitudes"),
        (f'<Channel code="HHN">{RESPONSE.replace("-0.2", "x")}</Channel>', "", "Real 'x' is not"),
    ],
)
def test_a_bad_entry_is_named_and_costs_only_itself(tmp_path, channels, stations, words):
    inventory = inventory_of(tmp_path, document(channels, stations))
    (warning,) = inventory.warnings
    assert words in warning and warning.startswith(str(tmp_path / "stations"))
    assert list(inventory.stations) == ["XX.A"]
    assert inventory.channel("XX.A..HHZ", 0).response.gain == pytest.approx(1e9, rel=0.01)


@pytest.mark.parametrize(
    ("fields", "latitude", "elevation_m"),
    [
        ("<Latitude>35.005</Latitude>", 35.005, 500),
        ("<Elevation>-2000</Elevation><Depth>0</Depth>", 35, -2000),
        ("<Elevation>355</Elevation><Depth>145</Depth>", 35, 355),
        ("<Elevation>500</Elevation><Depth>145</Depth>", 35, 355),
        ("<Latitude>0</Latitude><Longitude>0</Longitude><Elevation>0</Elevation>", 35, 500),
    ],
)
def test_a_sensor_is_where_its_channel_says(tmp_path, fields, latitude, elevation_m):
    channel = f'<Channel code="DPZ" locationCode="10">{fields}</Channel>'
    sensor = inventory_of(tmp_path, document(channel)).position("XX.A", 0, "XX.A.10.DPZ")
    assert (sensor.latitude, sensor.elevation_m) == (latitude, elevation_m)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('<!DOCTYPE x [<!ENTITY a "b">]>' + document(), "entities"),
        ('<!DOCTYPE x [<!ENTITY a SYSTEM "file:///etc/hostname">]><seiscomp/>', "entities"),
        (document()[:-30], "broken XML"),
        (document("<a>" * 5000 + "</a>" * 5000), "broken XML"),
        ("<html/>", "its root element is html"),
    ],
)
def test_a_file_that_cannot_be_trusted_is_refused_whole(tmp_path, text, words):
    with pytest.raises(OnsetdError, match=words):
        inventory_of(tmp_path, text)
