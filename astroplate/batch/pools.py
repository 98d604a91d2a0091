"""Keeping workers busy, with only a few plates in hand at a time."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Collection, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import Any, Protocol, TypeVar

from astroplate.batch.record import Record
from astroplate.batch.work import Order, Outcome, work
from astroplate.process import reuse_memory, show_warnings

Tag = TypeVar("Tag")

_BUNDLE_PLATES, _BUNDLE_BYTES, _PLATES_TO_GROW = 8, 100_000, 16


class Pool(Protocol):
    @property
    def size(self) -> int:
        """How many plates it can work on at once."""

    def submit(self, plates: list[Path]) -> Any: ...

    def finished(self, futures: Collection[Any]) -> Iterable[Any]:
        """It waits for one, though it may give up and return none."""

    def outcomes(self, future: Any) -> list[Outcome] | None:
        """None if a worker's death lost them."""

    def alone(self, plate: Path) -> Outcome | None:
        """Likewise, with no other plate to blame."""

    def close(self) -> None: ...


def work_through(pool: Pool, plates: Iterator[tuple[Tag, Path]]) -> Iterator[tuple[Tag, Outcome]]:
    """In the order of finishing."""
    running: dict[Any, list[tuple[Tag, Path]]] = {}
    bundles = _bundles(plates, pool)
    while True:
        for bundle in islice(bundles, max(2 * pool.size + 1 - len(running), 0)):
            running[pool.submit([plate for _, plate in bundle])] = bundle
        if not running:
            return
        for future in pool.finished(running):
            bundle, outcomes = running.pop(future), pool.outcomes(future)
            for place, (tag, plate) in enumerate(bundle):
                yield tag, outcomes[place] if outcomes else pool.alone(plate) or _killer(plate)


def _bundles(plates: Iterator[tuple[Tag, Path]], pool: Pool) -> Iterator[list[tuple[Tag, Path]]]:
    """Small plates travel together, once the run is too long for that to leave a worker idle."""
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


def _killer(plate: Path) -> Outcome:
    return Outcome(
        Record(message=f"{plate}: its worker died, most likely for lack of memory. Give it more.")
    )


class LocalPool:
    """Even one job has a process of its own, so that a plate that kills it stops nothing."""

    def __init__(self, order: Order, size: int) -> None:
        self._order, self.size = order, size
        self._executor: ProcessPoolExecutor | None = None
        self._spare: ProcessPoolExecutor | None = None
        self._others = set(multiprocessing.active_children())

    def submit(self, plates: list[Path]) -> Future[list[Outcome]]:
        if self._executor:
            with suppress(BrokenProcessPool):
                return self._submit(self._executor, plates)
            self._executor.shutdown()
        self._executor = _executor(self.size)
        return self._submit(self._executor, plates)

    def finished(
        self, futures: Collection[Future[list[Outcome]]]
    ) -> Iterable[Future[list[Outcome]]]:
        return wait(futures, return_when=FIRST_COMPLETED).done

    def outcomes(self, future: Future[list[Outcome]]) -> list[Outcome] | None:
        with suppress(BrokenProcessPool):
            return future.result()
        return None

    def alone(self, plate: Path) -> Outcome | None:
        self._spare = self._spare or _executor(1)
        with suppress(BrokenProcessPool):
            return self._submit(self._spare, [plate]).result()[0]
        self._spare.shutdown()
        self._spare = None
        return None

    def close(self) -> None:
        for worker in set(multiprocessing.active_children()) - self._others:
            worker.kill()
        for executor in filter(None, (self._executor, self._spare)):
            executor.shutdown(cancel_futures=True)

    def _submit(self, executor: ProcessPoolExecutor, plates: list[Path]) -> Future[list[Outcome]]:
        """A worker that this starts is deaf to Ctrl-C from birth, as it inherits the mask."""
        mask = getattr(signal, "pthread_sigmask", None)
        before = mask and mask(signal.SIG_BLOCK, [signal.SIGINT])
        try:
            return executor.submit(work, self._order, plates)
        finally:
            if mask:
                mask(signal.SIG_SETMASK, before)


def _executor(size: int) -> ProcessPoolExecutor:
    # A forked worker would share the lock and the open catalogue with its parent.
    return ProcessPoolExecutor(size, multiprocessing.get_context("spawn"), _start_worker)


def _start_worker() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_die_with_parent, daemon=True).start()
    reuse_memory()
    show_warnings()


def _die_with_parent() -> None:
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    os._exit(1)
