"""Choose entries of the cache by their state, age and size, and delete them."""

import re
import time
from dataclasses import dataclass
from datetime import timedelta
from pathlib import Path

from astroplate.errors import InputError
from astroplate.inspection.cache.entries import (
    IN_PROGRESS,
    CacheEntry,
    remove_empty_folders,
    try_lock,
)
from astroplate.messages import Notes

_DAY_S = 86_400
_SECONDS = {"": _DAY_S} | {
    name: size_s
    for names, size_s in (
        ("s sec second seconds", 1),
        ("min minute minutes", 60),
        ("h hour hours", 3600),
        ("d day days", _DAY_S),
        ("w week weeks", 7 * _DAY_S),
        ("mo month months", 30 * _DAY_S),
        ("y yr year years", 365 * _DAY_S),
    )
    for name in names.split()
}
_BYTES = {"": 1, "b": 1} | {
    letter + ending: base**power
    for power, letter in enumerate("kmgt", 1)
    for ending, base in (("", 1000), ("b", 1000), ("ib", 1024))
}


@dataclass(frozen=True)
class PruningRule:
    """What to delete besides the entries that cannot be used."""

    older_than_s: float | None
    max_bytes: float | None
    is_all: bool

    @classmethod
    def of(
        cls, older_than: str | float | timedelta | None, max_size: str | float | None, is_all: bool
    ) -> "PruningRule":
        """Parse an age such as 30d, and a size such as 5G.

        A bare age is in days. A size that is a number is in bytes, but as text it needs a unit: the
        listing shows MB, and "500" taken as bytes would empty the cache.
        """
        if isinstance(max_size, str) and re.fullmatch(r"[\d.]*[1-9][\d.]*", max_size):
            raise InputError(f"the size '{max_size}' has no unit. Write one such as {max_size}M.")
        if isinstance(older_than, timedelta):
            older_than = older_than / timedelta(days=1)
        return cls(
            _amount(older_than, _SECONDS, "an age. Write one such as 12h, 30d, 6mo or 1y"),
            _amount(max_size, _BYTES, "a size. Write one such as 500M or 5G"),
            is_all,
        )

    def choose(self, entries: list[CacheEntry]) -> list[CacheEntry]:
        """Return the entries to delete, from a list that has the most recently used first."""
        chosen, kept_bytes, now_s = [], 0, time.time()
        for entry in (entry for entry in entries if entry.problem != IN_PROGRESS):
            is_old = self.older_than_s is not None and now_s - entry.last_use_s > self.older_than_s
            if not (is_spent := self.is_all or is_old or bool(entry.problem)):
                kept_bytes += entry.status.st_size
            if is_spent or (self.max_bytes is not None and kept_bytes > self.max_bytes):
                chosen.append(entry)
        return chosen


def delete(cache: Path, entries: list[CacheEntry], notes: Notes) -> list[CacheEntry]:
    """Delete entries, and return those that were deleted.

    An entry is kept if another run is writing in its folder, or has made it anew. A run that is
    reading an entry has it open, and is not disturbed.
    """
    deleted = []
    for entry in entries:
        try:
            with try_lock(entry.path.parent) as is_free:
                if is_free and entry.path.lstat().st_mtime_ns == entry.status.st_mtime_ns:
                    for path in entry.files:
                        path.unlink()
                    deleted.append(entry)
                else:
                    notes.inform(f"{entry.path} is kept, as another run is working on it.")
        except FileNotFoundError:
            pass  # Another run has pruned it.
        except OSError as error:
            notes.warn(f"{entry.path} cannot be deleted: {error.strerror}. Check the permissions.")
    remove_empty_folders(cache)
    return deleted


def _amount(given: str | float | None, units: dict[str, int], wanted: str) -> float | None:
    if given is None:
        return None
    found = re.fullmatch(r"(\d*\.?\d+(?:e[+-]?\d+)?) *([a-z]*)", str(given).strip().lower())
    if not found or found[2] not in units:
        raise InputError(f"'{given}' is not {wanted}.")
    return float(found[1]) * units[found[2]]
