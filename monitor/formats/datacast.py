"""Raspberry Shake's UDP datagrams. Each holds samples of one channel: `{'EHZ', time, counts}`."""

import re

import numpy as np

from monitor.core.packet import Packet

MAX_DATAGRAM_BYTES = 8192
_DATAGRAM = re.compile(rb"\{'([A-Z0-9]{3})', ?(\d{1,11}(?:\.\d{1,9})?)((?:, ?-?\d{1,10})+)\}\s*")


def parse_datagram(data: bytes) -> tuple[str, float, np.ndarray] | None:
    """Return the channel, the first sample's time and the counts, or None for a bad datagram."""
    found = _DATAGRAM.fullmatch(data) if len(data) <= MAX_DATAGRAM_BYTES else None
    if found is None:
        return None
    counts = np.array(found[3][1:].split(b","), np.int64)
    if np.abs(counts).max() >= 2**31:
        return None
    return found[1].decode(), float(found[2]), counts.astype(np.int32)


def format_datagram(packet: Packet) -> bytes:
    counts = ", ".join(str(round(value)) for value in packet.samples.tolist())
    return f"{{'{packet.stream[-3:]}', {packet.start:.3f}, {counts}}}".encode()
