"""One sensor's channels, their parts as vertical and horizontals, and what follows them."""

import math
from collections import Counter
from dataclasses import dataclass, field
from typing import Literal

from monitor.config.processing import PickerSettings
from monitor.earth.epochs import ChannelEpoch
from monitor.earth.response import Response
from monitor.messages import Message, Trigger
from monitor.station.audit import Audit
from monitor.station.components import Components, ComponentSource
from monitor.station.continuity import Continuity, same_rate
from monitor.station.coverage import Coverage
from monitor.station.detector import Confirmation, Detection, Detector
from monitor.station.feeds import Feeds
from monitor.station.limits import LOWEST_RATE_HZ
from monitor.station.picker import Classified
from monitor.station.samples import SampleRing
from monitor.station.threshold import Threshold
from monitor.station.tracker import Tracker

Role = Literal["vertical", "horizontal"]

# An onset is reported about this long after it came.
_FIRST_LOOK_S = 1.0


class _InFeed:
    """An attribute of a channel that is kept in its row of the feeds."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, channel: "Channel", owner: type) -> float:
        value: float = channel.feeds.columns[self._name][channel.number]
        return value

    def __set__(self, channel: "Channel", value: float) -> None:
        channel.feeds.columns[self._name][channel.number] = value


@dataclass(eq=False, slots=True)
class Channel:
    """`number` is that of its ring in the store, and of its row in `feeds`. A channel without a
    `role` is only kept.
    """

    received_at, latency_s = _InFeed(), _InFeed()
    packet_length_s, longest_packet_s = _InFeed(), _InFeed()

    stream: str
    number: int
    threshold: Threshold
    feeds: Feeds
    continuity: Continuity = field(default_factory=Continuity)
    ring: SampleRing | None = None
    role: Role | None = None
    # The response that its rows in the pools were made for, and when that is next to be checked.
    response: Response | None = None
    audit_at: float = -math.inf
    faults: Counter[str] = field(default_factory=Counter)
    # A vertical's is of its last few seconds.
    last_record: bytes | None = None
    # Without what its ring has gained since the last packet that did not simply follow.
    coverage: Coverage = field(default_factory=Coverage)

    def note_unbroken_run(self) -> None:
        """Before the ring may skip, or be replaced."""
        if (ring := self.ring) and ring.end > ring.unbroken_from:
            self.coverage.add(ring.unbroken_from, ring.end)

    def is_silent(self, now: float) -> bool:
        return self.feeds.is_silent(self.number, now)

    def possible_role(self, epoch: ChannelEpoch) -> Role | None:
        if not (self.ring and self.ring.rate >= LOWEST_RATE_HZ and self.threshold.settings.enabled):
            return None
        return "vertical" if epoch.is_vertical else "horizontal" if epoch.is_horizontal else None


class Watch:
    """A vertical's detector and its sensor's tracker, until that vertical starts anew."""

    def __init__(
        self, vertical: Channel, ring: SampleRing, audit: Audit, settings: PickerSettings
    ) -> None:
        self.vertical, self.ring = vertical, ring
        self.source = ComponentSource(vertical.stream, ring, audit)
        self.detector = Detector(vertical.stream, ring, vertical.threshold)
        self._tracker = Tracker(self.source, settings)
        self._classified_until = -math.inf

    def configure(self, settings: PickerSettings) -> None:
        self._tracker.settings = settings

    @property
    def is_busy(self) -> bool:
        return self.detector.is_busy or self._tracker.next_due < math.inf

    @property
    def overdue_s(self) -> float:
        """For how much data the tracker's next work has been possible; negative if it is not."""
        return self._workable_until - self._tracker.next_due

    @property
    def reported_until(self) -> float:
        """It has reported every clear onset before this time."""
        return min(self.detector.reported_until, self._tracker.next_due - _FIRST_LOOK_S)

    @property
    def _workable_until(self) -> float:
        return min(self._classified_until, math.nextafter(self.detector.first_unjudged, -math.inf))

    def take_detections(self, detections: list[Detection]) -> list[Message]:
        messages: list[Message] = []
        for detection in detections:
            if isinstance(detection, Trigger):
                messages.append(detection)
            elif isinstance(detection, Confirmation):
                messages += self._tracker.add_confirmation(detection)
            else:
                self._tracker.add_growth(detection)
        return messages

    def take_peaks(self, classified: Classified) -> None:
        self._tracker.add_peaks(classified.peaks)
        self._classified_until = classified.until

    def work(self) -> list[Message]:
        return self._tracker.advance(self._workable_until)

    def finish(self) -> list[Message]:
        """The vertical has stopped: conclude everything from the samples that there are."""
        messages = self.take_detections(self.detector.finish("the data broke off"))
        return messages + self._tracker.finish(self.ring.time(self.ring.count - 1))

    def components(self, start: float, end: float) -> Components:
        return self.source.components(start, end)


@dataclass(eq=False)
class Sensor:
    """The components of one instrument, which share `code`. The first vertical is watched."""

    code: str
    channels: dict[str, Channel] = field(default_factory=dict)
    watch: Watch | None = None

    @property
    def longest_packet_s(self) -> float:
        return max(channel.longest_packet_s for channel in self.channels.values())

    @property
    def data_time(self) -> float:
        """That its newest channel has reached."""
        return max((c.ring.end for c in self.channels.values() if c.ring), default=0.0)

    def horizontals(self) -> dict[str, SampleRing]:
        """The first two at the vertical's rate, or none."""
        rings = [
            (stream, ring)
            for stream, channel in sorted(self.channels.items())
            if channel.role == "horizontal"
            and (ring := channel.ring)
            and self.watch
            and same_rate(ring.rate, self.watch.ring.rate)
        ]
        return dict(rings[:2]) if len(rings) > 1 else {}
