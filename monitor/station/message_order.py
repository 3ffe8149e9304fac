"""Takes the stations' messages, and gives them in an order that follows from the data alone.

The order in which the stage gives them also depends on when it does each piece of work, and so on
the other stations that it has.
"""

import math
from collections.abc import Callable
from typing import Any

from monitor.messages import Message, Pick, Progress, Recorder, Shaking, Trigger

# Of what one sample decides, the most urgent comes first, as it does live.
_DETECTOR, _SHAKING, _TRACKER = range(3)


def by_decision(messages: list[Message], sensor_of: Callable[[str], str]) -> list[Message]:
    """Each detector, tracker and channel's shaking keeps its own order. Progress comes last."""
    return sorted(messages, key=lambda message: _origin(message, sensor_of))


def interleaved(messages: list[Any]) -> list[Message]:
    """Those of each station are in order already, and a recorder's order stays behind its cause."""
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
    # A pick that comes with its trigger's verdict has not yet been read for its frequency.
    if isinstance(message, Pick) and message.trigger_id and message.revision == 1:
        return _DETECTOR if message.phase == "P" and message.frequency_hz is None else _TRACKER
    return _SHAKING if isinstance(message, Shaking) else _TRACKER
