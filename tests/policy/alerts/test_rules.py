import numpy as np
import pytest

from monitor.config import Settings
from monitor.config.alerts import AlertSettings
from monitor.earth.models import BUILT_IN
from monitor.earth.rays import Rays
from monitor.messages import Shaking, revised
from monitor.pipeline.network import NetworkPipeline, travel_time_table
from monitor.policy.alerts.rules import AlertRules
from tests.support.messages import EVENT, amplitude
from tests.support.picks import pick
from tests.support.scenes import RING_KM, START, at, of, quake, replay, scene, standing, stations


def alerts(changes, **rule):
    rules, event = AlertRules([AlertSettings(name="r", **rule)], Rays(BUILT_IN["iasp91"])), EVENT
    found = []
    for change in changes:
        event = revised(event, **change)
        found += rules.receive(event)
    return found


def sized(magnitude, at_s=5, **more):
    fields = {"magnitude": magnitude, "corroborated_magnitude": magnitude}
    return fields | {"decided_at": START + at_s} | more


@pytest.mark.parametrize(
    ("change", "rule", "count"),
    [
        (sized(4, corroborated_magnitude=None), {}, 0),
        (sized(4, corroborated_magnitude=2.9), {}, 0),
        (sized(4, corroborated_magnitude=3), {}, 1),
        (sized(4, corroborated_magnitude=None), {"corroborated": False}, 1),
        (sized(4, corroborated_magnitude=None, state="final"), {}, 1),
    ],
)
def test_a_provisional_event_alerts_only_on_what_is_corroborated(change, rule, count):
    assert len(alerts([change], min_magnitude=3, **rule)) == count


@pytest.mark.parametrize("dip", [2.0, None])
def test_a_dip_in_a_provisional_magnitude_does_not_cancel(dip):
    changes = [
        sized(3.1),
        sized(dip, 6),
        sized(3.1, 9),
        sized(dip, 17),
        sized(3.1, 30, state="final"),
    ]
    assert "cancelled" not in [alert.state for alert in alerts(changes, min_magnitude=3)]


def test_an_event_that_meets_its_rule_again_gets_a_new_alert_even_after_a_restart():
    *before, again = alerts(
        [sized(3.1), sized(2, 6), sized(2, 17), sized(3.2, 20)], min_magnitude=3
    )
    assert [alert.state for alert in before] == ["issued", "updated", "cancelled"]
    assert (again.id, again.state, again.revision) == (f"{before[0].id}.2", "issued", 1)
    restarted = AlertRules([AlertSettings(name="r", min_magnitude=3)], Rays(BUILT_IN["iasp91"]))
    restarted.restore([before[-1], again])
    assert restarted.receive(revised(EVENT, **sized(3.2, 25))) == []
    (cancelled,) = restarted.receive(revised(EVENT, **sized(2.5, 30, state="final")))
    assert (cancelled.id, cancelled.state) == (again.id, "cancelled")


def test_an_alert_is_issued_updated_and_cancelled_once_each():
    sizes = [sized(size) for size in (2.5, 3.1, 2.9, 3.2, 3.6, 3.7)]
    found = alerts([*sizes, {"latitude": 35.2}, {"state": "retracted"}, {}], min_magnitude=3)
    assert [alert.state for alert in found] == ["issued", "updated", "updated", "cancelled"]
    assert [alert.revision for alert in found] == [1, 2, 3, 4]


@pytest.mark.parametrize(
    ("rule", "count"),
    [
        ({"min_stations": 5, "methods": ["network"]}, 1),
        ({"min_stations": 6}, 0),
        ({"methods": ["single-station"]}, 0),
        ({"latitude": 35.5, "longitude": 135, "max_distance_km": 60}, 1),
        ({"latitude": 35.5, "longitude": 135, "max_distance_km": 50}, 0),
        ({"region": [(34, 134), (36, 134), (35, 137)]}, 1),
        ({"region": [(35.3, 134), (36, 135), (35.3, 136)]}, 0),
        ({"region": [(35.3, 134), (36, 135), (35.3, 136)], "max_distance_km": 40}, 1),
    ],
)
def test_rules_go_by_their_conditions(rule, count):
    assert len(alerts([{}], **rule)) == count


def test_sites_get_their_distance_and_s_arrival():
    (site,) = alerts([{}], site=[{"name": "Town", "latitude": 35.3, "longitude": 135}])[0].sites
    assert (site.distance_km, site.s_arrival - START) == pytest.approx(
        (33.3, np.hypot(33.3, 10) / 3.36), abs=0.05
    )


def test_shaking_alerts_once_and_needs_no_event():
    rules = [{"name": "weak", "min_pga_m_s2": 1e-3}, {"name": "strong", "min_pgv_m_s": 1}]
    messages = replay(
        scene(station=stations(RING_KM[:2])), alert=rules, network={"single_station": "never"}
    )
    (issued,) = of(messages, "alert", state="issued")
    assert (issued.rule, issued.event_id, issued.station) == ("weak", None, "XX.S0")
    assert issued.pga_m_s2 >= 1e-3


def shaking(value, time=START + 6):
    fields = {"kind": "pga", "unit": "m/s2", "clipped": False, "decided_at": time + 0.5}
    return Shaking(id=f"shaking-{time}", stream="XX.S0..HNE", time=time, value=value, **fields)


def rules(**conditions):
    settings = Settings(alert=[{"name": "r", "min_pga_m_s2": 0.1, **conditions}])
    return AlertRules(settings.alert, travel_time_table(settings).rays)


def test_shaking_needs_no_pick_and_outlives_one_that_is_retracted():
    alerts, p = rules(), pick("XX.S0", "P", START)
    assert alerts.receive(shaking(0.09)) == []
    (issued,) = alerts.receive(amplitude("pga", 0.15, pick_id=p.id))
    assert alerts.receive(shaking(0.15)) == []
    assert alerts.receive(revised(p, state="retracted")) == []
    (updated,) = alerts.receive(shaking(0.4))
    assert (updated.id, updated.state, updated.pga_m_s2) == (issued.id, "updated", 0.4)
    assert rules().receive(shaking(0.15))[0].state == "issued"


def test_an_amplitude_that_is_less_than_what_came_before_its_pick_is_not_shaking():
    assert rules().receive(revised(amplitude("pga", 0.15), snr=0.3)) == []
    assert rules().receive(revised(amplitude("pga", 0.15), snr=1.3))[0].state == "issued"


@pytest.mark.parametrize(("least", "count"), [(0.1, 1), (50, 0)])
def test_a_rule_with_both_takes_only_an_events_own_shaking(least, count):
    quakes = [quake(20, magnitude=4.5), quake(50, magnitude=2.5)]
    synthetic = scene(earthquake=quakes, duration_s=80, station=stations(sensor="accelerometer"))
    messages = replay(synthetic, alert=[{"name": "r", "min_stations": 3, "min_pga_m_s2": least}])
    large, _ = standing(messages, "event")
    issued = of(messages, "alert", state="issued")
    assert [(a.event_id, a.pga_m_s2 >= least) for a in issued] == [(large.id, True)] * count


def test_a_true_alert_outlives_the_loss_of_the_trigger_that_completed_its_event():
    synthetic = scene(
        earthquake=[quake(20, magnitude=4.5)], station=stations(sensor="accelerometer")
    )
    said = [m for m in replay(synthetic) if m.type in ("trigger", "pick", "amplitude")]
    triggers = sorted(of(said, "trigger", state="triggered"), key=lambda trigger: trigger.time)
    fourth, first_three = triggers[3], {trigger.station for trigger in triggers[:3]}
    now = fourth.time + 0.5
    known = [m for m in said if m.station in first_three and m.decided_at < now]
    settings = Settings(alert=[{"name": "r", "min_magnitude": 3}])
    network = NetworkPipeline(settings, synthetic.inventory)
    assert of(network.receive([*known, fourth], now), "alert", state="issued")
    lost = revised(fourth, state="retracted", decided_at=now)
    later = network.receive([lost], now + 0.1)
    rest = [m for m in said if m not in known and m.station != fourth.station]
    later += network.receive(rest, now + 30) + network.finish(now + 30)
    assert of(later, "event")[-1].state == "final"
    assert {alert.state for alert in of(later, "alert")} <= {"updated"}


def site(east_km):
    return {"name": f"{east_km} km", **at(east_km, 0)}


@pytest.mark.parametrize(
    ("magnitude", "rule", "now_s", "lateness"),
    [
        (5, {}, 30, [False]),
        (5, {}, 35, [True]),
        (7, {}, 50, [False]),  # Its rupture takes 20 s.
        (7, {"site": [site(40)]}, 55, [False]),
        (7, {"site": [site(40)]}, 100, [True]),
        (7, {"site": [site(40), site(250)]}, 100, [False]),
        (4, {"site": [site(10), site(350)]}, 60, [True]),  # Nobody feels it at the far one.
        (7, {**at(250, 0), "max_distance_km": 300}, 100, [False]),
        (7, {}, 2 * 86400, []),
    ],
)
def test_an_alert_is_late_by_when_the_ground_shook_however_new_its_data(
    magnitude, rule, now_s, lateness
):
    settings = [AlertSettings(name="r", **rule)]
    made = AlertRules(settings, Rays(BUILT_IN["iasp91"]), late_after_s=30)
    found = made.receive(revised(EVENT, **sized(magnitude, now_s)), START + now_s)
    assert [alert.late for alert in found] == lateness
