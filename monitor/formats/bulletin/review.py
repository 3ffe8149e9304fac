"""The rule that an analyst's pick takes the place of an automatic one."""

from collections import defaultdict

from monitor.formats.bulletin.contents import PhaseReading

# Where the file names no event, two picks this near in time are taken to be of one onset.
_SAME_ONSET_S = 2.0


def without_superseded(readings: list[PhaseReading]) -> list[PhaseReading]:
    """Return the readings, less each automatic one whose onset an analyst has usably picked."""
    reviewed = defaultdict(list)
    for r in readings:
        if r.mode == "manual" and r.is_usable:
            reviewed[r.event_id, r.pick.station, r.phase].append(r.pick.time)

    def is_superseded(r: PhaseReading) -> bool:
        times = reviewed.get((r.event_id, r.pick.station, r.phase), ())
        return any(r.event_id or abs(time - r.pick.time) < _SAME_ONSET_S for time in times)

    return [r for r in readings if not (r.mode == "automatic" and is_superseded(r))]
