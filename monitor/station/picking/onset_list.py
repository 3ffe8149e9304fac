"""One sensor's recent onsets, and how its P and S onsets pair up."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

from monitor.kernels.compiled import Floats
from monitor.messages import Phase, Pick
from monitor.station.classifier.model import REACH_S
from monitor.station.classifier.peaks import Peak
from monitor.station.picking.measurements import UP

# Two peaks are the same onset if they are within the classifier's reach, or within this if they are
# of different phases.
_SAME_ONSET_OTHER_PHASE_S = 0.2
# A P and an S support each other's picks if they are at most this far apart.
_SUPPORT_S = 10.0
# How long onsets are remembered. For a pick, it exceeds the largest allowed `max_s_minus_p_s`, and
# any growth. For any other onset, it allows for the second look at its S.
_PICK_MEMORY_S, _ONSET_MEMORY_S = 130.0, _SUPPORT_S + 4


@dataclass(eq=False)
class TrackedOnset:
    """An onset that the tracker knows of. `pick` is its pick's latest revision, if it has one.

    `peak` is the classifier's peak at which the pick was last measured, and `weak_peak` the
    likeliest of the second look that was too weak for a pick.
    """

    time: float
    phase: Phase
    trigger_id: str | None = None
    pick: Pick | None = None
    peak: Peak | None = None
    weak_peak: Peak | None = None
    # Whether a candidate has been sent; whether the onset has had its full measurement on all
    # components; and whether the second look has supported the pick.
    is_candidate: bool = False
    is_read: bool = False
    is_upheld: bool = False
    direction: Floats = field(default_factory=lambda: UP)

    @property
    def standing(self) -> Pick | None:
        return self.pick if self.pick and self.pick.state == "valid" else None


class OnsetList:
    """An S belongs to a P that is at most `max_s_minus_p_s` before it."""

    def __init__(self, max_s_minus_p_s: float) -> None:
        self.max_s_minus_p_s = max_s_minus_p_s
        self._onsets: list[TrackedOnset] = []

    def add(self, time: float, phase: Phase) -> TrackedOnset:
        self._onsets = [
            onset
            for onset in self._onsets
            if time - onset.time < (_PICK_MEMORY_S if onset.standing else _ONSET_MEMORY_S)
        ]
        self._onsets.append(TrackedOnset(time, phase))
        return self._onsets[-1]

    def find(self, time: float, phase: Phase) -> TrackedOnset | None:
        near = (
            onset
            for onset in self._onsets
            if abs(onset.time - time)
            < (REACH_S if onset.phase == phase else _SAME_ONSET_OTHER_PHASE_S)
            and (onset.standing or not onset.pick)
        )
        return min(near, key=lambda o: (o.phase != phase, abs(o.time - time)), default=None)

    def picked(self, after: float = -math.inf, before: float = math.inf) -> list[TrackedOnset]:
        """Return the onsets with valid picks between two times, earliest first."""
        own = (onset for onset in self._onsets if onset.standing and after < onset.time < before)
        return sorted(own, key=lambda onset: onset.time)

    def p_before(self, time: float) -> TrackedOnset | None:
        """Return the P to which an S at `time` would belong: the last pick before it, if a P."""
        last = self.picked(time - self.max_s_minus_p_s, time - _SAME_ONSET_OTHER_PHASE_S)[-1:]
        return last[0] if last and last[0].phase == "P" else None

    def is_paired(self, time: float, phase: Phase) -> bool:
        """Return whether a pick supports an onset: an S its P, or a P an S that has none yet.

        A P supports every S that follows soon, because the first may be only a part of its coda.
        """
        if phase == "S":
            recent = self.picked(time - self._support_s, time - _SAME_ONSET_OTHER_PHASE_S)
            return bool(self.p_before(time)) or any(onset.phase == "P" for onset in recent)
        following = self.picked(time + _SAME_ONSET_OTHER_PHASE_S, time + self._support_s)[:1]
        return any(s.phase == "S" and not self.p_before(s.time) for s in following)

    def unpicked_p_before(self, time: float) -> Iterator[tuple[TrackedOnset, Peak]]:
        """Yield each unpicked P to which an S at `time` could belong, with its peak."""
        until = time - _SAME_ONSET_OTHER_PHASE_S
        since = max([time - self._support_s, *(onset.time for onset in self.picked(before=until))])
        for onset in self._onsets:
            is_unpicked_p = onset.phase == "P" and not onset.pick
            if is_unpicked_p and onset.weak_peak and since < onset.time < until:
                yield onset, onset.weak_peak

    @property
    def _support_s(self) -> float:
        return min(_SUPPORT_S, self.max_s_minus_p_s)
