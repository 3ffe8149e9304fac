"""A sensor's channels, and the watch that finds its triggers and picks.

A watch is the pair of a detector, which raises triggers on the sensor's vertical, and a tracker,
which makes picks from all its components. A sensor has a watch while it has a usable vertical.
"""

import math
from dataclasses import dataclass, field

from monitor.config.processing import PickerSettings
from monitor.messages import Message, Trigger
from monitor.station.audit.responses import Audit
from monitor.station.buffers.ring import SampleRing
from monitor.station.classifier.picker import Classified
from monitor.station.ingest.channel import Channel
from monitor.station.ingest.components import Components, ComponentSource
from monitor.station.ingest.continuity import same_rate
from monitor.station.picking.tracker import TIE_S, Tracker
from monitor.station.trigger.detector import Detection, Detector
from monitor.station.trigger.primed import PrimedDetector
from monitor.station.trigger.verdict import Confirmation

# The classifier's first look reports an onset about this long after it arrived.
_FIRST_LOOK_S = 1.0


class Watch:
    """A sensor's detectors and tracker. All are replaced when the vertical starts anew."""

    def __init__(
        self, vertical: Channel, ring: SampleRing, audit: Audit, settings: PickerSettings
    ) -> None:
        self.vertical, self.ring = vertical, ring
        self.source = ComponentSource(vertical.stream, ring, audit)
        self.detector = Detector(vertical.stream, ring, vertical.threshold)
        self.primed = PrimedDetector(vertical.stream, ring, vertical.threshold)
        self._tracker = Tracker(self.source, settings)
        self._classified_until = -math.inf

    def configure(self, settings: PickerSettings) -> None:
        self._tracker.configure(settings)

    @property
    def is_busy(self) -> bool:
        return self.detector.is_busy or self._tracker.next_due < math.inf

    @property
    def overdue_s(self) -> float:
        """How far the data has passed the tracker's next due time.

        Negative if no work is due yet.
        """
        return self._workable_until - self._tracker.next_due

    @property
    def reported_until(self) -> float:
        """The time before which every clear onset has been reported."""
        return min(self.detector.reported_until, self._tracker.next_due - _FIRST_LOOK_S)

    @property
    def _workable_until(self) -> float:
        return min(self._classified_until, self.detector.first_unjudged - 2 * TIE_S)

    def take_detections(self, detections: list[Detection]) -> list[Message]:
        messages: list[Message] = []
        for detection in detections:
            if isinstance(detection, Trigger):
                messages.append(detection)
                self.primed.note(detection)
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
        """Conclude all pending work from the samples available, as the vertical has stopped."""
        reason = "the data broke off"
        messages = [
            *self.take_detections(self.detector.finish(reason)),
            *self.primed.abandon(reason),
        ]
        return messages + self._tracker.finish(self.ring.time(self.ring.count - 1))

    def components(self, start: float, end: float) -> Components:
        return self.source.components(start, end)


@dataclass(eq=False)
class Sensor:
    """The channels of one instrument, which share `code`. Only its first vertical gets a watch."""

    code: str
    channels: dict[str, Channel] = field(default_factory=dict)
    watch: Watch | None = None

    @property
    def longest_packet_s(self) -> float:
        return max(channel.longest_packet_s for channel in self.channels.values())

    @property
    def data_time(self) -> float:
        """The latest time that the data of any of the channels has reached."""
        return max((c.ring.end for c in self.channels.values() if c.ring), default=0.0)

    def horizontals(self) -> dict[str, SampleRing]:
        """Return the first two horizontals at the vertical's rate, or none if it has fewer."""
        rings = [
            (stream, ring)
            for stream, channel in sorted(self.channels.items())
            if channel.role == "horizontal"
            and (ring := channel.ring)
            and self.watch
            and same_rate(ring.rate, self.watch.ring.rate)
        ]
        return dict(rings[:2]) if len(rings) > 1 else {}
