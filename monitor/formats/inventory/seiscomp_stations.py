"""Reader of SeisComP XML inventories. ObsPy is given one station at a time."""

import copy
from collections.abc import Iterator, Mapping
from typing import Any
from xml.sax.saxutils import quoteattr

from monitor.earth.instruments.epochs import ChannelEpoch, StationEpoch
from monitor.formats import seiscomp
from monitor.formats.inventory.from_obspy import epochs_of
from monitor.formats.obspy_readers import read_with_obspy
from monitor.formats.remarks import Remarks
from monitor.formats.text import xml

_POSITION = "latitude", "longitude", "elevation"


def parse_seiscomp_inventory(
    text: str, source: object, remarks: Remarks
) -> Iterator[StationEpoch | ChannelEpoch]:
    for section in xml.nodes_named(text, source, "Inventory"):
        for fir in section.findall("{*}responseFIR"):
            xml.drop(fir, "coefficients")
        xml.move_to(seiscomp.NAMESPACE, section)
        equipment = seiscomp.by_public_id(section)
        for station in section.findall("{*}network/{*}station"):
            place = f"{source}, row {station.sourceline}, station {station.get('code', '')}"
            with remarks.skipping(place):
                with remarks.noting_warnings(place):
                    inventory = _read(station, equipment, place, remarks)
                yield from epochs_of(inventory, source, remarks)


def _read(
    station: xml.Node, equipment: Mapping[str, xml.Node], place: str, remarks: Remarks
) -> Any:
    network = f"<network code={quoteattr(station.getparent().get('code', ''))}>".encode()
    streams = station.findall("{*}sensorLocation/{*}stream")
    xml.child(station, "elevation", 0)
    # ObsPy would put a sensor without a position at 0° N, 0° E and sea level.
    for location in station.findall("{*}sensorLocation"):
        location.set("code", location.get("code", ""))
        for name in _POSITION:
            xml.child(location, name, xml.child(station, name).text)
    used: dict[str, xml.Node] = {}
    for number, stream in enumerate(streams):
        xml.child(stream, "depth", 0)
        xml.child(stream, "sampleRateNumerator", 0)
        xml.child(stream, "sampleRateDenominator", 1)
        used |= _equipment_of(stream, number, equipment)
    parts = [xml.serialised(node) for node in used.values()]

    def read() -> Any:
        whole = [*parts, network, xml.serialised(station), b"</network>"]
        return read_with_obspy("inventory", "SCML", seiscomp.document("Inventory", whole))

    def on_bad(stream: xml.Node, problem: str) -> None:
        remarks.skip(f"{place}, channel {stream.get('code', '')}", problem)

    return xml.read_in_spite_of(streams, read, on_bad)


def _equipment_of(
    stream: xml.Node, number: int, equipment: Mapping[str, xml.Node]
) -> dict[str, xml.Node]:
    """Return the sensor, datalogger and response elements that a stream refers to, by publicID.

    ObsPy takes units only from the sensor. So if only the stream states its units, it is given a
    sensor of its own that has them.
    """
    sensor, logger = (equipment.get(stream.get(part, "")) for part in ("sensor", "datalogger"))
    used = {}
    units = (stream.findtext("{*}gainUnit") or "").strip()
    if units and (sensor is None or not (sensor.findtext("{*}unit") or "").strip()):
        tag = f"{{{seiscomp.NAMESPACE}}}sensor"
        sensor = stream.makeelement(tag) if sensor is None else copy.deepcopy(sensor)
        xml.child(sensor, "unit", units)
        sensor.set("publicID", f"sensor-of-stream-{number}")
        stream.set("sensor", sensor.get("publicID"))
    names = []
    if sensor is not None:
        used[sensor.get("publicID")] = sensor
        names.append(sensor.get("response", ""))
    if logger is not None:
        used[logger.get("publicID")] = logger
        for chain in logger.iter("{*}analogueFilterChain", "{*}digitalFilterChain"):
            names += (chain.text or "").split()
    return used | {name: equipment[name] for name in names if name in equipment}
