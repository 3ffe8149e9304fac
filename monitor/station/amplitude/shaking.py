"""Shaking messages, which report each channel's PGA and PGV whether or not anything was picked.

`shaking_scan.py` finds the peaks that stand out. This module checks them for artefacts, and decides
when to publish and to revise them. Each channel is handled separately, so a message waits neither
for the other channels nor for the classifier.
"""

import math
from bisect import bisect_right
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numpy as np

from monitor.core.times import compact_time
from monitor.earth.instruments.response import Response
from monitor.kernels.compiled import Floats, Integers
from monitor.messages import Shaking, revised
from monitor.station.amplitude import shaking_scan
from monitor.station.amplitude.amplitudes import REVISION_GROWTH, is_clipped
from monitor.station.buffers.ring import SampleRing, SampleStore
from monitor.station.buffers.state_pool import StatePool
from monitor.station.dsp import artefacts
from monitor.station.dsp.response_filters import KINDS, UNITS
from monitor.station.dsp.signals import intact

Levels = Mapping[str, Sequence[float]]
"""For `pga` and `pgv`, the levels at which the recorder or an alert acts, in rising order."""

# A peak that has grown too little for an immediate revision is published after this delay.
_LAST_REVISION_S = 2.0
# The filters are reset after an artefact. After a slow swing the reset waits this long, in case the
# swing is the start of a large wave.
_FIRST_SWINGS_S = 1.0
_NEVER = np.iinfo(np.int64).max
# The accelerations in progress messages are rounded to powers of this factor, because thousands are
# sent each second.
_STEP = 1.12


@cache
def _level(step: int) -> float:
    return float(f"{_STEP**step:.2g}")


@dataclass(eq=False)
class _Channel:
    """One monitored channel.

    For each kind of peak, `published` has the last message, and `waiting` has the fields of a
    larger peak that is still to be published.
    """

    stream: str
    ring: SampleRing
    response: Response
    screen: artefacts.ArtefactScreen
    doubted_at: float = math.inf
    published: dict[int, Shaking] = field(default_factory=dict)
    waiting: dict[int, dict[str, Any]] = field(default_factory=dict)


class ShakingMonitor:
    """Reports shaking on the channels that are passed to `follow`.

    Shaking is reported from the lowest of `levels` up, and is revised as soon as it passes another
    level. A channel whose counts reach `clip_counts` is marked as clipped.
    """

    def __init__(self, store: SampleStore, levels: Levels, clip_counts: float) -> None:
        self._store, self._pool = store, StatePool[_Channel](shaking_scan.STATE)
        self._channels: dict[str, _Channel] = {}
        self.configure(levels, clip_counts)

    def configure(self, levels: Levels, clip_counts: float) -> None:
        self._levels = [levels[KINDS[kind]] for kind in shaking_scan.KINDS]
        self._pool.tables[0]["least"] = self._least = [levels[0] for levels in self._levels]
        self._clip_counts = clip_counts

    def follow(self, stream: str, ring: SampleRing, response: Response) -> None:
        """Monitor a channel from the end of its ring on.

        A channel that starts anew with the same response keeps its quiet level, so that shaking is
        still recognised if the data resumes in the middle of it.
        """
        state = shaking_scan.initial_state(response, ring.count, ring.end, ring.rate)
        state["least"] = self._least
        if (before := self._channels.get(stream)) and before.response == response:
            if before.ring is ring:
                return
            for name in ("quiet", "quiet_blocks"):
                state[name] = self._pool.tables[0][name][self._pool.rows[before]]
        self.discard(stream)
        channel = self._channels[stream] = _Channel(
            stream, ring, response, artefacts.ArtefactScreen(ring.rate)
        )
        self._pool.add(channel, [ring.number], state)

    def discard(self, stream: str) -> None:
        if channel := self._channels.pop(stream, None):
            self._pool.discard(channel)

    def recent_accelerations_m_s2(self, rings: Integers) -> Floats:
        """Return each ring's decaying peak acceleration, rounded, or 0.

        Artefacts are excluded from the peak.
        """
        rows = self._pool.rows_of(rings)
        peaks = self._pool.tables[0]["recent"][rows, shaking_scan.ACCELERATION]
        is_known = (rows >= 0) & (peaks > 0) & (peaks < math.inf)
        steps = np.log(np.where(is_known, peaks, 1)) / math.log(_STEP)
        distinct, which = np.unique(steps.round().astype(int), return_inverse=True)
        levels: Floats = np.array([_level(step) for step in distinct.tolist()])[which] * is_known
        return levels

    def scan(self, grown: Integers) -> Iterator[str]:
        """Scan the rings that have new samples, and yield a stream whenever it has a notable block.

        The caller must `judge` that stream before taking the next.
        """
        pool, store = self._pool, self._store
        while self._channels and len(grown):
            stopped = np.empty_like(grown)
            arguments = store.extents, grown, pool.row_of_ring, pool.tables[0]
            grown = stopped[: shaking_scan.scan_pool(*arguments, stopped)]
            for ring in grown.tolist():
                if channel := pool.owners.get(int(pool.row_of_ring[ring])):
                    yield channel.stream

    def judge(self, stream: str) -> list[Shaking]:
        """Screen the stream's latest peak for artefacts, and return the messages now due."""
        if (channel := self._channels.get(stream)) is None:
            return []
        ring, row = channel.ring, self._pool.rows[channel]
        state = self._pool.tables[0][row]
        end, found = int(state["index"]), state["found"].tolist()
        is_due, messages = end >= state["due"], []
        if any(found):
            counts = ring.window(end - round(artefacts.WINDOW_S * ring.rate), end)[None]
            counts = counts[0, intact(counts, counts.shape[1] - 1)]
            is_accelerometer = channel.response.derivative == 2
            motion = counts - counts.mean() if is_accelerometer else np.diff(counts)
            if artefact := channel.screen.check(counts, motion, time := ring.time(end)):
                state["recent"] = np.minimum(state["recent"], state["greatest"])
                channel.doubted_at = min(channel.doubted_at, time)
                if artefact != "a slow swing" or time - channel.doubted_at >= _FIRST_SWINGS_S:
                    shaking_scan.restart(self._pool.tables[0], row)
                    channel.doubted_at = math.inf
            else:
                channel.doubted_at = math.inf
                clipped = is_clipped(counts, self._clip_counts, 0.0)
                for kind in np.flatnonzero(found).tolist():
                    messages += self._accept(channel, state, kind, clipped)
        for kind in list(channel.waiting) if is_due else ():
            messages.append(self._publish(channel, kind, end))
        if not channel.waiting:
            state["due"] = _NEVER
        elif state["due"] == _NEVER:
            state["due"] = end + round(_LAST_REVISION_S * ring.rate)
        return messages

    def finish(self, stream: str) -> list[Shaking]:
        """Publish the stream's waiting peaks, because no more samples will come."""
        if (channel := self._channels.get(stream)) is None:
            return []
        return [self._publish(channel, kind, channel.ring.count) for kind in list(channel.waiting)]

    def _accept(self, channel: _Channel, state: Any, kind: int, clipped: bool) -> list[Shaking]:
        end, value, levels = int(state["index"]), float(state["found"][kind]), self._levels[kind]
        messages = []
        if state["is_new"][kind]:
            messages += [self._publish(channel, kind, end)] if kind in channel.waiting else []
            channel.published.pop(kind, None)
        state["greatest"][kind] = state["trough"][kind] = value
        last = channel.published.get(kind)
        time = channel.ring.time(int(state["found_indices"][kind]))
        channel.waiting[kind] = {"time": time, "value": value, "clipped": clipped}
        if (
            last is None
            or value >= REVISION_GROWTH * last.value
            or bisect_right(levels, value) > bisect_right(levels, last.value)
        ):
            messages.append(self._publish(channel, kind, end))
        return messages

    def _publish(self, channel: _Channel, kind: int, end: int) -> Shaking:
        fields = channel.waiting.pop(kind) | {"decided_at": channel.ring.time(end - 1)}
        if last := channel.published.get(kind):
            message = revised(last, **fields)
        else:
            name, unit = KINDS[shaking_scan.KINDS[kind]], UNITS[shaking_scan.KINDS[kind]]
            identity = f"shaking-{name}-{channel.stream}-{compact_time(fields['time'])}"
            message = Shaking.model_validate(
                {"id": identity, "stream": channel.stream, "kind": name, "unit": unit, **fields}
            )
        channel.published[kind] = message
        return message
