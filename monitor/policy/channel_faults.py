"""Detection of a station's dead, stuck, clipped and silent channels."""

from collections.abc import Iterator

from monitor.messages import ChannelFault
from monitor.station.snapshots import StationCondition, StationLevels

# A channel is stuck if its counts have not changed for this long. A working sensor's counts change
# within a fraction of a second, even at the quietest site.
_STUCK_S = 5.0
# A channel is dead if its level is lower than that of the sensor's other channels by this factor.
# Above 1 Hz, the components of a working sensor seldom differ by even a third of this factor.
_DEAD_BELOW_FACTOR = 20.0


def channel_faults(condition: StationCondition, levels: StationLevels) -> dict[str, ChannelFault]:
    """Return the fault of each faulty channel.

    If several apply, the first of silent, stuck, clipped and dead is chosen, as it explains most.
    """
    faults: dict[str, ChannelFault] = {}
    for sensor in levels.sensors:
        faults |= dict.fromkeys(_dead(sensor), "dead")
    faults |= dict.fromkeys(condition.clipped_streams, "clipped")
    faults |= {stream: "stuck" for stream, flat_s in condition.flat_s.items() if flat_s > _STUCK_S}
    return faults | dict.fromkeys(condition.silent_streams, "silent")


def _dead(levels: dict[str, float]) -> Iterator[str]:
    """Yield one sensor's dead channels. `levels` has the vertical first.

    Levels are compared because a dead channel still records its digitiser's noise. The vertical
    must be far below every horizontal, so one loud horizontal cannot make another channel look
    dead.
    """
    vertical, *horizontals = levels
    yield from (s for s in horizontals if levels[s] * _DEAD_BELOW_FACTOR < levels[vertical])
    if horizontals and levels[vertical] * _DEAD_BELOW_FACTOR < min(levels[s] for s in horizontals):
        yield vertical
