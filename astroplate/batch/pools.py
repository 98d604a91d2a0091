"""Keep a pool of workers busy, with only a few plates submitted at any time."""

from collections import deque
from collections.abc import Callable, Collection, Iterable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, Protocol, TypeVar

from astroplate.batch.jobs import PlateJob, PlateResult, WorkerOptions
from astroplate.batch.memory.budget import ProcessBudget
from astroplate.batch.record import PlateRecord
from astroplate.workers import Workers

Tag = TypeVar("Tag")

# A bundle is sent when it reaches either limit.
_BUNDLE_PLATES, _BUNDLE_BYTES = 8, 100_000
# Bundles grow by one plate each time that this number of plates per worker has been sent.
_PLATES_TO_GROW = 16


class WorkerPool(Protocol):
    """Workers that reduce plates: local processes, or a Dask cluster."""

    @property
    def size(self) -> int:
        """The number of plates that the pool can reduce at the same time."""

    def submit(self, jobs: list[PlateJob], /) -> Any:
        """Send plates to one worker, and return a future for their results."""

    def finished(self, futures: Collection[Any]) -> Iterable[Any]:
        """Wait for a future to finish, and return the finished futures. There may be none."""

    def results(self, future: Any) -> list[PlateResult] | None:
        """Return the results of a finished future, or None if a worker's death lost them."""

    def retry_alone(self, job: PlateJob) -> PlateResult | None:
        """Reduce one plate on its own, and return None if the worker dies again."""

    def close(self) -> None:
        """Release the workers, and abandon any unfinished work."""


def run_in_pool(
    pool: WorkerPool,
    jobs: Iterator[tuple[Tag, PlateJob]],
    receive: Callable[[Tag, PlateJob, PlateResult], PlateJob | None],
    budget: ProcessBudget | None,
) -> None:
    """Run the jobs within the memory budget, and pass each result to `receive` as it finishes.

    If `receive` returns a further job, that job goes before those not yet sent. When a worker dies,
    the lost jobs are tried again one by one, so that only a plate which kills its worker fails.
    """
    running: dict[Any, list[tuple[Tag, PlateJob]]] = {}
    bundles, waiting = _bundles(jobs, pool), deque[list[tuple[Tag, PlateJob]]]()
    while True:
        while len(running) <= 2 * pool.size:
            if not (bundle := waiting.popleft() if waiting else next(bundles, None)):
                break
            if budget and not budget.admits(list(map(_need_bytes, (*running.values(), bundle)))):
                waiting.appendleft(bundle)
                break
            running[pool.submit([job for _, job in bundle])] = bundle
        if not running:
            return
        for future in pool.finished(running):
            bundle, results = running.pop(future), pool.results(future)
            for rank, (tag, job) in enumerate(bundle):
                result = results[rank] if results else pool.retry_alone(job)
                if further := receive(tag, job, result or _worker_died(job.path)):
                    waiting.appendleft([(tag, further)])


def _need_bytes(bundle: list[tuple[Tag, PlateJob]]) -> int:
    return max(job.need_bytes for _, job in bundle)


def _bundles(
    jobs: Iterator[tuple[Tag, PlateJob]], pool: WorkerPool
) -> Iterator[list[tuple[Tag, PlateJob]]]:
    """Group small plates, to send fewer messages. Bundles start with one plate and grow slowly, so
    that a short run leaves no worker idle.
    """
    bundle, n_bytes = [], 0
    for n_sent, (tag, job) in enumerate(jobs):
        bundle.append((tag, job))
        n_bytes += job.n_bytes
        most = min(_BUNDLE_PLATES, n_sent / (_PLATES_TO_GROW * max(pool.size, 1)))
        if len(bundle) >= most or n_bytes > _BUNDLE_BYTES or job.need_bytes:
            yield bundle
            bundle, n_bytes = [], 0
    if bundle:
        yield bundle


def _worker_died(plate: Path) -> PlateResult:
    return PlateResult(
        PlateRecord(
            message=f"{plate}: its worker died, probably for lack of memory. "
            "Give the worker more memory."
        )
    )


def work(options: WorkerOptions, jobs: list[PlateJob]) -> list[PlateResult]:
    """Do the jobs in a worker. Only a worker imports the reduction, so a run starts sooner."""
    from astroplate.batch.work import work as do_jobs

    return do_jobs(options, jobs)


class LocalPool(Workers[list[PlateJob], list[PlateResult]]):
    """A `WorkerPool` of processes on this machine.

    Even a single job has its own process, so that a plate which kills it cannot stop the run.
    """

    def __init__(self, options: WorkerOptions, size: int) -> None:
        super().__init__(partial(work, options), size)

    def retry_alone(self, job: PlateJob) -> PlateResult | None:
        """Reduce one plate in a spare process, and return None if that process dies."""
        results = self.run_alone([job])
        return results[0] if results else None
