import numpy as np
import pytest

from monitor.calibration.alignment import misalignment
from monitor.earth.geodesy import azimuth_difference_deg

SEEDS = range(20)


def judged(seed, seen, count=60, spread_deg=10, random_share=0.4):
    """Scattering ground: errors of 25°, and many back-azimuths that point anywhere."""
    random = np.random.default_rng(seed)
    true = 300 + random.normal(0, spread_deg, count)
    reported = seen(true) + random.normal(0, 25, count)
    reported = np.where(
        random.random(count) < random_share, random.uniform(0, 360, count), reported
    )
    return misalignment(true % 360, reported % 360, np.full(count, 25.0))


@pytest.mark.parametrize("turn_deg", [-179, -110, -65, 65, 90, 110, 150, 180])
def test_a_turn_of_any_size_is_found_on_scattering_ground(turn_deg):
    for seed in SEEDS:
        found = judged(seed, lambda true: true - turn_deg, count=100)
        assert azimuth_difference_deg(found.turn_deg, turn_deg) == pytest.approx(0, abs=15)
        assert found.is_mirrored is None


def test_bent_paths_and_random_directions_are_no_fault():
    for count in (8, 20, 200):
        assert not any(judged(seed, lambda true: true + 15, count) for seed in SEEDS)
        assert not any(judged(seed, lambda true: true, count, random_share=1) for seed in SEEDS)


def test_events_from_many_directions_tell_a_mirror_from_a_turn():
    for seed in SEEDS:
        mirrored = judged(seed, lambda true: 90 - true, 100, spread_deg=60)
        assert (mirrored.is_mirrored, mirrored.mirror_deg) == (True, pytest.approx(90, abs=15))
        assert judged(seed, lambda true: true - 90, 100, spread_deg=60).is_mirrored is False


@pytest.mark.parametrize("is_mended", [True, False])
def test_the_latest_events_decide(is_mended):
    is_faulty = (np.arange(100) < 80) == is_mended
    for seed in SEEDS:
        found = judged(seed, lambda true: np.where(is_faulty, 90 - true, true), 100, 60, 0.1)
        assert (found is None) == is_mended
