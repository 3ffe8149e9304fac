"""For each trigger method, the share caught within 0.32 s against false triggers an hour."""

import math
from concurrent.futures import Executor

from matplotlib.figure import Figure

from monitor.config import Settings
from monitor.config.processing import DEFAULT_THRESHOLDS, TriggerSettings
from monitor.earth.instruments.inventory import Inventory
from monitor.messages import Trigger
from monitor.sources.files import WaveformFiles
from monitor.station.stage import StationStage
from tools.benchmarks.report import table, write_section
from tools.harness.datasets import DATA
from tools.harness.processes import ROOT
from tools.harness.real_data import CALM_UNTIL, NOISE_SETS, scorer

_FACTORS = (0.6, 0.8, 1.0, 1.3, 1.8)
_SETS = {"ncedc_phasenet": "NCEDC", "ridgecrest_continuous": "Calm Ridgecrest"}


def _score(name: str, settings: TriggerSettings) -> dict:
    until = CALM_UNTIL if name.startswith("ridgecrest") else math.inf
    stage, messages = StationStage(Settings(trigger=settings), Inventory()), []
    for packet in WaveformFiles([DATA / name / "waveforms"], ["*.*.*.??Z"]).packets(30, end=until):
        found = stage.receive([packet], packet.end)
        messages += [m.model_dump(mode="json") for m in found if isinstance(m, Trigger)]
    return scorer().score(DATA / name, messages, until)


def measure(method: str, threshold: float) -> tuple[float, ...]:
    """Return the false triggers an hour, and the share of the onsets caught in each data set."""
    settings = TriggerSettings(method=method, threshold=threshold)
    noise = [_score(name, settings) for name in NOISE_SETS]
    hourly = sum(n["triggers_per_hour"] * n["hours"] for n in noise) / sum(
        n["hours"] for n in noise
    )
    return hourly, *(_score(name, settings)["triggered_in_time"] for name in _SETS)


def report(pool: Executor) -> None:
    curves = {
        method: list(pool.map(measure, [method] * len(_FACTORS), [usual * f for f in _FACTORS]))
        for method, usual in DEFAULT_THRESHOLDS.items()
    }
    figure, usual = Figure(figsize=(10, 4), layout="constrained"), _FACTORS.index(1)
    for column, (axes, title) in enumerate(
        zip(figure.subplots(1, 2, sharey=True), _SETS.values(), strict=True), 1
    ):
        for method, points in curves.items():
            rates, shares = [max(p[0], 0.08) for p in points], [p[column] for p in points]
            (line,) = axes.semilogx(rates, shares, ".-", label=method)
            axes.plot(rates[usual], shares[usual], "o", color=line.get_color(), ms=9, mfc="none")
        axes.set(title=title, xlabel="false triggers an hour", xlim=(0.3, 60), ylim=(0, 1))
        axes.grid(alpha=0.3)
    figure.axes[0].set_ylabel("share of P triggered within 0.32 s")
    figure.axes[0].legend(loc="lower right")
    figure.savefig(ROOT / "docs" / "images" / "trigger-methods.png", dpi=90)
    rows = [
        (f"`{m}`", DEFAULT_THRESHOLDS[m], *(f"{v:.2f}" for v in p[usual]))
        for m, p in curves.items()
    ]
    header = "Method", "Default threshold", "False triggers an hour", *_SETS.values()
    write_section("accuracy.md", "methods", table(header, *rows))
