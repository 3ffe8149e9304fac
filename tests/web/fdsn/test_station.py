import asyncio
import io

import numpy as np
import obspy
import pytest
from obspy.clients.fdsn import Client
from obspy.clients.fdsn.header import FDSNNoDataException
from obspy.io.stationxml.core import validate_stationxml

from monitor.outputs.broker import free_port
from tests.support.live import running
from tests.support.reviews import SCENE, events_in
from tests.support.scenes import START
from tools.harness.services import get


def ask(url, event):
    client, start = Client(url.rstrip("/")), obspy.UTCDateTime(START)
    stream = client.get_waveforms("XX", "S0", "", "HH?", start + 10, start + 70)
    stream.remove_response(client.get_stations(network="XX", station="S0", level="response"), "VEL")
    (shaking,) = (own for own in event.shaking if own.station == "XX.S0")
    assert max(np.abs(trace.data).max() for trace in stream) == pytest.approx(
        shaking.pgv_m_s, rel=0.1
    )

    def names(found, kind="stations"):
        return [name.split()[0] for name in found.get_contents()[kind]]

    assert len(names(client.get_stations())) == 10
    assert names(client.get_stations(latitude=35, longitude=135, maxradius=0.12)) == ["XX.S0"]
    bulk = client.get_stations_bulk([("XX", "S1", "--", "??Z", start, start + 1)], level="channel")
    assert names(bulk, "channels") == ["XX.S1..HHZ"]
    assert (
        len(names(client.get_stations(channel="HHZ", level="channel", format="text"), "channels"))
        == 10
    )
    for nothing in ({"channel": "BHZ"}, {"maxlongitude": 100}, {"startafter": start + 1e6}):
        with pytest.raises(FDSNNoDataException):
            client.get_stations(**nothing)
    query = url + "fdsnws/station/1/query?level="
    for level in ("network", "station", "channel", "response"):
        assert validate_stationxml(io.BytesIO(get(query + level)[1].encode())) == (True, ())
        assert get(f"{query}{level}&format=text")[0] == (400 if level == "response" else 200)


async def test_obspy_fetches_a_waveform_and_removes_its_response_from_one_address(
    reviewable, tmp_path, monkeypatch
):
    monkeypatch.setenv("no_proxy", "*")
    source = {"seedlink": {"address": f"127.0.0.1:{free_port()}"}, "data_dir": reviewable}
    async with running(tmp_path, SCENE, **source) as (daemon, _):
        await asyncio.to_thread(ask, daemon.http_url, events_in(reviewable)[0])
