import pytest
from obspy import UTCDateTime
from obspy.core import event as qml

from monitor.formats.bulletin.reading import read_bulletin

pytestmark = pytest.mark.parametrize("kind", ["QUAKEML", "SCML"])


def pick(station, second, mode):
    codes = qml.WaveformStreamID("CI", station, "", "HHZ")
    return qml.Pick(
        time=UTCDateTime(second), waveform_id=codes, phase_hint="P", evaluation_mode=mode
    )


def origin(depth_km, mode, picks, weight=1):
    arrivals = [qml.Arrival(pick_id=p.resource_id, phase="P", time_weight=weight) for p in picks]
    place = {"time": UTCDateTime(0), "latitude": 35, "longitude": 135, "depth": 1000 * depth_km}
    return qml.Origin(**place, evaluation_mode=mode, arrivals=arrivals)


def read(tmp_path, kind, picks, origins, preferred):
    event = qml.Event(picks=picks, origins=origins)
    event.preferred_origin_id = None if preferred is None else preferred.resource_id
    qml.Catalog([event]).write(str(path := tmp_path / "event.xml"), kind)
    bulletin = read_bulletin([path])
    usable = sorted((r.pick.station, r.pick.time) for r in bulletin.readings if r.is_usable)
    return usable, [origin.depth_km for origin in bulletin.origins]


@pytest.mark.parametrize("modes", [("automatic", "manual"), (None, None), ("manual", "manual")])
def test_only_the_preferred_origins_picks_are_used(tmp_path, caplog, kind, modes):
    shared = pick("C", 7, modes[0])
    old, new = [pick("A", 2, modes[0]), pick("B", 3, modes[0])], [pick("A", 5, modes[1])]
    origins = [origin(7, modes[0], [*old, shared]), origin(12, modes[1], [*new, shared])]
    found = read(tmp_path, kind, [*old, *new, shared], origins, origins[1])
    assert found == ([("CI.A", 5), ("CI.C", 7)], [12])
    assert "the preferred origin does not use them: 2" in caplog.text


def test_without_a_preferred_origin_the_analysts_is_taken(tmp_path, kind):
    picks = [pick("A", 2, "automatic"), pick("B", 3, "automatic")]
    origins = [origin(7, "automatic", picks, weight=0), origin(12, "manual", picks[:1])]
    assert read(tmp_path, kind, picks, origins, None) == ([("CI.A", 2)], [12])


@pytest.mark.parametrize("weight", [0, 1])
def test_an_analysts_picks_improve_on_an_automatic_origin(tmp_path, kind, weight):
    automatic, manual = (
        [pick("A", 2, "automatic")],
        [pick("A", 5, "manual"), pick("B", 6, "manual")],
    )
    origins = [origin(7, "automatic", automatic, weight), origin(12, "manual", manual)]
    found = read(tmp_path, kind, automatic + manual, origins, origins[0])
    assert found == ([("CI.A", 5), ("CI.B", 6)], [7])


def test_an_origin_without_arrivals_leaves_all_picks_in(tmp_path, kind):
    picks = [pick("A", 2, "automatic"), pick("B", 3, None)]
    origins = [origin(7, "automatic", picks), origin(12, "manual", [])]
    assert read(tmp_path, kind, picks, origins, origins[1]) == ([("CI.A", 2), ("CI.B", 3)], [12])
