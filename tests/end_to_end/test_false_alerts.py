"""A share of the seeded scenes of docs/explanation/accuracy.md."""

import pytest

from tools.harness import faulty_scenes


@pytest.mark.parametrize("seed", range(40))
def test_random_faults_raise_no_alert(seed, caplog):
    outcome = faulty_scenes.run(seed)
    assert outcome.alerts == [], outcome.faults
    assert "internal error" not in caplog.text


@pytest.mark.parametrize("seed", range(10))
def test_a_felt_earthquake_gives_one_alert_despite_a_faulty_station(seed):
    assert faulty_scenes.run(seed, is_felt=True).has_one_alert
