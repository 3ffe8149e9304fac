"""A threshold that a channel's own false triggers raise."""

import math

from monitor.config.processing import TriggerSettings

# A retraction is remembered for about as long as a rush hour or a storm lasts.
_MEMORY_S = 1800.0
# One false trigger says nothing of a site. Each further one raises the threshold by this share.
_FORGIVEN, _RISE_FOR_EACH = 1.0, 0.15


class Threshold:
    """Each retraction adds to a count that fades, and each confirmation takes from it, so an
    aftershock sequence leaves the threshold where it was.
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
