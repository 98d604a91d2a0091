"""How a process of our own is set up. The Python functions leave their caller's as it is."""

import gc
import os
import sys
import warnings
from typing import Any

from astroplate.errors import AstroplateWarning

_THREAD_VARIABLES = (
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "OMP_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)
_OBJECTS_BETWEEN_COLLECTIONS = 50_000
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3  # glibc's malloc.h
_KEPT_BYTES, _LARGEST_REUSED_BYTES = 2**27, 2**25


def use_one_thread(*, insist: bool) -> None:
    """For numpy yet to be loaded, here or in a child.

    Our matrices are too small for threads to repay their start, and one thread gives the same last
    digit on every run.
    """
    for variable in _THREAD_VARIABLES:
        if insist or variable not in os.environ:
            os.environ[variable] = "1"


def reuse_memory() -> None:
    """Handing each freed array back to the system would take a fifth of a large plate's time."""
    # Imports and long tables make many objects and few cycles.
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    if sys.platform == "linux":
        import ctypes

        if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
            mallopt(_M_TRIM_THRESHOLD, _KEPT_BYTES)
            mallopt(_M_MMAP_THRESHOLD, _LARGEST_REUSED_BYTES)


def show_warnings() -> None:
    """Ours as plain messages, and each only once."""
    show, seen = warnings.showwarning, set()

    def plainly(message: Warning | str, category: type[Warning], *rest: Any, **more: Any) -> None:
        if category is not AstroplateWarning:
            show(message, category, *rest, **more)
        elif str(message) not in seen:
            seen.add(str(message))
            print(f"astroplate: warning: {message}", file=sys.stderr)

    warnings.simplefilter("always", AstroplateWarning)
    warnings.showwarning = plainly
