"""Show or prune the cache, and give the entries concerned as a table with a summary."""

import time
from pathlib import Path

import numpy as np

from astroplate.catalogs.cache import cache_folder
from astroplate.errors import InputError
from astroplate.inspection.cache.entries import IN_PROGRESS, CacheEntry, cache_entries
from astroplate.inspection.cache.pruning import PruningRule, delete
from astroplate.messages import Notes
from astroplate.tables.result_table import Column, ResultTable, provenance
from astroplate.tables.table import text_array


def show_cache(setting: str | None, notes: Notes) -> ResultTable:
    """Return the entries of the cache that the setting `cache` names."""
    if (cache := _folder(setting, notes)) is None:
        return _table([])
    entries = cache_entries(cache)
    notes.inform(f"The cache {cache} holds {_total(entries)}.")
    if unusable := [entry for entry in entries if entry.problem not in ("", IN_PROGRESS)]:
        notes.inform(f"'astroplate cache prune' would delete {_total(unusable)}.")
    return _table(entries)


def prune_cache(
    setting: str | None, rule: PruningRule, notes: Notes, *, is_dry_run: bool
) -> ResultTable:
    """Delete entries of the cache, unless this is a dry run, and return them."""
    if (cache := _folder(setting, notes)) is None:
        return _table([])
    entries = cache_entries(cache)
    chosen = rule.choose(entries) if is_dry_run else delete(cache, rule.choose(entries), notes)
    gone = {entry.path for entry in chosen}
    kept = _total([entry for entry in entries if entry.path not in gone])
    done, left = ("Would delete", "would keep") if is_dry_run else ("Deleted", "kept")
    notes.inform(f"{done} {_total(chosen)} from the cache {cache}, and {left} {kept}.")
    return _table(chosen)


def _folder(setting: str | None, notes: Notes) -> Path | None:
    cache = cache_folder(setting)
    if cache is None:
        notes.inform("The cache is off, so it holds nothing.")
    elif cache.is_file():
        raise InputError(f"the cache {cache} is a file. Set 'cache' to a folder.")
    return cache


def _total(entries: list[CacheEntry]) -> str:
    size_mb = sum(entry.status.st_size for entry in entries) / 1e6
    size = f"{size_mb / 1000:.1f} GB" if size_mb >= 1000 else f"{size_mb:.1f} MB"
    return f"{len(entries)} {'entry' if len(entries) == 1 else 'entries'} ({size})"


def _table(entries: list[CacheEntry]) -> ResultTable:
    def words(description: str, cells: list[str]) -> Column:
        return Column(text_array(cells), description=description)

    sizes_mb = np.array([entry.status.st_size / 1e6 for entry in entries])
    times = [time.strftime("%Y-%m-%dT%H:%M:%S", time.gmtime(e.last_use_s)) for e in entries]
    columns = {
        "kind": words("Kind of entry", [entry.kind for entry in entries]),
        "source": words("What the entry was made for", [entry.subject for entry in entries]),
        "size": Column(sizes_mb, "Mbyte", "Size on disc", decimals=3),
        "last_use": words("Time of the last use, in UTC", times),
        "usable": words(
            "Whether a run can use it", ["no" if e.problem else "yes" for e in entries]
        ),
        "reason": words("Why it cannot be used", [entry.problem for entry in entries]),
        "file": words("File in the cache", ["/".join(e.path.parts[-3:]) for e in entries]),
    }
    return ResultTable(columns, provenance({}))
