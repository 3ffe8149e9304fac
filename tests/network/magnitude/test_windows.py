import pytest

from monitor.network.magnitude.windows import Window
from monitor.network.model.records import NONE
from tests.support.messages import amplitude
from tests.support.picks import Net, pick
from tests.support.scenes import START

# At this station P comes 7.0 s after the origin, and S 12.1 s.
PLACE = [(40, 0)]


def kept(net, peaks_s, own=0, is_ending=False):
    """Return which of the peaks at these times belong to a source, and whether it has them all."""
    station = net.stations.get("XX.S0", START)
    for at_s in peaks_s if not station.amplitudes else ():
        station.add_amplitude(amplitude("pgv", 1, time=START + at_s))
    arguments = net.passages()[0], own, net.onsets, net.stations.records, is_ending
    found = Window(station, *arguments).peaks()
    return [peak.time - START for peak in found.amplitudes], found.is_complete


@pytest.mark.parametrize(("watched_s", "is_complete"), [(30, True), (13, False)])
def test_a_source_has_the_peaks_in_its_own_waves(watched_s, is_complete):
    net = Net(PLACE)
    net.source(1, 3)
    net.watch(START + watched_s)
    assert kept(net, [5, 8, 13, 30]) == ([8, 13], is_complete)


@pytest.mark.parametrize(
    ("sizes", "first_s", "second_s"),
    [((2.5, 4), [8], [11, 13, 16]), ((4, 2.5), [8, 11, 13, 16], [16])],
)
def test_where_two_sources_overlap_a_peak_belongs_to_the_louder(sizes, first_s, second_s):
    net = Net(PLACE)
    net.source(1, sizes[0])
    net.source(2, sizes[1], at_s=3)
    assert [kept(net, [8, 11, 13, 16], own)[0] for own in (0, 1)] == [first_s, second_s]


@pytest.mark.parametrize(("watched_s", "kept_s"), [(12, [8]), (14, [8, 10.5])])
def test_what_follows_a_clear_new_p_waits_to_see_whether_that_becomes_an_event(watched_s, kept_s):
    net = Net(PLACE)
    net.source(1, 2.5)
    net.watch(START + watched_s)
    for at_s, owner in ((7, 1), (10, NONE)):
        clear = pick("XX.S0", "P", START + at_s).model_copy(update={"snr": 50})
        net.onsets.assign(net.onset(clear), owner)
    assert kept(net, [8, 10.5])[0] == kept_s


@pytest.mark.parametrize(
    ("rupture_s", "levels", "kept_s"),
    [(0, [], [8]), (15, [], [8, 40]), (15, [-1] * 28 + [-2] * 9 + [-1] * 5, [8])],
)
def test_a_large_earthquakes_window_lasts_for_its_rupture_unless_the_motion_rises_anew(
    rupture_s, levels, kept_s
):
    net = Net(PLACE)
    net.source(1, 7, rupture_s=rupture_s)
    net.report(levels)
    assert kept(net, [8, 40])[0] == kept_s
