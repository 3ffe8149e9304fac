"""Time spans: their union, and the gaps between them."""

from collections.abc import Iterable, Iterator

Span = tuple[float, float]
"""Start and end, in seconds since 1970."""

DAY_S = 86400


def merged(spans: Iterable[Span], tolerance_s: float = 0.0) -> list[Span]:
    """Return the spans in time order, joining those that overlap or lie within `tolerance_s`."""
    union: list[Span] = []
    for start, end in sorted(spans):
        if union and start <= union[-1][1] + tolerance_s:
            union[-1] = union[-1][0], max(union[-1][1], end)
        else:
            union.append((start, end))
    return union


def uncovered(span: Span, union: Iterable[Span]) -> Iterator[Span]:
    """Yield the parts of `span` outside `union`, which must be a result of `merged`."""
    start, end = span
    for first, last in union:
        if first >= end:
            break
        if first > start:
            yield start, first
        start = max(start, last)
    if start < end:
        yield start, end
