"""Takes a station's magnitude residual, and gives the fault if its site cannot explain it.

The ground under a station changes an earthquake's amplitudes by a factor of two or so. It changes
the microseisms far less, so where the archive has waveforms, they give the fault's size.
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

# All of these are common logarithms of amplitude, as magnitudes are.
_SITE_SCATTER, _MICROSEISM_SCATTER = 0.25, 0.1
# A factor of four, which few sites reach. From a factor of 2.5 the microseisms are asked.
_LEAST_FAULT, _LEAST_SUSPECT = 0.6, 0.4
# Away from the free surface, which doubles every wave, a sensor reads half.
_BOREHOLE, _BOREHOLE_DEPTH_M = math.log10(0.5), 50.0

# The lower half of the secondary peak. Above it, basins begin to resonate.
_MICROSEISM_BAND_HZ = 0.12, 0.25
# Before a P wave, and within what a recording holds before its trigger.
_WINDOW_S, _LEAD_S = 24.0, 3.0
_WINDOWS, _WITNESSES, _MIN_WITNESSES = 40, 10, 3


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
        # An earlier earthquake's coda would cover the microseisms.
        pauses = nlargest(
            _WINDOWS, pairwise(sources), lambda two: two[1].event.time - two[0].event.time
        )
        self._after_calm = [source for _, source in pauses]
        picked = Counter(
            p.stream for s in sources for (_, phase), p in s.picks.items() if phase == P
        )
        # Each station's vertical that picks the most.
        self._verticals = {
            station_of(stream): stream for stream, _ in reversed(picked.most_common())
        }

    def fault(self, code: str, residual: Estimate) -> Fault | None:
        excess = residual.value - (_BOREHOLE if self._is_in_borehole(code) else 0.0)
        if abs(excess) < _LEAST_SUSPECT:
            return None
        error = math.hypot(residual.error, _SITE_SCATTER)
        # If they say something quite different, they are lost in the sensor's own noise.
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
        """Against the nearest stations, just before the P waves of events."""
        place = self._stations[code].place
        others = (other for other in self._verticals if other != code)
        nearest = nsmallest(
            _WITNESSES, others, lambda c: distance_km(place, self._stations[c].place)
        )
        excesses = []
        for source in self._after_calm:
            levels = self._levels([code, *nearest], source)
            if (level := levels.pop(code, None)) is not None and len(levels) >= _MIN_WITNESSES:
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
        """Of the velocity in the band; not above 0 if the trace has a gap or no response."""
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
