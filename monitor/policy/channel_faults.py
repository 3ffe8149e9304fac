"""Takes a station's snapshots, and gives the channels that are dead, stuck, clipped or silent."""

from collections.abc import Iterator

from monitor.messages import ChannelFault
from monitor.station.snapshots import StationCondition, StationLevels

# A working sensor's counts change within a fraction of a second, even at the quietest site.
_STUCK_S = 5.0
# Above 1 Hz, the components of a working sensor seldom differ by a third of this.
_DEAD_BELOW_FACTOR = 20.0


def channel_faults(condition: StationCondition, levels: StationLevels) -> dict[str, ChannelFault]:
    """Each channel has the one that explains most."""
    faults: dict[str, ChannelFault] = {}
    for sensor in levels.sensors:
        faults |= dict.fromkeys(_dead(sensor), "dead")
    faults |= dict.fromkeys(condition.clipped_streams, "clipped")
    faults |= {stream: "stuck" for stream, flat_s in condition.flat_s.items() if flat_s > _STUCK_S}
    return faults | dict.fromkeys(condition.silent_streams, "silent")


def _dead(levels: dict[str, float]) -> Iterator[str]:
    """A dead channel still has its digitiser's noise. One loud horizontal accuses no other."""
    vertical, *horizontals = levels
    yield from (s for s in horizontals if levels[s] * _DEAD_BELOW_FACTOR < levels[vertical])
    if horizontals and levels[vertical] * _DEAD_BELOW_FACTOR < min(levels[s] for s in horizontals):
        yield vertical
