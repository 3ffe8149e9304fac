import csv
import io

import obspy
import pytest
from obspy.io.quakeml.core import _validate

from monitor.core.times import format_time
from tests.support.live import written_inventory
from tests.support.reviews import SCENE, events_in
from tests.support.scenes import arrival
from tools.harness.processes import jsonl, onsetd


def exported(folder, form, *more):
    return onsetd("events", "--data", folder, "--format", form, *more).stdout


def test_a_review_needs_only_the_folder_and_reaches_every_export_and_survives_a_round_trip(
    reviewable, tmp_path
):
    event, other = events_in(reviewable)
    pick = f"XX.S0..HHZ,P,{format_time(arrival(SCENE) + 0.03)},up"
    changes = (
        "--confirm",
        "--type",
        "Quarry_Blast",
        "--depth",
        9,
        "--pick",
        pick,
        "--pick",
        "XX.S1,S,none",
    )
    (review,) = jsonl("review", event.id, "--data", reviewable, *changes, "--by", "=Ana")
    assert (review["type"], review["event"]["depth_km"]) == ("review", 9)
    assert (
        "=Ana: confirmed; type quarry blast; depth 9 km"
        in onsetd("review", event.id, "--data", reviewable).stdout
    )

    (file := tmp_path / "out.xml").write_text(exported(reviewable, "quakeml", "--set=agency=NNSN"))
    assert _validate(str(file))
    first, second = obspy.read_events(file)
    statuses = [(o.evaluation_mode, o.evaluation_status) for o in first.origins + second.origins]
    assert statuses == [("manual", "confirmed"), *[("automatic", "preliminary")] * 2]
    assert (first.event_type, first.creation_info.agency_id) == ("quarry blast", "NNSN")
    assert first.preferred_origin().depth == 9000
    assert all(90 < own.takeoff_angle < 180 for own in first.preferred_origin().arrivals)
    assert first.preferred_focal_mechanism().station_polarity_count >= 8
    local = next(own for own in second.station_magnitudes if own.station_magnitude_type == "ML")
    assert local.mag == pytest.approx(other.magnitudes["ML"], abs=0.5)
    assert local.amplitude_id.get_referred_object().type == "AML"

    (nordic := tmp_path / "out.sfile").write_text(exported(reviewable, "nordic"))
    read = obspy.read_events(nordic)[1]
    peaks = [p.value for own in other.station_magnitudes if own.scale == "ML" for p in own.peaks]
    assert [a.generic_amplitude for a in read.amplitudes] == pytest.approx(peaks, rel=1e-3)
    assert read.focal_mechanisms[0].nodal_planes.nodal_plane_1.dip == other.mechanism.dip
    assert obspy.read_events(nordic)[0].event_type == "explosion"
    rows = list(csv.DictReader(io.StringIO(exported(reviewable, "csv"))))
    assert [row["review_status"] for row in rows] == ["confirmed", ""]

    inventory = written_inventory(tmp_path, SCENE)
    onsetd("locate", file, "--inventory", inventory, "--data", tmp_path / "again")
    back, plain = events_in(tmp_path / "again")
    assert (back.event_type, back.review_status) == ("quarry blast", "confirmed")
    assert [(a.stream, a.polarity) for a in back.arrivals if a.manual] == [("XX.S0..HHZ", "up")]
    assert (plain.event_type, plain.review_status) == (None, None)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--confirm", "--reject"], "not both"),
        (["--type", "blast"], "choose from quarry blast, sonic blast"),
        (["--depth", "deep"], "neither a number"),
        (["--depth", "nan"], "finite number"),
        (["--pick", "XX.S0..HHZ,P,2001-01-01"], "from the event"),
        (["--pick", "XX.S0,P,2001-01-01"], "name the stream in full"),
        (["--dry-run", "--undo", "3"], "no review no. 3"),
    ],
)
def test_a_bad_review_says_why_and_changes_nothing(reviewable, arguments, words):
    before = events_in(reviewable)
    done = onsetd("review", before[0].id, "--data", reviewable, *arguments)
    assert done.returncode and words in done.stderr and "Traceback" not in done.stderr
    assert events_in(reviewable) == before
