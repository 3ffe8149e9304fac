"""Intensity at the sites, through the rules that use it."""

import pytest

from monitor.config import Settings
from monitor.earth.instruments.epochs import StationEpoch
from monitor.earth.instruments.inventory import Inventory
from monitor.earth.intensity import FROM_PGA, FROM_PGV
from monitor.messages import Shaking, revised
from monitor.network.attribution import MeasuredShaking
from monitor.pipeline.network import travel_time_table
from monitor.policy.alerts.rules import AlertRules
from tests.support.messages import EVENT, amplitude
from tests.support.scenes import START, at, of, quake, replay, scene, stations

PLACES_KM = {"XX.A": (18, 0), "XX.B": (18, 12), "XX.FAR": (-100, 0)}
OWN = {"event_id": EVENT.id}
SITES = [{"name": "town", **at(20, 0)}, {"name": "city", **at(150, 0)}]
INVENTORY = Inventory().add(StationEpoch(code=code, **at(*km)) for code, km in PLACES_KM.items())


def rules(**rule):
    settings = Settings(alert=[{"name": "r", "site": SITES, **rule}])
    return AlertRules(
        settings.alert, travel_time_table(settings).rays, INVENTORY, lambda *_: "here"
    )


def shake(made, station, intensity, at_s=6.0, event_id=None, **more):
    """Give the rules a station's peaks, and then its shaking as the network stage reports it."""
    values, found = (FROM_PGA.motion(intensity), FROM_PGV.motion(intensity)), []
    times = {"time": START + at_s, "decided_at": START + at_s + 0.5}
    for kind, unit, value in zip(("pga", "pgv"), ("m/s2", "m/s"), values, strict=True):
        fields = {"kind": kind, "unit": unit, "value": value, "late": more.get("late", False)}
        peak = Shaking(id=kind, stream=f"{station}..HNE", clipped=False, **fields, **times)
        found += made.receive(peak)
    known = {"event_id": event_id, "is_corroborated": True, "arrived_at": START + 3} | more
    return found + made.receive(
        MeasuredShaking(station, *values, False, START + 5, **times | known)
    )


def sized(magnitude, at_s=5, **more):
    fields = {"magnitude": magnitude, "corroborated_magnitude": magnitude}
    return revised(EVENT, **fields | {"decided_at": START + at_s} | more)


def intensities(alert):
    return [site.intensity for site in alert.sites]


def test_the_source_gives_each_site_its_intensity_and_a_lower_bound_gives_more():
    (plain,), (growing,) = (rules().receive(sized(6, magnitude_is_lower_bound=b)) for b in (0, 1))
    assert (intensities(plain), plain.intensity) == ([6.3, 3.1], 6.3)
    assert growing.intensity == pytest.approx(6.7, abs=0.1)
    assert intensities(rules().receive(sized(None))[0]) == [None, None]


def test_a_near_station_raises_a_site_at_once_and_never_lowers_it():
    made = rules(min_magnitude=3)
    (first,) = made.receive(sized(4))
    assert shake(made, "XX.A", 2.5, **OWN) == shake(made, "XX.FAR", 7, at_s=30, **OWN) == []
    raised = shake(made, "XX.A", 6, **OWN)[-1]
    assert (raised.id, raised.state, raised.station) == (first.id, "updated", "XX.A")
    assert intensities(raised) == [pytest.approx(5.9, abs=0.4), intensities(first)[1]]
    assert raised.decided_at == START + 6.5
    assert made.receive(sized(4, 8)) == []


@pytest.mark.parametrize(
    ("event", "count"),
    [
        (sized(4), 0),
        (sized(5.5), 1),
        (sized(5.5, corroborated_magnitude=None), 0),
        (sized(5.5, corroborated_magnitude=None, state="final"), 1),
    ],
)
def test_min_intensity_is_met_by_the_corroborated_or_final_magnitude(event, count):
    assert len(rules(min_intensity=5).receive(event)) == count


def test_all_of_a_rules_conditions_must_hold():
    made = rules(min_intensity=5, min_magnitude=4.2)
    assert shake(made, "XX.A", 6, **OWN) + made.receive(sized(4, 7)) == []
    assert len(made.receive(sized(4.3, 8))) == 1


def test_shaking_alerts_with_no_event_and_the_event_then_takes_that_alert_over():
    made = rules(min_intensity=4)
    (first,) = shake(made, "XX.A", 5)
    assert (first.event_id, first.station, first.place) == (None, "XX.A", "here")
    assert intensities(first) == [4.9, None]
    assert (round(first.sites[0].distance_km), first.sites[0].s_arrival) == (2, None)
    (located,) = shake(made, "XX.A", 5, **OWN) + made.receive(sized(5, 7))
    assert (located.id, located.state, located.event_id) == (first.id, "updated", EVENT.id)

    restarted = rules(min_intensity=4)
    restarted.restore([first, located])
    assert [(a.id, a.revision) for a in restarted.receive(sized(6, 9))] == [(first.id, 3)]


def test_an_alert_follows_its_shaking_from_a_foreshock_to_the_mainshock():
    made = rules(min_intensity=4)
    (first,) = made.receive(sized(2.3)) + shake(made, "XX.A", 6, **OWN)
    found = shake(made, "XX.A", 6, event_id="large")
    found += made.receive(sized(7, 8, id="large", time=START + 1))
    found += made.receive(sized(2.3, 20, state="final"))
    assert [(a.id, a.state, a.event_id) for a in found] == [(first.id, "updated", "large")]


def test_shaking_in_the_coda_of_an_alerted_event_that_nothing_explains_gets_its_own_alert():
    made = rules(min_intensity=4)
    assert made.receive(sized(7)) + shake(made, "XX.A", 7, **OWN)
    (second,) = shake(made, "XX.B", 7, at_s=40)
    assert (second.state, second.event_id) == ("issued", None)


def test_shaking_waits_for_the_revision_that_it_was_compared_with():
    made = rules(min_intensity=4)
    assert made.receive(sized(3)) + shake(made, "XX.A", 6, revision=3, **OWN) == []
    assert len(made.receive(revised(sized(3, 7)))) == 1


def test_a_restart_keeps_the_shaking_that_raised_an_alert():
    made, restarted = rules(min_intensity=5), rules(min_intensity=5)
    restarted.restore(made.receive(sized(3)) + shake(made, "XX.A", 6, **OWN))
    assert restarted.receive(sized(3, 30, state="final")) == []


def test_an_aftershock_does_not_inherit_the_shaking_of_its_mainshock():
    made = rules(min_intensity=4)
    assert made.receive(sized(6)) + shake(made, "XX.A", 7, **OWN)
    assert made.receive(sized(3, 25, id="after", time=START + 20)) == []
    assert {alert.event_id for alert in shake(made, "XX.A", 8, at_s=26, **OWN)} == {EVENT.id}


def test_a_retraction_cancels_a_forecast_but_not_what_was_measured():
    for measured, outcome in ((2.5, ("cancelled", EVENT.id)), (6, ("updated", None))):
        made = rules(min_intensity=4)
        assert made.receive(sized(5)) + shake(made, "XX.A", measured, **OWN)
        (last,) = made.receive(sized(5, 8, state="retracted"))
        assert (last.state, last.event_id) == outcome


@pytest.mark.parametrize(("corroborated", "count"), [(True, 0), (False, 1)])
def test_shaking_that_may_be_a_fault_counts_only_if_the_rule_says_so(corroborated, count):
    made = rules(min_intensity=4, corroborated=corroborated)
    assert len(shake(made, "XX.A", 8, is_corroborated=False)) == count


def test_late_data_gives_an_alert_that_stays_late_when_the_data_catches_up():
    for made in (rules(min_intensity=4), rules(min_pga_m_s2=0.1)):
        found = shake(made, "XX.A", 5, late=True) + shake(made, "XX.A", 8, at_s=7)
        assert {(alert.state, alert.late) for alert in found} == {("issued", 1), ("updated", 1)}
    made = rules(min_intensity=5)
    assert made.receive(sized(4, late=True)) == []
    assert [alert.late for alert in made.receive(sized(5.5, 6))] == [True]


def test_an_alert_of_a_peak_describes_that_peak_and_not_an_earlier_stronger_one():
    made = rules(min_pga_m_s2=0.05)
    shake(made, "XX.A", 8, at_s=1)
    assert shake(made, "XX.B", 7, at_s=50) == []
    (later,) = shake(made, "XX.A", 3.2, at_s=70)
    assert (later.state, later.station, later.intensity <= 3.2) == ("issued", "XX.A", True)


def test_a_revision_drops_the_station_that_no_longer_raises_it():
    made = rules(min_intensity=4)
    (raised,) = made.receive(sized(4)) + shake(made, "XX.A", 5.5, **OWN)
    (larger,) = made.receive(sized(7, 8))
    assert (raised.station, larger.station, larger.pga_m_s2) == ("XX.A", None, None)


def test_impossible_and_unchosen_shaking_raises_nothing():
    assert rules(min_pga_m_s2=1).receive(amplitude("pga", 1e4)) == []
    assert shake(rules(min_intensity=4, streams=["XX.B"]), "XX.A", 8) == []
    assert shake(rules(min_intensity=4), "XX.UNPLACED", 8) == []


def test_a_rule_without_sites_goes_by_its_place_or_by_anywhere():
    assert shake(rules(min_intensity=4, site=[]), "XX.UNPLACED", 5)[0].intensity == 5
    place = {"site": [], "min_intensity": 4, "max_distance_km": 500}
    counts = [len(rules(**place, **at(km, 0)).receive(sized(5))) for km in (10, 150)]
    assert counts == [1, 0]


def test_an_alert_for_a_peak_gives_its_sites_an_intensity_too():
    (issued,) = rules(min_pga_m_s2=0.1).receive(
        amplitude("pga", FROM_PGA.motion(5), station="XX.A")
    )
    assert intensities(issued) == [4.9, None]


@pytest.mark.parametrize("count", [1, 6])
def test_an_earthquake_gives_one_standing_alert_from_one_station_or_many(count):
    synthetic = scene(
        earthquake=[quake(20, magnitude=5)], station=stations(sensor="accelerometer")[:count]
    )
    rule = {"name": "r", "min_intensity": 3, "site": [{"name": "home", **at(4, 13)}]}
    alerts = of(replay(synthetic, alert=[rule]), "alert")
    assert len({alert.id for alert in alerts}) == 1
    assert (alerts[-1].state != "cancelled", alerts[-1].test) == (True, True)
    assert alerts[-1].sites[0].intensity >= 3
