"""The interface between a live source and the daemon."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Protocol

from monitor.core.blocks import PacketBlock

Deliver = Callable[[PacketBlock, float], None]
"""A callback for the packets of one read, and the `time.perf_counter()` at which they arrived."""


@dataclass
class SourceStatus:
    """A source's state, which the source updates for the metrics, the page and `onsetd check`."""

    name: str
    connected: bool = False
    problem: str | None = None
    connections: int = 0
    packets: int = 0
    behind: bool = False
    faults: Counter[str] = field(default_factory=Counter)
    # Whether `problem` is the server's refusal, and not a fault of the link.
    is_refused: bool = False
    # Whether the source has no station of this daemon's shard, so that no data is expected.
    is_idle: bool = False
    # A description of each refusal, by the station or pattern that the server refused.
    refusals: dict[str, str] = field(default_factory=dict)
    # Stations that were asked for by name, each with its refusal if there is one.
    expected: dict[str, str | None] = field(default_factory=dict)


class Source(Protocol):
    status: SourceStatus

    async def run(self) -> None:
        """Deliver packets until cancelled, reconnecting as needed."""
