"""The cost of a whole process."""

import compileall
import statistics
import subprocess
import sys
from collections.abc import Sequence
from dataclasses import dataclass

import astroplate

# As pip leaves an installed copy, and the peers.
compileall.compile_dir(astroplate.__path__[0], quiet=1)

ASTROPLATE = (sys.executable, "-m", "astroplate")
# A child's peak memory starts from its parent's, so a small process stands between.
_TIMER = """
import resource, subprocess, sys, time
started = time.perf_counter()
code = subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL).returncode
wall_s, used = time.perf_counter() - started, resource.getrusage(resource.RUSAGE_CHILDREN)
print(wall_s, used.ru_maxrss / 1024, used.ru_utime + used.ru_stime)
sys.exit(code)
"""


@dataclass(frozen=True)
class Cost:
    wall_s: float
    peak_mb: float
    cpu_s: float  # User and system time, of the process and its children.

    def __str__(self) -> str:
        return f"{self.wall_s:.2f} s, {self.peak_mb:.0f} MB"


def measured(command: Sequence[object], **options: object) -> Cost:
    timed = [sys.executable, "-S", "-c", _TIMER, *map(str, command)]
    done = subprocess.run(timed, capture_output=True, text=True, check=False, **options)
    if done.returncode:
        raise SystemExit(f"{command} failed:\n{done.stderr[-2000:]}")
    return Cost(*map(float, done.stdout.split()))


def typical(costs: Sequence[Cost]) -> Cost:
    """Return the median times and the greatest memory of several runs."""
    return Cost(
        statistics.median(cost.wall_s for cost in costs),
        max(cost.peak_mb for cost in costs),
        statistics.median(cost.cpu_s for cost in costs),
    )


def in_turn(commands: Sequence[Sequence[object]], rounds: int = 5) -> list[Cost]:
    """Run the commands one after another in every round, and return the typical cost of each."""
    costs = [[measured(command) for command in commands] for _ in range(rounds)]
    return [typical(own) for own in zip(*costs, strict=True)]
