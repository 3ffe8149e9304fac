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


@pytest.mark.parametrize(("shape", "most_missed"), [((30, 0.0), 0), ((20, 0.7), 1)])
def test_a_second_large_earthquake_in_the_coda_of_the_first_has_its_own_alert(shape, most_missed):
    """After 20 s, with the first seed's delays, it only enlarges the first one's magnitude."""
    missed = 0
    for seed in range(4):
        feed, origins, _ = real_scenes.pair("large_ridgecrest", seed, shape)
        issued = of(feed.run([feeds.INTENSITY_RULE]), "alert", state="issued")
        missed += sum(not any(0 < a.decided_at - o.time < 20 for a in issued) for o in origins)
    assert missed <= most_missed


@pytest.mark.parametrize("name", real_scenes.LARGE_SETS)
def test_the_alert_of_each_large_earthquake_stands(name):
    verdict = real_scenes.verdict(real_scenes.origin_of(name), feeds.of_set(name).run(), "m3")
    assert verdict.alerts == 1
    # The nearest stations of Pleasant Hill's M4.5 shook as much as for an M5.5.
    assert abs(verdict.error) < 1.1
