import io

import numpy as np
import obspy
import pytest

from monitor.formats.exports.stationxml import to_stationxml
from tools.harness.datasets import DATA, read_inventory


@pytest.mark.usefixtures("data")
@pytest.mark.filterwarnings("ignore")
def test_real_responses_keep_their_amplitude_and_phase_within_the_passband():
    path, time = DATA / "ridgecrest_continuous" / "stations.xml", obspy.UTCDateTime("2019-07-04T17")
    inventory, stations = read_inventory([path]), {}
    for stream in inventory.channels:
        station = inventory.station(stream.rsplit(".", 2)[0], time.timestamp)
        stations.setdefault(station, []).append(
            (inventory.channel(stream, time.timestamp), station)
        )
    both = (
        obspy.read_inventory(io.BytesIO(to_stationxml(stations, "test"))),
        obspy.read_inventory(path),
    )
    assert len(inventory.channels) > 50
    for stream in inventory.channels:
        ours, theirs = (
            own.get_response(stream, time).get_evalresp_response_for_frequencies(
                [0.1, 1, 5, 15], "VEL"
            )
            for own in both
        )
        assert np.abs(ours / theirs) == pytest.approx(1, abs=0.02), stream
        # The digital filters that are left out delay the waves by up to 0.03 s.
        assert np.abs(np.angle(ours / theirs)[:2]).max() < 2 * np.pi * 0.031, stream
