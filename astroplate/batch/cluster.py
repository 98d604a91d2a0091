"""The same work on a Dask cluster, whose workers see the plates under the same paths."""

import logging
import time
from collections.abc import Collection, Iterable
from concurrent.futures import CancelledError
from pathlib import Path
from typing import Any

from astroplate.batch.work import Order, Outcome, work
from astroplate.errors import AstroplateError, InputError

CONNECT_S, WITHOUT_WORKERS_S = 10, 600
_LOOK_S = 2


class ClusterPool:
    def __init__(self, order: Order, address: str) -> None:
        try:
            import distributed
        except ImportError:
            raise InputError(
                "--scheduler needs Dask. Install astroplate with its extra 'cluster'."
            ) from None
        self._dask, self._order, self._address = distributed, order, address
        logging.disable()  # Dask logs tracebacks for what we report in one line.
        try:
            self._client = distributed.Client(address, timeout=CONNECT_S, set_as_default=False)
        except (OSError, ValueError, RuntimeError, AssertionError):
            raise InputError(
                f"no Dask scheduler answers at '{address}'. Give the address that `dask scheduler` "
                "printed, such as tcp://127.0.0.1:8786."
            ) from None
        self._looked = self._had_workers = time.monotonic()
        self.size = self._threads()

    def submit(self, plates: list[Path]) -> Any:
        self._check_connected()
        return self._client.submit(work, self._order, plates, pure=False)

    def finished(self, futures: Collection[Any]) -> Iterable[Any]:
        while not (done := [future for future in futures if future.done()]):
            if time.monotonic() - self._looked > _LOOK_S:
                self.size = self._threads()
                return []
            time.sleep(0.002)
        return done

    def outcomes(self, future: Any) -> list[Outcome] | None:
        """The scheduler gives a dead worker's plates to the others, a few times."""
        try:
            outcomes: list[Outcome] = future.result()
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
        return outcomes

    def alone(self, plate: Path) -> Outcome | None:
        future = self.submit([plate])
        while not self.finished([future]):
            pass
        outcomes = self.outcomes(future)
        return outcomes[0] if outcomes else None

    def close(self) -> None:
        self._client.close(timeout=CONNECT_S)

    def _threads(self) -> int:
        self._check_connected()
        try:
            n_threads: int = sum(self._client.nthreads().values())
        except (OSError, RuntimeError, AttributeError):
            raise self._lost("was lost") from None
        self._looked = time.monotonic()
        if n_threads:
            self._had_workers = self._looked
        elif self._looked - self._had_workers > WITHOUT_WORKERS_S:
            raise self._lost(f"has had no worker for {WITHOUT_WORKERS_S} s")
        return n_threads

    def _check_connected(self) -> None:
        if self._client.status != "running":
            raise self._lost("was lost")

    def _lost(self, finding: str) -> AstroplateError:
        return AstroplateError(
            f"the scheduler at {self._address} {finding}. Finished plates are kept: run again."
        )
