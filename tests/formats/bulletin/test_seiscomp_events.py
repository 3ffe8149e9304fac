import obspy
import pytest

from monitor.formats.bulletin.reading import read_bulletin
from tests.support.files import bulletin_of, obspy_sample, picks_in

PICKS = "".join(
    f'<pick publicID="Pick/{name}"><time><value>2019-07-04T17:02:58.25Z</value></time>'
    f'<waveformID networkCode="CI" stationCode="{name}" channelCode="HHZ"/>'
    "<phaseHint>P</phaseHint></pick>"
    for name in "AB"
)
ORIGIN = """<origin publicID="Origin/1"><time><value>2019-07-04T17:02:55Z</value></time>
<latitude><value>35</value></latitude><longitude><value>-117</value></longitude>
<depth><value>10.5</value></depth><arrival><pickID>Pick/A</pickID><phase>S</phase></arrival>
<magnitude publicID="M/1"><magnitude><value>3</value></magnitude></magnitude>
<magnitude publicID="M/2"><magnitude><value>4</value></magnitude></magnitude></origin>"""
EVENT = """<event publicID="gfz2019a"><preferredOriginID>Origin/1</preferredOriginID>
<preferredMagnitudeID>M/2</preferredMagnitudeID></event>"""


@pytest.mark.parametrize(
    ("parts", "first", "origins"),
    [
        (PICKS + ORIGIN + EVENT, ("gfz2019a", "CI.A..HHZ", "S"), [(35, -117, 10.5, 4)]),
        (PICKS + ORIGIN, ("1", "CI.A..HHZ", "S"), [(35, -117, 10.5, 3)]),
        (PICKS, (None, "CI.A..HHZ", "P"), []),
    ],
    ids=["event", "origin", "picks"],
)
def test_no_pick_is_lost_for_being_in_no_event(tmp_path, parts, first, origins):
    root = '<seiscomp xmlns="http://geofon.gfz.de/ns/seiscomp-schema/0.99">'
    bulletin = bulletin_of(tmp_path, f"{root}<EventParameters>{parts}</EventParameters></seiscomp>")
    assert picks_in(bulletin) == [first, (None, "CI.B..HHZ", "P")]
    assert [origin[1:] for origin in bulletin.origins] == origins


def test_a_real_bulletin_has_the_picks_and_origins_that_obspy_finds():
    path = obspy_sample("io/seiscomp", "westaus_events.xml")
    ours, theirs = read_bulletin([path]), obspy.read_events(path)
    times = sorted(pick.time.timestamp for event in theirs for pick in event.picks)
    assert sorted(reading.pick.time for reading in ours.readings) == times != []
    assert [o.depth_km for o in ours.origins] == [e.preferred_origin().depth / 1000 for e in theirs]
