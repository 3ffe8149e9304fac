"""A report's map and charts, as SVG."""

import io
import json
import math

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from monitor.core.spans import DAY_S
from monitor.report.period import MAGNITUDE_STEP, Period
from monitor.web.basemap import Box, base_map

_EVENT, _OTHER, _STATION, _FAINT = "#e4572e", "#7a2a94", "#1763c6", "#9aa5b4"
_MAP_PIXELS, _LEAST_HALF_WIDTH_DEG, _MAP_ASPECT = 900, 0.1, 0.62
# More events than this are drawn as one image, and more stations get no names.
_MOST_SHAPES, _MOST_NAMES, _TOWNS = 3000, 40, 8
_BINS_S, _MOST_BINS = (60, 600, 3600, 6 * 3600, DAY_S, 7 * DAY_S, 30 * DAY_S, 365 * DAY_S), 62


def _axes(width: float, height: float) -> Axes:
    axes = Figure(figsize=(width, height), layout="constrained").subplots()
    axes.spines[:].set_color(_FAINT)
    axes.tick_params(color=_FAINT, labelsize=9)
    return axes


def _svg(axes: Axes) -> str:
    file, figure = io.StringIO(), axes.get_figure(root=True)
    assert figure is not None
    with rc_context({"svg.fonttype": "none"}):
        figure.savefig(
            file, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type"))
        )
    return file.getvalue()[file.getvalue().index("<svg") :]


def map_of(period: Period) -> str:
    """Return the map of the events and stations, or nothing if none has a position."""
    stations = {own.code: own.place for own in period.stations if own.place}
    places = np.array([*((e.latitude, e.longitude) for e in period.events), *stations.values()])
    if not len(places):
        return ""
    # Longitudes are counted on from the first, so that a network may cross the date line.
    places[:, 1] = places[0, 1] + (places[:, 1] - places[0, 1] + 180) % 360 - 180
    (north, east), (tall, wide) = (places.max(0) + places.min(0)) / 2, np.ptp(places, axis=0)
    squeeze = max(math.cos(math.radians(north)), 0.1)
    half = 0.6 * max(tall / _MAP_ASPECT, wide * squeeze, _LEAST_HALF_WIDTH_DEG)
    box = Box(
        north - half * _MAP_ASPECT,
        north + half * _MAP_ASPECT,
        east - half / squeeze,
        east + half / squeeze,
    )
    axes, outlines = _axes(9, 9 * _MAP_ASPECT), json.loads(base_map(box, _MAP_PIXELS))
    step_deg, towns = outlines.pop("step_deg"), outlines.pop("towns")
    for line in (np.array(own) * step_deg for layer in outlines.values() for own in layer):
        axes.plot(line[:, 1], line[:, 0], color=_FAINT, linewidth=0.6)
    for town in towns[:_TOWNS]:
        at = east + (town["longitude"] - east + 180) % 360 - 180, town["latitude"]
        axes.annotate(f"· {town['name']}", at, color="#6f6a60", fontsize=8, va="center")
    count = len(period.events)
    sizes = [min(6 * 1.9 ** max(e.magnitude or 0, 0), 600) for e in period.events]
    colours = [_EVENT if e.event_type in (None, "earthquake") else _OTHER for e in period.events]
    ys, xs = places.T
    axes.scatter(xs[:count], ys[:count], sizes, colours, alpha=0.5, rasterized=count > _MOST_SHAPES)
    axes.scatter(xs[count:], ys[count:], 40, _STATION, marker="^")
    for code, (y, x) in (
        zip(stations, places[count:], strict=True) if len(stations) <= _MOST_NAMES else ()
    ):
        axes.annotate(code, (x, y), (5, -3), textcoords="offset points", color=_STATION, fontsize=8)
    axes.set(xlim=box[2:], ylim=box[:2], aspect=1 / squeeze)
    axes.xaxis.set_major_formatter(FuncFormatter(lambda x, _: f"{(x + 180) % 360 - 180:g}°"))
    axes.yaxis.set_major_formatter("{x:g}°")
    return _svg(axes)


def counts_over_time(period: Period) -> str:
    start, end = period.span
    bin_s = next((own for own in _BINS_S if (end - start) / own <= _MOST_BINS), _BINS_S[-1])
    edges = np.arange(start // bin_s, math.ceil(end / bin_s) + 1) * bin_s / DAY_S
    axes = _axes(4.6, 2.8)
    axes.hist([e.time / DAY_S for e in period.events], edges.tolist(), color=_EVENT, rwidth=0.9)
    with rc_context({"date.converter": "concise"}):
        axes.xaxis_date("UTC")
    axes.yaxis.set_major_locator(MaxNLocator(5, integer=True))
    axes.set_ylabel(f"events in {duration_text(bin_s)}")
    return _svg(axes)


def magnitude_frequency(period: Period) -> str:
    if not (counts := period.magnitude_counts):
        return ""
    steps, numbers = np.array(sorted(counts.items(), reverse=True)).T
    axes, magnitudes = _axes(4.6, 2.8), steps * MAGNITUDE_STEP
    axes.semilogy(
        magnitudes, numbers.cumsum(), "o", color=_EVENT, ms=4, label="of this size or more"
    )
    axes.semilogy(magnitudes, numbers, "^", color=_FAINT, ms=4, label="of this size")
    if period.completeness is not None:
        axes.axvline(period.completeness, color=_STATION, linewidth=1, label="completeness")
    axes.set(xlabel="magnitude", ylabel="earthquakes", ylim=(0.7, max(2 * numbers.sum(), 12)))
    axes.yaxis.set_major_formatter("{x:g}")
    axes.legend(fontsize=8, frameon=False)
    return _svg(axes)


def duration_text(seconds: float) -> str:
    units = (DAY_S, "d"), (3600, "h"), (60, "min")
    length, name = next((unit for unit in units if seconds >= unit[0]), (1, "s"))
    return f"{seconds / length:.3g} {name}"
