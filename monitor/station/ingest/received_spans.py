"""The spans of time for which a channel has received data."""

from monitor.core.spans import Span, merged

# The shortest break that counts as a gap: one sample at the lowest rate. A shorter one is jitter in
# the time stamps.
SHORTEST_GAP_S = 0.051

# How many of the newest spans a packet may extend. Live data and a backfill each extend their own.
_OPEN_SPANS = 4
# The most spans kept. The station history collects them every few seconds, and a channel has far
# fewer gaps in that time.
_MAX_SPANS = 200


class ReceivedSpans:
    """A channel's most recent spans of data. They may overlap, and are not sorted."""

    def __init__(self) -> None:
        self.spans: list[Span] = []

    def add(self, start: float, end: float) -> None:
        spans = self.spans
        for index in reversed(range(max(len(spans) - _OPEN_SPANS, 0), len(spans))):
            first, last = spans[index]
            if start <= last + SHORTEST_GAP_S and end >= first - SHORTEST_GAP_S:
                spans[index] = min(first, start), max(last, end)
                return
        spans.append((start, end))
        del spans[:-_MAX_SPANS]

    def union(self) -> list[Span]:
        return merged(self.spans, SHORTEST_GAP_S)
