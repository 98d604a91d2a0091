"""`doubles orbit` on simulated bound pairs. Run `python -m benchmarks.orbit_sweep`.

It counts the crashes and refusals, and how often the intervals hold the truth.
"""

import argparse
import json
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

from tests.support.bound_pairs import RANKED, coverage, outcome


def outcomes_of(seeds: range, jobs: int, log: Path | None) -> list[dict]:
    """Solve the pairs that the log does not hold yet, and append each result to it."""
    lines = log.read_text().splitlines() if log and log.exists() else []
    done = {row["seed"]: row for row in map(json.loads, lines)}
    with ProcessPoolExecutor(jobs) as pool:
        for row in pool.map(outcome, [seed for seed in seeds if seed not in done]):
            done[row["seed"]] = row
            if log:
                with log.open("a") as file:
                    print(json.dumps(row), file=file)
    return [done[seed] for seed in seeds]


def report(outcomes: list[dict]) -> None:
    statuses = Counter(row["status"] for row in outcomes)
    cpu_s = [row["cpu_s"] for row in outcomes]
    print(
        f"{len(outcomes)} pairs: {statuses['crashed']} crashed, {statuses['refused']} refused. "
        f"CPU time: mean {np.mean(cpu_s):.2f} s, longest {max(cpu_s):.1f} s."
    )
    groups = {
        "all": outcomes,
        "within 15° of edge-on": [row for row in outcomes if abs(row["i"] - 90) <= 15],
        "arc under 110°": [row for row in outcomes if row["arc"] < 110],
        "arc of 110° to 360°": [row for row in outcomes if 110 <= row["arc"] < 360],
        "a turn or more": [row for row in outcomes if row["arc"] >= 360],
    }
    print(f"Percent covered, for {', '.join(RANKED)}:")
    for name, rows in groups.items():
        if n_solved := sum(row["status"] == "solved" for row in rows):
            each = (
                f"{100 * s:g}% {(100 * coverage(rows, s)).round(1)}" for s in (0.68, 0.95, 0.999)
            )
            print(f"  {name} ({n_solved}): {'; '.join(each)}")
    for row in outcomes:
        if row["status"] != "solved" or abs(row["ranks"][0] - 0.5) > 0.999 / 2:
            print(row)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=30_000, help="the first seed")
    parser.add_argument("--pairs", type=int, default=1000, help="the number of pairs")
    parser.add_argument("--jobs", type=int, default=1, help="the number of processes")
    parser.add_argument("--log", type=Path, help="a file of results, from which a run resumes")
    given = parser.parse_args()
    report(outcomes_of(range(given.first, given.first + given.pairs), given.jobs, given.log))
