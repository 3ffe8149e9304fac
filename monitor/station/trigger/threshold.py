"""An adaptive trigger threshold, which rises on a channel that has repeated false triggers."""

import math

from monitor.config.processing import TriggerSettings

# The count of retractions decays with this time constant, about the length of a rush hour or a
# storm.
_MEMORY_S = 1800.0
# The first false trigger is ignored, since one does not show that a site is noisy. Each further one
# raises the threshold by this fraction of its base value.
_FORGIVEN, _RISE_FOR_EACH = 1.0, 0.15


class Threshold:
    """One channel's threshold, which rises with a decaying count of its retracted triggers.

    Each confirmed trigger lowers the count, so an aftershock sequence does not raise the threshold.
    """

    def __init__(self, settings: TriggerSettings) -> None:
        self.settings = settings
        self._count, self._counted_at = 0.0, 0.0

    def at(self, time: float) -> float:
        rise = 1 + _RISE_FOR_EACH * max(self._faded(time) - _FORGIVEN, 0)
        return self.settings.base_threshold * min(rise, self.settings.max_rise)

    def record(self, time: float, confirmed: bool) -> None:
        most = _FORGIVEN + 1 + (self.settings.max_rise - 1) / _RISE_FOR_EACH
        count = self._faded(time) + (-1 if confirmed else 1)
        self._count, self._counted_at = min(max(count, 0), most), time

    def _faded(self, time: float) -> float:
        return self._count * math.exp(-abs(time - self._counted_at) / _MEMORY_S)
