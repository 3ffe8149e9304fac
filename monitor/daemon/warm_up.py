"""Load or compile every kernel before the first packet, by working through a made-up earthquake."""

from itertools import chain

import numpy as np

from monitor.blocks import PacketBlock
from monitor.config import Settings
from monitor.earth.epochs import ChannelEpoch, StationEpoch
from monitor.earth.inventory import Inventory
from monitor.earth.places import no_name
from monitor.earth.response import Response
from monitor.formats.record_blocks import BlockDecoder
from monitor.packet import Packet
from monitor.pipeline import NetworkPipeline, StationPipeline
from monitor.sources.seedlink.latest import LatestRecords

_RATE = 100.0
_START = 1e9
# Takes out the highest frequencies, with which the waves would pass for random samples.
_PULSE = (1, 2, 1)
_PLACES = (0.0, 0.05), (0.1, 0.0), (-0.1, -0.05), (0.0, -0.15), (0.12, 0.14)


def warm_up(model_from: Settings) -> None:
    settings = Settings(model=model_from.model)
    inventory, packets = Inventory(), []
    random, times = np.random.default_rng(0), np.arange(24 * _RATE) / _RATE
    for number, (latitude, longitude) in enumerate(_PLACES):
        inventory.add([StationEpoch(code=f"XX.W{number}", latitude=latitude, longitude=longitude)])
        travel_s = float(np.hypot(111 * np.hypot(latitude, longitude), 8) / 5.8)
        for letter, p_size, s_size in (("Z", 80, 40), ("N", 30, 300), ("E", 30, 300)):
            stream = f"XX.W{number}..HH{letter}"
            inventory.add([ChannelEpoch(code=stream, response=Response(1e9, 1))])
            size = np.ones_like(times)
            for onset, added in ((7 + travel_s, p_size), (7 + 1.73 * travel_s, s_size)):
                size += added * (times > onset) * np.exp(-np.abs(times - onset) / 2)
            samples = 1000 * size * np.convolve(random.standard_normal(len(times)), _PULSE, "same")
            packets.append(
                Packet(stream, _START, _RATE, samples.astype(np.int32) if number else samples)
            )
    end = packets[0].end
    stations = StationPipeline(settings, inventory)
    BlockDecoder().take_usual(b"", 0)
    latest, block = LatestRecords(), PacketBlock.of(packets)
    latest.admit(block.streams, 0, "")
    latest.note_known(block, None)
    messages = stations.receive(packets, end)
    messages += [*chain.from_iterable(stations.tick(end, 1, {})), *stations.finish(end)]
    if model_from.role != "pick":
        network = NetworkPipeline(settings, inventory, no_name)
        messages += network.receive(messages, end) + network.finish(end)
    for message in messages:
        message.model_dump_json()
