"""One channel of a sensor: its ring, its feed and its role."""

import math
from collections import Counter
from dataclasses import dataclass, field
from typing import Literal

from monitor.earth.instruments.epochs import ChannelEpoch
from monitor.earth.instruments.response import Response
from monitor.station.buffers.ring import SampleRing
from monitor.station.ingest.continuity import Continuity
from monitor.station.ingest.feeds import Feeds
from monitor.station.ingest.received_spans import ReceivedSpans
from monitor.station.limits import LOWEST_RATE_HZ
from monitor.station.trigger.threshold import Threshold

Role = Literal["vertical", "horizontal"]


class _InFeed:
    """A descriptor for a channel attribute that is stored in the channel's feed."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, channel: "Channel", owner: type) -> float:
        value: float = channel.feeds.columns[self._name][channel.number]
        return value

    def __set__(self, channel: "Channel", value: float) -> None:
        channel.feeds.columns[self._name][channel.number] = value


@dataclass(eq=False, slots=True)
class Channel:
    """The stage's state for one stream.

    `number` identifies both its ring in the store and its row in `feeds`. A channel without a
    `role` is stored, but not used for triggers or picks.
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
    # The response for which the channel's pool rows were set up, and the data time at which the
    # audit next checks that response.
    response: Response | None = None
    audit_at: float = -math.inf
    faults: Counter[str] = field(default_factory=Counter)
    # A recent raw record, read for its timing quality. A vertical's is renewed every 10 s or so.
    last_record: bytes | None = None
    # The spans received. Routine packets are included only once `note_unbroken_run` has been
    # called.
    coverage: ReceivedSpans = field(default_factory=ReceivedSpans)

    def note_unbroken_run(self) -> None:
        """Add the ring's current gapless run to `coverage`, before a gap or a restart ends it."""
        if (ring := self.ring) and ring.end > ring.unbroken_from:
            self.coverage.add(ring.unbroken_from, ring.end)

    def is_silent(self, now: float) -> bool:
        return self.feeds.is_silent(self.number, now)

    def possible_role(self, epoch: ChannelEpoch) -> Role | None:
        if not (self.ring and self.ring.rate >= LOWEST_RATE_HZ and self.threshold.settings.enabled):
            return None
        return "vertical" if epoch.is_vertical else "horizontal" if epoch.is_horizontal else None
