"""One sensor's channels, and the order in which their samples are worked on.

Triggers need only the vertical, and are decided as its samples arrive. Work that needs the
horizontals waits in a queue, ordered by the time up to which it reads, until they have reached
that time or have fallen too far behind. So its results do not depend on the order of arrival.
"""

import heapq
import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from itertools import count
from typing import NamedTuple

from monitor.config.processing import PickerSettings, TriggerSettings
from monitor.earth.inventory import Inventory
from monitor.messages import Message, Pick
from monitor.station.coda import Coda
from monitor.station.components import Components
from monitor.station.continuity import Continuity, Fault
from monitor.station.detector import Detection, Detector, WeakOnsets
from monitor.station.limits import HIGHEST_RATE_HZ, LOWEST_RATE_HZ
from monitor.station.picker import LEAD_S, OnsetEstimate, Picker, first_pick
from monitor.station.ratios import BandRatios
from monitor.station.samples import SampleRing
from monitor.station.signals import spread
from monitor.station.threshold import Threshold

_RISE_WAIT_S = 0.5
_MAX_DEFERRAL_S = 5.0
# A channel is silent when nothing has come for this long plus two of its packets.
_SILENT_AFTER_S = 10.0


@dataclass
class Context:
    """What all sensors share. `outbox` collects their messages. If there is a `deferred` queue,
    sensors join it and leave their queued work for later, so that triggers come first.
    """

    trigger: TriggerSettings
    picker: PickerSettings
    inventory: Inventory
    outbox: list[Message] = field(default_factory=list)
    deferred: "dict[Sensor, None] | None" = None

    @property
    def clip_counts(self) -> float:
        return self.picker.clip_counts


class _Task(NamedTuple):
    due: float
    name: str
    number: int
    run: Callable[[], None]


class Channel:
    def __init__(self, stream: str, sensor: "Sensor", note: Callable[[str, Fault], None]) -> None:
        self.stream, self.sensor = stream, sensor
        self.continuity = Continuity(self, partial(note, stream))
        self.threshold = Threshold(sensor.context.trigger.for_stream(stream))
        self.watcher: WeakOnsets | None = None
        self.faults: Counter[Fault] = Counter()
        self.received_at = self.latency_s = self.packet_length_s = 0.0

    @property
    def ring(self) -> SampleRing | None:
        return self.continuity.ring

    @property
    def ratios(self) -> BandRatios | None:
        """None unless the channel is in use, as the vertical or as a horizontal."""
        return self.watcher.ratios if self.watcher else None

    @property
    def is_vertical(self) -> bool:
        """Whether it is the one that its sensor triggers on."""
        return self is self.sensor.vertical

    @property
    def missed_s(self) -> float:
        return self.continuity.missed_s

    @property
    def method(self) -> str:
        return self.threshold.settings.method

    def threshold_at(self, time: float) -> float:
        return self.threshold.at(time)

    def is_silent(self, now: float) -> bool:
        if now - self.received_at <= _SILENT_AFTER_S:
            return False
        longest_s = self.ring.longest_packet_s if self.ring else self.packet_length_s
        return now - self.received_at > _SILENT_AFTER_S + 2 * longest_s

    def restart(self, ring: SampleRing) -> None:
        self.sensor.restart(self, ring)

    def advance(self) -> None:
        if watcher := self.watcher:
            if watcher.ring.count > watcher.look_after:
                watcher.advance()
            if self.sensor.tasks:
                self.sensor.work_or_wait()


class Sensor:
    def __init__(self, context: Context) -> None:
        self.context = context
        self.channels: dict[str, Channel] = {}
        self.vertical: Channel | None = None
        self.detector: Detector | None = None
        self.picker = Picker(context.picker, context.outbox.append)
        self.tasks: list[_Task] = []
        self._horizontals: dict[str, SampleRing] = {}
        self._found_at, self._numbers = -math.inf, count()

    def restart(self, channel: Channel, ring: SampleRing) -> None:
        """A channel begins, or begins anew after a break."""
        if channel.watcher:
            channel.watcher.advance()
            self.work()
        if channel is self.vertical:
            self.finish()
            self.vertical = self.detector = None
        self._horizontals.pop(channel.stream, None)
        channel.watcher = None
        if not (
            LOWEST_RATE_HZ <= ring.rate <= HIGHEST_RATE_HZ and channel.threshold.settings.enabled
        ):
            return
        context = self.context
        epoch = context.inventory.channel(channel.stream, ring.start)
        if epoch.is_vertical and self.vertical is None:
            self.vertical, self._found_at = channel, -math.inf
            self.detector = channel.watcher = Detector(
                channel.stream,
                ring,
                channel.threshold,
                lambda: context.picker.second_look,
                context.outbox.append,
                self._on_detection,
            )
        elif epoch.is_horizontal:
            self._horizontals[channel.stream] = ring
            # What a horizontal shows is read only after a wait, so it can be scanned that seldom.
            rose = partial(self._horizontal_rose, channel.stream, ring)
            channel.watcher = WeakOnsets(ring, rose, _RISE_WAIT_S)

    def reconfigure(self, channel: Channel) -> None:
        """A channel starts anew only if its part or its method has changed."""
        before, ring = channel.threshold.settings, channel.continuity.ring
        after = channel.threshold.settings = self.context.trigger.for_stream(channel.stream)
        self.picker.settings = self.context.picker
        if ring is None:
            return
        is_vertical = self.context.inventory.channel(channel.stream, ring.end).is_vertical
        changed = (before.enabled, before.method, before.min_slope) != (
            after.enabled,
            after.method,
            after.min_slope,
        )
        if changed or (after.enabled and is_vertical != (channel is self.vertical)):
            self.restart(channel, channel.continuity.start_anew())
        elif channel.watcher:
            channel.watcher.look_closely()

    def finish(self) -> None:
        """The vertical has stopped: conclude everything from the samples that there are."""
        if self.detector is None:
            return
        for channel in self.channels.values():
            if channel.watcher:
                channel.watcher.advance()
        self.detector.finish()
        end = self.detector.ring.end
        while self.tasks and self.tasks[0].due <= end:
            heapq.heappop(self.tasks).run()
        self.tasks.clear()
        if coda := self.picker.coda:
            coda.step(end)
            coda.close()

    @property
    def is_busy(self) -> bool:
        return bool(self.tasks or (self.detector and self.detector.is_busy))

    def watched_span(self) -> tuple[float, float] | None:
        """The span of data in which it has reported every onset; None while it is warming up."""
        if self.detector is None or (start := self.detector.watching_since) is None:
            return None
        decided = self.detector.undecided_since
        return start, max(min(decided, self.tasks[0].due - 1) if self.tasks else decided, start)

    def work_or_wait(self) -> None:
        if self.detector and (overdue_s := self.detector.ring.end - self.tasks[0].due) >= 0:
            if self.context.deferred is None or overdue_s > _MAX_DEFERRAL_S:
                self.work()
            else:
                self.context.deferred[self] = None

    def work(self) -> None:
        if self.detector is None:
            return
        vertical, tasks = self.detector.ring, self.tasks
        while (
            tasks and tasks[0].due <= vertical.end and not self._must_wait(vertical, tasks[0].due)
        ):
            heapq.heappop(tasks).run()

    def _must_wait(self, vertical: SampleRing, due: float) -> bool:
        rings = self._horizontals.values()
        # A horizontal that has never come is as far behind as the vertical is old.
        reached = min([ring.end for ring in rings]) if len(rings) > 1 else vertical.start
        if reached >= due + 1 / vertical.rate:
            return False
        excess_s = vertical.end - reached - self.context.picker.horizontal_wait_s
        return excess_s <= 0 or excess_s <= max(r.longest_packet_s for r in [vertical, *rings])

    def _schedule(self, due: float, name: str, task: Callable[[], None]) -> None:
        """`name` settles ties."""
        heapq.heappush(self.tasks, _Task(round(due, 4), name, next(self._numbers), task))

    def components(self, start: float, end: float) -> Components:
        """With the horizontals only if both are whole and alive between two times."""
        assert self.detector is not None and self.vertical is not None
        vertical = self.detector.ring
        rings = {self.vertical.stream: vertical}
        for stream, ring in sorted(self._horizontals.items()):
            values = ring.window(ring.index(start) - 1, ring.index(end) + 1)
            if math.isclose(ring.rate, vertical.rate, rel_tol=1e-3) and spread(values) > 0:
                rings[stream] = ring
        streams = list(rings)[: 3 if len(rings) > 2 else 1]
        inventory = self.context.inventory
        return Components(
            [rings[s] for s in streams], [inventory.channel(s, start) for s in streams]
        )

    def _on_detection(self, detection: Detection) -> None:
        assert self.vertical is not None
        onset, stream = detection.onset, self.vertical.stream
        if detection.kind == "weak":
            estimate = OnsetEstimate(
                onset.time, onset.uncertainty_s, onset.snr, detection.decided_at
            )
            task = partial(self.picker.read_weak, stream, estimate)
            self._schedule(detection.decided_at, f"weak-{onset.time}", task)
            return
        sign = self.context.inventory.channel(stream, onset.time).sign
        pick = first_pick(detection, stream, sign)
        # Soon after another onset this one may be its S, which only the horizontals can tell.
        is_published = onset.time - self._found_at > self.context.picker.max_s_minus_p_s
        self._found_at = onset.time
        if is_published:
            self.context.outbox.append(pick)
        self._schedule(
            detection.decided_at, pick.id, partial(self._read, pick, detection, is_published)
        )

    def _read(self, pick: Pick, detection: Detection, is_published: bool) -> None:
        before = self.picker.coda
        parts = self.components(pick.time - LEAD_S, pick.decided_at)
        self.picker.read(pick, detection.onset, parts, is_published)
        if (coda := self.picker.coda) is not before and coda:
            self._follow(coda, pick.decided_at)

    def _follow(self, coda: Coda, until: float) -> None:
        coda.step(until)
        if coda.is_open:
            due = max(coda.next_step, until + 0.1)
            self._schedule(due, f"step-{coda.pick.id}", partial(self._follow, coda, due))

    def _horizontal_rose(
        self, stream: str, ring: SampleRing, noticed: int, look_back_s: float
    ) -> None:
        time = ring.time(noticed)
        # Nothing would ever take the task if the vertical were dead or on another clock.
        if len(self.tasks) < 200:
            task = partial(self._read_rise, time, look_back_s)
            self._schedule(time + _RISE_WAIT_S, f"{stream}-{look_back_s}", task)

    def _read_rise(self, time: float, look_back_s: float) -> None:
        parts = self.components(time - look_back_s, time + _RISE_WAIT_S)
        if parts.has_horizontals:
            noticed, last = (parts.rings[0].index(t) for t in (time, time + _RISE_WAIT_S))
            self.picker.read_rise(parts, noticed, last, look_back_s)
