"""A share of the seeded scenes of docs/explanation/accuracy.md."""

import pytest

from tools.harness import faulty_scenes

# All of that page's scenes that give a false alert for a magnitude, and all in which a felt
# earthquake does not give exactly one.
KNOWN_FALSE, KNOWN_MISSED = [145, 3022, 3495, 3583], [3087, 3113]


@pytest.mark.parametrize(("seeds", "most"), [(range(100), (0, 6)), (KNOWN_FALSE, (4, 4))])
def test_random_faults_raise_no_more_alerts_than_is_documented(seeds, most, caplog):
    """Every one of these alerts is false, so the ceilings for both rules are to come down to 0."""
    by_rule = zip(*map(faulty_scenes.run, seeds), strict=True)
    for alerts, ceiling in zip(by_rule, most, strict=True):
        assert sum(map(bool, alerts)) <= ceiling
    assert "internal error" not in caplog.text


@pytest.mark.parametrize(("seeds", "most"), [(range(10), 0), (KNOWN_MISSED, 2)])
def test_a_felt_earthquake_gives_one_alert_despite_a_faulty_station(seeds, most):
    failed = [seed for seed in seeds if not faulty_scenes.run(seed, is_felt=True).has_one_alert]
    assert len(failed) <= most, failed
