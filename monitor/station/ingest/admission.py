"""Admission of new channels to the station stage, within its channel limit and the free memory."""

import logging
from collections import Counter
from collections.abc import Collection, Sized

from monitor.kernels.arrays import has_room
from monitor.station.buffers.ring import LEAST_FREE_BYTES

logger = logging.getLogger(__name__)

# The most channels accepted. This bounds the memory used if a server sends junk stream codes.
MAX_CHANNELS = 50_000
# Memory reserved for what admitted stations and channels allocate later, such as health, history
# and metrics. A quiet station was measured to take 15 kB more in its first two minutes.
_LATER_BYTES_PER_STATION, _LATER_BYTES_PER_CHANNEL = 20_000, 2_000
_NO_MEMORY = "memory has run out"


class Admission:
    """Accepts or refuses each stream that is not yet in `channels`.

    A refusal lasts until a restart.

    The first refusal for each cause is logged, and every refused record is counted in `faults`.
    """

    def __init__(self, stations: Sized, channels: Collection[str], faults: Counter[str]) -> None:
        self._stations, self._channels, self._faults = stations, channels, faults
        self._causes: set[str] = set()
        self._given_up: set[str] = set()

    def refuses(self, stream: str) -> bool:
        """Return whether the stream's records must be ignored.

        If not, it may be given a channel.
        """
        if stream in self._channels:
            return stream in self._given_up
        if not self._causes:
            later_bytes = len(self._stations) * _LATER_BYTES_PER_STATION
            later_bytes += len(self._channels) * _LATER_BYTES_PER_CHANNEL
            if len(self._channels) >= MAX_CHANNELS:
                self._close("the limit is reached", stream)
            elif not has_room(2 * LEAST_FREE_BYTES + later_bytes):
                self._close(_NO_MEMORY, stream)
        return bool(self._causes)

    def give_up(self, streams: Collection[str]) -> None:
        """Refuse these channels and all new ones, because there was no memory for their work."""
        self._given_up.update(streams)
        self._close(_NO_MEMORY, next(iter(streams)))

    def count_refused(self, records: int) -> None:
        self._faults["too-many-channels"] += records

    def _close(self, cause: str, stream: str) -> None:
        if cause not in self._causes:
            self._causes.add(cause)
            words = "%s at %d channels: %s and others are ignored until a restart; see --shard"
            logger.warning(words, cause, len(self._channels), stream)
