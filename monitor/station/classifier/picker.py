"""The classifier run continuously on every sensor, and on a vertical alone for a trigger's verdict.

A sensor's three components are read in step with each other, so the result does not depend on which
one's packets arrived first.
"""

import math
from collections.abc import Iterator
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from monitor.kernels.compiled import Integers, Records
from monitor.station.buffers.ring import SampleRing, SampleStore
from monitor.station.buffers.state_pool import StatePool
from monitor.station.classifier import features, model, peaks
from monitor.station.classifier.features import HOP_S, HOPS_PER_STEP, STEP_S
from monitor.station.classifier.model import EARLY_LOOK, FIRST_LOOK, LOOK_S, SECOND_LOOK, P
from monitor.station.classifier.peaks import Peak
from monitor.station.dsp.signals import intact

_Owner = TypeVar("_Owner")

# The most steps classified in one round. They take about a millisecond, and fit the processor's
# cache.
_STEPS_PER_ROUND = 256
# The pool's tables. The last holds whether each sensor is followed (see `Picker`).
_TABLES = features.STATE, model.STATE, peaks.STATE, np.dtype(bool)
_LOOKS = EARLY_LOOK, SECOND_LOOK
# A trigger's verdict computes inputs over this many seconds, to establish the background level, and
# runs the network on this many final steps. More would change little, and would slow every verdict.
_VERDICT_LEAD_S, _VERDICT_STEPS = 16.0, 80
# A peak's time is rounded to 0.01 s, well within its uncertainty, so that floating-point errors
# cannot change it.
_TIME_DECIMALS = 2


class Classified(NamedTuple):
    """A sensor's new peaks, and the time `until` which its samples have now been classified."""

    peaks: list[Peak]
    until: float


class VerticalView(NamedTuple):
    """The likeliest onset in a span, as classified from the vertical alone."""

    time: float
    p_probability: float
    s_probability: float
    spread_s: float = math.inf


class Picker(Generic[_Owner]):
    """Computes the inputs, probabilities and peaks of every sensor in `store`, in one pool.

    `classify` normally yields only the owners that have new peaks. It yields an owner that is
    `followed` whenever that owner has advanced, so that work which waits for more data can proceed.
    """

    def __init__(self, store: SampleStore) -> None:
        self._store, self._pool = store, StatePool[_Owner](*_TABLES)
        self._verticals: dict[_Owner, SampleRing] = {}
        self._steps = np.empty(_STEPS_PER_ROUND, features.STEP)
        self._inputs = np.empty((_STEPS_PER_ROUND, features.INPUTS), np.float32)
        self._found = np.empty(_STEPS_PER_ROUND * len(LOOK_S) * HOPS_PER_STEP, peaks.FOUND)

    def add(self, owner: _Owner, vertical: SampleRing) -> None:
        state = features.initial_state(vertical.start, vertical.rate)
        state["rings"][0, 0], self._verticals[owner] = vertical.number, vertical
        self._pool.add(owner, [vertical.number], state)

    def discard(self, owner: _Owner) -> None:
        if owner in self._pool.rows:
            self.follow(owner, False)
        self._pool.discard(owner)
        self._verticals.pop(owner, None)

    def follow(self, owner: _Owner, is_followed: bool = True) -> None:
        self._pool.tables[-1][self._pool.rows[owner]] = is_followed

    @property
    def followed(self) -> list[_Owner]:
        rows, owners = np.flatnonzero(self._pool.tables[-1]).tolist(), self._pool.owners
        return [owners[row] for row in rows]

    def set_horizontals(self, owner: _Owner, rings: list[SampleRing], gains: list[float]) -> None:
        """Set two horizontals or none.

        `gains` are the factors that bring them to the vertical's scale.
        """
        numbers = [ring.number for ring in rings]
        self._pool.connect(owner, [self._verticals[owner].number, *numbers])
        features.set_horizontals(self._pool.tables[0][self._pool.rows[owner]], numbers, gains)

    def set_patience(self, owner: _Owner, seconds: float) -> None:
        """Set how far the horizontals may lag before the vertical is classified without them."""
        patience = round(seconds * self._verticals[owner].rate)
        self._pool.tables[0]["patience"][self._pool.rows[owner]] = patience

    def classify(self, grown: Integers) -> Iterator[tuple[_Owner, Classified]]:
        pool = self._pool
        while len(grown):
            inputs, histories, recent, is_followed = pool.tables
            made, done = features.advance_pool(
                self._store.extents, grown, pool.row_of_ring, inputs, self._steps, self._inputs
            )
            grown = grown[done:]
            if not made:
                return
            steps = self._steps[:made]
            outputs = model.classify(histories, steps, self._inputs, _LOOKS)
            count = peaks.find_peaks(recent, steps, outputs, _LOOKS, self._found)
            if count or is_followed.take(steps["row"]).any():
                yield from self._by_owner(steps, self._found[:count].tolist())

    def _by_owner(
        self, steps: Records, found: list[tuple[int, int, int, float, float, float]]
    ) -> list[tuple[_Owner, Classified]]:
        owners, new = self._pool.owners, dict[int, list[Peak]]()
        for step, look, phase, lag_hops, output, closeness in found:
            row, end = steps.item(step)
            ring = self._verticals[owners[row]]
            time = round(ring.time(end) - LOOK_S[look] - lag_hops * HOP_S, _TIME_DECIMALS)
            chance, spread_s = model.calibrated(phase, output), model.spread_s(phase, closeness)
            peak = Peak(look, phase, time, chance, spread_s, ring.time(end - 1))
            new.setdefault(row, []).append(peak)
        is_told = self._pool.tables[-1].copy()
        is_told[list(new)] = True
        ends = dict(steps[is_told.take(steps["row"])].tolist())
        return [
            (owners[row], Classified(new.get(row, []), self._verticals[owners[row]].time(end - 1)))
            for row, end in ends.items()
        ]


def view_vertical(ring: SampleRing, last: int, start: float, end: float) -> VerticalView:
    """Classify a vertical alone, and return the likeliest onset between `start` and `end`.

    Only the samples before index `last` are read. Each hop uses its first look if there is enough
    data, and otherwise its early look.
    """
    first = last - round(_VERDICT_LEAD_S * ring.rate)
    counts = ring.window(first, last)[None]
    first += (whole := intact(counts, counts.shape[1] - 1)).start
    ends, inputs = features.window_inputs(counts[:, whole], ring.time(first), ring.rate)
    if not len(ends):
        return VerticalView(end, 0.0, 0.0)
    by_look = model.classify_window(inputs[-_VERDICT_STEPS:], (EARLY_LOOK, FIRST_LOOK))
    newer = round((LOOK_S[FIRST_LOOK] - LOOK_S[EARLY_LOOK]) / STEP_S)
    hops = np.concatenate([by_look[:, FIRST_LOOK], by_look[-newer:, EARLY_LOOK]])
    probabilities, closenesses = np.moveaxis(hops.reshape(-1, *hops.shape[2:]), -1, 0)
    newest = ring.time(first + int(ends[-1])) - LOOK_S[EARLY_LOOK]
    times = newest - HOP_S * np.arange(len(probabilities))[::-1]
    merits = (probabilities * closenesses * (closenesses >= peaks.LEAST_CLOSENESS)).sum(axis=1)
    merits *= (start <= times) & (times <= end)
    if not merits[best := int(merits.argmax())]:
        return VerticalView(end, 0.0, 0.0)
    time = round(float(times[best]), _TIME_DECIMALS)
    p, s = probabilities[best].tolist()
    return VerticalView(time, p, s, model.spread_s(P, max(closenesses[best].tolist())))
