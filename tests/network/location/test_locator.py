from dataclasses import replace

import pytest

from harness.synthetic import error_coverage
from monitor.messages import revised
from tests.support.picks import Net
from tests.support.scenes import at, miss_km


@pytest.mark.parametrize("shift_s", [-7, -1.5, 2, 40])
@pytest.mark.parametrize("phases", ["P", "PS"])
@pytest.mark.parametrize("station", ["XX.S0", "XX.S4"])
def test_one_wrong_pick_or_clock_does_not_move_the_event(shift_s, phases, station):
    net = Net()
    picks = [
        revised(p, time=p.time + shift_s * (p.station == station and p.phase in phases))
        for p in net.picks()
    ]
    event = net.locate(picks)
    assert miss_km(event, at(2, 3)) < 0.2
    assert event.depth_km == pytest.approx(8, abs=0.6)
    assert sum(arrival.weight == 0 for arrival in event.arrivals) == len(phases)


def test_station_corrections_are_applied():
    net = Net()
    net.inventory.stations["XX.S1"] = [
        replace(net.inventory.stations["XX.S1"][0], p_correction_s=0.3)
    ]
    event = net.locate(
        [revised(p, time=p.time + 0.3 * (p.id.startswith("P-XX.S1"))) for p in net.picks()]
    )
    assert event.rms_s < 0.01


def test_unresolved_depth_is_flagged_and_held_off_the_surface():
    net = Net()
    assert net.locate(net.picks()).depth_source == "arrivals"
    event = net.locate(net.picks((75, 30), 0.5, phases="P")[:5])
    assert event.depth_source == "prior"
    assert 4 < event.depth_km < 20


@pytest.mark.parametrize(("count", "error_s"), [(6, 0.1), (15, 0.05), (15, 0.15)])
def test_stated_errors_cover_about_68_percent(count, error_s):
    assert error_coverage(150, count, error_s) == pytest.approx((0.7, 0.7), abs=0.1)
