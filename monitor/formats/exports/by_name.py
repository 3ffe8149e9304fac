"""Export of events and their picks in a format that is chosen by name."""

import logging
from collections.abc import Mapping, Sequence

from monitor.formats.exports.event_lists import AGENCY, to_csv, to_geojson
from monitor.formats.exports.hypodd import to_hypodd
from monitor.formats.exports.nonlinloc import to_nonlinloc
from monitor.formats.exports.nordic import to_nordic
from monitor.formats.exports.quakeml import to_quakeml
from monitor.messages import Event, Pick

logger = logging.getLogger(__name__)

EVENT_LISTS = {"csv": to_csv, "geojson": to_geojson}
_PHASE_FILES = {"nonlinloc": to_nonlinloc, "hypodd": to_hypodd}


def export(
    form: str,
    events: Sequence[Event],
    picks: Mapping[str, Pick],
    agency: str = AGENCY,
    automatic: Mapping[str, Event] = {},
) -> str:
    """Return the events as text in the format `form`. Formats in `EVENT_LISTS` need no picks.

    `automatic` is as `to_quakeml` takes it.
    """
    if form in EVENT_LISTS:
        return EVENT_LISTS[form](events)
    if form == "quakeml":
        return to_quakeml(events, picks, agency, automatic)
    standing = [event for event in events if event.state != "retracted"]
    if retracted := len(events) - len(standing):
        logger.warning("retracted events left out, since %s cannot mark them: %d", form, retracted)
    if form == "nordic":
        return to_nordic(standing, picks, agency)
    return _PHASE_FILES[form](standing, picks)
