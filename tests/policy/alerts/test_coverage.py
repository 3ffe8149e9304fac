from itertools import chain, groupby

import pytest

from monitor.config import Settings
from monitor.earth.instruments.inventory import Inventory
from monitor.pipeline.network import NetworkPipeline
from monitor.pipeline.station import StationPipeline
from tests.support.scenes import RING_KM, START, scene, stations

RULES = [
    {"name": "any"},
    {"name": "m3", "min_magnitude": 3},
    {"name": "five", "min_stations": 5},
    {"name": "felt", "min_intensity": 3},
    {"name": "pga", "min_pga_m_s2": 0.1, "streams": "XX.S0"},
]


def shortfalls(synthetic, delay_s=lambda station: 0, inventory=None, until_s=lambda station: 99):
    settings, inventory = Settings(alert=RULES), inventory or synthetic.inventory
    picking, locating = StationPipeline(settings, inventory), NetworkPipeline(settings, inventory)
    packets = [p for p in synthetic.packets(1) if p.end <= START + until_s(p.stream[3:5])]
    timed = sorted(((p.end + delay_s(p.stream[3:5]), p) for p in packets), key=lambda t: t[0])
    for now, group in groupby(timed, lambda pair: pair[0]):
        if now <= START + 50:
            messages = picking.receive([packet for _, packet in group], now)
            locating.receive([*messages, *chain(*picking.tick(now, 1, {}))], now)
    return locating.coverage.shortfalls


def quiet(count=6, **how):
    return scene(station=stations(RING_KM[:count], **how), earthquake=[])


def test_every_rule_can_fire_on_a_working_network_with_one_late_station():
    assert shortfalls(quiet(), delay_s=lambda station: 35 * (station == "S5")) == {}


def test_late_data_is_named():
    found = shortfalls(quiet(), delay_s=lambda _: 35)
    assert found == {rule["name"]: "the data of all stations is over 30 s late" for rule in RULES}
    found = shortfalls(quiet(), delay_s=lambda station: 35 * (station < "S4"))
    assert (found["m3"], "felt" in found) == ("the data of 4 of 6 stations is over 30 s late", 0)


def test_missing_responses_and_positions_are_named():
    found = shortfalls(synthetic := quiet(), inventory=Inventory(synthetic.inventory.stations))
    assert found.keys() == {"m3", "felt", "pga"}
    assert "no response" in found["m3"]
    found = shortfalls(synthetic, inventory=Inventory(channels=synthetic.inventory.channels))
    assert found.keys() == {"any", "m3", "five"}
    assert "no position" in found["any"]


@pytest.mark.parametrize(
    ("silent", "blind"), [(1, {"pga"}), (2, {"pga", "five"}), (4, {"pga", "five", "any", "m3"})]
)
def test_stations_that_fall_silent_leave_too_few(silent, blind):
    found = shortfalls(quiet(), until_s=lambda station: 20 if station < f"S{silent}" else 99)
    assert found.keys() == blind


def test_a_lone_station_gives_events_only_with_its_horizontals():
    assert shortfalls(quiet(1)).keys() == {"five"}
    found = shortfalls(quiet(1, components="z"))
    assert found.keys() == {"five", "any", "m3"}
    assert found["m3"] == "too few stations are working: 1 of the 3 sites that it needs"
