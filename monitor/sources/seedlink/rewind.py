"""Takes a server's positions as its data comes, and gives those at which a restart begins."""

import math
from collections import deque
from statistics import median_high
from typing import NamedTuple

Positions = dict[str, tuple[int, float]]
"""By station, the sequence number and the start of its last record."""

# A restart goes back by this much data, so the trigger is warm again where it left off.
_REWIND_S = 20.0
# A backlog is read far quicker than that, and what it gave needs this long to reach the disk.
_SETTLE_S = 3.0
_CHECKPOINT_EVERY_S = 2.0
# The data's time is worked out again after this many records of each station, and this much data.
_RECORDS_PER_LOOK, _LOOK_EVERY_S = 3, 1.0


class _Checkpoint(NamedTuple):
    data_time: float
    taken_at: float
    positions: Positions


class Rewind:
    """It goes by the data's time, so a daemon that is killed again and again still gets on.

    The `saved` positions stay until there are later ones that lie far enough back. Every `now` is
    of one monotonic clock.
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
        """Whether to `follow`, now that so many more records have come, the last up to `time`."""
        self._records_until_look -= records
        if self._records_until_look > 0 or abs(time - self._looked_at) < _LOOK_EVERY_S:
            return False
        self._looked_at = time
        return True

    def follow(self, positions: Positions, now: float) -> None:
        self._records_until_look = _RECORDS_PER_LOOK * len(positions)
        # Stations that have stopped do not count, and one wrong clock does not move it.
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
