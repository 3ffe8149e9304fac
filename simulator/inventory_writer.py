"""The StationXML or CSV that `--write-inventory` writes to match the streams being played."""

import csv
import io
import math
from pathlib import Path
from typing import Any

from monitor.core.codes import station_of
from monitor.earth.instruments.epochs import ChannelEpoch, StationEpoch
from monitor.earth.instruments.inventory import Inventory
from monitor.earth.instruments.response import Response
from monitor.errors import OnsetdError
from monitor.system.disk import read_bytes, write_atomically

_UNITS = ("M", "M/S", "M/S**2")
_FLAT_AT_HZ = 10.0

_SOURCE = "onsetd simulate"


def write_inventory(
    path: Path, inventory: Inventory, streams: list[str], time: float, shift_s: float
) -> None:
    """Write the epochs that are valid at `time`, with their starts shifted by `shift_s`.

    The format is CSV if the suffix is `.csv`, and otherwise StationXML. The epochs' ends are left
    open, because a playback may loop or start late. StationXML that the simulator did not write is
    never replaced.
    """
    inventory.note_streams(streams)
    codes = sorted({station_of(stream) for stream in streams})
    stations = {code: found for code in codes if (found := inventory.station(code, time))}
    if not stations:
        raise OnsetdError("--write-inventory needs the stations' positions: give --inventory")
    if path.suffix.lower() == ".csv":
        with path.open("w", newline="") as file:
            rows = [
                [*c.split("."), s.latitude, s.longitude, s.elevation_m] for c, s in stations.items()
            ]
            header = ["network", "station", "latitude", "longitude", "elevation_m"]
            csv.writer(file, lineterminator="\n").writerows([header, *rows])
        return

    if path.is_file() and (held := read_bytes(path)) and _SOURCE.encode() not in held:
        raise OnsetdError(f"{path} was not written by the simulator; give another name")
    from obspy.core import inventory as fdsn

    networks: dict[str, Any] = {}
    for code, station in stations.items():
        network, name = code.split(".")
        own = [inventory.channel(s, time) for s in sorted(set(streams)) if station_of(s) == code]
        channels = [
            _channel(channel, inventory.position(code, time, channel.code) or station, shift_s)
            for channel in own
        ]
        written = fdsn.Station(
            name, *_place(station), channels, start_date=_start(station, shift_s)
        )
        networks.setdefault(network, fdsn.Network(network)).stations.append(written)
    document = fdsn.Inventory(list(networks.values()), source=_SOURCE)
    written_file = io.BytesIO()
    document.write(written_file, format="STATIONXML")
    write_atomically(path, written_file.getvalue())


def _start(epoch: StationEpoch | ChannelEpoch, shift_s: float) -> Any:
    from obspy import UTCDateTime

    return UTCDateTime(epoch.start + shift_s) if math.isfinite(epoch.start) else None


def _place(epoch: StationEpoch) -> tuple[float, float, float]:
    return epoch.latitude, (epoch.longitude + 180) % 360 - 180, epoch.elevation_m


def _channel(epoch: ChannelEpoch, sensor: StationEpoch, shift_s: float) -> Any:
    from obspy.core.inventory import Channel

    location, code = epoch.code.split(".")[2:]
    return Channel(
        code,
        location,
        *_place(sensor),
        epoch.depth_m,
        azimuth=None if epoch.azimuth_deg is None else epoch.azimuth_deg % 360,
        dip=epoch.dip_deg if epoch.is_ground_motion else None,
        start_date=_start(epoch, shift_s),
        response=_response(epoch.response) if epoch.response else None,
    )


def _response(response: Response) -> Any:
    from obspy.core import inventory as fdsn

    s = 2j * math.pi * _FLAT_AT_HZ
    shape = abs(math.prod(s - z for z in response.zeros) / math.prod(s - p for p in response.poles))
    stated = response.gain * shape, _FLAT_AT_HZ, _UNITS[response.derivative], "COUNTS"
    roots = list(response.zeros), list(response.poles)
    stage = fdsn.PolesZerosResponseStage(
        1, *stated, "LAPLACE (RADIANS/SECOND)", _FLAT_AT_HZ, *roots, normalization_factor=1 / shape
    )
    overall = fdsn.InstrumentSensitivity(*stated)
    return fdsn.Response(instrument_sensitivity=overall, response_stages=[stage])
