"""Draw why each pick was made, from what the station stage held at the time."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from monitor.compiled import Floats
from monitor.messages import Message, Pick, Trigger
from monitor.station.components import Components
from monitor.station.motion import BODY_BAND_HZ, read_motion, split_bands
from monitor.station.onset import intact
from monitor.station.ratios import END, RATIOS, SCORE, band_edges_hz
from monitor.station.s_wave import ray_axes
from monitor.station.sensor import Sensor
from monitor.station.signals import butterworth, filtered
from monitor.station.stage import StationStage
from monitor.times import readable_time

_BEFORE_S, _AFTER_S = 5.0, 25.0
_COLOURS = {"P": "#d62728", "S": "#1f77b4", "trigger": "#e69f00"}


@dataclass
class _Case:
    pick: Pick
    sensor: Sensor
    parts: Components
    rows: Floats
    threshold: float
    trigger: Trigger | None
    later: dict[str, Pick] = field(default_factory=dict)


class PickPlotter:
    """One picture for each P pick, and for each S pick that has no P."""

    def __init__(self, folder: Path, stage: StationStage) -> None:
        self.count = 0
        self._folder, self._stage = folder, stage
        self._cases: dict[str, _Case] = {}
        self._triggers: dict[str, Trigger] = {}

    def follow(self, messages: Iterable[Message], now: float) -> None:
        for message in messages:
            if isinstance(message, Trigger) and message.state == "triggered":
                self._triggers[message.stream] = message
            elif isinstance(message, Pick):
                self._note(message)
        for name, case in list(self._cases.items()):
            if now > case.pick.time + _AFTER_S:
                if case.pick.state == "valid":
                    draw(case).savefig(self._folder / f"{name}.png", dpi=90)
                    self.count += 1
                del self._cases[name]

    def _note(self, pick: Pick) -> None:
        if case := self._cases.get(pick.id):
            case.pick = pick
        elif pick.p_pick_id:
            if case := self._cases.get(pick.p_pick_id):
                case.later[pick.id] = pick
        elif (sensor := self._stage.channels[pick.stream].sensor).detector and sensor.vertical:
            trigger = self._triggers.get(pick.stream)
            self._cases[pick.id] = _Case(
                pick,
                sensor,
                sensor.components(pick.time - 1, pick.time + 0.2),
                sensor.detector.ratios.rows_since(0),
                sensor.vertical.threshold.at(pick.time),
                trigger if trigger and trigger.id == pick.trigger_id else None,
            )


def draw(case: _Case) -> Figure:
    pick, parts, ring = case.pick, case.parts, case.parts.rings[0]
    # The horizontals may be in by now.
    if case.sensor.detector and case.sensor.detector.ring is ring:
        parts = case.sensor.components(pick.time - 1, pick.time + 0.2)
    s_picks = [later for later in case.later.values() if later.state == "valid"]
    after_s = min(max([6.0, *(1.5 * (s.time - pick.time) + 2 for s in s_picks)]), _AFTER_S)
    first, index = ring.index(pick.time - _BEFORE_S - 2), round((_BEFORE_S + 2) * ring.rate)
    counts = parts.counts(first, ring.index(pick.time + after_s))
    whole = intact(counts, index)
    ground, index = parts.ground(counts[:, whole]), index - whole.start
    times = ring.time(first + whole.start) + np.arange(ground.shape[1]) / ring.rate - pick.time
    waves = filtered(butterworth(*BODY_BAND_HZ, ring.rate), ground)

    figure = Figure(figsize=(13, 8.5), layout="constrained")
    axes = figure.subplot_mosaic("aad;bbe;ccf;ggg", height_ratios=[1, 1, 1, 1.5])
    figure.suptitle(_title(pick), fontsize=11)
    shown = (times > -3) & (times < 1.5)
    axes["a"].plot(
        times[shown], filtered(butterworth(1.0, None, ring.rate), ground)[0, shown], "k", lw=0.8
    )
    axes["a"].set(title="Vertical, above 1 Hz", ylabel="counts")
    _draw_ratios(
        axes["b"], axes["c"], case, ring.time(0) + case.rows[:, END] / ring.rate - pick.time
    )
    names = ["vertical"]
    if parts.has_horizontals:
        motion = read_motion(split_bands(ground, ring.rate), index, ring.rate)
        _draw_motion(axes, waves[:, index - 1 : index + round(0.25 * ring.rate)], pick, parts)
        waves, names = ray_axes(motion.direction) @ waves, ["P", "SV", "SH"]
    else:
        for key in "def":
            axes[key].set_axis_off()
        axes["e"].text(0.5, 0.5, "No horizontals,\nso no particle motion", ha="center")
    step = 1.6 * np.abs(waves[:, times > -2]).max()
    for number, wave in enumerate(waves):
        axes["g"].plot(times, wave / step - number, "k", lw=0.6)
    axes["g"].set(yticks=-np.arange(len(names)), yticklabels=names, xlim=(-2, after_s))
    axes["g"].set(title="Rotated to the ray, 2 to 30 Hz", xlabel="seconds after the pick")
    for key in "abc":
        axes[key].set_xlim(-3, 1.5)
    for key in "abcg":
        _mark(axes[key], case, [pick, *s_picks])
    axes["g"].legend(loc="upper right", fontsize=8)
    return figure


def _title(pick: Pick) -> str:
    facts = [f"{pick.stream}  {pick.phase} {readable_time(pick.time)} ± {pick.uncertainty_s:.2f} s"]
    facts += [f"signal/noise {pick.snr:.0f}", f"first motion {pick.polarity or 'unsure'}"]
    if pick.backazimuth_deg is not None:
        facts.append(f"back-azimuth {pick.backazimuth_deg:.0f} ± {pick.backazimuth_error_deg:.0f}°")
    if pick.rectilinearity is not None:
        facts.append(f"rectilinearity {pick.rectilinearity:.2f}")
    return "   ·   ".join(facts)


def _draw_ratios(bands: Any, scores: Any, case: _Case, times: Floats) -> None:
    for column, (low, high) in enumerate(band_edges_hz(case.parts.rate), RATIOS):
        bands.semilogy(times, case.rows[:, column] ** 0.5, lw=1, label=f"{low:.3g}-{high:.3g} Hz")
    bands.set(title="Each band over its noise", ylabel="amplitude ratio")
    bands.legend(loc="upper left", fontsize=7, ncols=3)
    scores.plot(times, case.rows[:, SCORE], "k", lw=1)
    scores.set(
        title="Spectral score", ylim=(-2, 3 * case.threshold), xlabel="seconds after the pick"
    )
    if case.trigger is None or case.trigger.method == "spectral":
        scores.axhline(case.threshold, color=_COLOURS["trigger"], ls="--", label="threshold")
        scores.legend(loc="upper left", fontsize=8)
    else:
        scores.set(title=f"Spectral score (the trigger was {case.trigger.method})", ylim=(-2, 15))


def _draw_motion(axes: dict[str, Any], first: Floats, pick: Pick, parts: Components) -> None:
    up, north, east = first / np.abs(first).max()
    one, two = ("north", "east") if parts.is_oriented else ("horizontal 1", "horizontal 2")
    views = {"d": (east, north, two, one), "e": (north, up, one, "up"), "f": (east, up, two, "up")}
    for key, (x, y, x_name, y_name) in views.items():
        axes[key].plot(x, y, "k", lw=0.8)
        axes[key].set(xlim=(-1.1, 1.1), ylim=(-1.1, 1.1), xticks=[], yticks=[], aspect=1)
        axes[key].set(xlabel=x_name, ylabel=y_name)
    axes["d"].set_title("Motion in the first 0.25 s")
    if pick.backazimuth_deg is not None:
        angle = np.radians(pick.backazimuth_deg)
        axes["d"].arrow(
            0, 0, 0.85 * np.sin(angle), 0.85 * np.cos(angle), color=_COLOURS["P"], head_width=0.1
        )


def _mark(axes: Any, case: _Case, picks: list[Pick]) -> None:
    for pick in picks:
        at, colour = pick.time - case.pick.time, _COLOURS[pick.phase]
        axes.axvspan(
            at - pick.uncertainty_s, at + pick.uncertainty_s, color=colour, alpha=0.2, lw=0
        )
        axes.axvline(at, color=colour, lw=1, label=f"{pick.phase} pick")
    if case.trigger:
        at = case.trigger.decided_at - case.pick.time
        axes.axvline(at, color=_COLOURS["trigger"], lw=1, label=f"trigger, after {at:.2f} s")
