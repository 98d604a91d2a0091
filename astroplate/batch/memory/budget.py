"""Decide which plates may be reduced at the same time in a given memory."""

import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from astroplate.notation.limits import MB

WORKER_BYTES = 150 * MB  # An idle worker holds its libraries, its catalogue and some freed memory.
_WORKERS_SHARE = 0.9  # The rest is for the results on their way to the disc.


class ProcessBudget:
    """The memory for the worker processes of one machine. One plate is always allowed."""

    def __init__(self, available_bytes: int, n_jobs: int, tell: Callable[[str], None]) -> None:
        self._available_bytes, self._n_jobs, self._tell = available_bytes, n_jobs, tell
        self._n_started, self._has_told = 0, False

    def admits(self, needs_bytes: Sequence[int]) -> bool:
        """Return whether plates with these needs may all be sent, in whatever order they then run.

        The first refusal that leaves a job idle is explained to the user.
        """
        n_busy = min(len(needs_bytes), self._n_jobs)
        n_started = max(self._n_started, n_busy)
        total = n_started * WORKER_BYTES + sum(sorted(needs_bytes)[-n_busy:])
        if n_busy == 1 or total <= _WORKERS_SHARE * self._available_bytes:
            self._n_started = n_started
            return True
        if not self._has_told:
            self._has_told = True
            self._tell(
                f"Fewer than {self._n_jobs} plates are reduced at a time, since the largest needs "
                f"about {in_gb(WORKER_BYTES + max(needs_bytes))} of memory and "
                f"{in_gb(self._available_bytes)} is available."
            )
        return False


class ThreadBudget:
    """The memory that the threads of one process share. One plate is always allowed."""

    def __init__(self) -> None:
        self._changed, self._taken_bytes = threading.Condition(), 0

    @contextmanager
    def taking(self, need_bytes: int, most_bytes: float) -> Iterator[None]:
        """Wait until there is room for `need_bytes` within `most_bytes`, and hold that room."""
        with self._changed:
            self._changed.wait_for(
                lambda: not self._taken_bytes or self._taken_bytes + need_bytes <= most_bytes
            )
            self._taken_bytes += need_bytes
        try:
            yield
        finally:
            with self._changed:
                self._taken_bytes -= need_bytes
                self._changed.notify_all()


def in_gb(n_bytes: float) -> str:
    """Return a size for a message, such as "1.5 GB"."""
    return f"{n_bytes / 2**30:.1f} GB"
