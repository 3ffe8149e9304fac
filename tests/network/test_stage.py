import json
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from harness.storm import storm
from monitor.config import Settings
from monitor.earth.geodesy import Plane
from monitor.errors import OnsetdError
from monitor.messages import Pick, Progress, parse, revised
from monitor.pipeline import NetworkPipeline
from tests.support.packets import JSON_VALUES
from tests.support.picks import Net, pick
from tests.support.scenes import RING_KM, START, arrival, at, miss_km, scene, standing, stations


@pytest.mark.parametrize(("place", "depth"), [((2, 3), 8), ((-90, 40), 12), ((10, 0), 120)])
def test_events_are_found_across_the_date_line_outside_the_network_and_deep(place, depth):
    net = Net(plane=Plane(-17, 179.99))
    (event,) = standing(net.feed(net.picks(place, depth)), "event")
    assert miss_km(event, at(*place, net.plane)) < 2


@pytest.mark.parametrize("side", [1, -1])
def test_silent_stations_decide_between_mirror_images(side):
    net = Net([(-30, 0), (-10, 0), (10, 0), (30, 0), (-5, -22 * side), (6, -25 * side)])
    progress = Progress(id="p", spans_s=dict.fromkeys(net.places, (START - 100, START + 9)))
    picks = [p for p in net.picks((3, 20 * side)) if p.station < "XX.S4"]
    (event,) = standing(net.feed([progress, *picks]), "event")
    assert miss_km(event, at(3, 20 * side)) < 5


def test_one_id_lasts_from_the_first_solution_to_the_final_one():
    events = Net().feed(Net().picks())
    assert len({event.id for event in events}) == 1
    assert [event.revision for event in events] == list(range(1, len(events) + 1))
    assert len(events[0].arrivals) <= 5
    assert (len(events[-1].arrivals), events[-1].state) == (12, "final")


@pytest.mark.parametrize("shuffled", [False, True])
def test_overlapping_events_are_separated_in_any_order(shuffled):
    net = Net([*RING_KM, (35, -20), (-30, 30)])
    picks = sorted(
        net.picks((15, 10)) + net.picks((-15, -10), origin=START + 2.2), key=lambda p: p.time
    )
    if shuffled:
        np.random.default_rng(3).shuffle(picks)
    first, second = sorted(standing(net.feed(picks), "event"), key=lambda event: event.time)
    assert max(miss_km(first, at(15, 10)), miss_km(second, at(-15, -10))) < 1


def test_a_p_that_is_an_s_is_relabelled_and_a_second_sensor_counts_once():
    net = Net()
    picks = [pick(p.station, "P", p.time) if p.id.startswith("S-XX.S4") else p for p in net.picks()]
    twins = [pick(p.station, p.phase, p.time + 0.15, "HNZ") for p in picks]
    (event,) = standing(net.feed(sorted(picks + twins, key=lambda p: p.time)), "event")
    assert (event.station_count, len(event.arrivals)) == (6, 12)
    assert [a.phase for a in event.arrivals if a.stream.startswith("XX.S4")] == ["P", "S"]


def test_an_event_is_withdrawn_with_the_picks_that_it_rested_on():
    net = Net()
    picks = net.picks(phases="P")[:4]
    events = net.feed([*picks, *(revised(p, state="retracted") for p in picks[2:])], finish=False)
    assert [event.state for event in events] == ["provisional", "retracted"]
    (again,) = standing(net.feed([p for p in net.picks() if p not in picks]), "event")
    assert again.id != events[0].id


def test_an_event_ends_when_the_feed_stops_and_late_picks_start_no_other():
    net = Net([*RING_KM, (35, -20), (-30, 30), (40, 5)])
    late = [p for p in net.picks() if p.station > "XX.S5"]
    net.feed([p for p in net.picks() if p not in late], finish=False)
    assert [event.state for event in net.stage.receive([], START + 90)] == ["final"]
    assert net.stage.receive(late, START + 91) + net.stage.finish() == []


@pytest.mark.parametrize("km_s", [9, 15, 24])
def test_a_distant_earthquake_gives_no_local_event(km_s):
    places = np.random.default_rng(1).uniform(-40, 40, (12, 2))
    net = Net(places)
    picks = [
        pick(code, "P", START + place @ [0.6, 0.8] / km_s)
        for code, place in zip(net.places, places, strict=True)
    ]
    assert not standing(net.feed(sorted(picks, key=lambda p: p.time)), "event")


@given(st.data())
def test_messages_from_the_broker_are_refused_or_survived(data):
    net = Net()
    payloads = [pick.model_dump(mode="json") for pick in net.picks()]
    odd = data.draw(st.sampled_from(payloads))
    odd[data.draw(st.sampled_from(sorted(odd)))] = data.draw(JSON_VALUES)
    messages = []
    for payload in payloads:
        with suppress(OnsetdError):
            messages.append(parse(json.dumps(payload)))
    assert net.feed(messages)[-1].state == "final"


def test_a_storm_of_overlapping_aftershocks_is_sorted_out():
    result = storm(36, quakes_a_minute=20, minutes=2)
    assert (result.found, result.others) == (40, 0)


def test_regional_s_waves_that_set_off_verticals_make_no_second_event():
    near = [(east, north) for east in (-15, 5, 20) for north in (-12, 14)]
    far = [(110 + 10 * east, -110 - 10 * north) for east in range(4) for north in range(4)]
    synthetic, onsets = scene(station=stations(near + far)), []
    for number, station in enumerate(synthetic.scenario.station):
        p, s, stream = *(arrival(synthetic, wave, number) for wave in "PS"), f"{station.code}..HHZ"
        onsets += [(p, "P", stream), (s, "S", stream)]
        onsets += [(s + 0.3, "P", stream)] if number >= len(near) else []
    locating, events = NetworkPipeline(Settings(), synthetic.inventory), []
    for number, (time, phase, stream) in enumerate(sorted(onsets)):
        fields = {"time": time, "decided_at": time + 0.6, "uncertainty_s": 0.1}
        events += locating.receive(
            [Pick(id=f"p{number}", stream=stream, phase=phase, **fields)], time
        )
    assert len({event.id for event in events}) == 1
