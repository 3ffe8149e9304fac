"""The messages that a broker refuses, its reasons, and when to try them again."""

import logging
import math
import time
from collections import Counter
from dataclasses import dataclass, field

from monitor.outputs.outbox import Outbox, QueuedMessage

logger = logging.getLogger(__name__)

# A broker of MQTT 3.1.1 can refuse a message only by closing the connection. A message is taken
# for the cause after this many such losses (strikes), the last with nothing else in flight.
_MAX_STRIKES = 3
# No broker limits messages to less than this, so a smaller one is refused for its topic.
_SMALLEST_LIMIT_BYTES = 1024
# The waits before a refused message is tried again. Some brokers close the connection at each
# refusal, so the longer wait applies while other messages get through.
_TRY_AGAIN_S, _TRY_AGAIN_IN_USE_S = 5.0, 60.0
# With this many of its topics refused in a row, a whole type is taken to be refused.
_TOPICS_IN_A_ROW = 10
# Bounds what is remembered of a type's topics.
_MAX_TOPICS = 10_000
# Refused messages, and a size limit that was only inferred, are given up after this long.
_REMEMBERED_S = 3600.0

TOO_LARGE = "they are too large for it; raise its max_packet_size"
_HANGS_UP = "it closes the connection at each"


@dataclass
class _Refusal:
    """What is known about the refusal of one type of message."""

    reason: str
    tried_at: float
    topics: set[str] = field(default_factory=set)
    in_a_row: int = 0


class Refusals:
    """Sets refused messages aside in `outbox`, and tries one of each type from time to time.

    `counts` is by a message's type and what became of it: `refused`, `shortened` or `skipped`.
    """

    def __init__(self, broker: str, outbox: Outbox) -> None:
        self.counts: Counter[tuple[str, ...]] = Counter()
        self._broker, self._outbox = broker, outbox
        self._by_type: dict[str, _Refusal] = {}
        self._taken_at = -math.inf
        self._largest_taken, self._smallest_fatal, self._inferred_at = 0, math.inf, 0.0

    def problems(self) -> list[str]:
        """Return a sentence for each reason for refusal. Any thread may call this."""
        reasons = {kind: refusal.reason for kind, refusal in dict(self._by_type).items()}
        return [
            f"it refuses {', '.join(sorted(k for k in reasons if reasons[k] == reason))} "
            f"messages: {reason}"
            for reason in sorted(set(reasons.values()))
        ]

    @property
    def safe_bytes(self) -> float:
        """The size to shorten a message to, inferred from the sizes that cost a connection."""
        return max(self._largest_taken, self._smallest_fatal / 2)

    def foreseen(self, queued: QueuedMessage, size_bytes: int) -> str | None:
        """Return why the broker is expected to refuse a message, or None. A trial is
        always sent.
        """
        if queued.is_trial:
            return None
        if size_bytes >= self._smallest_fatal:
            return TOO_LARGE
        refusal = self._by_type.get(queued.message.type)
        if refusal and (
            queued.message.topic in refusal.topics or refusal.in_a_row >= _TOPICS_IN_A_ROW
        ):
            return refusal.reason
        return None

    def is_trial_due(self, tried_at: float) -> bool:
        """Return whether something that was refused at that `time.monotonic()` should be sent
        again.
        """
        wait_s = _TRY_AGAIN_IN_USE_S if self._taken_at > tried_at else _TRY_AGAIN_S
        return time.monotonic() - tried_at >= wait_s

    def note_taken(self, queued: QueuedMessage, size_bytes: int) -> None:
        self._taken_at, self._largest_taken = time.monotonic(), max(self._largest_taken, size_bytes)
        if size_bytes >= self._smallest_fatal:
            self._smallest_fatal = math.inf
        if refusal := self._by_type.get(kind := queued.message.type):
            refusal.in_a_row = 0
            if queued.is_trial:
                logger.info("broker %s: it takes %s messages again", self._broker, kind)
                del self._by_type[kind]
                self._outbox.bring_back(kind)
                # The same change to the broker may have allowed the other types too.
                for other in self._by_type.values():
                    other.tried_at = -math.inf
        self._outbox.settle(queued)

    def note_refused(self, queued: QueuedMessage, reason: str) -> None:
        kind, topic = queued.message.type, queued.message.topic
        if (refusal := self._by_type.get(kind)) is None:
            logger.warning("broker %s: it refuses %s messages: %s", self._broker, kind, reason)
            refusal = self._by_type[kind] = _Refusal(reason, time.monotonic())
        refusal.reason = reason
        if reason != TOO_LARGE and topic not in refusal.topics:
            refusal.in_a_row += 1
            if len(refusal.topics) < _MAX_TOPICS:
                refusal.topics.add(topic)
        self.counts[kind, "refused"] += not queued.is_trial
        queued.is_trial = False
        self._outbox.set_aside(queued)

    def note_shortened(self, queued: QueuedMessage, limit_bytes: float) -> None:
        self.counts[key := (queued.message.type, "shortened")] += 1
        if math.log10(self.counts[key]).is_integer():
            logger.warning(
                "broker %s: %s is too large for it, and is shortened to %d bytes (%d so far); "
                "raise its max_packet_size",
                *(self._broker, queued.message.id, limit_bytes, self.counts[key]),
            )

    def note_loss(self, in_flight: list[tuple[QueuedMessage, int]], can_shorten: bool) -> None:
        """Record that the connection ended with these messages, of these sizes, unacknowledged.

        `can_shorten` says whether the first has a shorter form than the one that was sent.
        """
        if not in_flight:
            return
        (oldest, size_bytes), (largest, _) = in_flight[0], max(in_flight, key=lambda sent: sent[1])
        oldest.strikes += 1
        largest.strikes = max(largest.strikes, 1)
        if len(in_flight) > 1 or oldest.strikes < _MAX_STRIKES:
            return
        if is_large := size_bytes > _SMALLEST_LIMIT_BYTES:
            self._smallest_fatal, self._inferred_at = size_bytes, time.monotonic()
            if self._largest_taken >= size_bytes:  # Its limit has been lowered.
                self._largest_taken = 0
        if not (is_large and can_shorten):
            self.note_refused(oldest, TOO_LARGE if is_large else _HANGS_UP)

    def try_again(self) -> None:
        """Queue the trials that are due."""
        now = time.monotonic()
        if now - self._inferred_at > _REMEMBERED_S:
            self._smallest_fatal = math.inf
        for kind, refusal in list(self._by_type.items()):
            if self.is_trial_due(refusal.tried_at):
                refusal.tried_at = now
                if not self._outbox.try_again(kind, _REMEMBERED_S):
                    del self._by_type[kind]
