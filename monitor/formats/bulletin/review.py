"""The rule that an analyst's pick takes the place of an automatic one."""

from collections import defaultdict

from monitor.formats.bulletin.contents import PhaseReading

# If the file names no event, two picks less than this far apart are taken to be the same onset.
_SAME_ONSET_S = 2.0


def without_superseded(readings: list[PhaseReading]) -> list[PhaseReading]:
    """Return the readings, without automatic picks of onsets that have a usable manual pick."""
    reviewed = defaultdict(list)
    for r in readings:
        if r.mode == "manual" and r.is_usable:
            reviewed[r.event_id, r.pick.station, r.phase].append(r.pick.time)

    def is_superseded(r: PhaseReading) -> bool:
        times = reviewed.get((r.event_id, r.pick.station, r.phase), ())
        return any(r.event_id or abs(time - r.pick.time) < _SAME_ONSET_S for time in times)

    return [r for r in readings if not (r.mode == "automatic" and is_superseded(r))]
