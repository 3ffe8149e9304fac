"""Reader of tables of depth-phase delays, such as pP-P times."""

from collections import defaultdict
from pathlib import Path

from monitor.earth.depth_phases import DEPTH_PHASES, DelayReading
from monitor.earth.rays import MAX_DISTANCE_KM
from monitor.errors import OnsetdError
from monitor.formats.text.tables import Table
from monitor.system.disk import read_text

_COLUMNS = {
    "event": "event_id",
    "distance_km": "distance dist dist_km",
    "delay_after_p_s": "delay delay_s",
    "phase": "",
}


def read_depth_readings(path: Path) -> dict[str, list[DelayReading]]:
    """Return the readings by event name. A file without an event column is one event."""
    events = defaultdict(list)
    table = Table(read_text(path), path, _COLUMNS, ["distance_km", "delay_after_p_s"])
    for row in table.rows:
        if (phase := row.text("phase") or "pP") not in DEPTH_PHASES:
            raise row.error(f"phase {phase!r} is not one of {', '.join(DEPTH_PHASES)}")
        if "event" in table.columns and not row.text("event"):
            raise row.error("event is empty")
        distance, delay = (
            row.number("distance_km", 0, MAX_DISTANCE_KM),
            row.optional_number("delay_after_p_s", 0, 60),
        )
        events[row.text("event") or path.stem].append(DelayReading(distance, delay, phase))
    if not events:
        raise OnsetdError(f"{path}: no readings in it")
    for name, readings in events.items():
        if all(reading.delay_s is None for reading in readings):
            raise OnsetdError(f"{path}: {name} has no reading with a delay")
    return events
