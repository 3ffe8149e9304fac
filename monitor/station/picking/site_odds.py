"""How far a sensor's own noise lowers the odds that an onset there is an earthquake's.

The classifier's probability holds where earthquakes are frequent. They give many sure peaks, and
noise gives mostly weak ones, so a sensor's recent peaks show what share is true there. That share
is estimated by expectation maximisation, one peak at a time.
"""

import math

from monitor.station.classifier.model import with_odds
from monitor.station.classifier.peaks import Peak

# Only peaks from this probability up are counted, because a quiet site has weaker ones too. Where
# earthquakes are frequent, the second number of them are true for each that is false.
_COUNTED_PROBABILITY, _USUAL_ODDS = 0.4, 3.0
# The estimate begins at the usual odds, as if it had already counted this many false peaks.
_PRIOR_PEAKS = 2.0
# Peaks are forgotten with this time constant, so the odds follow the noise through a day.
_MEMORY_S = 3600.0
# The odds fall to no less than this share of the usual, so a clear onset is picked at any site.
_LEAST_SHARE = 0.2


class SiteOdds:
    """One sensor's decaying counts of true and false peaks."""

    def __init__(self) -> None:
        self._true = self._false = self._counted_at = 0.0

    def adjusted(self, peak: Peak) -> float:
        """Return the probability that a peak is true at this site. It is never above its own."""
        true, false = self._faded(peak.time)
        share = (true / _USUAL_ODDS + _PRIOR_PEAKS) / (false + _PRIOR_PEAKS)
        return with_odds(peak.probability, min(max(share, _LEAST_SHARE), 1.0))

    def count(self, peak: Peak) -> None:
        """Count a peak, in part as true and in part as false."""
        if peak.probability >= _COUNTED_PROBABILITY:
            share, (true, false) = self.adjusted(peak), self._faded(peak.time)
            self._true, self._false, self._counted_at = true + share, false + 1 - share, peak.time

    def _faded(self, time: float) -> tuple[float, float]:
        share = math.exp(-abs(time - self._counted_at) / _MEMORY_S)
        return self._true * share, self._false * share
