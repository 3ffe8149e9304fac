from statistics import median

import numpy as np
import pytest

from monitor.earth.double_couples import DoubleCouple, rays_of
from monitor.network.mechanism import FirstMotion, focal_mechanism
from monitor.pipeline import network
from tests.support.scenes import of, quake, replay, scene, stations
from tools.harness.real_mechanisms import beside_hash


def rotation_deg(mechanism, *angles):
    found = DoubleCouple.of_angles(mechanism.strike, mechanism.dip, mechanism.rake)
    return found.rotation_deg(DoubleCouple.of_angles(*angles))


def motions(angles, count, random, wrong_share=0.1, azimuths=(0, 360)):
    """First motions whose take-off angles are off by 8 degrees."""
    azimuth, takeoff = random.uniform(*azimuths, count), random.uniform(30, 150, count)
    signs = np.sign(DoubleCouple.of_angles(*angles).radiation(rays_of(azimuth, takeoff)))
    signs *= np.where(random.random(count) < wrong_share, -1, 1)
    return list(map(FirstMotion, azimuth, random.normal(takeoff, 8), signs))


def test_wrong_polarities_and_angles_leave_the_mechanism_within_its_error():
    random, ratios = np.random.default_rng(0), []
    for _ in range(40):
        angles = random.uniform(0, 360), random.uniform(20, 90), random.uniform(-180, 180)
        found = focal_mechanism(motions(angles, 40, random))
        ratios.append(rotation_deg(found, *angles) / found.error_deg)
    assert 0.4 < median(ratios) < 1
    assert max(ratios) < 2.5


def test_random_polarities_give_a_poor_quality_and_many_right_ones_the_best():
    random = np.random.default_rng(0)
    assert {focal_mechanism(motions((0, 60, 90), 30, random, 0.5)).quality for _ in range(10)} <= {
        *"CD"
    }
    assert focal_mechanism(motions((0, 60, 90), 80, random, 0)).quality == "A"


@pytest.mark.parametrize(("count", "azimuths"), [(7, (0, 360)), (40, (0, 40))])
def test_too_few_or_one_sided_first_motions_give_none(count, azimuths):
    assert (
        focal_mechanism(motions((0, 60, 90), count, np.random.default_rng(0), 0, azimuths)) is None
    )


def test_only_the_final_revision_has_the_simulated_mechanism():
    ring = [(km * np.sin(n * 2.4), km * np.cos(n * 2.4)) for n, km in enumerate(range(4, 34))]
    source = quake(magnitude=3, strike_deg=40, dip_deg=60, rake_deg=80)
    *early, final = of(replay(scene(station=stations(ring), earthquake=[source])), "event")
    assert early and not any(event.mechanism for event in early)
    assert rotation_deg(final.mechanism, 40, 60, 80) < 20
    nearest, *_, farthest = (a.takeoff_deg for a in final.arrivals if a.phase == "P")
    assert nearest > 150 > 115 > farthest


@pytest.mark.usefixtures("data")
@pytest.mark.parametrize("has_own_angles", [False, True])
def test_northridge_is_as_hash_has_it(has_own_angles):
    assert median(rotation for _, rotation in beside_hash(has_own_angles)) < 10


def test_a_new_alert_is_returned_before_any_mechanism_is_sought(monkeypatch):
    """The rule is just under the magnitude, so it waits for the final revision."""
    (final,) = of(replay(scene()), "event", state="final")
    calls, receive, solve = [], network.NetworkPipeline.receive, network.with_mechanism

    def noted(*arguments):
        found = receive(*arguments)
        calls.extend(message.type for message in found if message.type == "alert")
        return found

    monkeypatch.setattr(network.NetworkPipeline, "receive", noted)
    monkeypatch.setattr(
        network, "with_mechanism", lambda *a: calls.append("mechanism") or solve(*a)
    )
    messages = replay(scene(), alert={"name": "m", "min_magnitude": final.magnitude - 0.01})
    assert calls == ["alert", "mechanism"]
    assert of(messages, "alert")[0].decided_at == final.decided_at
    assert of(messages, "event", state="final") == [final]
