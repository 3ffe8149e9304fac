"""Writer of stations and their corrections as a CSV inventory."""

import csv
import io
import math
from collections.abc import Iterable

from monitor.core.times import format_time
from monitor.earth.instruments.epochs import Corrections, StationEpoch

_COLUMNS = "network", "station", "latitude", "longitude", "elevation_m", "start", "end"


def to_station_table(stations: Iterable[StationEpoch]) -> str:
    """Return the stations as CSV, with a row for each epoch.

    Each row has its epoch's start and end, so that its position does not apply after the station
    has moved.
    """
    writer = csv.writer(text := io.StringIO(), lineterminator="\n")
    writer.writerow([*_COLUMNS, *Corrections._fields])
    for station in stations:
        times = (format_time(t) if math.isfinite(t) else "" for t in (station.start, station.end))
        place = station.latitude, station.longitude, station.elevation_m
        writer.writerow([*station.code.split("."), *place, *times, *station.corrections])
    return text.getvalue()
