"""Run a batch on a Dask cluster, whose workers must see the files under the same paths."""

import logging
import math
import time
from collections.abc import Callable, Collection, Iterable
from concurrent.futures import CancelledError
from typing import Any

from astroplate.batch.jobs import PlateJob, PlateResult, WorkerOptions
from astroplate.batch.memory.available import available_bytes
from astroplate.batch.memory.budget import WORKER_BYTES, ThreadBudget, in_gb
from astroplate.batch.work import work
from astroplate.errors import AstroplateError, InputError

CONNECT_S, WITHOUT_WORKERS_S = 10, 600
_POLL_S = 2
_USABLE_SHARE = 0.8  # Dask pauses a worker beyond this share of its limit, and kills it at 0.95.
_BUDGET = ThreadBudget()  # Each worker has its own, for all the runs that use it.


def work_within_limit(options: WorkerOptions, jobs: list[PlateJob]) -> list[PlateResult]:
    """Do the jobs in a thread of a Dask worker, as soon as its other threads leave enough memory.

    The worker decides this itself, because the scheduler may move a task to any worker.
    """
    from distributed import get_worker

    limit_bytes = get_worker().memory_manager.memory_limit or available_bytes()
    with _BUDGET.taking(max(job.need_bytes for job in jobs), _room_bytes(limit_bytes)):
        return work(options, jobs)


def _room_bytes(limit_bytes: int | None) -> float:
    """Return the memory that plates may take on a worker with this limit."""
    return _USABLE_SHARE * limit_bytes - WORKER_BYTES if limit_bytes else math.inf


class ClusterPool:
    """A `WorkerPool` on the Dask scheduler at an address. Its size follows the cluster's."""

    def __init__(self, options: WorkerOptions, address: str, tell: Callable[[str], None]) -> None:
        try:
            import distributed
        except ImportError:
            raise InputError(
                "--scheduler needs Dask. Install astroplate with its extra 'cluster'."
            ) from None
        self._dask, self._options, self._address = distributed, options, address
        self._tell, self._has_told, self._largest_need_bytes = tell, False, 0
        logging.disable()  # Dask logs tracebacks for errors that we report in one line.
        try:
            self._client = distributed.Client(address, timeout=CONNECT_S, set_as_default=False)
        except (OSError, ValueError, RuntimeError, AssertionError):
            raise InputError(
                f"no Dask scheduler answers at '{address}'. Give the address that `dask scheduler` "
                "printed, such as tcp://127.0.0.1:8786."
            ) from None
        self._last_poll = self._last_had_workers = time.monotonic()
        self.size = self._threads()

    def submit(self, jobs: list[PlateJob]) -> Any:
        """Send plates to the scheduler, and return a future for their results."""
        self._check_connected()
        self._explain_waiting(max(job.need_bytes for job in jobs))
        return self._client.submit(work_within_limit, self._options, jobs, pure=False)

    def finished(self, futures: Collection[Any]) -> Iterable[Any]:
        """Wait for futures to finish, and return those that have.

        Every few seconds, count the workers instead and return no futures, so that the caller can
        send plates to new workers.
        """
        while not (done := [future for future in futures if future.done()]):
            if time.monotonic() - self._last_poll > _POLL_S:
                self.size = self._threads()
                return []
            time.sleep(0.002)
        return done

    def results(self, future: Any) -> list[PlateResult] | None:
        """Return the results of a finished future, or None if its plates kept killing workers.

        Dask has by then given the plates to other workers a few times.
        """
        try:
            results: list[PlateResult] = future.result()
        except self._dask.KilledWorker:
            return None
        except (CancelledError, OSError):
            raise self._lost("was lost") from None
        except InputError:
            raise
        except Exception as error:
            self._check_connected()
            raise InputError(
                f"a worker cannot run astroplate ({type(error).__name__}: {error}). Install the "
                "same version on the scheduler and every worker."
            ) from None
        return results

    def retry_alone(self, job: PlateJob) -> PlateResult | None:
        """Reduce one plate on its own, and return None if it keeps killing workers."""
        future = self.submit([job])
        while not self.finished([future]):
            pass
        results = self.results(future)
        return results[0] if results else None

    def close(self) -> None:
        """Disconnect from the scheduler, and leave the cluster running."""
        self._client.close(timeout=CONNECT_S)

    def _explain_waiting(self, need_bytes: int) -> None:
        """Tell the user, once, if a worker's memory is too small for all its threads."""
        if self._has_told or need_bytes <= self._largest_need_bytes:
            return
        self._largest_need_bytes = need_bytes
        # Recent versions of Dask describe only a few workers, and a cluster's are usually alike.
        for worker in self._client.scheduler_info().get("workers", {}).values():
            n_threads, limit_bytes = worker["nthreads"], worker["memory_limit"]
            if n_threads > 1 and n_threads * need_bytes > _room_bytes(limit_bytes):
                self._has_told = True
                self._tell(
                    f"Fewer than {n_threads} plates are reduced at a time on a worker, since the "
                    f"largest needs about {in_gb(need_bytes)} of memory and the worker's limit is "
                    f"{in_gb(limit_bytes)}."
                )
                return

    def _threads(self) -> int:
        """Count the workers' threads. Raise if the scheduler is lost or has long had no worker."""
        self._check_connected()
        try:
            n_threads: int = sum(self._client.nthreads().values())
        except (OSError, RuntimeError, AttributeError):
            raise self._lost("was lost") from None
        self._last_poll = time.monotonic()
        if n_threads:
            self._last_had_workers = self._last_poll
        elif self._last_poll - self._last_had_workers > WITHOUT_WORKERS_S:
            raise self._lost(f"has had no worker for {WITHOUT_WORKERS_S} s")
        return n_threads

    def _check_connected(self) -> None:
        if self._client.status != "running":
            raise self._lost("was lost")

    def _lost(self, finding: str) -> AstroplateError:
        return AstroplateError(
            f"the scheduler at {self._address} {finding}. Finished plates are kept. "
            "Run the command again."
        )
