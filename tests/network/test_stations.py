from dataclasses import replace

import pytest

from tests.support.messages import amplitude
from tests.support.picks import Net, candidate, pick
from tests.support.scenes import START


@pytest.mark.parametrize(
    ("second", "is_duplicate"),
    [
        (pick("XX.S0", "P", START + 0.05), True),
        (pick("XX.S0", "P", START + 0.5), False),
        (pick("XX.S0", "P", START + 0.5, "HNZ"), True),
        (pick("XX.S0", "S", START + 0.05), False),
        (candidate("XX.S0", "P", START), True),
    ],
)
def test_an_onset_from_a_second_picker_or_sensor_is_a_duplicate(second, is_duplicate):
    net = Net()
    station = net.onset(pick("XX.S0", "P", START)).station
    assert bool(station.original_of(net.stations.observe(second))) == is_duplicate


def test_a_station_without_a_position_is_ignored_and_named_once(caplog):
    net = Net()
    assert [net.stations.observe(pick("XX.NONE", "P", START + n)) for n in range(2)] == [None] * 2
    assert caplog.text.count("XX.NONE has no position") == 1


def test_neighbours_come_nearest_first_and_follow_a_new_inventory():
    net = Net([(0, 0), (30, 0), (0, 10)])
    net.watch(START)

    def neighbours():
        first = net.stations.by_index[0]
        return [(station.code, round(km)) for station, km in net.stations.neighbours(first, 20)]

    assert neighbours() == [("XX.S0", 0), ("XX.S2", 10)]
    latitude, longitude = net.plane.place(5, 0)
    (epoch,) = net.inventory.stations["XX.S1"]
    net.inventory.stations["XX.S1"] = [replace(epoch, latitude=latitude, longitude=longitude)]
    net.stations.configure(net.inventory)
    assert neighbours() == [("XX.S0", 0), ("XX.S1", 5), ("XX.S2", 10)]


def test_a_pick_takes_the_place_of_its_own_sensors_candidate():
    net = Net()
    near, _ = (net.onset(candidate("XX.S0", "P", START + lag_s)) for lag_s in (0.1, 1))
    own, other = (net.stations.observe(pick("XX.S0", "S", START, code)) for code in ("HHE", "HNE"))
    assert (own.station.candidates_for(own), own.station.candidates_for(other)) == ([near], [])


def test_an_impossible_acceleration_spoils_its_picks_peaks_from_then_on():
    station = Net().stations.get("XX.S0", START)
    sound = [amplitude("wood-anderson", 1e-5), amplitude("pga", 40, time=START + 1)]
    spoiled = [amplitude(k, 1e6, time=START + 2) for k in ("wood-anderson", "pga", "pgv")]
    sound.append(amplitude("pga", 0.1, time=START + 60, pick_id="next"))
    for peak in (*sound[:2], *spoiled, sound[2]):
        station.add_amplitude(peak)
    assert station.amplitudes == sound
