"""Tuning of each channel's trigger threshold on recorded noise, for a given rate of triggers."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable
from typing import NamedTuple

from monitor.config import Settings
from monitor.config.processing import TriggerOverride
from monitor.earth.instruments.inventory import Inventory
from monitor.errors import OnsetdError
from monitor.messages import Trigger
from monitor.sources.files import WaveformFiles
from monitor.station.limits import LOWEST_RATE_HZ
from monitor.station.stage import StationStage

ROUNDS = 9

# The range of thresholds to search, as multiples of the channel's base threshold. A threshold far
# below the default would lie within the scatter of any noise.
_LOWEST_SHARE, _HIGHEST_SHARE = 0.6, 60.0
_WARM_UP_S = 4.0


class Tuned(NamedTuple):
    stream: str
    method: str
    threshold: float
    triggers: int
    hours: float
    is_met: bool


def tune(
    waveforms: WaveformFiles,
    inventory: Inventory,
    settings: Settings,
    per_hour: float,
    on_round: Callable[[], None],
) -> list[Tuned]:
    """Return each vertical's lowest threshold that gives at most `per_hour` triggers an hour.

    All channels are bisected together, and each round runs the real trigger on the waveforms.
    `is_met` is False for a channel that triggers too often even at the highest threshold tried.
    """
    waveforms.segments = [
        s for s in waveforms.segments if inventory.channel(s.stream, s.start).is_vertical
    ]
    hours: dict[str, float] = defaultdict(float)
    for segment in waveforms.segments:
        if segment.rate >= LOWEST_RATE_HZ and settings.trigger.for_stream(segment.stream).enabled:
            hours[segment.stream] += max(segment.end - segment.start - _WARM_UP_S, 1) / 3600
    if not hours:
        raise OnsetdError("the recording has no vertical channel of 20 Hz or more")
    bases = {stream: settings.trigger.for_stream(stream) for stream in hours}
    lows = {stream: base.base_threshold * _LOWEST_SHARE for stream, base in bases.items()}
    highs = {
        stream: round(base.base_threshold * _HIGHEST_SHARE, 2) for stream, base in bases.items()
    }
    results: dict[str, Tuned] = {}
    for number in range(ROUNDS + 1):
        trial = (
            {s: round(math.sqrt(lows[s] * highs[s]), 2) for s in hours} if number else dict(highs)
        )
        counts = _count_triggers(waveforms, inventory, settings, trial)
        for stream, threshold in trial.items():
            is_met = counts[stream] <= per_hour * hours[stream]
            (highs if is_met else lows)[stream] = threshold
            if is_met or not number:
                results[stream] = Tuned(
                    stream, bases[stream].method, threshold, counts[stream], hours[stream], is_met
                )
        on_round()
    return sorted(results.values())


def _count_triggers(
    waveforms: WaveformFiles,
    inventory: Inventory,
    settings: Settings,
    thresholds: dict[str, float],
) -> Counter[str]:
    overrides = [
        TriggerOverride(streams=(stream,), threshold=t) for stream, t in thresholds.items()
    ]
    trigger = settings.trigger.model_copy(
        update={"override": (*settings.trigger.override, *overrides)}
    )
    stage = StationStage(settings.model_copy(update={"trigger": trigger}), inventory)
    counts = Counter[str]()
    for packet in waveforms.packets(30.0):
        messages = stage.receive([packet], packet.end)
        fired = (m for m in messages if isinstance(m, Trigger) and m.state == "triggered")
        counts.update(trigger.stream for trigger in fired)
    return counts
