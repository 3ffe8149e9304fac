"""Takes FDSN StationXML, and gives station and channel epochs.

ObsPy reads it one station at a time, so that a bad entry costs only itself and memory stays level.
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
        # ObsPy hands this attribute back, and so tells which channel an instrument is for.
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
    """The response leaves the channel to be read by itself, since many channels share one."""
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
    """ObsPy takes a number that it cannot read for 0, or for none, without a word."""
    for node in response.iter(*(f"{{*}}{name}" for name in _NUMBERS)):
        number(xml.local_name(node), (node.text or "").strip() or "0")
    return xml.serialised(response)


@lru_cache(maxsize=256)
def _read_response(response: bytes, rate: float) -> Instrument:
    before, after = _STAND_IN.format(rate).encode().split(b"RESPONSE")
    with warnings.catch_warnings(action="ignore"):  # Of units that it guesses, and old spellings.
        return instrument_of(_read("XX", before + response + after)[0][0][0])


def _complete_node(node: xml.Node) -> None:
    """ObsPy takes a date that it cannot read for an open end, and no longitude over 180."""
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
    """Supply what ObsPy insists on and files often leave out."""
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
    """FIR coefficients are most of a file, and are dropped: those filters are flat for us."""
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
