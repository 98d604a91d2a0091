"""Set up the threads, memory and warnings of the command's process and of its workers.

The Python functions in `api` apply this only to their workers, so they leave the caller's
process as it is.
"""

import gc
import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from astroplate.errors import AstroplateWarning

_THREAD_VARIABLES = (
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "OMP_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)
_OBJECTS_BETWEEN_COLLECTIONS = 100_000  # This is more than the imports for a small plate make.
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3  # These are defined in glibc's malloc.h.
_KEPT_BYTES, _LARGEST_REUSED_BYTES = 2**27, 2**25


def use_one_thread(*, insist: bool) -> None:
    """Limit numpy to one thread, if it is loaded after this call, here or in a child process.

    Our matrices are too small to gain from threads, and one thread gives the same last digit on
    every run. With `insist`, a thread count that the user has set in the environment is overridden.
    """
    for variable in _THREAD_VARIABLES:
        if insist or variable not in os.environ:
            os.environ[variable] = "1"


@contextmanager
def one_thread_in_workers() -> Iterator[None]:
    """Limit numpy to one thread in the workers that start meanwhile. Then restore the variables."""
    before = {variable: os.environ.get(variable) for variable in _THREAD_VARIABLES}
    use_one_thread(insist=True)
    try:
        yield
    finally:
        for variable, value in before.items():
            if value is None:
                os.environ.pop(variable, None)
            else:
                os.environ[variable] = value


def reuse_memory() -> None:
    """Collect garbage less often, and make glibc keep freed memory for reuse.

    Returning each freed array to the system would take a fifth of the time for a large plate.
    """
    # Imports and long tables make many objects and few cycles.
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    if sys.platform == "linux":
        import ctypes

        if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
            mallopt(_M_TRIM_THRESHOLD, _KEPT_BYTES)
            mallopt(_M_MMAP_THRESHOLD, _LARGEST_REUSED_BYTES)


def show_warnings() -> None:
    """Print each distinct `AstroplateWarning` once, as a plain message on standard error."""
    show, seen = warnings.showwarning, set()

    def show_plainly(
        message: Warning | str, category: type[Warning], *rest: Any, **more: Any
    ) -> None:
        if category is not AstroplateWarning:
            show(message, category, *rest, **more)
        elif str(message) not in seen:
            seen.add(str(message))
            print(f"astroplate: warning: {message}", file=sys.stderr)

    warnings.simplefilter("always", AstroplateWarning)
    warnings.showwarning = show_plainly
