"""Takes packets that overlap or adjoin, and gives their samples once each, in few packets."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import groupby
from operator import attrgetter

import numpy as np

from monitor.core.packet import Packet
from monitor.station.ingest.continuity import same_rate
from monitor.station.limits import HIGHEST_RATE_HZ

# A stamp that drifts by this many samples starts a new run, so that each keeps its time.
MAX_DRIFT_SAMPLES = 0.1
# Only a damaged record has larger values, and a 32-bit float could not hold them.
_LARGEST_COUNT = 1e30
_STAMP_PRECISION_S = 2e-6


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


def gridded(packets: Sequence[Packet], start: float, end: float) -> Packet | None:
    """One channel's samples between two times, with NaN for those that it lacks.

    Records are stored as they came, so those of an odd rate and impossible values are left out.
    """
    counts = Counter[float]()
    for packet in packets:
        if packet.rate <= HIGHEST_RATE_HZ and packet.start < end and packet.end > start:
            counts[packet.rate] += len(packet.samples)
    if not counts:
        return None
    usual = counts.most_common(1)[0][0]
    packets = [packet for packet in packets if same_rate(packet.rate, usual)]
    # The grid passes through a sample, so that none is moved unless the stamps drift.
    start += (packets[0].start - start + _STAMP_PRECISION_S) % (1 / usual) - _STAMP_PRECISION_S
    samples = np.full(max(math.ceil((end - start - _STAMP_PRECISION_S) * usual), 0), np.nan)
    for packet in packets:
        first = round((packet.start - start) * usual)
        values, room = packet.samples[max(-first, 0) :], samples[max(first, 0) :]
        room[: len(values)] = values[: len(room)]
    samples[np.abs(samples) > _LARGEST_COUNT] = np.nan
    return Packet(packets[0].stream, start, usual, samples)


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
