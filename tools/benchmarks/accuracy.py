"""`make accuracy`: measure every figure of docs/explanation/accuracy.md, and write it there."""

import math
import sys
from collections import Counter
from concurrent.futures import Executor, ProcessPoolExecutor
from statistics import median

from tools.benchmarks import alerts, intensity, review, scenes, stations, trigger_methods
from tools.benchmarks.report import table, write_section
from tools.harness import real_data, real_mechanisms, synthetic
from tools.harness.datasets import DATA
from tools.harness.processes import Json

_COVERAGE_CASES = ((6, 0.05), (6, 0.15), (15, 0.05), (15, 0.15))


def _row(label: str, key: str, *sets: Json | None) -> tuple[object, ...]:
    values = (figures.get(key) if figures else None for figures in sets)
    return label, *("" if v is None else f"{v:.2f}" if isinstance(v, float) else v for v in values)


def _slow_row(onset: real_data.SlowOnset) -> tuple[object, ...]:
    name = onset.station, round(onset.distance_km)
    if math.isnan(onset.trigger_delay_s):
        return *name, "none", "", "", ""
    kind = "emergent" if onset.is_emergent else "sharp"
    times = f"{onset.trigger_delay_s:.1f}", f"{onset.p_residual_s:+.1f}"
    return *name, kind, *times, f"{onset.p_uncertainty_s:.2f}"


def report_real(pool: Executor) -> None:
    jobs = [pool.submit(real_data.ridgecrest), pool.submit(real_data.noise)]
    jobs += [pool.submit(real_data.pinotepa)]
    jobs += [
        pool.submit(real_data.labelled, name)
        for name in ("ncedc_phasenet", "corinth_2010", "nz_alpine", "weiyuan")
    ]
    jobs += [pool.submit(real_data.bulletin, associate) for associate in (False, True)]
    jobs += [
        pool.submit(real_data.few_stations, *names) for names in (("CLC", "CCC", "LRL"), ("CLC",))
    ]
    ridgecrest, noise, slow, *rest = (job.result() for job in jobs)
    ncedc, corinth, alpine, weiyuan, located, associated, three, one = rest
    calm, whole, shifts = (
        ridgecrest["calm"],
        ridgecrest["all"],
        list(pool.map(real_data.shifted, range(10))),
    )
    figures = {
        "Analysts' P picks": "p_labels",
        "Trigger within 0.32 s": "triggered_in_time",
        "The same without primed triggers": "unprimed_in_time",
        "Median delay of the trigger, s": "median_trigger_delay_s",
        "P within 0.1 s": "p_within_0.1s",
        "S within 0.2 s": "s_within_0.2s",
        "Analyst's P within `uncertainty_s`": "p_within_its_uncertainty",
        "Analyst's S within `uncertainty_s`": "s_within_its_uncertainty",
        "Polarity given": "polarity_given",
        "Polarity right": "polarity_right",
        "Back-azimuths given": "backazimuths",
        "Their median error, degrees": "median_backazimuth_error_deg",
        "Triggers": "triggers",
        "Primed ones among them": "primed",
        "Share of those that is confirmed": "primed_confirmed",
        "Picks without a label": "picks_without_label",
    }
    rows = [
        _row(label, key, calm, weiyuan, corinth, ncedc, whole) for label, key in figures.items()
    ]
    write_section(
        "accuracy.md",
        "station",
        table(("", "Calm Ridgecrest", "Weiyuan", "Corinth†", "NCEDC†", "All Ridgecrest†"), *rows)
        + "\n\nOf onsetd's picks at calm Ridgecrest that no analyst made, PhaseNet makes a share "
        f"of {calm['shared_with_phasenet']:.2f} too. PhaseNet has {calm['phasenet_without_label']} "
        "such picks of its own (model-labelled).\n\n"
        + table(("", "Hours", "Triggers an hour", "Picks an hour"), ("Noise†", *noise.values())),
    )
    header = "Station", "km", "Trigger", "Its delay, s", "P residual, s", "Its `uncertainty_s`"
    write_section("accuracy.md", "slow", table(header, *map(_slow_row, slow)))
    figures = {
        "Catalogue events": "catalogue_events",
        "Found": "events_found",
        "Not in the catalogue": "events_not_in_catalogue",
        "Retracted": "events_retracted",
        "Median epicentre error, km": "median_epicentre_error_km",
        "Median depth error, km": "median_depth_error_km",
        "Share with a magnitude": "magnitude_given",
        "Median magnitude error": "median_magnitude_error",
        "Median first solution, s after origin": "median_first_solution_s",
        "CPU for each event, ms": "ms_an_event",
    }
    for picks_only in (located, associated):
        del picks_only["median_first_solution_s"], picks_only["magnitude_given"]
    header = (
        "",
        "Calm Ridgecrest",
        "All Ridgecrest†",
        "Weiyuan",
        "Alpine Fault†",
        "Corinth†",
        "`locate`",
        "`--associate`",
    )
    rows = [
        _row(label, key, calm, whole, weiyuan, alpine, corinth, located, associated)
        for label, key in figures.items()
    ]
    misses = [
        " and ".join(f"{event['miss_km']:.1f}" for event in events) for events in (three, one)
    ]
    cases = table(
        ("Ridgecrest case", "Result"),
        ("The M4.0 and the M2.5 from CLC, CCC and LRL", f"{misses[0]} km off"),
        ("The same from CLC alone", f"{misses[1]} km off"),
        (
            "Calm data, each station shifted by other minutes, in ten orders",
            f"Events of three or more stations: {sum(shifts)}",
        ),
    )
    write_section("accuracy.md", "network", f"{table(header, *rows)}\n\n{cases}")


def report_synthetic(pool: Executor) -> None:
    rows = [
        (earth, n, error_s, *synthetic.error_coverage(300, n, error_s, is_exact))
        for earth, is_exact in (("Exact", True), ("Off by its stated errors", False))
        for n, error_s in _COVERAGE_CASES
    ]
    counts = sum(pool.map(synthetic.noise_and_bursts, (12, 12), (1, 2)), Counter())
    write_section(
        "accuracy.md",
        "synthetic",
        table(
            (
                "Model",
                "Stations",
                "Error of P, s",
                "Epicentres within the stated error",
                "Depths within it",
            ),
            *rows,
        )
        + "\n\nTwo 12-hour runs of noise on 20 stations, "
        "each with 30 traffic bursts and 10 spikes an hour, "
        f"give {counts['trigger']} triggers, {counts['pick']} picks and {counts['event']} events.",
    )


def report_mechanisms(pool: Executor) -> None:
    ridgecrest, rows = pool.submit(real_mechanisms.ridgecrest_qualities), []
    for has_own_angles, name in enumerate(("The data's", "onsetd's, in the region's model")):
        found, rotations = zip(*real_mechanisms.beside_hash(bool(has_own_angles)), strict=True)
        qualities = Counter(own.quality for own in found if own)
        rows.append(
            (name, _counted(qualities), f"{median(rotations):.0f}°", f"{max(rotations):.0f}°")
        )
    write_section(
        "accuracy.md",
        "mechanisms",
        table(("Take-off angles", "Qualities", "Median rotation from HASH", "Largest"), *rows)
        + f"\n\nFrom onsetd's own first motions, {ridgecrest.result().total()} of the events at "
        f"Ridgecrest† get a mechanism: {_counted(ridgecrest.result())}.",
    )


def _counted(qualities: Counter[str]) -> str:
    return ", ".join(f"{count} {quality}" for quality, count in sorted(qualities.items()))


REPORTS = {
    "real": report_real,
    "mechanisms": report_mechanisms,
    "alerts": alerts.report,
    "blasts": review.report,
    "scenes": scenes.report,
    "intensity": intensity.report,
    "stations": stations.report,
    "synthetic": report_synthetic,
    "methods": trigger_methods.report,
}

if __name__ == "__main__":
    if not DATA.is_dir():
        sys.exit(f"the real data is not in {DATA}; set ONSETD_DATA")
    with ProcessPoolExecutor() as workers:
        for part in sys.argv[1:] or REPORTS:
            REPORTS[part](workers)
