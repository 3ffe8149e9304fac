"""Forecast intensity against measured: each station is a site, with its own data left out."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
import obspy

from monitor.config import Settings
from monitor.core.times import parse_time
from monitor.earth.geodesy import distance_km
from monitor.earth.instruments.inventory import Inventory
from monitor.earth.intensity import measured_intensity, on_scale
from monitor.messages import Alert, Event, Message, Progress
from monitor.pipeline.network import NetworkPipeline, travel_time_table
from monitor.pipeline.replay import Replay
from monitor.sources.files import WaveformFiles
from tools.harness.datasets import DATA, read_inventory, set_options
from tools.harness.real_data import M4, M64, RIDGECREST

# The data is read from this long before an origin, and peaks are sought until this long after.
_LEAD_S, _LENGTH_S = 60.0, 150.0
# A record that ends sooner after S may lack its peak.
_AFTER_S_S = 5.0
_PACKET_S = 0.25
# Counts near the end of 24 bits.
_CLIPPED_COUNTS = 0.75 * 2**23


class Earthquake(NamedTuple):
    """An earthquake of a data set, as its catalogue gives it."""

    data_set: str
    time: float
    place: tuple[float, float]
    depth_km: float


EARTHQUAKES = {
    "Ridgecrest M4.0": Earthquake(RIDGECREST, *M4, 10.6),
    "Ridgecrest M6.4": Earthquake(RIDGECREST, *M64, 10.5),
    "Ridgecrest M7.1": Earthquake(
        "large_ridgecrest", parse_time("2019-07-06T03:19:53.04Z"), (35.7695, -117.5993), 8.0
    ),
    "Dapu M6.4": Earthquake("large_dapu", parse_time("2025-01-20T16:17:27Z"), (23.23, 120.57), 9.7),
    "Pinotepa M7.2": Earthquake(
        "large_pinotepa", parse_time("2018-02-16T23:39:39Z"), (16.218, -98.013), 16.0
    ),
}
WARNING_INTENSITY = 3.0


class Outcome(NamedTuple):
    """One station's forecast beside its measured intensity.

    `forecast` is the last before S, if there was one. `warning_s` runs from the alert of a rule
    with `min_intensity` at `WARNING_INTENSITY` to S, and is negative if the alert came later.
    """

    station: str
    distance_km: float
    measured: float
    is_clipped: bool
    forecast: float | None
    warning_s: float | None


def outcomes(quake: Earthquake) -> list[Outcome]:
    settings, inventory = _setting(quake.data_set)
    steps, rays = _steps(quake), travel_time_table(settings).rays
    found = []
    for station, traces in _records(quake).items():
        if not (epoch := inventory.station(station, quake.time)):
            continue
        place = epoch.latitude, epoch.longitude
        km = distance_km(quake.place, place)
        s_time = quake.time + float(rays.times("S", quake.depth_km, np.array([km]))[0])
        if not (measured := _measured(traces, inventory, quake.time, s_time)):
            continue
        alerts = _alerts(quake, steps, station, place, s_time + _AFTER_S_S)
        told = [a for a in alerts if a.rule == "all" and a.decided_at < s_time]
        # A person goes by the strongest of the alerts that stand.
        standing = [a for a in {a.id: a for a in told}.values() if a.state != "cancelled"]
        forecast = max((a.sites[0].intensity or 0 for a in standing), default=0) or None
        warned = [a.decided_at for a in alerts if a.rule == "strong"]
        warning_s = s_time - warned[0] if warned else None
        found.append(Outcome(station, km, *measured, forecast, warning_s))
    return sorted(found, key=lambda outcome: outcome.distance_km)


@cache
def _setting(name: str) -> tuple[Settings, Inventory]:
    options = set_options(name)
    given = list(zip(options[::2], options[1::2], strict=True))
    models = [{"name": str(path)} for flag, path in given if flag == "--model"]
    settings = Settings(model=models[0] if models else {})
    return settings, read_inventory([path for flag, path in given if flag == "--inventory"])


def _rules(place: tuple[float, float]) -> dict[str, object]:
    site = [{"name": "site", "latitude": place[0], "longitude": place[1]}]
    rules = {"all": {"min_magnitude": 3}, "strong": {"min_intensity": WARNING_INTENSITY}}
    return {"alert": [{"name": name, "site": site, **rule} for name, rule in rules.items()]}


def _steps(quake: Earthquake) -> list[tuple[float, list[Message]]]:
    """Return the stations' messages step by step. No station depends on another, so one replay
    serves every site.
    """
    settings, inventory = _setting(quake.data_set)
    replay = Replay(Settings(model=settings.model, **_rules(quake.place)), inventory)
    files = WaveformFiles([DATA / quake.data_set / "waveforms"])
    packets = files.packets(_PACKET_S, quake.time - _LEAD_S, quake.time + _LENGTH_S)
    return [
        (replay.now, [m for m in messages if not isinstance(m, Event | Alert)])
        for messages in replay.run(packets)
    ]


def _alerts(
    quake: Earthquake,
    steps: list[tuple[float, list[Message]]],
    station: str,
    place: tuple[float, float],
    until: float,
) -> list[Alert]:
    """Return the alerts for a place that were decided after the origin, without that station's
    data.
    """
    settings, inventory = _setting(quake.data_set)
    network, found = NetworkPipeline(Settings(model=settings.model, **_rules(place)), inventory), []
    for now, messages in steps:
        if now < until + 1:
            others = [_without(m, station) for m in messages if getattr(m, "station", 0) != station]
            found += network.receive(others, now)
    return [m for m in found if isinstance(m, Alert) and m.time > quake.time - 4 < m.decided_at]


def _without(message: Message, station: str) -> Message:
    if not isinstance(message, Progress):
        return message
    kept = {
        name: {code: value for code, value in getattr(message, name).items() if code != station}
        for name in ("spans_s", "accelerations_m_s2")
    }
    return message.model_copy(update=kept)


def _records(quake: Earthquake) -> dict[str, list[obspy.Trace]]:
    start, records = obspy.UTCDateTime(quake.time), dict[str, list[obspy.Trace]]()
    for file in sorted((DATA / quake.data_set / "waveforms").iterdir()):
        stream = obspy.read(file, starttime=start - _LEAD_S, endtime=start + _LENGTH_S)
        for trace in stream:
            records.setdefault(f"{trace.stats.network}.{trace.stats.station}", []).append(trace)
    return records


def _measured(
    traces: list[obspy.Trace], inventory: Inventory, origin: float, s_time: float
) -> tuple[float, bool] | None:
    """Return the larger horizontal's intensity and whether it clipped, by ObsPy's processing and
    not the daemon's.
    """
    pga = pgv = 0.0
    is_clipped = has_s = False
    for trace in traces:
        channel = inventory.channel(trace.id, origin)
        if not (response := channel.response) or channel.is_vertical or len(trace) < 500:
            continue
        has_s |= (
            trace.stats.starttime.timestamp < s_time < trace.stats.endtime.timestamp - _AFTER_S_S
        )
        times = trace.times("timestamp")
        within = (times > origin) & (times < s_time + 0.5 * (s_time - origin) + 30)
        is_clipped |= bool(np.abs(trace.data[within]).max(initial=0) > _CLIPPED_COUNTS)
        first = trace.copy().detrend("demean").taper(None, max_length=1)
        first.filter("highpass", freq=0.1, zerophase=True)
        first.data /= abs(response.gain)
        if response.derivative == 2:
            acceleration, velocity = first, first.copy().integrate()
            velocity.filter("highpass", freq=0.1, zerophase=True)
        else:
            acceleration, velocity = first.copy().differentiate(), first
        pga = max(pga, np.abs(acceleration.data[within]).max(initial=0))
        pgv = max(pgv, np.abs(velocity.data[within]).max(initial=0))
    intensity = measured_intensity(pga, pgv, is_clipped)
    return (on_scale(intensity), is_clipped) if has_s and math.isfinite(intensity) else None
