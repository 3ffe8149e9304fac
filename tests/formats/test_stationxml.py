from monitor.formats.stationxml import parse_stationxml

CHANNEL = """<Channel code="{}" locationCode=""><Response><InstrumentSensitivity><Value>1e9</Value>
<Frequency>1</Frequency><InputUnits><Name>M/S</Name></InputUnits></InstrumentSensitivity><Stage>
<PolesZeros><PzTransferFunctionType>LAPLACE (RADIANS/SECOND)</PzTransferFunctionType>
<Zero><Real>-0.1</Real><Imaginary>{}</Imaginary></Zero><Pole><Real>-0.2</Real></Pole>
</PolesZeros></Stage></Response></Channel>"""


def test_a_zero_without_a_conjugate_is_named_and_costs_only_that_channels_response(caplog):
    text = f"""<FDSNStationXML><Network code="XX"><Station code="A"><Latitude>1</Latitude>
    <Longitude>2</Longitude>{CHANNEL.format("HHZ", 0.3)}{CHANNEL.format("HHN", 0)}</Station>
    </Network></FDSNStationXML>"""
    _, odd, sound = parse_stationxml(text, "a.xml")
    assert (odd.response, sound.response.zeros) == (None, (-0.1,))
    assert "XX.A..HHZ: its response has a zero at -0.1+0.3j without a conjugate" in caplog.text
