"""Kill a daemon 200 times at random moments, while synthetic earthquakes play in real time."""

import sys
import tempfile
from dataclasses import astuple
from pathlib import Path

from tools.benchmarks.report import table, write_section
from tools.harness.kills import run_kills

KILLS, LIFE_S, SEED = 200, 8.0, 1

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        outcome = run_kills(Path(name), KILLS, speed=1, life_s=LIFE_S, seed=SEED)
    header = "", "Due", "Lost", "Under a second id, or stored twice", "Sent again"
    rows = [(what, *astuple(tally)) for what, tally in outcome.tallies.items()]
    write_section(
        "operations.md",
        "kills",
        f"{table(header, *rows)}\n\nOf {outcome.kills} kills, {outcome.kills_while_starting} came "
        f"while the daemon was starting. The other checks failed {len(outcome.problems)} times.",
    )
    is_bad = outcome.problems or any(t.lost or t.doubled for t in outcome.tallies.values())
    sys.exit("\n".join(["failed", *outcome.problems]) if is_bad else 0)
