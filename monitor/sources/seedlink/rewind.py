"""The SeedLink positions to save for a restart, which lag the newest data on purpose."""

import math
from collections import deque
from statistics import median_high
from typing import NamedTuple

Positions = dict[str, tuple[int, float]]
"""Maps each station to the sequence number and start time of its last record."""

# A restart rereads this much data, so the trigger has warmed up by the point where it stopped.
_REWIND_S = 20.0
# A position is saved only this long after it was reached, by the host's clock. A backlog is read
# far faster than real time, and its results need this long to reach the disk.
_SETTLE_S = 3.0
_CHECKPOINT_EVERY_S = 2.0
# The data time is recomputed only after both this many records per station and this much data.
_RECORDS_PER_LOOK, _LOOK_EVERY_S = 3, 1.0


class _Checkpoint(NamedTuple):
    data_time: float
    taken_at: float
    positions: Positions


class Rewind:
    """Keeps checkpoints of a server's positions, and selects the one at which a restart begins.

    The lag is measured in data time, so a daemon that is killed repeatedly still makes progress.
    The `saved` positions stay in use until a later checkpoint is old enough. Every `now` must come
    from the same monotonic clock.
    """

    def __init__(self, saved: Positions, now: float) -> None:
        self._checkpoints: deque[_Checkpoint] = deque()
        self._last: Positions = {}
        self._records_until_look, self._looked_at = 0, -math.inf
        self.follow(saved, now)

    @property
    def positions(self) -> Positions:
        return self._checkpoints[0].positions if self._checkpoints else {}

    def is_due(self, records: int, time: float) -> bool:
        """Count `records` more records, ending at `time`, and return whether to call `follow`."""
        self._records_until_look -= records
        if self._records_until_look > 0 or abs(time - self._looked_at) < _LOOK_EVERY_S:
            return False
        self._looked_at = time
        return True

    def follow(self, positions: Positions, now: float) -> None:
        self._records_until_look = _RECORDS_PER_LOOK * len(positions)
        # The data time is the median over the stations that have sent new records, so neither a
        # stopped station nor one wrong clock affects it.
        starts = [at[1] for station, at in positions.items() if self._last.get(station) != at]
        self._last, checkpoints = dict(positions), self._checkpoints
        if not starts:
            return
        data_time = median_high(starts)
        if not checkpoints or abs(data_time - checkpoints[-1].data_time) >= _CHECKPOINT_EVERY_S:
            checkpoints.append(_Checkpoint(data_time, now, self._last))
        while (
            len(checkpoints) > 1
            and abs(data_time - checkpoints[1].data_time) >= _REWIND_S
            and now - checkpoints[1].taken_at >= _SETTLE_S
        ):
            checkpoints.popleft()
