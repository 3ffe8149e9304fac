"""Scenes made from the records of large earthquakes."""

import pytest

from tests.support.scenes import of, standing
from tools.harness import feeds, real_scenes

pytestmark = pytest.mark.usefixtures("data")


@pytest.mark.parametrize("seed", range(5))
def test_late_records_give_a_main_shock_one_intensity_alert_despite_its_foreshock(seed):
    feed, (origin,), _ = real_scenes.delayed("large_ridgecrest", seed)
    alerts = standing(feed.run([feeds.INTENSITY_RULE]), "alert")
    (alert,) = (alert for alert in alerts if alert.time < origin.time + 20)
    assert alert.state != "cancelled"


@pytest.mark.parametrize("shape", [(30, 0.0), (20, 0.7)])
def test_a_second_large_earthquake_in_the_coda_of_the_first_has_its_own_alert(shape):
    feed, origins, _ = real_scenes.pair("large_ridgecrest", 0, shape)
    issued = of(feed.run([feeds.INTENSITY_RULE]), "alert", state="issued")
    for origin in origins:
        assert any(0 < alert.decided_at - origin.time < 20 for alert in issued)


@pytest.mark.parametrize("name", real_scenes.LARGE_SETS)
def test_the_alert_of_each_large_earthquake_stands(name):
    verdict = real_scenes.verdict(real_scenes.origin_of(name), feeds.of_set(name).run(), "m3")
    assert verdict.alerts == 1
    # The nearest stations of Pleasant Hill's M4.5 shook as much as for an M5.5.
    assert abs(verdict.error) < 1.1
