"""Rotation of a sensor's three oblique axes into derived vertical and horizontal channels."""

import math
from collections.abc import Mapping

import numpy as np

from monitor.core.packet import Packet
from monitor.earth.instruments.rotation import Rotation
from monitor.station.ingest.channel import Channel
from monitor.station.ingest.continuity import same_rate


class Rotator:
    """Returns each rotated sample once, as soon as all three axes have it.

    A gap on one axis is a gap on all the derived channels.
    """

    def __init__(self) -> None:
        self._until = -math.inf

    def take(self, rotation: Rotation, channels: Mapping[str, Channel]) -> list[Packet]:
        rings = [ring for s in rotation.sources if s in channels and (ring := channels[s].ring)]
        if len(rings) < len(rotation.sources):
            return []
        lead = rings[0]
        if not all(same_rate(ring.rate, lead.rate) for ring in rings):
            return []
        held_from, held_until = max(ring.held_from for ring in rings), min(r.end for r in rings)
        # The axes end before the samples already returned only if their clock has stepped back.
        is_behind = (self._until - held_until) * lead.rate > 1
        start = held_from if is_behind else max(self._until, held_from)
        firsts = [ring.index(start - 1 / (2 * lead.rate)) for ring in rings]
        count = min(ring.count - first for ring, first in zip(rings, firsts, strict=True))
        if count <= 0:
            return []
        counts = np.array([r.window(n, n + count) for r, n in zip(rings, firsts, strict=True)])
        upright = rotation.matrix @ counts
        self._until = lead.time(firsts[0] + count)
        is_whole = np.isfinite(counts).all(axis=0)
        edges = np.flatnonzero(np.diff(is_whole, prepend=False, append=False)).tolist()
        return [
            Packet(channel.code, lead.time(firsts[0] + first), lead.rate, row[first:last])
            for first, last in zip(edges[::2], edges[1::2], strict=True)
            for channel, row in zip(rotation.derived, upright, strict=True)
        ]
