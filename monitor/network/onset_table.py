"""The stations' onsets as a table that the model's kernels read, with the owner of each."""

import math
from bisect import bisect_right

import numpy as np

from monitor.kernels.compiled import Integers
from monitor.messages import Pick
from monitor.network.model import onsets
from monitor.network.model.records import NONE, ONSET, P
from monitor.network.stations import BY_TIME, MAX_HELD, MEMORY_S, ObservedOnset, Stations


class OnsetTable:
    """Keeps each station's list of onsets, and an `ONSET` record in `records` for each of them."""

    def __init__(self, stations: Stations) -> None:
        self._stations = stations
        self.records = np.zeros(1, ONSET)
        self.by_row: dict[int, ObservedOnset] = {}
        self._free = [0]
        self._view_columns()

    def _view_columns(self) -> None:
        self.owners, self.worths = self.records["owner"], self.records["worth"]
        self._earlier = self.records["earlier"]

    def owner(self, onset: ObservedOnset) -> int:
        """Return the id of the source that explains an onset, or NONE."""
        return NONE if onset.row == NONE else int(self.owners.item(onset.row))

    def assign(self, onset: ObservedOnset, owner: int, worth: float = 0.0) -> None:
        self.owners[onset.row], self.worths[onset.row] = owner, worth

    def release(self, owner: int) -> None:
        self.owners[self.owners == owner] = NONE

    def add(self, onset: ObservedOnset, activity: float) -> None:
        """Put an onset on its station's list. `activity` is that of the known waves there."""
        if not self._free:
            self._free = list(range(len(self.records), 2 * len(self.records)))
            self.records = np.concatenate([self.records, np.zeros_like(self.records)], dtype=ONSET)
            self._view_columns()
        onset.row = self._free.pop()
        self.by_row[onset.row], held = onset, onset.station.onsets
        held.insert(place := bisect_right(held, onset.time, key=BY_TIME), onset)
        self._earlier[onset.row] = held[place - 1].row if place else NONE
        self._link(onset, place + 1, onset.row)
        self.owners[onset.row] = NONE
        self.describe(onset, activity)

    def describe(self, onset: ObservedOnset, activity: float) -> None:
        """Fill an onset's record from its message. A trigger counts as a pick."""
        message, record = onset.message, self.records[onset.row]
        is_pick = onset.is_pick or onset.is_trigger
        record["time"], record["phase"], record["is_pick"] = onset.time, onset.phase, is_pick
        record["variance_s2"] = message.uncertainty_s**2
        clutter = onsets.clutter_terms(self.records, onset.station.onsets[-1].row, onset.row)
        snr = None if onset.is_trigger else message.snr
        weights = onsets.onset_weights(
            2 * is_pick + onset.phase, message.probability, snr, (*clutter, activity)
        )
        record["weights"] = weights if onset.phase == P else weights[::-1]
        is_clear_p = isinstance(message, Pick) and onset.phase == P
        record["log_snr"] = math.log10(snr) if is_clear_p and snr and snr > 1 else math.nan
        record["backazimuth_deg"], record["backazimuth_error_deg"] = onset.direction_deg

    def remove(self, onset: ObservedOnset) -> None:
        held = onset.station.onsets
        del held[place := held.index(onset)]
        self._link(onset, place, self._earlier[onset.row])
        del self.by_row[onset.row]
        self._free.append(onset.row)
        onset.row = NONE

    def _link(self, onset: ObservedOnset, place: int, row: int) -> None:
        """Make `row` the predecessor of a place in the list of an onset's station."""
        if place < len(held := onset.station.onsets):
            self._earlier[held[place].row] = row
        else:
            self._stations.records["latest_onset"][onset.station.index] = row

    def outdated(self, newest: ObservedOnset) -> list[ObservedOnset]:
        """Return the onsets that a station should forget, now that it has this one.

        Their age is measured from it, so a clock that steps either way clears the other side.
        """
        held = newest.station.onsets
        if len(held) <= MAX_HELD and held[-1].time - held[0].time < MEMORY_S:
            return []
        kept = newest.station.onsets_between(newest.time - MEMORY_S, newest.time + MEMORY_S)
        still_held = {newest, *kept[-MAX_HELD:]}
        return [onset for onset in held if onset not in still_held]


def id_array(ids: set[int]) -> Integers:
    return np.fromiter(ids, np.int64, len(ids))
