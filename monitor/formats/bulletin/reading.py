"""Reading of bulletins from files and folders, in any supported format."""

import logging
from collections.abc import Iterable
from pathlib import Path

from monitor.core.codes import abridged
from monitor.errors import OnsetdError
from monitor.formats import seiscomp
from monitor.formats.bulletin.contents import Bulletin
from monitor.formats.bulletin.csv_tables import parse_table
from monitor.formats.bulletin.hypodd import is_hypodd, parse_hypodd
from monitor.formats.bulletin.nonlinloc import is_nonlinloc, parse_nonlinloc
from monitor.formats.bulletin.nordic import is_nordic, parse_nordic
from monitor.formats.bulletin.quakeml import parse_quakeml
from monitor.formats.bulletin.review import without_superseded
from monitor.formats.bulletin.seiscomp_events import parse_seiscomp_events
from monitor.formats.remarks import Remarks, report_left_out
from monitor.formats.text.xml import is_xml, root_name
from monitor.system.disk import MAX_FILE_BYTES, decode_text, read_bytes
from monitor.system.folders import input_files

logger = logging.getLogger(__name__)

_XML_READERS = {"quakeml": parse_quakeml, seiscomp.ROOT: parse_seiscomp_events}
_TEXT_READERS = (
    (is_nonlinloc, parse_nonlinloc),
    (is_hypodd, parse_hypodd),
    (is_nordic, parse_nordic),
)


def read_bulletin(paths: Iterable[Path], picks_only: bool = False) -> Bulletin:
    """Read the picks and origins under `paths`, detecting each file's format from its content.

    Whatever is left out is named or counted in the log. Raises OnsetdError for the first path that
    has faults and yields no pick or origin.
    """
    bulletin = Bulletin()
    for path in paths:
        bulletin.remarks = remarks = Remarks()
        before = len(bulletin.readings), len(bulletin.origins)
        for file in input_files([path], MAX_FILE_BYTES, remarks.skip):
            with remarks.skipping(file):
                _parse(decode_text(read_bytes(file.path, file), file), file, bulletin, picks_only)
        if remarks.skipped and before == (len(bulletin.readings), len(bulletin.origins)):
            raise remarks.refusal(path, "picks")
        remarks.log()
    kept = without_superseded(bulletin.readings)
    bulletin.left_out["an analyst has picked them anew"] += len(bulletin.readings) - len(kept)
    bulletin.readings = kept
    if others := bulletin.other_phases:
        logger.warning("left out %d readings of other phases: %s", others.total(), abridged(others))
    for reason, count in bulletin.left_out.items():
        report_left_out(reason, count)
    return bulletin


def _parse(text: str, source: object, bulletin: Bulletin, picks_only: bool) -> None:
    if is_xml(text):
        if (root := root_name(text, source).lower()) not in _XML_READERS:
            raise OnsetdError(f"{source}: not QuakeML or SeisComP XML; its root element is {root}")
        _XML_READERS[root](text, source, bulletin)
    elif parse := next((parse for fits, parse in _TEXT_READERS if fits(text)), None):
        parse(text, source, bulletin)
    else:
        parse_table(text, source, bulletin, picks_only)
