"""Finds a place in a ringserver's ring, from the sequence numbers in its list of stations.

ringserver is given a number where another server is given a time. Before 4.5.1 it ignores a
station's start time, and later releases begin at the first record of the ring that ends after that
time, which one wrong clock can put hours too early.
"""

import math

from monitor.formats.seedlink.frames import V3_SEQUENCE_MASK
from monitor.formats.seedlink.info import RingExtent, read_ring_extent
from monitor.sources.seedlink.handshake import Dialogue, Greeting, request_ring_listing

# A full ring overwrites its oldest records while we ask, and a number that it no longer holds gives
# no backlog at all. So this share of the ring is left out.
_EXPIRING_SHARE = 0.01
# The ring may be filling faster than its average, and too much backfill costs only its transfer.
_RATE_FACTOR = 2.0
# The average is too low after a long silence, so each stream counts for at least this many records.
_LEAST_RECORDS_PER_S = 1.0


def request_extent(greeting: Greeting, with_rate: bool) -> Dialogue[RingExtent | None]:
    """Return the numbers that can be asked for, or None if the server does not list them."""
    reply = yield from request_ring_listing(greeting, "STREAMS" if with_rate else "STATIONS")
    base = 10 if greeting.release else 16
    if reply is None or (extent := read_ring_extent(reply, base)) is None:
        return None
    oldest, newest = extent.oldest, extent.newest
    if greeting.release >= (4, 5, 1):
        newest -= 1  # It lists the number of the next record.
    if oldest > 1:
        oldest += int(_EXPIRING_SHARE * (newest - oldest))
    if greeting.version == 3:
        # It takes the upper bits of a 24-bit number from its newest record.
        oldest = max(oldest, newest & ~V3_SEQUENCE_MASK)
    return extent._replace(oldest=oldest, newest=newest)


def number_before(extent: RingExtent, seconds: float) -> int:
    """Return the number of a record that entered the ring at least `seconds` ago, by estimate."""
    per_s = max(_RATE_FACTOR * extent.records_per_s, _LEAST_RECORDS_PER_S * extent.streams)
    return max(extent.newest - math.ceil(seconds * per_s) - extent.streams, extent.oldest)
