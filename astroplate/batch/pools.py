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


class Pool(Protocol):
    @property
    def size(self) -> int:
        """How many plates it can work on at once."""

    def submit(self, plate: Path) -> Any: ...

    def finished(self, futures: Collection[Any]) -> Iterable[Any]:
        """It waits for one, though it may give up and return none."""

    def outcome(self, future: Any, plate: Path) -> Outcome: ...

    def close(self) -> None: ...


def work_through(pool: Pool, plates: Iterator[tuple[Tag, Path]]) -> Iterator[tuple[Tag, Outcome]]:
    """In the order of finishing."""
    running: dict[Any, tuple[Tag, Path]] = {}
    while True:
        for tag, plate in islice(plates, max(2 * pool.size + 2 - len(running), 0)):
            running[pool.submit(plate)] = tag, plate
        if not running:
            return
        for future in pool.finished(running):
            tag, plate = running.pop(future)
            yield tag, pool.outcome(future, plate)


def killed_its_worker(plate: Path) -> Outcome:
    return Outcome(
        Record(message=f"{plate}: its worker died, most likely for lack of memory. Give it more.")
    )


class LocalPool:
    """Even one job has a process of its own, so that a plate that kills it stops nothing."""

    def __init__(self, order: Order, size: int) -> None:
        self._order, self.size = order, size
        self._executor: ProcessPoolExecutor | None = None
        self._others = set(multiprocessing.active_children())

    def submit(self, plate: Path) -> Future[Outcome]:
        if self._executor:
            with suppress(BrokenProcessPool):
                return self._submit(self._executor, plate)
            self._executor.shutdown()
        self._executor = _executor(self.size)
        return self._submit(self._executor, plate)

    def finished(self, futures: Collection[Future[Outcome]]) -> Iterable[Future[Outcome]]:
        return wait(futures, return_when=FIRST_COMPLETED).done

    def outcome(self, future: Future[Outcome], plate: Path) -> Outcome:
        with suppress(BrokenProcessPool):
            return future.result()
        # One death loses every plate in hand. Each is tried alone, to find the one at fault.
        with suppress(BrokenProcessPool), _executor(1) as alone:
            return self._submit(alone, plate).result()
        return killed_its_worker(plate)

    def close(self) -> None:
        for worker in set(multiprocessing.active_children()) - self._others:
            worker.kill()
        if self._executor:
            self._executor.shutdown(cancel_futures=True)

    def _submit(self, executor: ProcessPoolExecutor, plate: Path) -> Future[Outcome]:
        """A worker that this starts is deaf to Ctrl-C from birth, as it inherits the mask."""
        mask = getattr(signal, "pthread_sigmask", None)
        before = mask and mask(signal.SIG_BLOCK, [signal.SIGINT])
        try:
            return executor.submit(work, self._order, plate)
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
