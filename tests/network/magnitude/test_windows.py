import pytest

from monitor.network.magnitude.windows import station_peaks
from tests.support.messages import amplitude
from tests.support.picks import Net, pick
from tests.support.scenes import START


@pytest.mark.parametrize(
    ("next_p_s", "watched_s", "kept_s", "is_complete"),
    [(60, 30, [1, 6, 20], True), (60, 6, [1, 6, 20], False), (5.5, 30, [1], False)],
)
def test_an_event_has_its_own_picks_peaks_and_others_in_its_waves_until_the_next_p(
    next_p_s, watched_s, kept_s, is_complete
):
    net = Net()
    net.watch(START + watched_s)
    own, following = (net.onset(pick("XX.S0", "P", START + at_s)) for at_s in (0, next_p_s))
    own.assigned_to, following.assigned_to = 1, 2
    peaks = {-2: own.id, 1: own.id, 6: "other", 13: "other", 20: own.id}
    for at_s, pick_id in peaks.items():
        own.station.add_amplitude(amplitude("pgv", 1, time=START + at_s, pick_id=pick_id))
    found = station_peaks(own.station, 1, START, START + 5, 40, is_ending=False)
    assert ([peak.time - START for peak in found.amplitudes], found.is_complete) == (
        kept_s,
        is_complete,
    )
