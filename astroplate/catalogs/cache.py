"""The cache on disc. Everything in it can be made again, so no fault in it may stop a run."""

import json
import mmap
import os
import struct
import time
import warnings
import weakref
import zipfile
from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager, ExitStack, suppress
from functools import cached_property
from pathlib import Path
from typing import IO, Any

import numpy as np

from astroplate.arrays import Array
from astroplate.errors import AstroplateWarning, InputError

CACHE_FORMAT = 1
LOCK_NAME = "lock"  # in each folder of packs; it is held while one of them is made or deleted

_HEADER_BYTES, _PADDING_FIELD, _ALIGNMENT = 30, 0xD935, 16  # of a block in a zip file
_MOST_HELD_BYTES = 2**24
_LOCK_RETRIES = 20

Members = Iterable[tuple[str, bytes]]


class DamagedError(Exception):
    """A file in the cache cannot be read, or fails its checksum."""

    pass


class Pack:
    """A zip file of named blocks of bytes. Each block's checksum is tested when it is read.

    The file stays open from its first use, so it can still be read after it is deleted or replaced.
    """

    def __init__(self, source: Path | IO[bytes]) -> None:
        self._source = source
        if not isinstance(source, Path):
            weakref.finalize(self, source.close)

    @cached_property
    def _file(self) -> IO[bytes]:
        if not isinstance(self._source, Path):
            return self._source
        file = self._source.open("rb")
        weakref.finalize(self, file.close)
        return file

    @cached_property
    def _zip(self) -> zipfile.ZipFile:
        return zipfile.ZipFile(self._file)

    @cached_property
    def manifest(self) -> Any:
        """The parsed JSON block that describes the pack's contents."""
        return json.loads(self.read("manifest"))

    def read(self, name: str) -> bytes:
        """Return the named block, or raise `DamagedError` if it is missing or corrupt."""
        try:
            return self._zip.read(name)
        except MemoryError:
            raise
        except Exception as error:  # zipfile raises many kinds of exception.
            raise DamagedError from error

    def mapped(self, name: str, dtype: np.dtype[Any]) -> Array:
        """Return the named block as an array that is read only where it is used.

        Its checksum is not tested, so the caller must come to no harm from wrong values.
        """
        try:
            info = self._zip.getinfo(name)
            data = mmap.mmap(self._file.fileno(), 0, access=mmap.ACCESS_READ)
            start = info.header_offset + _HEADER_BYTES + len(info.filename) + len(info.extra)
            return np.frombuffer(data, dtype, info.file_size // dtype.itemsize, start)
        except (OSError, KeyError, ValueError, zipfile.BadZipFile) as error:
            raise DamagedError from error

    def check(self, names: Iterable[str]) -> bool:
        """Read the named blocks and return True, or raise `DamagedError` if any is damaged."""
        for name in names:
            self.read(name)
        return True


def cache_folder(setting: str | None) -> Path | None:
    """Return the cache folder, or None if the cache is off or there is no home folder.

    The setting comes first, then ASTROPLATE_CACHE, then `astroplate` in XDG_CACHE_HOME or ~/.cache.
    """
    setting = setting or os.environ.get("ASTROPLATE_CACHE")
    if setting:
        return None if setting == "off" else Path(setting)
    with suppress(RuntimeError):  # The user has no home folder.
        return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "astroplate")
    return None


def cached(
    folder: Path | None, name: str, is_valid: Callable[[Pack], bool], make: Callable[[], Members]
) -> Pack:
    """Return the stored pack if `is_valid` accepts it, or else make and store a new one.

    `name` is a path in the cache. The packs of one folder share a lock, so that only one of several
    processes makes a pack. Without a writable cache, the pack is a temporary file.
    """
    if folder is not None:
        path = folder / f"{name}-{CACHE_FORMAT}.zip"
        try:
            return _usable(path, is_valid) or _stored(path, is_valid, make)
        except OSError as error:
            _warn(
                f"the cache {folder} cannot be written ({error.strerror}), so this work will be "
                "repeated next time. Set 'cache' to another folder, or to 'off'."
            )
    return _temporary(make)


def mark_use(path: Path, when_ns: int) -> None:
    """Record a pack's last use as its time of access, which many file systems do not keep up."""
    with suppress(OSError):
        os.utime(path, ns=(when_ns, path.stat().st_mtime_ns))


def _usable(path: Path, is_valid: Callable[[Pack], bool]) -> Pack | None:
    try:
        if path.exists() and is_valid(pack := Pack(path)):
            mark_use(path, time.time_ns())
            return pack
    except DamagedError:
        if path.exists():  # If not, it has just been pruned.
            _warn(f"{path} in the cache is damaged, so it will be made again.")
    return None


def _stored(path: Path, is_valid: Callable[[Pack], bool], make: Callable[[], Members]) -> Pack:
    """Make and store a pack under the lock, unless another process has just done so."""
    with _locked(path.parent):
        with suppress(DamagedError):
            if is_valid(pack := Pack(path)):
                return pack
        unfinished = path.with_suffix(".part")
        try:
            with unfinished.open("wb") as file:
                _write(file, make())
            unfinished.replace(path)
        finally:
            unfinished.unlink(missing_ok=True)
        return Pack(path.open("rb"))


def _locked(folder: Path) -> AbstractContextManager[object]:
    """Take a folder's lock. Pruning may remove the empty folder at any time until then."""
    from filelock import FileLock

    def acquire() -> AbstractContextManager[object]:
        folder.mkdir(parents=True, exist_ok=True)
        return FileLock(folder / LOCK_NAME).acquire()

    for _ in range(_LOCK_RETRIES):
        with suppress(FileNotFoundError, FileExistsError):
            return acquire()
    return acquire()


def _temporary(make: Callable[[], Members]) -> Pack:
    """Make a pack in a file that has no name, and that vanishes with the process."""
    import tempfile

    with ExitStack() as on_failure:
        file = on_failure.enter_context(tempfile.SpooledTemporaryFile(_MOST_HELD_BYTES))
        try:
            _write(file, make())
        except OSError as error:
            raise InputError(
                f"a temporary file cannot be written: {error.strerror}. Set 'cache', or the "
                "variable TMPDIR, to a folder with more free space."
            ) from None
        on_failure.pop_all()
    return Pack(file)


def _write(file: IO[bytes], members: Members) -> None:
    with zipfile.ZipFile(file, "w") as archive:
        for name, data in members:
            # numpy would copy a mapped block that is not aligned, so an extra field pads it.
            info = zipfile.ZipInfo(name)
            padding = -(file.tell() + _HEADER_BYTES + len(name) + 4) % _ALIGNMENT
            info.extra = struct.pack("<HH", _PADDING_FIELD, padding) + bytes(padding)
            archive.writestr(info, data)


def _warn(message: str) -> None:
    warnings.warn(message, AstroplateWarning, stacklevel=1)
