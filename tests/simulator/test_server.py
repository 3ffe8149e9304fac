import asyncio

import pytest
from obspy import UTCDateTime
from obspy.clients.seedlink import Client
from seedlink_client import Protocol, SeedLink

from tests.support.live import serving
from tests.support.packets import STREAMS, seconds
from tests.support.scenes import START


async def test_obspy_reads_a_window_and_the_station_list():
    async with serving(seconds(0, 20)) as server:
        client, start = Client("127.0.0.1", server.port), UTCDateTime(START)
        (trace,) = await asyncio.to_thread(
            client.get_waveforms, "XX", "BB", "00", "HHZ", start + 2, start + 6
        )
        listed = await asyncio.to_thread(client.get_info, level="channel")
    assert trace.data[:400].tolist() == list(range(200, 600))
    assert sorted(map(".".join, listed)) == sorted(STREAMS)


@pytest.mark.parametrize("protocol", [Protocol.V3, Protocol.V4])
async def test_seedlink_client_reads_selected_streams_from_a_sequence_number(protocol):
    def fetch(port):
        client = SeedLink("127.0.0.1", port, protocol=protocol, dialup=True, timeout=30)
        client.add_stream("XX_AA", "HHZ", seqnum=5)
        with client:
            return [
                packet.record().starttime_seconds - START
                for packet in client.collect(reconnect=False)
            ]

    async with serving(seconds(0, 3)) as server:
        assert await asyncio.to_thread(fetch, server.port) == [1, 2]
