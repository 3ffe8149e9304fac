import pytest

from monitor.config import Settings
from monitor.core.packet import Packet
from monitor.earth.instruments.inventory import Inventory
from monitor.messages import parse
from monitor.station.stage import StationStage
from tests.support.scenes import START
from tests.support.station import noise


def test_only_stations_that_work_and_have_a_possible_time_are_reported():
    stage = StationStage(Settings(), Inventory())
    stage.receive([Packet("XX.GONE..HHZ", START - 99, 100, noise(10))], START - 89)
    starts = {"XX.A": START, "XX.WILD": -8e9}
    stage.receive([Packet(f"{s}..HHZ", at, 100, noise(10)) for s, at in starts.items()], START + 10)
    stage.receive([Packet("XX.NEW..HHZ", START + 9, 100, noise(1))], START + 10)
    progress = parse(stage.tick(START + 10)[-1].model_dump_json())
    assert progress.spans_s.keys() == {"XX.A"}
    assert [time - START for time in progress.spans_s["XX.A"]] == pytest.approx([4, 9.7], abs=0.3)
