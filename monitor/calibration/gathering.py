"""Assignment of each station's picks to events, including picks that association left out."""

import math
from bisect import bisect_left
from heapq import nlargest
from itertools import pairwise
from operator import attrgetter
from statistics import median

from monitor.calibration.catalogue import PHASES, Catalogue, CatalogueEvent
from monitor.calibration.clocks import S_PER_P_DELAY
from monitor.calibration.evidence import SEARCH_S
from monitor.calibration.offsets import Offset, common_offset
from monitor.messages import Pick
from monitor.network.stations import P, S, Station
from monitor.system.priority import giving_way

# How far a P pick and an S pick may lie from their station's usual delay, in a network whose
# `Layout.scale` is 1.
_TOLERANCES_S = 0.3, 0.6
# The largest share of stations to set aside as mistimed. The others must still locate the events.
_MOST_MISTIMED_SHARE = 0.25
_BY_TIME = attrgetter("time")


def gather_picks(catalogue: Catalogue, picks: dict[str, list[Pick]]) -> None:
    """Assign `picks` to the catalogue's events, allowing for each station's usual delay.

    A nearby station with a wrong clock biases the locations, and so hides its own delay. The events
    are therefore first relocated without the stations that seem mistimed.
    """
    stations = {
        code: _StationPicks(catalogue, station, picks.get(code, []))
        for code, station in catalogue.stations.items()
    }
    shifts_s = {code: own.shift_s() for code, own in giving_way(stations.items())}
    most = int(_MOST_MISTIMED_SHARE * len(stations))
    if mistimed := nlargest(most, filter(shifts_s.get, stations), shifts_s.__getitem__):
        catalogue.drop_picks(*((code, phase) for code in mistimed for phase in (P, S)))
        catalogue.locate({})
    for own in giving_way(stations.values()):
        own.gather()


class _StationPicks:
    def __init__(self, catalogue: Catalogue, station: Station, picks: list[Pick]) -> None:
        self._catalogue, self._station = catalogue, station
        self._picks = [[pick for pick in picks if PHASES[pick.phase] == phase] for phase in (P, S)]
        self._tolerances_s = [tolerance_s * catalogue.scale for tolerance_s in _TOLERANCES_S]

    def shift_s(self) -> float:
        """Return the size of the station's usual P delay, or 0 if association can tolerate it."""
        found = self._offset(P, -SEARCH_S, SEARCH_S)
        return abs(found.delay_s) if found and self._is_shifted(P, found) else 0.0

    def gather(self) -> None:
        if (p := self._offset(P, -SEARCH_S, SEARCH_S)) is None:
            return
        margin_s, ends_s = 2 * self._tolerances_s[S], (0.0, S_PER_P_DELAY.most * p.delay_s)
        s = self._offset(S, min(ends_s) - margin_s, max(ends_s) + margin_s, p.first)
        times = (source.predicted.at(self._station) for source in self._catalogue.sources)
        is_like_s = abs(p.delay_s - median(late - early for early, late in times)) < margin_s
        if is_like_s and p.delay_s > margin_s and not (s and s.delay_s > p.delay_s / 2):
            # The delay matches the S-P time, so P is too weak to see and S was picked as P.
            self._catalogue.drop_picks((self._station.code, P))
        else:
            self._assign(P, p)
            self._assign(S, Offset(s.delay_s, max(s.first, p.first)) if s else p)

    def _is_shifted(self, phase: int, offset: Offset) -> bool:
        return abs(offset.delay_s) > 2 * self._tolerances_s[phase]

    def _between(
        self, source: CatalogueEvent, phase: int, low_s: float, high_s: float
    ) -> list[tuple[float, Pick]]:
        """Return (delay, pick) for each pick `low_s` to `high_s` after the predicted arrival."""
        picks, time = self._picks[phase], source.predicted.at(self._station)[phase]
        first, last = (bisect_left(picks, time + s, key=_BY_TIME) for s in (low_s, high_s))
        return [(pick.time - time, pick) for pick in picks[first:last]]

    def _offset(self, phase: int, low_s: float, high_s: float, first: int = 0) -> Offset | None:
        low_s, high_s = max(low_s, -SEARCH_S), min(high_s, SEARCH_S)
        tolerance_s, delays_s = self._tolerances_s[phase], list[list[float]]()
        for number, source in enumerate(self._catalogue.sources):
            near = self._between(source, phase, low_s, high_s) if number >= first else []
            # Count close picks once, because two sensors of one station pick the same onset.
            pairs = pairwise([-math.inf, *(delay_s for delay_s, _ in near)])
            delays_s.append([later for earlier, later in pairs if later - earlier > tolerance_s])
        return common_offset(delays_s, tolerance_s, high_s - low_s)

    def _assign(self, phase: int, offset: Offset) -> None:
        """Give each event from `offset.first` on the pick that best fits the station's delay.

        If the station is on time, those events keep the picks that they have from association. If
        it is mistimed, such picks were associated by chance and are removed. Earlier events lose
        their picks. A reviewed event gets none that is on time, as its reviewer left that out.
        """
        slot, tolerance_s = (self._station.code, phase), self._tolerances_s[phase]
        limits_s = offset.delay_s - tolerance_s, offset.delay_s + tolerance_s
        for number, source in enumerate(self._catalogue.sources):
            if number < offset.first or self._is_shifted(phase, offset):
                source.picks.pop(slot, None)
            is_open = self._is_shifted(phase, offset) or not source.event.review_status
            if (
                is_open
                and number >= offset.first
                and (near := self._between(source, phase, *limits_s))
            ):
                _, best = min(near, key=lambda found: abs(found[0] - offset.delay_s))
                source.picks.setdefault(slot, best)
