"""Messages about channels that cannot trigger, are rotated or have an assumed orientation.

Each message comes with advice on what the user can do about it.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from monitor.core.codes import abridged
from monitor.earth.instruments.inventory import SensorEpoch

_GIVE_DIPS = "give each channel's dip and azimuth in the inventory"


class RoleNote(NamedTuple):
    is_warning: bool
    text: str
    remedy: str


def role_notes(sensors: Iterable[tuple[SensorEpoch, Iterable[str]]]) -> list[RoleNote]:
    """Return one note for each kind of problem, naming the streams that have it.

    Each item of `sensors` is a sensor and those of its streams that have data.
    """
    kinds: Mapping[RoleNote, list[str]] = defaultdict(list)
    for sensor, streams in sensors:
        for stream in streams:
            if note := _note(sensor, stream):
                kinds[note].append(stream)
    return [note._replace(text=f"{abridged(own)}: {note.text}") for note, own in kinds.items()]


def _note(sensor: SensorEpoch, stream: str) -> RoleNote | None:
    channel = sensor.channels.get(stream)
    if channel is None:
        return None
    if not channel.is_ground_motion:
        remedy = "if that is wrong, give its units, such as M/S, in the inventory"
        return RoleNote(False, "not ground motion, so it does not trigger", remedy)
    if sensor.rotation and stream in sensor.rotation.sources:
        text = "oblique, so rotated to upright channels with X as the second letter"
        return RoleNote(False, text, "use those codes in patterns for triggers and alerts")
    if not (channel.is_vertical or channel.is_horizontal):
        return RoleNote(
            True, "neither vertical nor horizontal as far as is known, so unused", _GIVE_DIPS
        )
    if sensor.assumption:
        return RoleNote(True, sensor.assumption, f"if that is wrong, {_GIVE_DIPS}")
    if not any(other.is_vertical for other in sensor.channels.values()):
        remedy = "select its vertical too, and list both in the inventory, at the same position"
        return RoleNote(True, "its sensor has no known vertical, so it does not trigger", remedy)
    return None
