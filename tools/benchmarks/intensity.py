"""The expected intensities and the warning times of docs/explanation/accuracy.md."""

from concurrent.futures import Executor
from statistics import median

from tools.benchmarks.report import table, write_section
from tools.harness.real_intensity import EARTHQUAKES, WARNING_INTENSITY, Outcome, outcomes

# Forecasts are not better than this, so only under it does a warning count as needless.
_NEEDLESS = WARNING_INTENSITY - 1


def report(pool: Executor) -> None:
    found = dict(zip(EARTHQUAKES, pool.map(outcomes, EARTHQUAKES.values()), strict=True))
    errors = "Earthquake", "Sites", "Clipped", "With a forecast", "Median error", "Bias", "Within 1"
    warnings = "Earthquake", "Due a warning", "Warned before S", "After S", "Never", "Needlessly"
    write_section(
        "accuracy.md",
        "intensity",
        table(errors, *map(_error_row, found, found.values()))
        + "\n\n"
        + table(
            (*warnings, "Median warning, s", "Range"), *map(_warning_row, found, found.values())
        ),
    )


def _error_row(name: str, sites: list[Outcome]) -> tuple[object, ...]:
    errors = [round(site.forecast - site.measured, 1) for site in sites if site.forecast]
    return (
        name,
        len(sites),
        sum(site.is_clipped for site in sites),
        len(errors),
        f"{median(map(abs, errors)):.2f}",
        f"{median(errors):+.2f}",
        f"{sum(abs(error) <= 1 for error in errors) / len(errors):.0%}",
    )


def _warning_row(name: str, sites: list[Outcome]) -> tuple[object, ...]:
    due = [site for site in sites if site.measured >= WARNING_INTENSITY]
    times_s = [site.warning_s for site in due if site.warning_s is not None]
    return (
        name,
        len(due),
        sum(time_s > 0 for time_s in times_s),
        sum(time_s <= 0 for time_s in times_s),
        len(due) - len(times_s),
        sum(site.warning_s is not None and site.measured < _NEEDLESS for site in sites),
        f"{median(times_s):.1f}",
        f"{min(times_s):.1f} to {max(times_s):.1f}",
    )
