import pytest

from monitor.setup.disk_cost import plan_disk
from tests.support.archives import MIDNIGHT, as_received, noise

STREAMS = [f"XX.S{n}..HHZ" for n in range(10)]


def test_short_records_cost_what_they_take_and_the_limit_fits_the_disk():
    plan = plan_disk(STREAMS, as_received(noise(MIDNIGHT, 0.25)), free_mb=20_000)
    assert plan.mb_a_day == pytest.approx(10 * 512 * 4 * 86400 / 1e6, rel=0.01)
    assert plan.is_enabled
    assert plan.cost == "about 1.8 GB a day for 10 channels, and at most 10 GB for 5.6 days"


def test_unheard_streams_go_by_their_codes_and_it_is_off_for_a_large_network():
    assert plan_disk(STREAMS, [], 1e6).cost.endswith(
        "140 MB a day for 10 channels, and at most 5.3 GB for 31 days"
    )
    assert not plan_disk(STREAMS * 11, [], 1e6).is_enabled
