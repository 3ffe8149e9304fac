"""Takes the spans of a channel's packets, and gives the times for which it has data."""

from monitor.core.spans import Span, merged

# One sample at the lowest rate. A shorter break is a stamp's jitter, and not a gap.
SHORTEST_GAP_S = 0.051

# Live data and a backfill each extend a span of their own, so the last few are tried.
_OPEN_SPANS = 4
# The history takes them every few seconds, in which a channel has far fewer gaps.
_MAX_SPANS = 200


class ReceivedSpans:
    """Only the newest are kept. They may overlap, and are in no order."""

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
