"""Detection of wrong gains from magnitude residuals that are too large to be site effects.

The ground under a station changes an earthquake's amplitudes by a factor of about two. It changes
the microseisms far less, so where the archive has waveforms, they give the size of the gain error.
"""

import math
from collections import Counter
from collections.abc import Mapping
from contextlib import suppress
from heapq import nlargest, nsmallest
from itertools import pairwise
from statistics import median

import numpy as np

from monitor.archive.continuous.sds import Selection
from monitor.archive.database import Archive
from monitor.archive.splicing import gridded
from monitor.archive.waveforms import find_holdings
from monitor.calibration.catalogue import CatalogueEvent
from monitor.calibration.estimates import Estimate, estimate
from monitor.core.codes import station_of
from monitor.core.packet import Packet
from monitor.earth.geodesy import distance_km
from monitor.earth.instruments.inventory import Inventory
from monitor.messages import Fault
from monitor.network.stations import P, Station

# The scatter between stations of earthquake amplitudes, due to site effects, and of microseism
# amplitudes. Like magnitudes, these and the thresholds below are base-10 logarithms of amplitude.
_SITE_SCATTER, _MICROSEISM_SCATTER = 0.25, 0.1
# An amplitude error is a fault from a factor of four, which few site effects reach. The microseisms
# are checked from a factor of 2.5.
_LEAST_FAULT, _LEAST_SUSPECT = 0.6, 0.4
# A sensor below this depth is expected to read half as much, because it lacks the doubling of
# amplitudes at the free surface.
_BOREHOLE, _BOREHOLE_DEPTH_M = math.log10(0.5), 50.0

# The lower half of the secondary microseism peak. At higher frequencies, basins begin to resonate.
_MICROSEISM_BAND_HZ = 0.12, 0.25
# The microseisms are measured in a window of this length, which ends this long before the predicted
# P wave. The window fits within the pre-event part of a triggered recording.
_WINDOW_S, _LEAD_S = 24.0, 3.0
# The most windows to measure, the number of nearest stations to compare with, and the fewest of
# those stations that must have data in a window.
_WINDOWS, _REFERENCES, _MIN_REFERENCES = 40, 10, 3


class GainJudge:
    def __init__(
        self,
        archive: Archive,
        inventory: Inventory,
        sources: list[CatalogueEvent],
        stations: Mapping[str, Station],
    ) -> None:
        self._archive, self._inventory, self._stations = archive, inventory, stations
        self._time = sources[-1].event.time
        # Use the events after the longest pauses, because an earlier earthquake's coda would mask
        # the microseisms.
        pauses = nlargest(
            _WINDOWS, pairwise(sources), lambda two: two[1].event.time - two[0].event.time
        )
        self._after_calm = [source for _, source in pauses]
        picked = Counter(
            p.stream for s in sources for (_, phase), p in s.picks.items() if phase == P
        )
        # For each station, the vertical channel that has the most P picks.
        self._verticals = {
            station_of(stream): stream for stream, _ in reversed(picked.most_common())
        }

    def fault(self, code: str, residual: Estimate) -> Fault | None:
        excess = residual.value - (_BOREHOLE if self._is_in_borehole(code) else 0.0)
        if abs(excess) < _LEAST_SUSPECT:
            return None
        error = math.hypot(residual.error, _SITE_SCATTER)
        # Ignore microseisms that disagree strongly with the residual, because they are then lost in
        # the sensor's self-noise.
        if (heard := self._microseism_excess(code)) and abs(heard.value - excess) < 2 * error:
            excess, error = heard.value, math.hypot(heard.error, _MICROSEISM_SCATTER)
        if abs(excess) < _LEAST_FAULT:
            return None
        factor, side = 10**excess, "large" if excess > 0 else "small"
        return Fault(
            kind="gain",
            value=float(f"{factor:.2g}"),
            error=float(f"{factor * math.log(10) * error:.2g}"),
            reason=f"its amplitudes are {float(f'{10 ** abs(excess):.2g}'):g} times too {side}",
        )

    def _is_in_borehole(self, code: str) -> bool:
        channel = self._inventory.channel(self._verticals[code], self._time)
        station = self._inventory.station(code, self._time)
        below_m = 0.0
        if station and channel.elevation_m is not None:
            below_m = station.elevation_m - channel.elevation_m
        return max(channel.depth_m, below_m) > _BOREHOLE_DEPTH_M

    def _microseism_excess(self, code: str) -> Estimate | None:
        """Return the log10 ratio of the station's microseism level to that of its nearest stations.

        The levels are measured just before the P waves of events.
        """
        place = self._stations[code].place
        others = (other for other in self._verticals if other != code)
        nearest = nsmallest(
            _REFERENCES, others, lambda c: distance_km(place, self._stations[c].place)
        )
        excesses = []
        for source in self._after_calm:
            levels = self._levels([code, *nearest], source)
            if (level := levels.pop(code, None)) is not None and len(levels) >= _MIN_REFERENCES:
                excesses.append(level - median(levels.values()))
        return estimate(excesses, _MICROSEISM_SCATTER)

    def _levels(self, codes: list[str], source: CatalogueEvent) -> dict[str, float]:
        ends = {c: source.predicted.at(self._stations[c])[P] - _LEAD_S for c in codes}
        requests = [(Selection.of(self._verticals[c]), (t - _WINDOW_S, t)) for c, t in ends.items()]
        levels = {}
        with suppress(OSError):
            for holding in find_holdings(self._archive, requests):
                trace = gridded(holding.packets(), *holding.span)
                if trace and (level := self._level(trace)) > 0:
                    levels[station_of(holding.stream)] = math.log10(level)
        return levels

    def _level(self, trace: Packet) -> float:
        """Return the velocity amplitude in the microseism band, or 0 with a gap or no response."""
        response, count = (
            self._inventory.channel(trace.stream, trace.start).response,
            len(trace.samples),
        )
        if response is None or not np.isfinite(trace.samples).all():
            return 0.0
        frequencies_hz = np.fft.rfftfreq(count, 1 / trace.rate).astype(float)
        band = (frequencies_hz >= _MICROSEISM_BAND_HZ[0]) & (
            frequencies_hz <= _MICROSEISM_BAND_HZ[1]
        )
        trend = np.polyval(np.polyfit(places := np.arange(count), trace.samples, 1), places)
        spectrum = np.fft.rfft((trace.samples - trend) * np.hanning(count))[band] / count
        return float(
            np.linalg.norm(spectrum * frequencies_hz[band] / response.at(frequencies_hz[band]))
        )
