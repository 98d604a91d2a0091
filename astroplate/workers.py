"""Local worker processes that apply one function to many tasks, and survive a worker's death."""

import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Collection, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager, suppress
from itertools import islice
from types import ModuleType
from typing import Generic, TypeVar

from astroplate.messages import IS_QUIET
from astroplate.process import reuse_memory, show_warnings

Task = TypeVar("Task")
Result = TypeVar("Result")


class Workers(Generic[Task, Result]):
    """Processes on this machine, which start when they are first needed.

    The function, the tasks and the results must be picklable, and no result may be None.
    """

    def __init__(self, function: Callable[[Task], Result], size: int) -> None:
        self._function, self.size = function, size
        self._executor: ProcessPoolExecutor | None = None
        self._spare: ProcessPoolExecutor | None = None
        self._others = set(multiprocessing.active_children())

    def submit(self, task: Task) -> Future[Result]:
        """Send a task to a worker. If a worker has died, start new processes first."""
        if self._executor:
            with suppress(BrokenProcessPool):
                return self._submit(self._executor, task)
            self._executor.shutdown()
        self._executor = _executor(self.size)
        return self._submit(self._executor, task)

    def finished(self, futures: Collection[Future[Result]]) -> Iterable[Future[Result]]:
        """Wait until at least one future has finished, and return all that have."""
        return wait(futures, return_when=FIRST_COMPLETED).done

    def results(self, future: Future[Result]) -> Result | None:
        """Return the result of a finished future, or None if any worker died meanwhile."""
        with suppress(BrokenProcessPool):
            return future.result()
        return None

    def run_alone(self, task: Task) -> Result | None:
        """Run one task in a spare process, and return None if that process dies."""
        self._spare = self._spare or _executor(1)
        with suppress(BrokenProcessPool):
            return self._submit(self._spare, task).result()
        self._spare.shutdown()
        self._spare = None
        return None

    def run_all(self, tasks: Iterable[Task]) -> Iterator[tuple[int, Result | Exception | None]]:
        """Yield each task's index with its result or its exception, in the order of finishing.

        When a worker dies, the lost tasks are run again one by one. Only a task that kills its
        worker again yields None.
        """
        waiting = enumerate(tasks)
        running: dict[Future[Result], tuple[int, Task]] = {}
        while True:
            for index, task in islice(waiting, 2 * self.size - len(running)):
                running[self.submit(task)] = index, task
            if not running:
                return
            for future in self.finished(running):
                index, task = running.pop(future)
                outcome: Result | Exception | None
                try:
                    outcome = self.results(future)
                    outcome = self.run_alone(task) if outcome is None else outcome
                except Exception as error:
                    outcome = error
                yield index, outcome

    def close(self) -> None:
        """Kill the processes that were started here, without waiting for their tasks."""
        for worker in set(multiprocessing.active_children()) - self._others:
            worker.kill()
        for executor in filter(None, (self._executor, self._spare)):
            executor.shutdown(cancel_futures=True)

    def _submit(self, executor: ProcessPoolExecutor, task: Task) -> Future[Result]:
        with _ready_to_spawn():
            return executor.submit(self._function, task)


@contextmanager
def _ready_to_spawn() -> Iterator[None]:
    """Block SIGINT and hide the main module, for the time in which a worker may be started.

    A new worker inherits the signal mask, so Ctrl-C cannot interrupt it even while it starts. It
    would also import the main module, and so run a user's script that has no `__main__` guard.
    """
    mask = getattr(signal, "pthread_sigmask", None)
    before = mask and mask(signal.SIG_BLOCK, [signal.SIGINT])
    main, sys.modules["__main__"] = sys.modules["__main__"], ModuleType("__main__")
    try:
        yield
    finally:
        sys.modules["__main__"] = main
        if mask:
            mask(signal.SIG_SETMASK, before)


def _executor(size: int) -> ProcessPoolExecutor:
    # A forked worker would share the locks and the open files of its parent.
    return ProcessPoolExecutor(size, multiprocessing.get_context("spawn"), _start_worker)


def _start_worker() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_die_with_parent, daemon=True).start()
    reuse_memory()
    show_warnings()
    # A bar would overwrite the parent's, and a killed worker would leak the semaphore of its lock.
    IS_QUIET.set(True)


def _die_with_parent() -> None:
    """End this worker when its parent process ends, even if the parent was killed."""
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    os._exit(1)
