"""Warm-up: a synthetic earthquake is processed to load or compile every kernel before data arrives.

    python -m monitor.daemon.startup.warm_up PART...

This command, which `first_start.py` runs, compiles the named parts and prints a line for each
kernel.
"""

import gc
import sys
from collections.abc import Callable
from itertools import chain

import numpy as np

from monitor.config import Settings
from monitor.core.blocks import PacketBlock
from monitor.core.packet import Packet
from monitor.earth.instruments.epochs import ChannelEpoch, StationEpoch
from monitor.earth.instruments.inventory import Inventory
from monitor.earth.instruments.response import Response
from monitor.earth.places import no_name
from monitor.formats.miniseed.plain_records import plain_records
from monitor.formats.record_blocks import BlockDecoder
from monitor.kernels import compiled
from monitor.messages import Amplitude, Message, Pick, Progress, Shaking
from monitor.pipeline.network import NetworkPipeline
from monitor.pipeline.station import StationPipeline
from monitor.sources.seedlink.latest import LatestRecords
from monitor.station.classifier import features, model

_RATE = 100.0
_START, _END = 1e9, 1e9 + 24
# A smoothing filter. Without it, the synthetic waves would be mistaken for random samples.
_PULSE = (1, 2, 1)
_PLACES = (0.0, 0.05), (0.1, 0.0), (-0.1, -0.05), (0.0, -0.15), (0.12, 0.14)
# The amplitudes of P and S on each component, as multiples of the noise.
_SIZES = {"Z": (80, 40), "N": (30, 300), "E": (30, 300)}


def _onsets_s(place: tuple[float, float]) -> tuple[float, float]:
    travel_s = float(np.hypot(111 * np.hypot(*place), 8) / 5.8)
    return 7 + travel_s, 7 + 1.73 * travel_s


def _inventory() -> Inventory:
    inventory = Inventory()
    for number, (latitude, longitude) in enumerate(_PLACES):
        inventory.add([StationEpoch(code=f"XX.W{number}", latitude=latitude, longitude=longitude)])
        streams = (f"XX.W{number}..HH{letter}" for letter in _SIZES)
        inventory.add(ChannelEpoch(code=stream, response=Response(1e9, 1)) for stream in streams)
    return inventory


def _stations() -> list[Message]:
    random, times, packets = (
        np.random.default_rng(0),
        np.arange((_END - _START) * _RATE) / _RATE,
        [],
    )
    for number, place in enumerate(_PLACES):
        for letter, sizes in _SIZES.items():
            size = np.ones_like(times)
            for onset, added in zip(_onsets_s(place), sizes, strict=True):
                size += added * (times > onset) * np.exp(-np.abs(times - onset) / 2)
            samples = 1000 * size * np.convolve(random.standard_normal(len(times)), _PULSE, "same")
            packets.append(Packet(f"XX.W{number}..HH{letter}", _START, _RATE, samples))
    stations = StationPipeline(Settings(), _inventory())
    messages = stations.receive(packets, _END)
    return [*messages, *chain.from_iterable(stations.tick(_END, 1, {})), *stations.finish(_END)]


def _classifier() -> None:
    _, inputs = features.window_inputs(np.zeros((1, round(_RATE))), _START, _RATE)
    model.classify_window(inputs, (0, 0))


def _decoder() -> None:
    BlockDecoder().take_usual(
        next(plain_records(Packet("XX.A..HHZ", _START, _RATE, np.zeros(1)))), 0
    )
    latest, block = LatestRecords(), PacketBlock.of([])
    latest.admit(block.streams, 0, "")
    latest.note_known(block, None)


def _picks() -> list[Message]:
    fields = {"uncertainty_s": 0.05, "decided_at": _END}
    return [
        Pick.model_validate(
            {"id": f"{phase}{n}", "stream": f"XX.W{n}..HHZ", "phase": phase, "time": _START + at}
            | fields
        )
        for n, place in enumerate(_PLACES)
        for phase, at in zip("PS", _onsets_s(place), strict=True)
    ]


def _motions() -> list[Message]:
    """Return what the stations report besides their picks: levels, amplitudes and shaking."""
    codes, messages = [f"XX.W{number}" for number in range(len(_PLACES))], list[Message]()
    for second in range(round(_END - _START)):
        spans = dict.fromkeys(codes, (_START - 1, _START + second))
        levels = dict.fromkeys(codes, 0.01 if second > 8 else 1e-5)
        messages.append(Progress(id="p", spans_s=spans, accelerations_m_s2=levels))
    for number, code in enumerate(codes):
        peak = {"id": code, "stream": f"{code}..HHN", "time": _START + 14, "decided_at": _END}
        peak |= {"kind": "pga", "unit": "m/s2", "value": 0.03, "clipped": False}
        messages.append(Shaking.model_validate(peak))
        messages.append(
            Amplitude.model_validate(peak | {"pick_id": f"P{number}", "vertical": False})
        )
    return messages


def _network(settings: Settings, messages: list[Message]) -> list[Message]:
    network = NetworkPipeline(settings, _inventory(), no_name)
    return network.receive(messages, _END) + network.finish(_END)


def warm_up(model_from: Settings) -> None:
    _decoder()
    messages = _stations()
    if model_from.role != "pick":
        for given in (messages.copy(), _picks() + _motions()):
            messages += _network(Settings(model=model_from.model), given)
    for message in messages:
        message.model_dump_json()


_PARTS: dict[str, Callable[[], object]] = {
    "stations": _stations,
    "classifier": _classifier,
    "decoder": _decoder,
    "network": lambda: _network(Settings(), _picks() + _motions()),
}

if __name__ == "__main__":
    gc.disable()  # The compiler makes much garbage, and this process ends soon.
    compiled.hooks.on_ready = lambda name: print(name, compiled.hooks.kernel_count, flush=True)
    for part in sys.argv[1:]:
        _PARTS[part]()
