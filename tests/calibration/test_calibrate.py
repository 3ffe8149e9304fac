from contextlib import closing

import pytest

from monitor.archive.database import Archive
from monitor.archive.search import Query, find_events
from monitor.calibration.calibrate import StationCalibration, calibrate
from monitor.config import Settings
from monitor.earth.instruments.epochs import ChannelEpoch, Corrections
from monitor.earth.instruments.inventory import Inventory
from monitor.messages import Change, Fault
from monitor.review.desk import Desk
from tests.support.bulletins import INVENTORY, at_station, late, store_bulletin


def learned(folder, change, inventory=INVENTORY, **when):
    store_bulletin(folder, at_station("S3", change, **when))
    with closing(Archive(folder, read_only=True)) as archive:
        stations = dict(calibrate(archive, inventory, Settings()).stations)
    own = stations.pop("XX.S3")
    assert [fault for other in stations.values() for fault in other.faults] == []
    assert max(abs(other.p_correction_s) for other in stations.values()) < 0.08
    return own


def kinds(own):
    return [(fault.kind, fault.component) for fault in own.faults]


def test_sediments_give_corrections_and_no_fault_even_if_no_event_has_the_station(tmp_path):
    own = learned(tmp_path, late(1.1, 2.6))
    assert (own.p_correction_s, own.s_correction_s) == pytest.approx((1.1, 2.6), abs=0.05)
    assert (own.events, own.faults, own.magnitude_correction) == (40, (), None)
    assert 0.003 < own.p_error_s < 0.03


def test_the_inventorys_own_corrections_change_nothing(tmp_path):
    stated = INVENTORY.with_corrections(
        {"XX.S3": Corrections(0.3, 0.5), "XX.S4": Corrections(-0.4)}
    )
    assert learned(tmp_path, late(0.3, 0.5), stated).p_correction_s == pytest.approx(0.3, abs=0.08)


@pytest.mark.parametrize("shift_s", [0.8, -2, 18, 45])
def test_a_clock_is_found_with_its_size(tmp_path, shift_s):
    own = learned(tmp_path, late(shift_s, shift_s))
    assert kinds(own) == [("clock", None)]
    assert own.faults[0].value == pytest.approx(shift_s, abs=0.1)


@pytest.mark.parametrize(("events", "faults"), [(range(28, 40), 1), (range(28), 0)])
def test_a_fault_that_has_begun_or_ended_is_judged_by_the_latest_events(tmp_path, events, faults):
    own = learned(tmp_path, late(3, 3), events=events)
    assert (len(own.faults), own.p_correction_s) == (faults, pytest.approx(3 * faults, abs=0.05))


def test_s_that_is_taken_for_p_is_no_clock(tmp_path):
    own = learned(
        tmp_path, lambda fields: fields | {"phase": "P"} if fields["phase"] == "S" else None
    )
    assert (own.faults, own.p_correction_s) == ((), None)


def turned(angle_deg, is_reversed=False):
    def change(fields):
        if fields["phase"] == "S":
            return fields
        is_up = (fields["polarity"] == "up") != is_reversed
        seen_deg = (
            None if angle_deg is None else fields["backazimuth_deg"] - angle_deg + 180 * is_reversed
        )
        return fields | {"backazimuth_deg": seen_deg, "polarity": "up" if is_up else "down"}

    return change


@pytest.mark.parametrize(
    ("change", "faults"),
    [
        (turned(-60), {"horizontals": -60}),
        (turned(15), {}),
        (turned(110), {"horizontals": 110}),
        (turned(170), {"horizontals": 170}),
        (turned(0, is_reversed=True), {"vertical": 180}),
        (turned(180, is_reversed=True), {"vertical": 180, "horizontals": -180}),
        (turned(None, is_reversed=True), {"vertical": 180}),
        (turned(90, is_reversed=True), {"vertical": 180, "horizontals": 90}),
    ],
)
def test_turned_horizontals_are_told_from_a_reversed_vertical(tmp_path, change, faults):
    found = {fault.component: fault.value for fault in learned(tmp_path, change).faults}
    assert found == pytest.approx(faults, abs=5)


@pytest.mark.parametrize(
    ("mirror_deg", "words"),
    [(90, "its horizontals are swapped"), (0, "its HHE is reversed"), (180, "its HHN is reversed")],
)
@pytest.mark.parametrize("is_surrounded", [True, False])
def test_swapped_or_reversed_horizontals_are_named(tmp_path, mirror_deg, words, is_surrounded):
    def miswired(fields):
        return fields | {"backazimuth_deg": (mirror_deg - fields.get("backazimuth_deg", 0)) % 360}

    channels = [ChannelEpoch(code=f"XX.S4..HH{letter}") for letter in "ZNE"]
    inventory = Inventory().add([*(own[0] for own in INVENTORY.stations.values()), *channels])
    store_bulletin(tmp_path, at_station("S4", miswired), spread_km=45 if is_surrounded else 3)
    with closing(Archive(tmp_path, read_only=True)) as archive:
        faults = calibrate(archive, inventory, Settings()).stations["XX.S4"].faults
    if is_surrounded:
        assert [(f.component, f.reason) for f in faults] == [("mirrored-horizontals", words)]
    elif mirror_deg == 180:
        assert faults == ()  # Waves from due west do not move the north component.
    else:
        assert [f.reason.endswith(f"clockwise, or {words}") for f in faults] == [True]


def test_a_sensor_that_was_set_right_is_cleared(tmp_path):
    assert learned(tmp_path, turned(90), events=range(28)).faults == ()


def test_what_was_not_learned_is_derived_or_stays():
    def applied(**values):
        own = StationCalibration(station="XX.A", events=9, **values)
        return own.corrections(Corrections(0.1, 0.2, 0.3))

    clock = Fault(kind="clock", value=2, error=0.1, reason="")
    assert applied() == applied(p_correction_s=45, s_correction_s=45) == (0.1, 0.2, 0.3)
    assert applied(p_correction_s=0.5, magnitude_correction=0) == (0.5, 0.85, 0)
    assert applied(p_correction_s=2, faults=[clock]) == (2, 2, 0.3)


def test_reviewed_events_outweigh_more_automatic_ones(tmp_path):
    store_bulletin(tmp_path, at_station("S3", late(0.2, 0.3), events=range(0, 40, 5)))
    with closing(Archive(tmp_path)) as archive:
        before = calibrate(archive, INVENTORY, Settings()).stations["XX.S3"]
        for event in find_events(archive, Query(order="time-asc"))[::5]:
            Desk(archive, Settings(), INVENTORY).save(event.id, Change(status="confirmed"), "Ana")
        after = calibrate(archive, INVENTORY, Settings()).stations["XX.S3"]
    assert before.p_correction_s < 0.05 < 0.12 < after.p_correction_s
