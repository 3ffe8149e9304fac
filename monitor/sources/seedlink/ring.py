"""Estimation of a start position in a ringserver's ring buffer, from its list of stations.

ringserver is asked for a sequence number where other servers are asked for a time. Before 4.5.1 it
ignores a station's start time. Later releases begin at the first record in the ring that ends after
that time, which can be hours too early if one station's clock is wrong.
"""

import math

from monitor.formats.seedlink.frames import V3_SEQUENCE_MASK
from monitor.formats.seedlink.info import RingExtent, read_ring_extent
from monitor.sources.seedlink.handshake import Dialogue, Greeting, request_ring_listing

# The oldest fraction of the ring, which is never requested. A full ring overwrites its oldest
# records during the handshake, and requesting an overwritten number brings no backlog at all.
_EXPIRING_SHARE = 0.01
# The safety factor on the ring's average record rate. The ring may now be filling faster than its
# average, and surplus backfill costs only its transfer.
_RATE_FACTOR = 2.0
# The least record rate assumed for each stream, since the average is too low after a long silence.
_LEAST_RECORDS_PER_S = 1.0


def request_extent(greeting: Greeting, with_rate: bool) -> Dialogue[RingExtent | None]:
    """Return the range of sequence numbers that can be requested, or None if it is not listed."""
    reply = yield from request_ring_listing(greeting, "STREAMS" if with_rate else "STATIONS")
    base = 10 if greeting.release else 16
    if reply is None or (extent := read_ring_extent(reply, base)) is None:
        return None
    oldest, newest = extent.oldest, extent.newest
    if greeting.release >= (4, 5, 1):
        newest -= 1  # These releases list the number of the next record.
    if oldest > 1:
        oldest += int(_EXPIRING_SHARE * (newest - oldest))
    if greeting.version == 3:
        # SeedLink 3 numbers have 24 bits, and ringserver takes the higher bits from its newest
        # record, so numbers from before the last wrap-around cannot be requested.
        oldest = max(oldest, newest & ~V3_SEQUENCE_MASK)
    return extent._replace(oldest=oldest, newest=newest)


def number_before(extent: RingExtent, seconds: float) -> int:
    """Return the number of a record that entered the ring at least `seconds` ago, by estimate."""
    per_s = max(_RATE_FACTOR * extent.records_per_s, _LEAST_RECORDS_PER_S * extent.streams)
    return max(extent.newest - math.ceil(seconds * per_s) - extent.streams, extent.oldest)
