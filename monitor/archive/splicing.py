"""Takes packets that overlap or adjoin, and gives their samples once each, in few packets."""

from collections.abc import Iterable
from itertools import groupby
from operator import attrgetter

import numpy as np

from monitor.packet import Packet

# A stamp that drifts by this many samples starts a new run, so that each keeps its time.
MAX_DRIFT_SAMPLES = 0.1


def spliced(packets: Iterable[Packet]) -> list[Packet]:
    """By stream and time. Samples that came twice are kept once, unless they differ."""
    result = []
    ordered = sorted(packets, key=attrgetter("stream", "start"))
    for _, own in groupby(ordered, attrgetter("stream")):
        run: list[Packet] = []
        count = 0
        for packet in own:
            if run and _lead_samples(run[0], count, packet) < -0.5:
                run = [_joined(run)]
                packet = packet.part(_shared_count(run[0], packet) or 0)
            if not len(packet.samples):
                continue
            if run and not _continues(run[0], count, packet):
                result.append(_joined(run))
                run, count = [], 0
            run.append(packet)
            count += len(packet.samples)
        result += [_joined(run)] if run else []
    return result


def lacking(held: list[Packet], packets: list[Packet]) -> list[Packet] | None:
    """The parts of `packets` that `held` lacks. None if they differ where both have samples."""
    for old in held:
        rest = []
        for packet in packets:
            if packet.stream != old.stream:
                rest.append(packet)
                continue
            half_s = 0.5 / packet.rate
            first, last = packet.index(old.start - half_s), packet.index(old.end - half_s)
            if first < last and _shared_count(old, packet.part(first, last)) is None:
                return None
            parts = [packet.part(0, first), packet.part(last)] if first < last else [packet]
            rest += [part for part in parts if len(part.samples)]
        packets = rest
    return packets


def _shared_count(earlier: Packet, packet: Packet) -> int | None:
    """How many of its first samples the earlier one has too; None if that has others there."""
    first = earlier.index(packet.start - 0.5 / packet.rate)
    shared = earlier.samples[first : first + len(packet.samples)]
    is_same = np.array_equal(shared, packet.samples[: len(shared)], equal_nan=True)
    return len(shared) if is_same else None


def _lead_samples(first: Packet, count: int, packet: Packet) -> float:
    return (packet.start - first.start) * first.rate - count


def _continues(first: Packet, count: int, packet: Packet) -> bool:
    is_alike = (first.rate, first.samples.dtype) == (packet.rate, packet.samples.dtype)
    return is_alike and abs(_lead_samples(first, count, packet)) <= MAX_DRIFT_SAMPLES


def _joined(run: list[Packet]) -> Packet:
    if len(run) == 1:
        return run[0]
    samples = np.concatenate([packet.samples for packet in run])
    return Packet(run[0].stream, run[0].start, run[0].rate, samples)
