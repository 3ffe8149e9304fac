"""Reader of station and channel epochs from FDSN StationXML.

ObsPy is given one station at a time, so that a bad entry can be skipped and memory use stays low.
"""

import warnings
from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache
from typing import Any
from xml.sax.saxutils import quoteattr

from monitor.core.times import format_time, parse_time
from monitor.earth.instruments.epochs import ChannelEpoch, StationEpoch
from monitor.formats.inventory.from_obspy import Instrument, epochs_of, instrument_of
from monitor.formats.obspy_readers import read_with_obspy
from monitor.formats.remarks import Remarks
from monitor.formats.text import xml
from monitor.formats.text.lines import number

_NAMESPACE = "http://www.fdsn.org/xml/station/1"
_HEAD = (
    f'<FDSNStationXML xmlns="{_NAMESPACE}" schemaVersion="1.2"><Source/>'
    "<Created>2000-01-01T00:00:00Z</Created><Network code={}>"
)
_TAIL = b"</Network></FDSNStationXML>"
_POSITION = "Latitude", "Longitude", "Elevation"
_NUMBERS = "Value Frequency NormalizationFactor Real Imaginary Numerator Denominator".split()
_NOWHERE = "".join(f"<{name}>0</{name}>" for name in _POSITION)
_STAND_IN = (
    f'<Station code="A">{_NOWHERE}<Site><Name/></Site><Channel code="A" locationCode="">{_NOWHERE}'
    "<Depth>0</Depth><SampleRate>{}</SampleRate>RESPONSE</Channel></Station>"
)


def parse_stationxml(
    text: str, source: object, remarks: Remarks
) -> Iterator[StationEpoch | ChannelEpoch]:
    for station in xml.nodes_named(text, source, "Station"):
        place = f"{source}, row {station.sourceline}, station {station.get('code', '')}"
        with remarks.skipping(place):
            yield from _read_station(station, source, remarks)


def _read_station(
    station: xml.Node, source: object, remarks: Remarks
) -> Iterator[StationEpoch | ChannelEpoch]:
    network, instruments = station.getparent().get("code", ""), dict[str, Instrument]()
    xml.move_to(_NAMESPACE, station)
    xml.keep_only(station, *_POSITION, "Channel")
    xml.child(station, "Elevation", 0)
    xml.child(xml.child(station, "Site"), "Name")
    _complete_node(station)
    for channel in station.findall("{*}Channel"):
        try:
            _complete_channel(channel, station)
        except ValueError as error:
            codes = network, station.get("code"), channel.get("locationCode"), channel.get("code")
            name = ".".join(code or "" for code in codes)
            remarks.skip(f"{source}, row {channel.sourceline}, channel {name}", error)
            station.remove(channel)
            continue
        # ObsPy preserves this attribute, so it can link each parsed channel to its instrument.
        channel.set("alternateCode", key := str(len(instruments)))
        instruments[key] = _take_instrument(channel)
    inventory = _read(network, xml.serialised(station))
    return epochs_of(
        inventory, source, remarks, lambda channel: instruments[channel.alternate_code]
    )


def _read(network: str, station: bytes) -> Any:
    head = _HEAD.format(quoteattr(network)).encode()
    return read_with_obspy("inventory", "STATIONXML", head + station + _TAIL)


def _take_instrument(channel: xml.Node) -> Instrument:
    """Remove the Response element from a channel, and return the instrument that it describes.

    Responses are parsed separately so that they can be cached, since many channels have the same
    one.
    """
    if (response := channel.find("{*}Response")) is None:
        return Instrument()
    for position, stage in enumerate(response.findall("{*}Stage"), 1):
        stage.set("number", stage.get("number") or str(position))
        _complete_stage(stage)
    rate = float(channel.findtext("{*}SampleRate") or 0)
    try:
        return _read_response(_checked(response), rate)
    except ValueError as error:
        xml.drop(response, "Stage")
        note = f"the stages of its response are unreadable, and ignored: {error}"
        with suppress(ValueError):
            plain = _read_response(_checked(response), rate)
            return plain._replace(notes=(note, *plain.notes))
        return Instrument(
            notes=(f"its response is unreadable, so it gives no amplitudes: {error}",)
        )
    finally:
        channel.remove(response)


def _checked(response: xml.Node) -> bytes:
    """Return a serialised Response element, or raise ValueError if it has a malformed number.

    ObsPy would silently read such a number as 0 or None.
    """
    for node in response.iter(*(f"{{*}}{name}" for name in _NUMBERS)):
        number(xml.local_name(node), (node.text or "").strip() or "0")
    return xml.serialised(response)


@lru_cache(maxsize=256)
def _read_response(response: bytes, rate: float) -> Instrument:
    before, after = _STAND_IN.format(rate).encode().split(b"RESPONSE")
    # ObsPy warns of units that it has to guess, and of outdated spellings.
    with warnings.catch_warnings(action="ignore"):
        return instrument_of(_read("XX", before + response + after)[0][0][0])


def _complete_node(node: xml.Node) -> None:
    """Check and normalise the code, dates and position of a station or a channel.

    Raises ValueError for a bad value. ObsPy would read a malformed date as an open end of the
    epoch, and would refuse a longitude over 180°.
    """
    if not node.get("code", "").strip():
        raise ValueError("it has no code")
    for name in ("startDate", "endDate"):
        if text := node.attrib.pop(name, "").strip():
            with suppress(OverflowError):  # The last instant of the year 9999 means no end.
                node.set(name, format_time(parse_time(text)))
    number("Latitude", xml.child(node, "Latitude").text or "", -90, 90)
    longitude = xml.child(node, "Longitude")
    if (degrees := number("Longitude", longitude.text or "", -180, 360)) > 180:
        longitude.text = str(degrees - 360)
    number("Elevation", xml.child(node, "Elevation").text)


def _complete_channel(channel: xml.Node, station: xml.Node) -> None:
    """Check a channel's values, and add those that ObsPy requires but files often omit."""
    xml.keep_only(channel, *_POSITION, "Depth", "Azimuth", "Dip", "SampleRate", "Response")
    channel.set("locationCode", channel.get("locationCode", ""))
    for name in _POSITION:
        xml.child(channel, name, xml.child(station, name).text)
    number("Depth", xml.child(channel, "Depth", 0).text)
    _complete_node(channel)
    for name in ("Azimuth", "Dip", "SampleRate"):
        node = xml.child(channel, name)
        if (node.text or "").strip().lower() in ("", "nan"):
            channel.remove(node)
        elif name == "Azimuth":
            node.text = str(number(name, node.text) % 360)
        else:
            number(name, node.text, *((-90, 90) if name == "Dip" else (0,)))


def _complete_stage(stage: xml.Node) -> None:
    """Add the elements that ObsPy requires to a stage, and remove its FIR coefficients.

    The coefficients make up most of a file, and are not needed because onsetd treats FIR filters as
    flat.
    """
    for kind in stage:
        match xml.local_name(kind):
            case "PolesZeros":
                xml.child(kind, "NormalizationFactor", 1)
                xml.child(kind, "NormalizationFrequency", 1)
                for root in (*kind.findall("{*}Zero"), *kind.findall("{*}Pole")):
                    if len(root) < 2:
                        xml.child(root, "Real", 0)
                        xml.child(root, "Imaginary", 0)
            case "FIR":
                xml.drop(kind, "NumeratorCoefficient")
                xml.child(kind, "Symmetry", "NONE")
            case "Coefficients" if kind.find("{*}Denominator") is None:
                if "DIGITAL" in (kind.findtext("{*}CfTransferFunctionType") or "").upper():
                    xml.drop(kind, "Numerator")
