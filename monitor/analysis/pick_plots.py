"""Diagnostic plots of a replay's picks: waveforms, trigger scores and particle motion."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from monitor.core.times import readable_time
from monitor.kernels.compiled import Floats
from monitor.messages import Message, Pick, Trigger
from monitor.station.dsp.signals import butterworth, filtered
from monitor.station.limits import BODY_BAND_HZ
from monitor.station.picking.polarization import read_motion, split_bands
from monitor.station.picking.remode import ray_axes
from monitor.station.snapshots import GroundMotion, OnsetCursor, Scores, StationView

_BEFORE_S, _AFTER_S = 7.0, 25.0
_COLOURS = {"P": "#d62728", "S": "#1f77b4", "trigger": "#e69f00"}


@dataclass
class _PlottedPick:
    pick: Pick
    onset: OnsetCursor
    trigger: Trigger | None
    later: dict[str, Pick] = field(default_factory=dict)


class PickPlotter:
    """Saves a PNG file in `folder` for each P pick, and for each S pick that has no P pick."""

    def __init__(self, folder: Path, view: StationView) -> None:
        self.count = 0
        self._folder, self._view = folder, view
        self._pending: dict[str, _PlottedPick] = {}
        self._triggers: dict[str, Trigger] = {}

    def follow(self, messages: Iterable[Message], now: float) -> None:
        for message in messages:
            if isinstance(message, Trigger) and message.state == "triggered":
                self._triggers[message.stream] = message
            elif isinstance(message, Pick):
                self._note(message)
        for name, plotted in list(self._pending.items()):
            if now > plotted.pick.time + _AFTER_S:
                if plotted.pick.state == "valid":
                    draw(plotted).savefig(self._folder / f"{name}.png", dpi=90)
                    self.count += 1
                del self._pending[name]

    def _note(self, pick: Pick) -> None:
        if plotted := self._pending.get(pick.id):
            plotted.pick = pick
        elif pick.p_pick_id:
            if plotted := self._pending.get(pick.p_pick_id):
                plotted.later[pick.id] = pick
        elif onset := self._view.around_onset(pick.stream, pick.time):
            trigger = self._triggers.get(pick.stream)
            is_own = trigger and trigger.id == pick.trigger_id
            self._pending[pick.id] = _PlottedPick(pick, onset, trigger if is_own else None)


def draw(plotted: _PlottedPick) -> Figure:
    pick, onset = plotted.pick, plotted.onset
    s_picks = [later for later in plotted.later.values() if later.state == "valid"]
    ends = [s.time for s in s_picks] + ([plotted.trigger.decided_at] if plotted.trigger else [])
    after_s = min(max([6.0, *(1.5 * (end - pick.time) + 2 for end in ends)]), _AFTER_S)
    recorded = onset.motion(_BEFORE_S, after_s)
    ground, index, rate = recorded.values, recorded.onset_index, recorded.rate
    times = recorded.start + np.arange(ground.shape[1]) / rate - pick.time
    waves = filtered(butterworth(*BODY_BAND_HZ, rate), ground)

    figure = Figure(figsize=(13, 8.5), layout="constrained")
    axes = figure.subplot_mosaic("aad;bbe;ccf;ggg", height_ratios=[1, 1, 1, 1.5])
    figure.suptitle(_title(pick), fontsize=11)
    near_s = after_s if plotted.trigger and plotted.trigger.emergent else 1.5
    shown = (times > -3) & (times < near_s)
    axes["a"].plot(
        times[shown], filtered(butterworth(1.0, None, rate), ground)[0, shown], "k", lw=0.8
    )
    axes["a"].set(title="Vertical, above 1 Hz", ylabel="counts")
    _draw_ratios(axes["b"], axes["c"], plotted, onset.scores)
    names = ["vertical"]
    if recorded.has_horizontals:
        motion = read_motion(split_bands(ground, rate), index, rate)
        _draw_motion(axes, waves[:, index - 1 : index + round(0.25 * rate)], pick, recorded)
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
        axes[key].set_xlim(-3, near_s)
    for key in "abcg":
        _mark(axes[key], plotted, [pick, *s_picks])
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


def _draw_ratios(bands: Any, scores: Any, plotted: _PlottedPick, hops: Scores) -> None:
    times = hops.times - plotted.pick.time
    for ratios, (low, high) in zip(hops.band_ratios.T, hops.bands_hz, strict=True):
        bands.semilogy(times, ratios, lw=1, label=f"{low:.3g}-{high:.3g} Hz")
    bands.set(title="Each band over its noise", ylabel="amplitude ratio")
    bands.legend(loc="upper left", fontsize=7, ncols=3)
    scores.plot(times, hops.scores, "k", lw=1)
    scores.set(
        title="Spectral score", ylim=(-2, 3 * hops.threshold), xlabel="seconds after the pick"
    )
    trigger = plotted.trigger
    if trigger is None or (trigger.method == "spectral" and not trigger.emergent):
        scores.axhline(hops.threshold, color=_COLOURS["trigger"], ls="--", label="threshold")
        scores.legend(loc="upper left", fontsize=8)
    else:
        kind = "emergent" if trigger.emergent else trigger.method
        scores.set(title=f"Spectral score (the trigger was {kind})", ylim=(-2, 15))


def _draw_motion(axes: dict[str, Any], first: Floats, pick: Pick, recorded: GroundMotion) -> None:
    up, north, east = first / np.abs(first).max()
    one, two = ("north", "east") if recorded.is_oriented else ("horizontal 1", "horizontal 2")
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


def _mark(axes: Any, plotted: _PlottedPick, picks: list[Pick]) -> None:
    for pick in picks:
        at, colour = pick.time - plotted.pick.time, _COLOURS[pick.phase]
        axes.axvspan(
            at - pick.uncertainty_s, at + pick.uncertainty_s, color=colour, alpha=0.2, lw=0
        )
        axes.axvline(at, color=colour, lw=1, label=f"{pick.phase} pick")
    if plotted.trigger:
        at = plotted.trigger.decided_at - plotted.pick.time
        axes.axvline(at, color=_COLOURS["trigger"], lw=1, label=f"trigger, after {at:.2f} s")
