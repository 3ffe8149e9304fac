"""Single stations, plain samples, and ways to put them through the station stage or its parts."""

import numpy as np
from scipy import signal

from monitor.config import Settings
from monitor.config.processing import PickerSettings
from monitor.core.packet import Packet
from monitor.earth.instruments.inventory import Inventory
from monitor.station.audit.responses import Audit
from monitor.station.buffers.ring import SampleRing, SampleStore
from monitor.station.ingest.components import ComponentSource
from monitor.station.stage import StationStage
from monitor.station.trigger.scanner import Scanner
from tests.support.scenes import START, quake, scene, stations

VERTICAL = "XX.S0..HHZ"
NEVER = np.inf, -np.inf


def lone(earthquake=None, duration_s=40, disturbance=(), **station):
    quakes = [quake()] if earthquake is None else earthquake
    return scene(
        station=stations([(18, -6)], **station),
        earthquake=quakes,
        duration_s=duration_s,
        disturbance=disturbance,
    )


def run(packets, inventory=None, **changes):
    stage = StationStage(Settings(**changes), inventory or Inventory())
    return [m for packet in packets for m in stage.receive([packet], packet.end)] + stage.finish()


def noise(seconds, rate=100, seed=0):
    return np.random.default_rng(seed).normal(size=round(seconds * rate))


def waves(seconds, rate=100, seed=1):
    """Motion from 0.5 to 8 Hz, of unit size."""
    band = signal.butter(2, [0.5, 8], "band", fs=rate, output="sos")
    motion = signal.sosfilt(band, noise(seconds, rate, seed))
    return motion / motion.std()


def with_onset(at_s, size, seconds=30, rate=100):
    """Noise, and from `at_s` on a wave that begins upward and dies away."""
    after = np.maximum(np.arange(round(seconds * rate)) / rate - at_s, 0)
    pulse = np.sin(2 * np.pi * 7 * after) * np.exp(-after / 0.15)
    coda = 0.3 * waves(seconds, rate) * np.minimum(after / 0.2, 1) * np.exp(-after / 3)
    return noise(seconds, rate) + size * (pulse + coda)


def grown(rate, rise_s):
    """A vertical whose motion takes `rise_s` to grow to ten times the noise, from 80 s on."""
    after = np.maximum(np.arange(round(110 * rate)) / rate - 80, 0)
    samples = noise(110, rate) + 10 * (after / rise_s) ** 1.5 * waves(110, rate)
    return [Packet(VERTICAL, START, rate, samples)]


def ring_of(samples, rate=100, store=None, number=0, start=START):
    ring = SampleRing(store or SampleStore(), number, start, rate)
    ring.make_room(len(samples) / rate)
    ring.append(Packet(VERTICAL, start, rate, np.asarray(samples, float)))
    return ring


def scanner_of(traces, attention):
    scanner = Scanner(store := SampleStore())
    for number, (name, (samples, rate)) in enumerate(traces.items()):
        scanner.add(name, ring_of(samples, rate, store, number))
        scanner.set_attention(name, attention)
    return scanner


def source_of(synthetic, store=None, vertical_gain=1.0, inventory=None):
    """A lone station's three components, whole."""
    store, rings = store or SampleStore(), {}
    for number, packet in enumerate(synthetic.packets(synthetic.scenario.duration_s)):
        samples = packet.samples * (1 if number else vertical_gain)
        rings[packet.stream] = ring_of(samples, packet.rate, store, number)
    vertical = next(iter(rings))
    source = ComponentSource(
        vertical, rings.pop(vertical), Audit(inventory or synthetic.inventory, PickerSettings())
    )
    source.set_horizontals(rings)
    return source
