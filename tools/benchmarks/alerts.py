"""The alerts and the large earthquakes of docs/explanation/accuracy.md, with their plot."""

from concurrent.futures import Executor
from statistics import median

from matplotlib.figure import Figure

from tools.benchmarks.report import table, write_section
from tools.harness import real_alerts
from tools.harness.processes import ROOT
from tools.harness.real_alerts import LARGE, Run
from tools.harness.real_data import M4, RIDGECREST

_SETS = {
    "Ridgecrest†": (RIDGECREST, 3.0),
    "Ridgecrest M7.1": ("large_ridgecrest", LARGE),
    "Dapu": ("large_dapu", LARGE),
    "Pinotepa": ("large_pinotepa", LARGE),
    "Monte Cristo": ("large_monte_cristo", LARGE),
    "Samos": ("large_samos_regional", LARGE),
    "Norway": ("distant_norway", 3.0),
}
_PLOTTED_S = 100


def report(pool: Executor) -> None:
    runs = dict(
        zip(_SETS, pool.map(real_alerts.run, *zip(*_SETS.values(), strict=True)), strict=True)
    )
    header = "Set", "Rule", "Due", "Right", "Missed", "False", "Not in the catalogue", "Cancelled"
    alerts = table((*header, "Median s after origin"), *map(_alert_row, runs, runs.values()))
    m4_s = next(s for o, s in runs["Ridgecrest†"].first_alerts_s().items() if o.time == M4[0])
    write_section(
        "accuracy.md",
        "alerts",
        f"{alerts}\n\nRidgecrest's M4.0 alerts {m4_s:.1f} s after its origin. "
        f"Norway gives {len(runs['Norway'].of('event'))} events.",
    )
    large = {name: run for name, run in runs.items() if run.catalogue}
    header = (
        "Set",
        "Catalogue",
        f"Events ever over M{LARGE}",
        "Magnitude",
        "Off by, km",
        "Depth, km",
    )
    rows = map(_large_row, large, large.values())
    write_section("accuracy.md", "large", table((*header, "First alert, s"), *rows))
    _plot(large)


def _alert_row(name: str, run: Run) -> tuple[object, ...]:
    figures = run.alert_figures()
    counts = (figures[key] for key in ("missed", "false", "not_in_catalogue", "cancelled"))
    delay = f"{median(figures['right_s']):.1f}" if figures["right_s"] else ""
    return name, f"M{run.least:g}", figures["due"], len(figures["right_s"]), *counts, delay


def _large_row(name: str, run: Run) -> tuple[object, ...]:
    origin, events = run.largest()
    *_, last = (event for event in events if run.origin_of(event["id"]) == origin)
    bound = "≥" * last["magnitude_is_lower_bound"]
    return (
        name,
        f"M{origin.magnitude:.1f}",
        len({event["id"] for event in events}),
        f"{last['magnitude_type']} {bound}{last['magnitude']:.2f}",
        f"{origin.miss_km(last):.1f}",
        f"{last['depth_km']:.0f}",
        f"{run.first_alerts_s()[origin]:.1f}",
    )


def _plot(runs: dict[str, Run]) -> None:
    figure = Figure(figsize=(10, 8), layout="constrained")
    for axes, (name, run) in zip(
        figure.subplots(3, 2, sharey=True).flat, runs.items(), strict=True
    ):
        origin, events = run.largest()
        events = [e for e in events if e["magnitude"] and run.origin_of(e["id"]) == origin]
        times = [origin.since_s(event) for event in events]
        axes.axhline(origin.magnitude, color="grey", ls="--", label="catalogue")
        for key, style in (("magnitude", "-"), ("corroborated_magnitude", ":")):
            values = [event[key] or float("nan") for event in events]
            axes.step(times, values, style, where="post", color="C0", label=key)
        bounds = [event for event in events if event["magnitude_is_lower_bound"]]
        points = [origin.since_s(e) for e in bounds], [e["magnitude"] for e in bounds]
        axes.plot(*points, "^", color="C0", ms=4, label="a lower bound")
        axes.axvline(run.first_alerts_s()[origin], color="C3", lw=1, label="first alert")
        axes.set(title=f"{name.rstrip('†').removesuffix(' M7.1')} M{origin.magnitude:.1f}")
        axes.set(xlim=(0, min(times[-1], _PLOTTED_S)), ylim=(4, 7.5))
        axes.grid(alpha=0.3)
    figure.supxlabel("seconds after the origin")
    figure.supylabel("magnitude")
    figure.axes[-1].legend(loc="lower left")
    figure.savefig(ROOT / "docs" / "images" / "magnitude-growth.png", dpi=90)
