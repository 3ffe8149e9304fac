"""Takes stations with their corrections, and gives a CSV inventory of them."""

import csv
import io
import math
from collections.abc import Iterable

from monitor.core.times import format_time
from monitor.earth.instruments.epochs import Corrections, StationEpoch

_COLUMNS = "network", "station", "latitude", "longitude", "elevation_m", "start", "end"


def to_station_table(stations: Iterable[StationEpoch]) -> str:
    """Each row has the times of its epoch, so that it moves no station that has since moved."""
    writer = csv.writer(text := io.StringIO(), lineterminator="\n")
    writer.writerow([*_COLUMNS, *Corrections._fields])
    for station in stations:
        times = (format_time(t) if math.isfinite(t) else "" for t in (station.start, station.end))
        place = station.latitude, station.longitude, station.elevation_m
        writer.writerow([*station.code.split("."), *place, *times, *station.corrections])
    return text.getvalue()
