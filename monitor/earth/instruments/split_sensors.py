"""Sensors whose three components have different location codes."""

from collections import defaultdict
from collections.abc import Sequence

from monitor.core.codes import component_of, sensor_of
from monitor.earth.instruments.conventions import orient
from monitor.earth.instruments.epochs import ChannelEpoch

_COMPONENTS = 3


def split_sensors(channels: Sequence[ChannelEpoch]) -> dict[str, str]:
    """Return the sensor code for each stream of a sensor that spans several location codes.

    `channels` has the newest epoch of each stream of one station. Three channels are one sensor if
    they are a vertical and two horizontals with the same band, instrument and position, and no
    fourth could be mistaken for one of them. The sensor code is that of the vertical.
    """
    by_code, by_place = defaultdict(list), defaultdict(list)
    for channel in channels:
        by_code[sensor_of(channel.code)].append(channel)
    for code, own in by_code.items():
        for c in own if len(own) < _COMPONENTS else ():
            by_place[code.rpartition(".")[2], c.place, c.elevation_m, c.depth_m].append(c)
    joined = {}
    for alike in by_place.values():
        for channel in alike:
            beside = [c for c in alike if c.start < channel.end and channel.start < c.end]
            if vertical := _vertical_of_whole(beside):
                joined[channel.code] = sensor_of(vertical)
    return joined


def _vertical_of_whole(channels: list[ChannelEpoch]) -> str | None:
    if not len(channels) == len({component_of(c.code) for c in channels}) == _COMPONENTS:
        return None
    oriented = orient(channels).channels
    others = [c for c in oriented if not c.is_horizontal]
    return others[0].code if len(others) == 1 and others[0].is_vertical else None
