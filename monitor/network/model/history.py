"""Kernels that keep and read a station's progress: its watched span and its levels of motion.

A reported level is a peak that fades over some seconds. So it measures the motion when it rises,
and otherwise only bounds it from above.
"""

from typing import NamedTuple

import numpy as np

from monitor.kernels.compiled import Floats, Integers, Records, exact_kernel
from monitor.network.model.records import HISTORY

REPORT_TIMEOUT_S = 10.0
"""A picker that has not reported for this long has stopped, and its last peak has faded."""


@exact_kernel
def note_progress(stations: Records, indices: Integers, reports: Floats, now: float) -> None:
    """Take a row of `reports` for each index: a span's start and end, and an acceleration or 0.

    Of two pickers, the one that lags is believed only once the other has stopped.
    """
    for n in range(len(indices)):
        station, end, acceleration = stations[indices[n]], reports[n, 1], reports[n, 2]
        is_behind = end < station.watched_until
        if is_behind and abs(now - station.reported_at) < REPORT_TIMEOUT_S:
            continue
        if is_behind or end - station.watched_until > REPORT_TIMEOUT_S:
            station.first_report = station.report_count
        station.watched_from, station.watched_until = reports[n, 0], end
        station.reported_at = now
        if acceleration > 0:
            level, last = np.log10(acceleration), (station.report_count - 1) % HISTORY
            has_reports = station.report_count > station.first_report
            if has_reports and station.report_times[last] // 1 == end // 1:
                level = max(level, station.levels[last])
            else:
                last, station.report_count = (last + 1) % HISTORY, station.report_count + 1
                station.first_report = max(station.first_report, station.report_count - HISTORY)
            station.report_times[last], station.levels[last] = end, level


@exact_kernel
def report_before(stations: Records, index: int, time: float) -> int:
    """Return the number of the last report before a time. It is under `first_report` if none is."""
    station = stations[index]
    number: int = station.report_count - 1
    while number >= station.first_report and station.report_times[number % HISTORY] >= time:
        number -= 1
    return number


@exact_kernel
def level_before(stations: Records, index: int, time: float) -> float:
    """Return the level that a station reported shortly before a time, or NaN."""
    number = report_before(stations, index, time)
    age_s = time - stations[index].report_times[number % HISTORY]
    is_known = number >= stations[index].first_report and age_s <= REPORT_TIMEOUT_S
    return float(stations[index].levels[number % HISTORY]) if is_known else np.nan


@exact_kernel
def peak_between(
    stations: Records, index: int, start: float, end: float
) -> tuple[float, float, float]:
    """Return the highest level in a span, when it last rose, and the time of the last report read.

    The span is extended to the next report, and ends early once the motion has risen and then
    fallen by half. The level is NaN if no report has come since `start`, and the time of the rise
    is NaN if the level only faded.
    """
    station, peak, risen_at, time = stations[index], np.nan, np.nan, start
    first = report_before(stations, index, start) + 1
    for number in range(max(first, station.first_report + 1), station.report_count):
        level, time = station.levels[number % HISTORY], station.report_times[number % HISTORY]
        peak = peak if peak > level else level
        if level > station.levels[(number - 1) % HISTORY]:
            risen_at = time
        if time >= end or (risen_at < time and level < peak - np.log10(2)):
            break
    return peak, risen_at, time


class Rise(NamedTuple):
    """A rise by `decades` to a `level` at a `time`. Its last decade took `growth_s`."""

    decades: float
    level: float
    time: float
    growth_s: float


@exact_kernel
def rise_since(stations: Records, index: int, start: float) -> Rise:
    """Return a station's greatest rise since a time, or its first level if it only faded.

    The level is NaN if the history has none for that time.
    """
    station, rise, peak, peaked_at, growth_s = stations[index], 0.0, np.nan, start, 0.0
    first = lowest = report_before(stations, index, start)
    levels, times = station.levels, station.report_times
    for number in range(first + 1, station.report_count * (first >= station.first_report)):
        level = levels[number % HISTORY]
        lowest = number if level <= levels[lowest % HISTORY] else lowest
        if np.isnan(peak) or level - levels[lowest % HISTORY] > rise:
            rise, peak, peaked_at = level - levels[lowest % HISTORY], level, times[number % HISTORY]
            begun = lowest
            while begun < number and (begun == lowest or levels[begun % HISTORY] < peak - 1):
                begun += 1
            growth_s = peaked_at - times[begun % HISTORY]
    return Rise(float(rise), float(peak), peaked_at, growth_s)
