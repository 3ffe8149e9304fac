"""The StationXML or CSV that `--write-inventory` writes to match the streams being played."""

import csv
import math
from dataclasses import replace
from pathlib import Path

from monitor.core.codes import station_of
from monitor.earth.instruments.inventory import Inventory
from monitor.errors import OnsetdError
from monitor.formats.exports.stationxml import to_stationxml
from monitor.system.disk import read_bytes, write_atomically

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
    written = {}
    for code, station in stations.items():
        own = [stream for stream in sorted(set(streams)) if station_of(stream) == code]
        written[replace(station, code=code, start=station.start + shift_s, end=math.inf)] = [
            (
                replace(epoch, start=epoch.start + shift_s, end=math.inf, rate_hz=None),
                inventory.position(code, time, epoch.code) or station,
            )
            for epoch in (inventory.channel(stream, time) for stream in own)
        ]
    write_atomically(path, to_stationxml(written, _SOURCE))
