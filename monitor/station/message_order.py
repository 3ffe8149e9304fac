"""A reproducible order for station messages, which depends only on the data.

The order in which the stage returns messages also depends on when it does each piece of work, and
so on which other stations it is processing. Replays sort the messages to remove that dependence.
"""

import math
from collections.abc import Callable
from typing import Any

from monitor.messages import Message, Pick, Progress, Recorder, Shaking, Trigger

# Messages decided by the same sample are ranked with the most urgent first, as in live operation.
_DETECTOR, _SHAKING, _TRACKER = range(3)


def by_decision(messages: list[Message], sensor_of: Callable[[str], str]) -> list[Message]:
    """Return the messages sorted by the time of their decision, with progress messages last.

    Messages from one detector, one tracker or one channel's shaking keep their order in a tie.
    """
    return sorted(messages, key=lambda message: _origin(message, sensor_of))


def interleaved(messages: list[Any]) -> list[Message]:
    """Merge the messages of several stations by the time of their decision.

    Each station's messages must be in order already, and keep that order. A recorder message
    therefore stays after the message that caused it.
    """
    reached: dict[str, tuple[float, int]] = {}
    keys = []
    for message in messages:
        station, own = message.station, (message.decided_at, _turn(message))
        reached[station] = max(reached.get(station, own), own)
        keys.append((*reached[station], station))
    return [messages[place] for place in sorted(range(len(keys)), key=keys.__getitem__)]


def _origin(message: Any, sensor_of: Callable[[str], str]) -> tuple[float, int, str]:
    if isinstance(message, Progress):
        return math.inf, _TRACKER, ""
    source = message.stream if isinstance(message, Shaking) else sensor_of(message.stream)
    return message.decided_at, _turn(message), source


def _turn(message: Message) -> int:
    if isinstance(message, Trigger | Recorder):
        return _DETECTOR
    # The detector's pick, which comes with the trigger's verdict, is recognised by having no
    # frequency.
    if isinstance(message, Pick) and message.trigger_id and message.revision == 1:
        return _DETECTOR if message.phase == "P" and message.frequency_hz is None else _TRACKER
    return _SHAKING if isinstance(message, Shaking) else _TRACKER
