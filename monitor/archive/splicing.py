"""Splicing of overlapping or adjacent packets into continuous runs without duplicate samples."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import groupby
from operator import attrgetter

import numpy as np

from monitor.core.packet import Packet
from monitor.station.ingest.continuity import same_rate
from monitor.station.limits import HIGHEST_RATE_HZ

# A packet whose time stamp is off by more than this many samples starts a new run, so that every
# sample keeps its time.
MAX_DRIFT_SAMPLES = 0.1
# The largest plausible sample value. Only a damaged record has larger values, which could overflow
# a 32-bit float.
_LARGEST_COUNT = 1e30
_STAMP_PRECISION_S = 2e-6


def spliced(packets: Iterable[Packet]) -> list[Packet]:
    """Join contiguous packets, and return them sorted by stream and time.

    Duplicate samples are kept once. Overlapping samples whose values differ are all kept.
    """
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
    """Return one channel's samples between two times on a regular grid, with NaN in the gaps.

    The archive stores records as they were received, so packets with an unusual sample rate and
    impossible values are left out here. Return None if no usable packet overlaps the time span.
    """
    counts = Counter[float]()
    for packet in packets:
        if packet.rate <= HIGHEST_RATE_HZ and packet.start < end and packet.end > start:
            counts[packet.rate] += len(packet.samples)
    if not counts:
        return None
    usual = counts.most_common(1)[0][0]
    packets = [packet for packet in packets if same_rate(packet.rate, usual)]
    # Align the grid with the first packet, so that no sample is shifted unless time stamps drift.
    start += (packets[0].start - start + _STAMP_PRECISION_S) % (1 / usual) - _STAMP_PRECISION_S
    samples = np.full(max(math.ceil((end - start - _STAMP_PRECISION_S) * usual), 0), np.nan)
    for packet in packets:
        first = round((packet.start - start) * usual)
        values, room = packet.samples[max(-first, 0) :], samples[max(first, 0) :]
        room[: len(values)] = values[: len(room)]
    samples[np.abs(samples) > _LARGEST_COUNT] = np.nan
    return Packet(packets[0].stream, start, usual, samples)


def lacking(held: list[Packet], packets: list[Packet]) -> list[Packet] | None:
    """Return the parts of `packets` that `held` lacks, or None if overlapping samples differ."""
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
    """Return how many of the first samples of `packet` are also in `earlier`.

    Return None if the overlapping samples differ.
    """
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
