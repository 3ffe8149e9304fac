import numpy as np
import pytest

from tests.support.picks import Net, pick
from tests.support.scenes import RING_KM, START, at, miss_km, standing

WIDE_KM = [*RING_KM, (-35, -30), (38, -20), (-10, 36), (12, -12)]


def as_p(picks, shift_s=0):
    return [pick(p.station, "P", p.time + shift_s) for p in picks]


def in_order(*groups):
    return sorted((p for group in groups for p in group), key=lambda p: p.time)


@pytest.mark.parametrize(("place", "depth"), [((10, 5), 290), ((-600, 100), 10)])
def test_the_s_of_a_source_beyond_the_limits_makes_no_event_when_it_is_picked_as_p(place, depth):
    net = Net(WIDE_KM)
    p, s = (net.picks(place, depth, phases=phase) for phase in "PS")
    assert net.feed(in_order(p, as_p(s))) == []


def test_a_p_just_before_each_regional_s_makes_no_second_event():
    net = Net(WIDE_KM)
    picks = net.picks((20, -300), 10)
    events = net.feed(in_order(picks, as_p((p for p in picks if p.phase == "S"), -0.3)))
    assert len({event.id for event in events}) == 1
    assert miss_km(events[-1], at(20, -300)) < 10


def test_a_second_earthquake_at_the_same_place_is_no_later_phase():
    """One lag may fail: at 2.2 s a source made of both earthquakes' picks is found first."""
    failed = []
    for lag_s in (tenths / 10 for tenths in range(15, 36)):
        net = Net(WIDE_KM)
        picks = in_order(net.picks(phases="P"), net.picks(origin=START + lag_s, phases="P"))
        picks = [p.model_copy(update={"snr": 100, "probability": 0.99}) for p in picks]
        times = [event.time - START for event in standing(net.feed(picks), "event")]
        failed += [lag_s] * (sorted(times) != pytest.approx([0, lag_s], abs=0.2))
    assert len(failed) <= 1


@pytest.mark.parametrize("s_minus_p_s", [3, 5])
def test_onsets_at_the_same_instant_everywhere_make_no_event(s_minus_p_s):
    net = Net([(15, 0), (-15, 0), (0, 15), (0, -15), (11, 10), (40, 5), (-33, 28), (3, -45)])
    lags_s = {"P": 0, "S": s_minus_p_s}
    picks = [pick(code, phase, START + lags_s[phase]) for phase in lags_s for code in net.places]
    assert standing(net.feed(picks), "event") == []


def test_a_deep_source_under_a_small_network_is_found_once_s_comes():
    net = Net([(east / 4, north / 4) for east, north in RING_KM])
    picks = net.picks((2, 0), 120)
    early_s = as_p((p for p in picks if p.phase == "S"), -0.25)
    (event,) = standing(net.feed(in_order(picks, early_s)), "event")
    assert event.depth_km == pytest.approx(120, abs=3)


def odds_of(net, picks):
    net.associate(sorted(picks, key=lambda p: p.time))
    (hypothesis,) = net.hypotheses()
    net.associator.refit(hypothesis)
    return hypothesis.best_odds


def test_a_source_inside_the_network_is_local_and_a_deep_one_needs_its_s():
    def odds(**source):
        return odds_of(net := Net(WIDE_KM), net.picks(**source))

    assert odds(phases="P")[0] > 5
    log_odds, alternative = odds(depth=190, phases="P")
    assert (log_odds < 0, alternative) == (True, "distant")
    assert odds(depth=190)[0] > 5


def test_a_distant_front_with_scattered_times_is_no_deep_source():
    random = np.random.default_rng(0)
    net = Net(places := random.uniform(-70, 70, (40, 2)))
    delays_s = places @ (0.03, 0.04) + random.normal(0, 0.6, len(places))
    picks = [pick(code, "P", START + s) for code, s in zip(net.places, delays_s, strict=True)]
    net.associate(in_order(picks))
    best = max(net.hypotheses(), key=lambda hypothesis: hypothesis.found.evidence)
    net.associator.refit(best)
    assert best.odds["distant"] < 0


def test_an_event_states_its_odds_and_they_grow_with_its_picks():
    first, *_, final = Net().feed(Net().picks())
    assert 2 < first.log_odds < final.log_odds - 20
    assert {first.alternative, final.alternative} <= {"noise", "distant", "fault"}


def test_a_source_below_the_greatest_depth_gives_no_event():
    net = Net()
    assert standing(net.feed(net.picks(depth=260)), "event") == []


@pytest.mark.parametrize(
    ("p_fields", "s_probability", "count"),
    [
        ({"frequency_hz": 8}, 0.9, 1),
        ({"frequency_hz": 0.6}, 0.9, 0),
        ({"frequency_hz": 8, "snr": 2.3, "probability": 0.45}, 0.3, 0),
    ],
)
def test_one_station_takes_neither_a_slow_p_nor_a_faint_pair_for_an_event(
    p_fields, s_probability, count
):
    usual = {"snr": 20, "probability": 0.9, "backazimuth_deg": 40}
    p = pick("XX.S0", "P", START).model_copy(update=usual | p_fields)
    s = pick("XX.S0", "S", START + 4).model_copy(
        update={"probability": s_probability, "snr": p.snr}
    )
    assert len(Net([(0, 0)]).feed([p, s])[:1]) == count


def test_the_extra_picks_of_a_vast_event_make_no_event_and_a_second_earthquake_is_found():
    net = Net([(15 * (n % 18) - 130, 15 * (n // 18) - 130) for n in range(18 * 18)])
    first, second = net.picks(), net.picks(origin=START + 35)
    extra = as_p((p for p in first if p.phase == "S" and p.time > START + 25), -0.3)
    events = standing(net.feed(in_order(first, extra, second)), "event")
    assert sorted(event.time - START for event in events) == pytest.approx([0, 35], abs=0.2)
