import obspy
import pytest

from monitor.formats.bulletin.reading import read_bulletin
from monitor.formats.exports.by_name import export
from monitor.messages import revised
from tests.support.picks import Net
from tests.support.scenes import standing
from tools.harness.processes import onsetd

FORMS = ["nonlinloc", "hypodd", "nordic"]
BEFORE_MIDNIGHT = 19_700 * 86_400 - 3.95


def written(tmp_path, form, events, picks=()):
    (path := tmp_path / "out").write_text(export(form, events, {p.id: p for p in picks}))
    return path


@pytest.mark.parametrize("form", ["quakeml", "nordic"])
@pytest.mark.filterwarnings("ignore:Depth indicator")
@pytest.mark.parametrize(("local", "is_ml"), [(3.8, True), (4.2, False)])
def test_a_magnitude_is_called_ml_only_if_it_is_that(tmp_path, form, local, is_ml):
    net, size = Net(), {"magnitude": 3.8, "magnitude_type": "ML", "magnitudes": {"ML": local}}
    (read,) = obspy.read_events(written(tmp_path, form, [revised(net.locate(net.picks()), **size)]))
    assert (read.magnitudes[0].mag, read.magnitudes[0].magnitude_type == "ML") == (3.8, is_ml)
    assert {m.mag for m in read.magnitudes if m.magnitude_type == "ML"} == {local}


def renamed(event, streams):
    arrivals = [
        a.model_copy(update={"stream": s}) for a, s in zip(event.arrivals, streams, strict=False)
    ]
    return event.model_copy(update={"arrivals": tuple(arrivals)})


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.filterwarnings("ignore:Depth indicator")
def test_obspy_reads_back_what_the_archive_exports(archived, tmp_path, form):
    folder, messages = archived
    (path := tmp_path / "out").write_text(
        onsetd("events", "--data", folder, "--format", form).stdout
    )
    for ours, read in zip(standing(messages, "event"), obspy.read_events(path), strict=True):
        origin, arrivals = read.origins[0], ours.arrivals + ours.weak_arrivals
        assert (origin.latitude, origin.longitude) == pytest.approx(
            (ours.latitude, ours.longitude), abs=1e-5
        )
        assert origin.depth == pytest.approx(1000 * ours.depth_km, abs=1)
        assert origin.time.timestamp == pytest.approx(ours.time, abs=0.001)
        assert {
            (p.waveform_id.station_code, p.phase_hint): p.time.timestamp
            for p in read.picks
            if p.phase_hint != "IAML"
        } == {(a.stream.split(".")[1], a.phase): pytest.approx(a.time, abs=0.001) for a in arrivals}
        if form != "hypodd":
            residuals = sorted(arrival.time_residual for arrival in origin.arrivals)
            assert residuals == pytest.approx(sorted(a.residual_s for a in arrivals), abs=0.006)
    magnitudes = [origin.magnitude for origin in read_bulletin([path]).origins]
    assert magnitudes == pytest.approx(
        [e.magnitude for e in standing(messages, "event")], abs=0.051
    )


@pytest.mark.parametrize("form", FORMS)
def test_times_cross_midnight_and_an_unused_pick_stays_unused(tmp_path, form):
    net = Net()
    *picks, last = net.picks(origin=BEFORE_MIDNIGHT)
    picks.append(last.model_copy(update={"time": last.time + 5, "polarity": "up"}))
    path = written(tmp_path, form, [net.locate(picks)], picks)
    readings = sorted(read_bulletin([path]).readings, key=lambda reading: reading.pick.time)
    assert [r.pick.time for r in readings] == pytest.approx([p.time for p in picks], abs=0.001)
    assert [r.is_usable for r in readings] == [True] * 11 + [False]
    assert readings[-1].pick.polarity == (None if form == "hypodd" else "up")
    assert obspy.read_events(path)[0].origins[0].time.timestamp == pytest.approx(
        BEFORE_MIDNIGHT, abs=0.02
    )


@pytest.mark.parametrize(
    ("form", "stations"),
    [
        ("nonlinloc", {"AA.ONE", "BB.ONE", ".LONGER"}),
        ("hypodd", {".AAONE", ".BBONE", ".LONGER"}),
        ("nordic", {"AA.ONE", "BB.ONE"}),
    ],
)
def test_no_two_stations_get_one_name_and_what_is_left_out_is_said(
    tmp_path, caplog, form, stations
):
    net = Net()
    event = renamed(net.locate(net.picks()), ["AA.ONE..HHZ", "BB.ONE..HHZ", "CC.LONGER..UD"])
    bulletin = read_bulletin([written(tmp_path, form, [event, revised(event, state="retracted")])])
    assert ({r.pick.station for r in bulletin.readings}, len(bulletin.origins)) == (stations, 1)
    assert "retracted events left out" in caplog.text
    assert ("lacks the picks of CC.LONGER" in caplog.text) == (form == "nordic")
