"""Intensity at the sites, through the rules that use it."""

import pytest

from monitor.config import Settings
from monitor.earth.instruments.epochs import StationEpoch
from monitor.earth.instruments.inventory import Inventory
from monitor.earth.intensity import FROM_PGA, FROM_PGV
from monitor.messages import Progress, Shaking, StationShaking, revised
from monitor.pipeline.network import travel_time_table
from monitor.policy.alerts.rules import AlertRules
from tests.support.messages import EVENT, amplitude
from tests.support.scenes import START, at, of, quake, replay, scene, stations

PLACES_KM = {"XX.A": (18, 0), "XX.B": (18, 12), "XX.FAR": (-100, 0)}
SITES = [{"name": "town", **at(20, 0)}, {"name": "city", **at(150, 0)}]
DENSE_KM = PLACES_KM | {"XX.C": (18, -12), "XX.D": (5, 0)}
INVENTORY = Inventory().add(StationEpoch(code=code, **at(*km)) for code, km in DENSE_KM.items())


def rules(working=(), **rule):
    settings = Settings(alert=[{"name": "r", "site": SITES, **rule}])
    made = AlertRules(
        settings.alert, travel_time_table(settings).rays, INVENTORY, lambda *_: "here"
    )
    spans = dict.fromkeys(working, (START - 60, START + 5))
    made.receive(Progress(id="p", spans_s=spans, accelerations_m_s2=dict.fromkeys(working, 1e-5)))
    return made


def shake(made, station, intensity, at_s=6.0, **more):
    found = []
    for kind, unit, conversion in (("pgv", "m/s", FROM_PGV), ("pga", "m/s2", FROM_PGA)):
        fields = {"kind": kind, "unit": unit, "value": conversion.motion(intensity)}
        fields |= {"time": START + at_s, "decided_at": START + at_s + 0.5, "clipped": False}
        found += made.receive(Shaking(id=kind, stream=f"{station}..HNE", **fields | more))
    return found


def sized(magnitude, at_s=5, listed=(), **more):
    shaking = [
        StationShaking(station=station, distance_km=18, intensity=intensity, clipped=False)
        for station, intensity in listed
    ]
    fields = {"magnitude": magnitude, "corroborated_magnitude": magnitude, "shaking": shaking}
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
    assert shake(made, "XX.A", 2.5) == shake(made, "XX.FAR", 7, at_s=30) == []
    raised = shake(made, "XX.A", 6)[-1]
    assert (raised.id, raised.state, raised.station) == (first.id, "updated", "XX.A")
    assert intensities(raised) == [pytest.approx(5.9, abs=0.4), intensities(first)[1]]
    assert raised.decided_at == START + 6.5
    assert made.receive(sized(4, 8, [("XX.A", raised.intensity + 0.1)])) == []


@pytest.mark.parametrize(
    ("event", "count"),
    [
        (sized(4), 0),
        (sized(5.5), 1),
        (sized(5.5, corroborated_magnitude=None), 0),
        (sized(5.5, corroborated_magnitude=None, state="final"), 1),
        (sized(4, listed=[("XX.A", 5.5)]), 1),
    ],
)
def test_min_intensity_is_met_by_the_source_or_by_a_station(event, count):
    assert len(rules(min_intensity=5).receive(event)) == count


def test_all_of_a_rules_conditions_must_hold():
    made = rules(min_intensity=5, min_magnitude=4.2)
    assert shake(made, "XX.A", 6) + made.receive(sized(4, 7, [("XX.A", 6)])) == []
    assert len(made.receive(sized(4.3, 8, [("XX.A", 6)]))) == 1


def test_shaking_alerts_with_no_event_and_the_event_then_takes_that_alert_over():
    made = rules(min_intensity=4)
    (first,) = shake(made, "XX.A", 5)
    assert (first.event_id, first.station, first.place) == (None, "XX.A", "here")
    assert intensities(first) == [4.9, None]
    assert (round(first.sites[0].distance_km), first.sites[0].s_arrival) == (2, None)
    (located,) = made.receive(sized(5, 7, [("XX.A", 5)]))
    assert (located.id, located.state, located.event_id) == (first.id, "updated", EVENT.id)

    restarted = rules(min_intensity=4)
    restarted.restore([first, located])
    assert [(a.id, a.revision) for a in restarted.receive(sized(6, 9))] == [(first.id, 3)]


def test_a_small_earthquake_is_not_blamed_for_the_shaking_of_the_next():
    made = rules(min_intensity=4)
    assert made.receive(sized(1.0)) == []
    (first,) = shake(made, "XX.A", 6)
    assert first.event_id is None
    assert made.receive(sized(1.0, 7, [("XX.A", 6)])) == []
    (located,) = made.receive(sized(5.5, 8, [("XX.A", 6)], id="large", time=START + 1))
    assert (located.id, located.event_id) == (first.id, "large")


def test_an_aftershock_does_not_inherit_the_shaking_of_its_mainshock():
    made = rules(min_intensity=4)
    assert made.receive(sized(6)) + shake(made, "XX.A", 7)
    assert made.receive(sized(3, 25, id="after", time=START + 20)) == []
    assert {alert.event_id for alert in shake(made, "XX.A", 8, at_s=26)} == {EVENT.id}


def test_a_retraction_cancels_a_forecast_but_not_what_was_measured():
    for measured, outcome in ((2.5, ("cancelled", EVENT.id)), (6, ("updated", None))):
        made = rules(min_intensity=4)
        assert made.receive(sized(5)) + shake(made, "XX.A", measured)
        (last,) = made.receive(sized(5, 8, state="retracted"))
        assert (last.state, last.event_id) == outcome


def test_a_station_needs_a_neighbour_to_bear_it_out_if_it_has_a_working_one():
    made = rules(PLACES_KM, min_intensity=4)
    assert shake(made, "XX.A", 8) == []
    (issued,) = shake(made, "XX.B", 2.5, at_s=7)
    assert (issued.intensity, issued.decided_at) == (4.9, START + 7.5)
    assert shake(rules(PLACES_KM, min_intensity=4, corroborated=False), "XX.A", 8)
    assert shake(rules(["XX.A", "XX.FAR"], min_intensity=4), "XX.A", 8)
    assert shake(rules(PLACES_KM, min_intensity=4), "XX.A", 8, at_s=100)  # XX.B has fallen silent.


def test_in_a_dense_network_two_faulty_stations_do_not_bear_each_other_out():
    made = rules(DENSE_KM, min_intensity=4)
    assert shake(made, "XX.A", 8) + shake(made, "XX.B", 8) == []
    assert shake(made, "XX.C", 4)[0].intensity == 6.4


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
    (raised,) = made.receive(sized(4, listed=[("XX.A", 5.5)]))
    (larger,) = made.receive(sized(7, 8, [("XX.A", 5.5)]))
    assert (raised.station, larger.station, larger.pga_m_s2) == ("XX.A", None, None)


def test_impossible_and_unchosen_shaking_raises_nothing():
    assert shake(rules(min_intensity=4), "XX.A", 8, value=1e4) == []
    assert shake(rules(min_pga_m_s2=1), "XX.A", 8, value=1e4) == []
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
