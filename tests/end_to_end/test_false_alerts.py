"""Scenes with random faults, of the kind that is measured in docs/explanation/accuracy.md."""

import pytest

from tools.harness import faulty_scenes

# Faults that strike twice at one instant, that enlarge a small earthquake, that follow a gap or a
# clock's step, and that shake neighbours or a remote station without an event.
MENDED = [3021, 1059, 691, 2571, 960, 3503, 3029, 350]
# The first of the scenes that still give a false alert for a magnitude: 22 of the first 5,600.
KNOWN_FALSE = [129, 284, 741, 1107]


@pytest.mark.parametrize(
    ("seeds", "most"), [(range(100), (0, 0)), (MENDED, (0, 0)), (KNOWN_FALSE, (4, 1))]
)
def test_random_faults_raise_no_more_alerts_than_is_documented(seeds, most, caplog):
    """Every one of these alerts is false, so the ceilings for both rules are to come down to 0."""
    by_rule = zip(*map(faulty_scenes.run, seeds), strict=True)
    for alerts, ceiling in zip(by_rule, most, strict=True):
        assert sum(map(bool, alerts)) <= ceiling
    assert "internal error" not in caplog.text


def test_a_felt_earthquake_gives_one_alert_despite_a_faulty_station():
    """In 3, 5114 and 5199 most of the sensors clip."""
    outcomes = [faulty_scenes.run(seed, is_felt=True) for seed in (*range(10), 5114, 5199)]
    assert all(outcome.has_one_alert for outcome in outcomes)
    assert all(intensity_alerts for _, intensity_alerts in outcomes)
