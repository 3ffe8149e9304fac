from monitor.config import Settings
from monitor.earth.instruments.inventory import Inventory
from monitor.station.processors import shaking_levels
from monitor.station.stage import StationStage
from tests.support.scenes import START, of, quake
from tests.support.station import lone, run

SCENE = lone([quake(30, magnitude=4.5)], 45)
PACKETS = list(SCENE.packets(1))


def reloaded(first, second, inventory=SCENE.inventory):
    """The settings and the inventory change 20 s into the data."""
    stage = StationStage(first, inventory)
    stage.receive(PACKETS[:60], START + 20)
    messages = stage.configure(second, SCENE.inventory)
    return messages + [m for p in PACKETS[60:] for m in stage.receive([p], p.end)] + stage.finish()


def test_the_levels_of_shaking_are_the_recorders_and_the_rules():
    levels = shaking_levels(Settings(alert=[{"name": "a", "min_pga_m_s2": 0.003}, {"name": "b"}]))
    assert levels == {"pga": [0.003, 0.02], "pgv": [0.001]}


def test_a_reload_that_changes_nothing_loses_nothing():
    assert reloaded(Settings(), Settings()) == run(PACKETS, SCENE.inventory)


def test_a_reload_brings_in_a_response_a_method_and_a_channel():
    assert of(reloaded(Settings(), Settings(), Inventory()), "shaking")
    level, off = Settings(trigger={"method": "level"}), Settings(trigger={"enabled": False})
    assert of(reloaded(Settings(), level), "trigger")[0].method == "level"
    assert of(reloaded(off, Settings()), "pick", phase="S", stream="XX.S0..HHE")
    assert reloaded(Settings(), off) == []
