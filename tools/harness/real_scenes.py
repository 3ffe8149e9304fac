"""Seeded scenes made from real records: large earthquakes on imperfect networks, and pairs."""

import csv
import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from monitor.core.codes import station_of
from monitor.core.packet import Packet
from monitor.core.times import parse_time
from monitor.earth.instruments.inventory import Inventory
from monitor.messages import Alert, Event, Message
from tools.harness import feeds
from tools.harness.datasets import DATA
from tools.harness.real_alerts import Origin

LARGE_SETS = tuple(
    f"large_{name}"
    for name in (
        "anchorage byron dapu hawaii monte_cristo pinotepa pleasant_hill ridgecrest samos_regional"
    ).split()
)

_FEWEST_STATIONS, _LEAST_SHARE, _MOST_STATIONS = 5, 0.5, 30
_SITE_SCATTER = 0.25
# A record of 512 bytes holds this range of samples, depending on how well they compress.
_RECORD_SAMPLES = 110, 440
# Most stations have the first range of delays, and this share of them has the second.
_USUAL_DELAYS_S, _SLOW_SHARE, _SLOW_DELAYS_S = (0.2, 3.0), 0.2, (2.0, 19.0)
_CLOCK_ERRORS_S = 1.0, 2.0, 5.0, 18.0, 3600.0
_TICK_S, _TAPER_S = 0.5, 5.0
_PAIR_LAGS_S = 20, 60
# As in the data's scorer of large earthquakes.
_SAME_ORIGIN_S, _SAME_EPICENTRE_KM = 10.0, 100.0


class Scene(NamedTuple):
    """A feed, the earthquakes in it, and what was done to its records."""

    feed: feeds.Feed
    origins: list[Origin]
    description: str


class Verdict(NamedTuple):
    """How one rule served one earthquake of a scene.

    `alerts` counts the alerts that were issued for it, and `first_s` is how long after the origin
    the first was decided. `error` is that of the magnitude, if an alert stands at the end.
    """

    alerts: int
    first_s: float | None
    error: float | None

    @property
    def is_right(self) -> bool:
        """Whether an alert stands, with a magnitude within one unit of the catalogue's."""
        return self.error is not None and abs(self.error) <= 1


def verdict(origin: Origin, messages: list[Message], rule: str) -> Verdict:
    events = {m.id: m for m in messages if isinstance(m, Event)}
    own = {
        name
        for name, event in events.items()
        if abs(event.time - origin.time) <= _SAME_ORIGIN_S
        and origin.miss_km(vars(event)) <= _SAME_EPICENTRE_KM
    }
    alerts = [m for m in messages if isinstance(m, Alert) and m.rule == rule]
    last = {alert.id: alert for alert in alerts if alert.event_id in own}
    sizes = [events[a.event_id].magnitude for a in last.values() if a.state != "cancelled"]
    size = max(filter(None, sizes), default=None)
    return Verdict(
        len(last),
        next((alert.decided_at - origin.time for alert in alerts if alert.id in last), None),
        None if size is None else size - origin.magnitude,
    )


def origin_of(name: str) -> Origin:
    (row,) = csv.DictReader((DATA / name / "events.csv").read_text().splitlines())
    place = float(row["latitude"]), float(row["longitude"])
    return Origin(parse_time(row["time"]), place, float(row["magnitude"]))


@cache
def _traces(name: str) -> list[Packet]:
    """Return a set's samples, with one packet for each run that has no gap."""
    runs: dict[str, list[list[Packet]]] = defaultdict(list)
    for packet in feeds.set_files(name)[0].packets(10):
        own = runs[packet.stream]
        if not own or abs(packet.start - own[-1][-1].end) > 0.5 / packet.rate:
            own.append([])
        own[-1].append(packet)
    return [
        replace(run[0], samples=np.concatenate([packet.samples for packet in run]))
        for own in runs.values()
        for run in own
    ]


def _amplify(inventory: Inventory, factors: dict[str, float]) -> None:
    """Make these stations read too high by lowering their stated gains."""
    for stream, epochs in inventory.channels.items():
        factor = factors.get(station_of(stream), 1.0)
        epochs[:] = [
            replace(e, response=e.response and replace(e.response, gain=e.response.gain / factor))
            for e in epochs
        ]


def _deliveries(
    traces: list[Packet],
    random: np.random.Generator,
    clock_errors_s: dict[str, float],
    slow_share: float = _SLOW_SHARE,
) -> Iterator[tuple[list[Packet], float]]:
    """Yield the full records that arrive in each tick, each station with a delay of its own."""
    delays_s = {
        code: random.uniform(*(_SLOW_DELAYS_S if random.random() < slow_share else _USUAL_DELAYS_S))
        for code in sorted({station_of(trace.stream) for trace in traces})
    }
    by_tick = defaultdict(list)
    for trace in traces:
        code, first = station_of(trace.stream), 0
        while first < len(trace.samples):
            record = trace.part(first, first := first + random.integers(*_RECORD_SAMPLES))
            stamped = replace(record, start=record.start + clock_errors_s.get(code, 0.0))
            by_tick[math.ceil((record.end + delays_s[code]) / _TICK_S)].append(stamped)
    for tick in range(min(by_tick), max(by_tick) + 1):
        yield by_tick[tick], tick * _TICK_S


def imperfect(name: str, seed: int) -> Scene:
    """Return a large earthquake on a random part of its network, as a live feed would bring it.

    Every station has a site factor, and one has a wrong gain or a wrong clock.
    """
    random = np.random.default_rng([seed, LARGE_SETS.index(name)])
    _, inventory, model = feeds.set_files(name)
    codes = sorted({station_of(trace.stream) for trace in _traces(name)})
    count = round(random.uniform(_LEAST_SHARE, 1) * min(len(codes), _MOST_STATIONS))
    faulty, *_ = kept = random.permutation(codes)[: max(count, _FEWEST_STATIONS)].tolist()
    factors = {code: 10 ** random.normal(0, _SITE_SCATTER) for code in kept}
    sign, clock_errors_s = random.choice([-1, 1]), {}
    if random.random() < 0.5:
        factors[faulty] = 10 ** (sign * random.uniform(1, 3))
        fault = f"{faulty} reads {factors[faulty]:.2g} times too high"
    else:
        clock_errors_s[faulty] = sign * random.choice(_CLOCK_ERRORS_S)
        fault = f"{faulty}'s clock is {clock_errors_s[faulty]:g} s ahead"
    _amplify(inventory, factors)
    traces = [trace for trace in _traces(name) if station_of(trace.stream) in kept]
    feed = feeds.live(_deliveries(traces, random, clock_errors_s), inventory, model)
    return Scene(feed, [origin_of(name)], f"{len(kept)} stations; {fault}")


def delayed(name: str, seed: int) -> Scene:
    """Return a large earthquake as a live feed brings it when every station is slow."""
    _, inventory, model = feeds.set_files(name)
    deliveries = _deliveries(_traces(name), np.random.default_rng(seed), {}, slow_share=1.0)
    return Scene(feeds.live(deliveries, inventory, model), [origin_of(name)], "all are slow")


def pair(name: str, seed: int, shape: tuple[int, float] | None = None) -> Scene:
    """Return a large earthquake twice, the first time with the same size or a smaller one.

    `shape` is the seconds between them and the difference in magnitude. By default it is random.
    """
    random = np.random.default_rng([seed, LARGE_SETS.index(name)])
    lag_s, smaller_by = int(random.integers(*_PAIR_LAGS_S)), random.choice([0.0, 0.7])
    lag_s, smaller_by = shape or (lag_s, smaller_by)
    _, inventory, model = feeds.set_files(name)
    origin, traces = origin_of(name), []
    for trace in _traces(name):
        lag, taper = round(lag_s * trace.rate), round(_TAPER_S * trace.rate)
        wave, count = trace.samples - trace.samples[:taper].mean(), np.arange(len(trace.samples))
        # The second record fades in until its origin, so that its noise makes no onset.
        first = wave * np.minimum(count[::-1] / taper, 1) / 10**smaller_by
        second = wave * np.minimum(count / max(trace.index(origin.time), taper), 1)
        traces.append(replace(trace, samples=np.pad(first, (0, lag)) + np.pad(second, (lag, 0))))
    origins = [
        origin._replace(magnitude=origin.magnitude - smaller_by),
        origin._replace(time=origin.time + lag_s),
    ]
    feed = feeds.live(_deliveries(traces, random, {}), inventory, model)
    return Scene(feed, origins, f"{lag_s} s apart; the first is {smaller_by:g} smaller")
