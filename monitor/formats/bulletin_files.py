"""Takes files of picks and origins in any format that we read, and gives one bulletin."""

import logging
import re
from collections.abc import Iterable
from pathlib import Path

from monitor.disk import read_text
from monitor.formats.bulletin import Bulletin
from monitor.formats.bulletin_tables import parse_origin_table, parse_pick_table
from monitor.formats.quakeml_reader import parse_quakeml
from monitor.formats.xml import is_xml

logger = logging.getLogger(__name__)


def read_bulletin(paths: Iterable[Path], picks_only: bool = False) -> Bulletin:
    """A table holds picks if it has a phase column, and otherwise origins.

    Raises OnsetdError for the first file that cannot be read.
    """
    bulletin = Bulletin()
    for path in paths:
        text = read_text(path)
        if is_xml(text):
            parse_quakeml(text, path, bulletin)
        elif picks_only or re.search("phase", text[:20_000], re.IGNORECASE):
            parse_pick_table(text, path, bulletin)
        else:
            parse_origin_table(text, path, bulletin)
    if others := bulletin.other_phases:
        logger.warning(
            "left out %d readings of other phases: %s", others.total(), ", ".join(others)
        )
    return bulletin
