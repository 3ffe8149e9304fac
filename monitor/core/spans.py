"""Takes spans of time, and gives their union, or what they leave uncovered."""

from collections.abc import Iterable, Iterator

Span = tuple[float, float]
"""Start and end, in seconds since 1970."""

DAY_S = 86400


def merged(spans: Iterable[Span], tolerance_s: float = 0.0) -> list[Span]:
    """In order. Those that overlap, or lie within the tolerance, become one."""
    union: list[Span] = []
    for start, end in sorted(spans):
        if union and start <= union[-1][1] + tolerance_s:
            union[-1] = union[-1][0], max(union[-1][1], end)
        else:
            union.append((start, end))
    return union


def uncovered(span: Span, union: Iterable[Span]) -> Iterator[Span]:
    """`union` is as `merged` gives it."""
    start, end = span
    for first, last in union:
        if first >= end:
            break
        if first > start:
            yield start, first
        start = max(start, last)
    if start < end:
        yield start, end
