"""Keep a pool of workers busy, with only a few plates submitted at any time."""

from collections.abc import Collection, Iterable, Iterator
from contextlib import suppress
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any, Protocol, TypeVar

from astroplate.batch.record import PlateRecord
from astroplate.batch.work import PlateResult, WorkerOptions, work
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

    def submit(self, plates: list[Path], /) -> Any:
        """Send plates to one worker, and return a future for their results."""

    def finished(self, futures: Collection[Any]) -> Iterable[Any]:
        """Wait for a future to finish, and return the finished futures. There may be none."""

    def results(self, future: Any) -> list[PlateResult] | None:
        """Return the results of a finished future, or None if a worker's death lost them."""

    def retry_alone(self, plate: Path) -> PlateResult | None:
        """Reduce one plate on its own, and return None if the worker dies again."""

    def close(self) -> None:
        """Release the workers, and abandon any unfinished work."""


def reduce_in_pool(
    pool: WorkerPool, plates: Iterator[tuple[Tag, Path]]
) -> Iterator[tuple[Tag, PlateResult]]:
    """Yield the result of each plate, with the caller's tag, in the order of finishing.

    When a worker dies, the lost plates are tried again one by one, so that only a plate which kills
    its worker fails.
    """
    running: dict[Any, list[tuple[Tag, Path]]] = {}
    bundles = _bundles(plates, pool)
    while True:
        for bundle in islice(bundles, max(2 * pool.size + 1 - len(running), 0)):
            running[pool.submit([plate for _, plate in bundle])] = bundle
        if not running:
            return
        for future in pool.finished(running):
            bundle, results = running.pop(future), pool.results(future)
            for rank, (tag, plate) in enumerate(bundle):
                yield (
                    tag,
                    results[rank] if results else pool.retry_alone(plate) or _worker_died(plate),
                )


def _bundles(
    plates: Iterator[tuple[Tag, Path]], pool: WorkerPool
) -> Iterator[list[tuple[Tag, Path]]]:
    """Group small plates, to send fewer messages. Bundles start with one plate and grow slowly, so
    that a short run leaves no worker idle.
    """
    bundle, n_bytes = [], 0
    for n_sent, (tag, plate) in enumerate(plates):
        bundle.append((tag, plate))
        with suppress(OSError):
            n_bytes += plate.stat().st_size
        most = min(_BUNDLE_PLATES, n_sent / (_PLATES_TO_GROW * max(pool.size, 1)))
        if len(bundle) >= most or n_bytes > _BUNDLE_BYTES:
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


class LocalPool(Workers[list[Path], list[PlateResult]]):
    """A `WorkerPool` of processes on this machine.

    Even a single job has its own process, so that a plate which kills it cannot stop the run.
    """

    def __init__(self, options: WorkerOptions, size: int) -> None:
        super().__init__(partial(work, options), size)

    def retry_alone(self, plate: Path) -> PlateResult | None:
        """Reduce one plate in a spare process, and return None if that process dies."""
        results = self.run_alone([plate])
        return results[0] if results else None
