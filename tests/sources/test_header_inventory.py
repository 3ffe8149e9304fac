import numpy as np
import obspy
import pytest

from monitor.earth.instruments.inventory import Inventory
from monitor.sources.files import WaveformFiles
from tests.support.files import inventory_of, obspy_sample, write_sac

PLACE = {"stla": 35.1, "stlo": 135.2, "stel": 500, "stdp": 100}
VELOCITY, ACCELERATION = 7, 8


def write(path, sac, peak=1e4, scale=1.0, start=0):
    codes = {"network": "XX", "station": "A", "channel": "HHZ"}
    write_sac(path, np.full(100, peak), start, sac, calib=scale, **codes)


@pytest.mark.parametrize(
    ("sac", "peak", "scale", "expected"),
    [
        ({}, 1e4, 1, None),
        ({}, 1e4, 0.3, None),
        ({}, 1e4, 6e8, (6e8, 1)),
        ({"idep": VELOCITY}, 1e4, 1, (1e9, 1)),
        ({"idep": VELOCITY}, 1e4, 0.5, (2e9, 1)),
        ({"idep": ACCELERATION}, 0.3, 1, (1, 2)),
    ],
)
def test_sac_gives_a_gain_only_where_it_says_what_it_measures(tmp_path, sac, peak, scale, expected):
    write(tmp_path / "a.sac", sac | {"scale": scale}, peak, scale)
    response = WaveformFiles([tmp_path]).completed(Inventory()).channel("XX.A..HHZ", 0).response
    assert (response and (response.gain, response.derivative)) == expected


def test_a_header_places_a_station_only_if_no_inventory_does(tmp_path):
    write(tmp_path / "a.sac", PLACE | {"cmpinc": 180})
    files = WaveformFiles([tmp_path / "a.sac"])
    listed = inventory_of(tmp_path, "station,lat,lon\nA,1,2")
    alone, after = (files.completed(own).position("XX.A", 0) for own in (Inventory(), listed))
    assert (alone.latitude, alone.longitude, alone.elevation_m) == (35.1, 135.2, 400)
    assert (after.latitude, after.elevation_m, listed.channel("XX.A..HHZ", 0).sign) == (1, 0, -1)


def test_each_recording_has_the_gain_of_its_own_header(tmp_path):
    for start, scale in ((0, 1e8), (100, 1e8), (200, 4e8)):
        write(tmp_path / f"{start}.sac", {"scale": scale}, scale=scale, start=start)
    inventory = WaveformFiles([tmp_path]).completed(Inventory())
    assert [inventory.channel("XX.A..HHZ", t).response.gain for t in (0, 100, 200)] == [
        1e8,
        1e8,
        4e8,
    ]


def test_a_knet_file_gives_its_position_and_its_stated_peak():
    files = WaveformFiles([path := obspy_sample("io/nied", "test.knet")])
    inventory, (packet,), stated = (
        files.completed(Inventory()),
        files.packets(999),
        obspy.read(path)[0].stats.knet,
    )
    response = inventory.channel(packet.stream, packet.start).response
    peak_gal = 100 * abs(packet.samples - packet.samples.mean()).max() / response.gain
    assert (peak_gal, response.derivative) == (pytest.approx(stated.accmax, abs=0.001), 2)
    assert inventory.position("BO.AKT013", packet.start).latitude == stated.stla
