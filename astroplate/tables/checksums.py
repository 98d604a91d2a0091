"""Identify files and detect changes to them, if possible without reading them."""

import hashlib
import os
import time
from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import Any, TypeVar

Parsed = TypeVar("Parsed")

# A file that changed this recently may change again within one tick of the file system's clock.
# Some file systems count in steps of one or two seconds. The others have a tick of 16 ms at most.
_FRESH_COARSE_S, _FRESH_FINE_S = 2.0, 0.2


def stamp_of(path: Path, *, is_ours: bool = False) -> str | None:
    """Return a file's size and change times as text, which any write to the file would alter.

    Return None if the file cannot be examined, or changed too recently for its times to be trusted.
    `is_ours` waives the second check, for a file that astroplate itself wrote.
    """
    try:
        status = path.stat()
    except OSError:
        return None
    if not is_ours and _fresh_for_s(status) > 0:
        return None
    return f"{status.st_size} {status.st_mtime_ns} {status.st_ctime_ns}"


def settled_stamp(path: Path) -> str | None:
    """Return a file's stamp as `stamp_of` does, but first wait if the file has only just changed.

    The wait is shorter than reading a large file again. A time in the future is not waited for.
    """
    with suppress(OSError):
        if 0 < (wait_s := _fresh_for_s(path.stat())) <= _FRESH_COARSE_S:
            time.sleep(wait_s)
    return stamp_of(path)


def _fresh_for_s(status: os.stat_result) -> float:
    """Return how much longer a file's times are too recent to be trusted."""
    window_s = _FRESH_FINE_S if status.st_ctime_ns % 10**9 else _FRESH_COARSE_S
    return window_s - (time.time_ns() - status.st_ctime_ns) / 1e9


def sha256_of(path: Path) -> str | None:
    """Return a file's SHA-256 checksum, or None unless it is a regular file that can be read.

    A file that this process has lately hashed is read again only if its stamp has changed.
    """
    try:
        if not path.is_file():
            return None
        stamp = stamp_of(path)
        return _remembered_sha256(path.absolute(), stamp) if stamp else _read_sha256(path)
    except OSError:
        return None


@lru_cache(1024)
def _remembered_sha256(path: Path, _stamp: str) -> str:
    return _read_sha256(path)


def _read_sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def parsed_once(parse: Callable[[str], Parsed], name: str, path: Path) -> Parsed:
    """Return `parse(name)`, and reuse the result while the file at `path` has the same content.

    The plates of a batch share the result, so it must not be altered.
    """
    sha256 = sha256_of(path)
    return _remembered(parse, name, sha256) if sha256 else parse(name)


@lru_cache(16)
def _remembered(parse: Callable[[str], Any], name: str, _sha256: str) -> Any:
    return parse(name)


def digest(*parts: object) -> str:
    """Return a checksum of 32 hexadecimal digits for the `repr` of the arguments."""
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:32]


def identity(path: str | os.PathLike[str]) -> str:
    """Return a file's absolute path, resolving symbolic links in its folder but not in its name."""
    folder, name = os.path.split(os.path.join(os.getcwd(), path))  # noqa: PTH109, PTH118
    return os.path.join(_cached_realpath(folder), name)  # noqa: PTH118


_cached_realpath = lru_cache(256)(os.path.realpath)
