"""Reading of station and channel epochs from an inventory file in any supported format."""

from collections.abc import Iterable

from monitor.earth.instruments.epochs import ChannelEpoch, StationEpoch
from monitor.errors import OnsetdError
from monitor.formats import seiscomp
from monitor.formats.inventory.csv_lists import parse_station_table
from monitor.formats.inventory.gains import with_units_checked
from monitor.formats.inventory.hypoinverse import is_hypoinverse, parse_hypoinverse
from monitor.formats.inventory.nonlinloc_stations import is_nonlinloc_list, parse_nonlinloc_list
from monitor.formats.inventory.overlaps import resolve_in_file
from monitor.formats.inventory.seed import is_resp, is_seed, parse_resp, parse_seed
from monitor.formats.inventory.seiscomp_stations import parse_seiscomp_inventory
from monitor.formats.inventory.stationxml import parse_stationxml
from monitor.formats.remarks import Remarks
from monitor.formats.text.xml import is_xml, root_name
from monitor.system.disk import decode_text

_XML_READERS = {"FDSNStationXML": parse_stationxml, seiscomp.ROOT: parse_seiscomp_inventory}
_TEXT_READERS = (
    (is_resp, parse_resp),
    (is_nonlinloc_list, parse_nonlinloc_list),
    (is_hypoinverse, parse_hypoinverse),
)


def parse_inventory(
    data: bytes, source: object, remarks: Remarks
) -> list[StationEpoch | ChannelEpoch]:
    """Return the epochs in a file, detecting its format from its content.

    `source` names the file in messages, and bad entries are recorded in `remarks`. Raises
    OnsetdError if no entry can be read.
    """
    own = Remarks()
    if not (epochs := list(_epochs(data, source, own))):
        raise own.refusal(source, "stations")
    remarks.extend(own)
    checked = [
        with_units_checked(epoch, source, remarks) if isinstance(epoch, ChannelEpoch) else epoch
        for epoch in epochs
    ]
    return resolve_in_file(checked, source, remarks)


def _epochs(data: bytes, source: object, remarks: Remarks) -> Iterable[StationEpoch | ChannelEpoch]:
    if is_seed(data):
        return parse_seed(data, source, remarks)
    if is_xml(text := decode_text(data, source)):
        if (root := root_name(text, source)) not in _XML_READERS:
            raise OnsetdError(
                f"{source}: not StationXML or SeisComP XML; its root element is {root}"
            )
        return _XML_READERS[root](text, source, remarks)
    parse = next((parse for fits, parse in _TEXT_READERS if fits(text)), parse_station_table)
    return parse(text, source, remarks)
