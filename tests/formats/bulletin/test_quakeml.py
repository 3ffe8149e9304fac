import pytest

from monitor.errors import OnsetdError
from tests.support.files import bulletin_of, picks_in

SPACES = 'xmlns="http://quakeml.org/xmlns/bed/1.2" xmlns:q="http://quakeml.org/xmlns/quakeml/1.2"'
USGS = "quakeml:example.org/fdsnws/event/1/query?eventid={}&amp;format=quakeml"


def pick(station="A", time="2019-07-04T17:02:58.25Z", within="", more=""):
    return (
        f'\n<pick publicID="smi:local/{station}"><time><value>{time}</value>{within}</time>'
        f'<waveformID networkCode="CI" stationCode="{station}"/>'
        f"<phaseHint>P</phaseHint>{more}</pick>"
    )


def document(*events, spaces=SPACES):
    body = "".join(f'<event publicID="{name}">{parts}</event>' for name, parts in events)
    root = "q:quakeml" if spaces else "quakeml"
    return f"<{root} {spaces}><eventParameters>{body}</eventParameters></{root}>"


@pytest.mark.parametrize(
    ("names", "ids"),
    [
        ([USGS.format("ci1"), USGS.format("ci2")], ["ci1", "ci2"]),
        (["smi:a/event/1", "smi:b/event/1"], ["1", "1-2"]),
        (["smi:a/1/event", "smi:a/2/event"], ["event", "event-2"]),
        (["", ""], ["1", "2"]),
    ],
)
def test_two_events_stay_two(tmp_path, names, ids):
    bulletin = bulletin_of(tmp_path, document(*((name, pick()) for name in names)))
    assert [reading.event_id for reading in bulletin.readings] == ids


@pytest.mark.parametrize(
    ("within", "uncertainty_s"),
    [
        ("<uncertainty>-1</uncertainty>", 0.05),
        ("<uncertainty>0.2</uncertainty>", 0.2),
        ("<lowerUncertainty>0.1</lowerUncertainty><upperUncertainty>0.3</upperUncertainty>", 0.2),
    ],
)
def test_an_uncertainty_is_read_or_taken_as_unknown(tmp_path, within, uncertainty_s):
    (reading,) = bulletin_of(tmp_path, document(("e", pick(within=within)))).readings
    assert reading.pick.uncertainty_s == uncertainty_s


def test_neither_namespaces_nor_an_odd_event_type_matter(tmp_path):
    plain = document(("e", "<type>not a standard one</type>" + pick()), spaces="")
    prefixed = plain.replace("<", "<b:").replace("<b:/", "</b:").replace(" >", ' xmlns:b="x">', 1)
    for text in (plain, prefixed, prefixed.replace('"x"', '"http://quakeml.org/xmlns/bed/1.2"')):
        assert picks_in(bulletin_of(tmp_path, text, "utf-16")) == [("e", "CI.A..-", "P")]


@pytest.mark.parametrize(
    ("bad", "words"),
    [
        (pick("B", time="noon"), "row 3: the pick has no readable time"),
        (pick(""), "row 3: the pick names no station"),
        (pick("B", more="<backazimuth><value>NaN</value></backazimuth>"), "row 3, pick: "),
        (pick("B", more="<evaluationStatus>rejected</evaluationStatus>"), "by their author: 1"),
    ],
)
def test_a_bad_pick_costs_only_itself(tmp_path, caplog, bad, words):
    bulletin = bulletin_of(tmp_path, document(("e", pick() + bad + pick("C"))))
    assert [reading.pick.station for reading in bulletin.readings] == ["CI.A", "CI.C"]
    assert words in caplog.text


def test_entities_are_refused(tmp_path):
    with pytest.raises(OnsetdError, match="entities"):
        bulletin_of(tmp_path, '<!DOCTYPE x [<!ENTITY a "b">]>' + document(("e", pick())))
