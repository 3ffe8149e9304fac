from dataclasses import replace

import pytest

from monitor.config import Settings
from monitor.core.packet import Packet
from monitor.earth.instruments.epochs import ChannelEpoch
from monitor.earth.instruments.inventory import Inventory
from monitor.pipeline.replay import Replay
from monitor.station.stage import StationStage
from tests.support.scenes import of, standing
from tests.support.station import lone


def sensors(*channels):
    epochs = [ChannelEpoch(code=f"XX.A.{c}") if isinstance(c, str) else c for c in channels]
    inventory = Inventory().add(epochs)
    return [inventory.sensor_of(epoch.code).removeprefix("XX.A.") for epoch in epochs]


def channel(code, **fields):
    return ChannelEpoch(code=f"XX.A.{code}", **fields)


@pytest.mark.parametrize(
    "channels",
    [
        ["01.HHZ", "02.HHN", "03.HHE"],
        ["01.HHZ", "02.HH1", "02.HH2"],
        [
            channel("01.HH3", dip_deg=-90),
            channel("02.HH1", dip_deg=0),
            channel("03.HH2", dip_deg=0),
        ],
    ],
)
def test_a_vertical_and_two_horizontals_at_one_place_are_one_sensor(channels):
    assert sensors(*channels) == ["01.HH"] * 3


@pytest.mark.parametrize(
    "others",
    [
        ["02.HNN", "03.HNE"],
        ["02.HHN", "03.HHN"],
        ["02.HHN", "03.HHE", "04.HHZ"],
        ["02.HHZ", "02.HHN", "02.HHE"],
        ["02.HHN", channel("03.HHE", depth_m=100)],
        ["02.HHN", channel("03.HHE", place=(35, 135))],
        [channel("02.HHN", end=0), channel("03.HHE", start=0)],
    ],
)
def test_channels_that_may_be_of_other_sensors_stay_apart(others):
    assert "01.HH" not in sensors("01.HHZ", *others)[1:]


def test_a_vertical_that_was_removed_earlier_is_no_rival():
    newer = (channel(code, start=0) for code in ("01.HHZ", "02.HHN", "03.HHE"))
    assert sensors(channel("00.HHZ", end=0), *newer) == ["00.HH", *["01.HH"] * 3]


def test_a_list_without_networks_joins_them_in_any_network():
    inventory = Inventory().add(ChannelEpoch(code=f".A.{c}") for c in ("1.HHZ", "2.HHN", "3.HHE"))
    assert inventory.sensor_of("YY.A.3.HHE") == "YY.A.1.HH"
    assert len(inventory.sensor("YY.A.1.HH", 0).channels) == 3


def split(synthetic):
    """The vertical's code sorts last, so that the order of messages cannot rest on the codes."""

    def moved(stream):
        return stream.replace("..", f".0{'ENZ'.index(stream[-1])}.")

    old = synthetic.inventory
    inventory = Inventory().add(
        [
            *(epoch for epochs in old.stations.values() for epoch in epochs),
            *(replace(e, code=moved(e.code)) for epochs in old.channels.values() for e in epochs),
        ]
    )
    packets = synthetic.packets(1.0)
    return inventory, [Packet(moved(p.stream), p.start, p.rate, p.samples) for p in packets]


def test_a_split_sensor_gives_the_event_that_it_would_with_one_location_code(caplog):
    synthetic, found = lone(), []
    for inventory, packets in ((synthetic.inventory, synthetic.packets(1.0)), split(synthetic)):
        messages = [m for step in Replay(Settings(), inventory).run(packets) for m in step]
        (event,) = standing(messages, "event")
        found.append((event.latitude, event.longitude, event.magnitude, [m.type for m in messages]))
    assert found[0] == found[1]
    assert "no known vertical" not in caplog.text


def test_a_reload_that_lists_the_channels_joins_them():
    inventory, packets = split(lone())
    stage, messages = StationStage(Settings(), Inventory()), []
    for number, packet in enumerate(packets):
        if number == 9:
            messages += stage.configure(Settings(), inventory)
        messages += stage.receive([packet], packet.end)
    assert stage.view.components("XX.S0") == ["XX.S0.02.HHZ", "XX.S0.00.HHE", "XX.S0.01.HHN"]
    assert of(messages, "pick", phase="S", stream="XX.S0.00.HHE")
    assert not stage.view.fault_counts()
