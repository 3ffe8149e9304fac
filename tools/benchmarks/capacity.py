"""What quiet networks cost beside the baseline, and how long their triggers take in earthquakes."""

import re

from tools.benchmarks.live import Program, play
from tools.benchmarks.report import table
from tools.benchmarks.runs import PLAN, percentile_ms, run, tape, with_range

_AT_ONCE = 1000
_NETWORKS = (20, 0.25), (1000, 0.25), (5000, 0.25), (10_000, 1.0)


def _baseline_s() -> float:
    """Return the baseline's processor time for one record. It is given a backlog, so it never
    sleeps, which is its cheapest way to run.
    """
    played = tape(100, "briefly quiet", 0.25)
    rival = play(played, "baseline", speed=_AT_ONCE)
    return rival.cpu_s / (played.records_a_second * played.scenario.duration_s)


def capacity() -> str:
    networks, rivals_s = _NETWORKS[: 2 if PLAN.is_quick else None], []
    for turn in PLAN.rounds:
        rivals_s.append(_baseline_s())
        for stations, packet_s in networks:
            run("onsetd", stations, "quiet", packet_s, turn)
    header = (
        "Stations",
        "Packet, s",
        "Share of a core",
        "µs a record",
        "Times less than the baseline",
    )
    rows, memories_mb = [(*header, "Memory, MB")], []
    for stations, packet_s in networks:
        runs = [run("onsetd", stations, "quiet", packet_s, turn) for turn in PLAN.rounds]
        shares = [own.core_share(*PLAN.steady_s) for own in runs]
        costs_s = [share * packet_s / (3 * stations) for share in shares]
        gains = with_range(rival / own for rival, own in zip(rivals_s, costs_s, strict=True))
        memories_mb.append(max(own.memory_mb for own in runs))
        costs = with_range(shares, 2), with_range((1e6 * cost for cost in costs_s), 1)
        rest = gains if packet_s == 0.25 else "-", f"{memories_mb[-1]:,.0f}"
        rows.append((f"{stations:,}", packet_s, *costs, *rest))
    rival_us = with_range(1e6 * rival_s for rival_s in rivals_s)
    each_mb = (memories_mb[-1] - memories_mb[0]) / (networks[-1][0] - networks[0][0])
    return (
        f"{table(*rows)}\n\nThe baseline takes {rival_us} µs a record. "
        f"From the smallest network to the largest, each station adds {each_mb:.3f} MB."
    )


def latency() -> str:
    few = "two earthquakes" if PLAN.is_quick else "ten earthquakes"
    cases: list[tuple[Program, int, str, range]] = [("onsetd", 20, few, PLAN.rounds)]
    if not PLAN.is_quick:
        cases = [("baseline", 20, few, range(1)), *cases]
        cases += [("onsetd", 1000, "M5", range(1)), ("onsetd on any core", 1000, "M5", PLAN.rounds)]
    header = "Triggers", "Median, ms", "99th percentile, ms", "Slowest first hypocenter, ms"
    rows: list[tuple[object, ...]] = [("Stations", "Program", *header)]
    for program, stations, story, turns in cases:
        runs = [run(program, stations, story, 0.25, turn) for turn in turns]
        delays = [own.trigger_delays_s() for own in runs]
        figures = (with_range((percentile_ms(d, p) for d in delays), 1) for p in (50, 99))
        firsts = [1000 * max(found) for own in runs if (found := own.hypocenter_delays_s())]
        first = with_range(firsts) if firsts else "-"
        rows.append((f"{stations:,}, {story}", program, len(delays[0]), *figures, first))
    if PLAN.is_quick:
        return table(*rows)
    small, large = run("onsetd", 20, few, 0.25, 0), run("onsetd", 1000, "M5", 0.25, 0)
    peak = max(large.core_share(start, start + 5) for start in range(10, 70))
    return (
        f"{table(*rows)}\n\nIn its busiest 5 s the M5 takes {peak:.2f} of the core. With all "
        f"stations shaking and recording, memory reaches {small.memory_mb:.0f} MB for 20 and "
        f"{large.memory_mb:.0f} MB for 1,000."
    )


def overload() -> str:
    played, usual = tape(1000, "M5", 0.25), run("onsetd", 1000, "M5", 0.25, 0)
    quick = play(played, "onsetd", "--set", "clock=data", speed=8)
    lines = quick.log.splitlines()
    said = [line.split(" ", 1)[1] for line in lines if re.search("capacity|caught", line)]
    return (
        f"The daemon processed the {played.scenario.duration_s:.0f} s of data in "
        f"{quick.samples[-1, 0]:.0f} s and sent {len(quick.triggers())} triggers, against "
        f"{len(usual.triggers())} at real speed. Its memory reached {quick.memory_mb:.0f} MB, "
        f"against {usual.memory_mb:.0f} MB. It logged:\n\n"
        + "\n".join(f"    {line}" for line in dict.fromkeys(said))
    )
