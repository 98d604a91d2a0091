"""Solving of every pair in the input, so that a fault in one pair never loses the others."""

import os
import traceback
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace
from functools import partial

from astroplate.arrays import Floats
from astroplate.doubles.input.pairs import Pair, pair_readers
from astroplate.doubles.kepler import Motion
from astroplate.doubles.orbits.robust_fit import MotionModel
from astroplate.doubles.orbits.solve import solve
from astroplate.doubles.reports.orbit_tables import (
    PairResult,
    budget_table,
    joined_tables,
    no_budget,
    orbit_table,
    sample_table,
)
from astroplate.doubles.reports.residual_table import residual_table
from astroplate.doubles.reports.summary import summary_lines
from astroplate.errors import AstroplateError, InputError, UntrustedError, explained
from astroplate.messages import progress
from astroplate.settings import Request
from astroplate.tables import TableSource
from astroplate.tables.result_table import ResultTable

_TABLES: dict[str, Callable[[PairResult], ResultTable | None]] = {
    "orbits": orbit_table,
    "samples": sample_table,
    "residuals": residual_table,
    "budget": budget_table,
}
_WORKER_DIED = "its worker died, probably for lack of memory. Use fewer --jobs."


@dataclass(frozen=True)
class WantedReports:
    """The reports to make for each pair."""

    tables: tuple[str, ...] = ("orbits",)  # of orbits, samples, residuals and budget
    verbose: bool = False
    keeps_solutions: bool = False  # as a plot needs


@dataclass(frozen=True)
class PairReport:
    """All that is shown of one pair. It can be sent from one process to another."""

    name: str
    method: str
    tables: dict[str, ResultTable]  # without those that the pair's method cannot give
    summary: list[str]
    warnings: list[str]
    solution: PairResult | None


@dataclass(frozen=True)
class Solved:
    """The reports of the solved pairs and the errors of the others, in the order of the input."""

    reports: list[PairReport]
    failures: list[AstroplateError] = field(default_factory=list)

    @classmethod
    def of(
        cls, sources: Sequence[TableSource], request: Request, wanted: WantedReports, jobs: int = 1
    ) -> "Solved":
        """Read, solve and report every pair, with up to `jobs` pairs at a time.

        Only a fault that concerns a whole file is raised.
        """
        outcomes: dict[str, PairReport | AstroplateError | None] = {}
        pairs: list[Pair] = []
        for name, read in pair_readers(sources, request).items():
            try:
                pairs.append(read())
                outcomes[name] = None
            except Exception as error:
                outcomes[name] = failure_of(name, error)
        names = [name for name, outcome in outcomes.items() if outcome is None]
        for index, outcome in _with_progress(_reports(pairs, wanted, jobs), len(pairs)):
            outcomes[names[index]] = outcome
        return cls(
            [found for found in outcomes.values() if isinstance(found, PairReport)],
            [found for found in outcomes.values() if isinstance(found, AstroplateError)],
        )

    @property
    def summary(self) -> list[str]:
        """The lines that describe the solutions in the terminal."""
        return [line for report in self.reports for line in report.summary]

    @property
    def warnings(self) -> list[str]:
        """The distinct warnings about each solved pair, prefixed with the pair's name."""
        return [f"{r.name}: {warning}" for r in self.reports for warning in r.warnings]

    @property
    def solutions(self) -> list[PairResult]:
        """The solutions, if `WantedReports.keeps_solutions` was set."""
        return [report.solution for report in self.reports if report.solution]

    def table(self, name: str) -> ResultTable:
        """Return one of the wanted tables, with the rows of every pair that has any."""
        if tables := [report.tables[name] for report in self.reports if name in report.tables]:
            return joined_tables(tables)
        # The user could not know that a pair would fail or prove optical, so that is no bad usage.
        if name == "budget" and (self.failures or any(r.method == "linear" for r in self.reports)):
            return no_budget(self.reports[0].tables["orbits"].meta)
        needed = "--method amp" if name == "budget" else "measures"
        raise InputError(f"--{name} needs {needed}. Remove --{name}.")


def failure_of(name: str, error: Exception) -> AstroplateError:
    """Return any exception as one pair's error. With ASTROPLATE_DEBUG, print a fault in full."""
    if os.environ.get("ASTROPLATE_DEBUG") and not isinstance(error, AstroplateError):
        traceback.print_exception(error)
    kind = InputError if isinstance(error, InputError) else UntrustedError
    return kind(f"{name}: {explained(error)}")


_Outcomes = Iterator[tuple[int, PairReport | AstroplateError]]


def _reports(pairs: list[Pair], wanted: WantedReports, jobs: int) -> _Outcomes:
    """Yield each pair's index with its report or its error, in the order of finishing."""
    if min(jobs, len(pairs)) < 2:
        yield from enumerate(report_pair(wanted, pair) for pair in pairs)
        return
    from astroplate.workers import Workers

    with closing(Workers(partial(report_pair, wanted), min(jobs, len(pairs)))) as workers:
        for index, outcome in workers.run_all(pairs):
            if not isinstance(outcome, PairReport | AstroplateError):
                outcome = failure_of(pairs[index].name, outcome or UntrustedError(_WORKER_DIED))
            yield index, outcome


def _with_progress(outcomes: _Outcomes, n_pairs: int) -> _Outcomes:
    """Pass the outcomes on, and show on a terminal how many of several pairs are done."""
    if n_pairs < 2:
        yield from outcomes
        return
    with progress(f"Solving {n_pairs} pairs") as advance:
        for outcome in outcomes:
            advance(1 / n_pairs)
            yield outcome


def report_pair(wanted: WantedReports, pair: Pair) -> PairReport | AstroplateError:
    """Solve one pair and make its reports, or return the error that prevents this."""
    try:
        solution = solve(pair, "samples" in wanted.tables)
        tables = {name: _TABLES[name](solution) for name in wanted.tables}
        return PairReport(
            pair.name,
            solution.method,
            {name: table for name, table in tables.items() if table is not None},
            summary_lines(solution, wanted.verbose),
            list(dict.fromkeys(solution.pair.notes.warnings)),
            _picklable(solution) if wanted.keeps_solutions else None,
        )
    except Exception as error:
        return failure_of(pair.name, error)


def _picklable(solution: PairResult) -> PairResult:
    """Return a solution in which each model, which holds closures, gives only its fitted path."""
    weighed = []
    for own in solution.weighed:
        model = own.model
        motion = partial(_fitted, model.motion(own.fit.parameters[None]))
        plain = MotionModel(motion, model.names, model.steps, model.prior_sigma)
        weighed.append(replace(own, model=plain))
    return replace(solution, weighed=weighed)


def _fitted(path: Motion, _parameters: Floats) -> Motion:
    return path
