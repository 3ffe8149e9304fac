from monitor.earth.instruments.epochs import ChannelEpoch, StationEpoch
from monitor.earth.instruments.inventory import Inventory
from monitor.earth.instruments.response import Response

STATION = StationEpoch(code="XX.A", latitude=35, longitude=135, elevation_m=500)


def test_a_pick_without_a_channel_is_at_the_sensors_only_if_they_are_at_one_place():
    inventory = Inventory().add([STATION, ChannelEpoch(code="XX.A..DPZ", depth_m=200)])
    assert inventory.position("XX.A", 0, "XX.A..-").elevation_m == 300
    inventory.add([ChannelEpoch(code="XX.A..HNZ")])
    streams = "XX.A..-", "XX.A..DP-", "XX.A..HNE"
    assert [inventory.position("XX.A", 0, s).elevation_m for s in streams] == [500, 300, 500]


def test_a_channel_changes_with_its_epochs_in_either_direction():
    inventory = Inventory().add(
        ChannelEpoch(code="XX.A..HHZ", start=start, end=start + 10, dip_deg=dip)
        for start, dip in ((0, 90), (10, -90))
    )
    assert [inventory.channel("XX.A..HHZ", t).sign for t in (5, 10, 9, -1)] == [-1, 1, -1, 1]


def test_what_a_number_means_follows_the_streams_that_are_known():
    inventory, verticals = Inventory(), []
    for streams in (["XX.A..EH1", "XX.A..EH2"], ["XX.A..EH3"], ["XX.A..EHZ"]):
        inventory.note_streams(streams)
        verticals.append(inventory.channel("XX.A..EH1", 0).is_vertical)
    assert verticals == [False, True, False]


def test_a_last_resort_only_fills_gaps_even_in_a_list_without_networks():
    listed = StationEpoch(code=".A", latitude=1, longitude=2)
    inventory = Inventory().add([listed, ChannelEpoch(code=".A..Z", dip_deg=90)])
    header = ChannelEpoch(code="XX.A..Z", place=(35, 135), dip_deg=-90, response=Response(1e9, 1))
    inventory.add_last_resort([STATION, header])
    channel = inventory.channel("XX.A..Z", 0)
    assert inventory.position("XX.A", 0, "XX.A..Z") == listed
    assert (channel.dip_deg, channel.response.gain) == (90, 1e9)
