"""The state of an output folder, stored in SQLite: each plate's result name and its record.

The plates of the current run are listed in a temporary table, so that the list takes no memory.
`naming.py` chooses the names.
"""

import os
import sqlite3
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

from astroplate.batch.listing import without_packing
from astroplate.batch.record import PlateRecord
from astroplate.errors import InputError
from astroplate.tables.checksums import identity, settled_stamp, sha256_of

STATE_FORMAT = 2  # Format 2 adds keys to the records, which release 0.1.0 cannot read.

_PAGE_ROWS = 200
# In exclusive locking mode the journal needs no shared memory, so it works on a network disc. The
# folder's lock already keeps other runs out. `lists` gives the kept list of each scan by the folded
# result name, and `checksums` spares an unchanged scan or catalogue from being read. `found` holds
# this run's plates, and `moves` holds the pairs of folders between which a plate has moved.
_SETUP = """
PRAGMA locking_mode = EXCLUSIVE; PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL;
PRAGMA temp_store = FILE;
CREATE TABLE IF NOT EXISTS plates
    (key BLOB PRIMARY KEY, name BLOB, folded BLOB UNIQUE, record TEXT);
CREATE TABLE IF NOT EXISTS lists (folded BLOB PRIMARY KEY, file TEXT);
CREATE INDEX IF NOT EXISTS by_file ON lists (file);
CREATE TABLE IF NOT EXISTS checksums (key BLOB PRIMARY KEY, stamp TEXT, sha256 TEXT);
CREATE TEMP TABLE found (key BLOB PRIMARY KEY, place INTEGER, path BLOB, stem BLOB, folder BLOB);
CREATE TEMP TABLE moves (old BLOB, new BLOB, PRIMARY KEY (old, new));
CREATE INDEX temp.alike ON found (stem, folder);
"""


@dataclass(frozen=True)
class PlateEntry:
    """One plate of this run, with what the state holds about it."""

    key: bytes  # See `BatchState.key_of`.
    path: Path  # The path is as the user gave it.
    name: str  # The plate's result files have this name, followed by an extension.
    record: PlateRecord | None  # It is None if the plate has never been tried.


class BatchState:
    """The open database of one output folder. The caller must hold the folder's lock.

    Opening a damaged file raises `sqlite3.DatabaseError`, and a file of a later format raises
    `InputError`. Names and stems are compared without regard to letter case.
    """

    def __init__(self, path: Path, out_dir: Path) -> None:
        self._root, self._db = os.path.realpath(out_dir), sqlite3.connect(path)
        try:
            if (stored := self._scalar("PRAGMA user_version")) > STATE_FORMAT:
                raise InputError(
                    f"{out_dir} was made by a later astroplate (state format {stored}). Upgrade, "
                    "or choose another --out-dir."
                )
            self._db.executescript(f"{_SETUP} PRAGMA user_version = {STATE_FORMAT};")
            if self._scalar("PRAGMA quick_check(1)") != "ok":
                raise sqlite3.DatabaseError
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        """Close the database, and discard any change that was not committed."""
        self._db.close()

    def key_of(self, path: Path) -> bytes:
        """Return the key of a plate, which is its path from the output folder.

        The keys stay valid when the plates and the output folder are moved together.
        """
        folder, name = os.path.split(identity(path))
        return os.fsencode(_relative_prefix(folder, self._root) + name)

    def list_plates(self, plates: Iterable[tuple[int, Path]]) -> int:
        """List this run's plates, ordered by rank and then by path, and return their number.

        A plate that is given twice is listed once.
        """
        rows = ((self.key_of(path), rank, path) for rank, path in plates)
        self._db.executemany(
            "INSERT OR IGNORE INTO found VALUES (?, ?, ?, ?, ?)",
            ((k, n, bytes(p), _folded(without_packing(p).stem), _folder(k)) for k, n, p in rows),
        )
        self._db.execute(
            "CREATE TEMP TABLE run AS SELECT key, path FROM found ORDER BY place, path"
        )
        return int(self._scalar("SELECT count(*) FROM run"))

    def commit(self) -> None:
        """Store the names, keys and checksums that have been added or changed."""
        self._db.commit()

    def entries(self) -> Iterator[PlateEntry]:
        """Yield this run's plates in order. Every plate must have a name by then."""
        for key, path, name, record in self._rows():
            yield PlateEntry(
                key, Path(os.fsdecode(path)), os.fsdecode(name), PlateRecord.from_json(record)
            )

    def plates_inside(self) -> Iterator[Path]:
        """Yield the paths of this run's plates that lie inside the output folder."""
        keys = self._db.execute(
            "SELECT key FROM found WHERE substr(key, 1, 3) != ?", (f"..{os.sep}".encode(),)
        )
        return (self.path_of(key) for (key,) in keys)

    def save_record(self, entry: PlateEntry, record: PlateRecord) -> None:
        """Replace the record of a plate, and commit at once."""
        with self._db:
            self._db.execute(
                "UPDATE plates SET record = ? WHERE key = ?", (record.as_json(), entry.key)
            )

    def stamp_and_checksum(self, path: Path) -> tuple[str | None, str | None]:
        """Return a file's stamp and SHA-256. The file is read only if the stamp is new."""
        stamp, sql = settled_stamp(path), "SELECT sha256 FROM checksums WHERE key = ? AND stamp = ?"
        if known := self._db.execute(sql, (self.key_of(path), stamp)).fetchone():
            return stamp, known[0]
        if sha256 := sha256_of(path):
            self.add_checksum(path, stamp, sha256)
        return stamp, sha256

    def checksum_of(self, path: Path) -> str | None:
        """Return what `sha256_of` would, but without reading a file that has not changed."""
        return self.stamp_and_checksum(path)[1]

    def add_checksum(self, path: Path, stamp: str | None, sha256: str) -> None:
        """Remember a file's checksum. The stamp must have been taken before the file was read."""
        self._db.execute(
            "INSERT OR REPLACE INTO checksums VALUES (?, ?, ?)", (self.key_of(path), stamp, sha256)
        )

    def list_of(self, entry: PlateEntry) -> str | None:
        """Return the file name of the list that was last kept for a plate, if there is one."""
        name: str | None = self._scalar(
            "SELECT max(file) FROM lists WHERE folded = ?", _folded(entry.name)
        )
        return name

    def save_list(self, entry: PlateEntry, file_name: str | None) -> None:
        """Replace the file name of a plate's kept list, and commit at once."""
        with self._db:
            self._db.execute(
                "INSERT OR REPLACE INTO lists VALUES (?, ?)", (_folded(entry.name), file_name)
            )

    def is_list_used(self, file_name: str, *, in_run: bool) -> bool:
        """Return whether a kept list is that of any plate, or of a plate of this run."""
        tables = "lists JOIN plates USING (folded) JOIN found USING (key)" if in_run else "lists"
        return bool(self._scalar(f"SELECT count(*) FROM {tables} WHERE file = ?", file_name))

    def is_name_in_run(self, name: str) -> bool:
        """Return whether a plate of this run has this result name."""
        sql = "SELECT count(*) FROM plates JOIN found USING (key) WHERE folded = ?"
        return bool(self._scalar(sql, _folded(name)))

    def has_same_stem(self, plate: Path) -> bool:
        """Return whether another plate of this run has the same stem, like a/p.csv and b/p.txt."""
        sql = "SELECT count(*) FROM (SELECT 1 FROM found WHERE stem = ? LIMIT 2)"
        return bool(self._scalar(sql, _folded(without_packing(plate).stem)) > 1)

    def same_stem_elsewhere(self, key: bytes) -> Iterator[Path]:
        """Yield the plates of this run that have the same stem as this one, in other folders."""
        stem = _folded(without_packing(self.path_of(key)).stem)
        sql = "SELECT key FROM found WHERE stem = ? AND folder != ?"
        return (self.path_of(other) for (other,) in self._db.execute(sql, (stem, _folder(key))))

    def is_name_taken(self, name: str) -> bool:
        """Return whether a plate of this run or of an earlier run has this result name."""
        return bool(self._scalar("SELECT count(*) FROM plates WHERE folded = ?", _folded(name)))

    def has_same_stem_in_folder(self, key: bytes) -> bool:
        """Return whether another plate of this run has the same stem and the same folder."""
        sql = "SELECT count(*) FROM found WHERE stem = ? AND folder = ?"
        stem = without_packing(self.path_of(key)).stem
        return bool(self._scalar(sql, _folded(stem), _folder(key)) > 1)

    def unnamed_keys(self) -> Iterator[bytes]:
        """Yield, in order, the keys of this run's plates that have no result name yet."""
        return (key for key, _, name, _ in self._rows() if name is None)

    def add_name(self, key: bytes, name: str) -> None:
        """Give a result name to a new plate."""
        self._db.execute(
            "INSERT INTO plates VALUES (?, ?, ?, NULL)", (key, os.fsencode(name), _folded(name))
        )

    def add_folder_move(self, old_key: bytes, new_key: bytes) -> None:
        """Remember, for this run, that a plate has moved between the folders of these keys."""
        self._db.execute(
            "INSERT OR IGNORE INTO moves VALUES (?, ?)", (_folder(old_key), _folder(new_key))
        )

    def has_folder_move(self, old_key: bytes, new_key: bytes) -> bool:
        """Return whether any plate was found to have moved between the folders of these keys."""
        sql = "SELECT count(*) FROM moves WHERE old = ? AND new = ?"
        return bool(self._scalar(sql, _folder(old_key), _folder(new_key)))

    def change_key(self, old_key: bytes, new_key: bytes) -> None:
        """Transfer the name and the record of a plate that has moved to its new key."""
        self._db.execute("UPDATE plates SET key = ? WHERE key = ?", (new_key, old_key))
        self._db.execute("DELETE FROM checksums WHERE key = ?", (old_key,))

    def has_absent_plates(self) -> bool:
        """Return whether any plate of an earlier run is not in this run."""
        sql = "SELECT EXISTS (SELECT 1 FROM plates WHERE key NOT IN (SELECT key FROM found))"
        return bool(self._scalar(sql))

    def absent_owners(self, names: list[str]) -> list[tuple[bytes, PlateRecord | None]]:
        """Return the key and record of each plate that has one of these names but is not in this
        run.

        The plate with the longest name comes first.
        """
        sql = f"""
            SELECT key, record FROM plates WHERE folded IN ({",".join("?" * len(names))})
            AND key NOT IN (SELECT key FROM found) ORDER BY length(folded) DESC"""
        found = self._db.execute(sql, list(map(_folded, names)))
        return [(owner, PlateRecord.from_json(text)) for owner, text in found]

    def path_of(self, key: bytes) -> Path:
        """Return the absolute path of the plate with this key."""
        return Path(os.path.normpath(Path(self._root, os.fsdecode(key))))

    def _rows(self) -> Iterator[tuple[bytes, bytes, bytes, str | None]]:
        """Yield this run's rows a page at a time, so that the tables may be written meanwhile."""
        sql = """
            SELECT key, path, name, record FROM run LEFT JOIN plates USING (key)
            WHERE run.rowid > ? ORDER BY run.rowid LIMIT ?"""
        done = 0
        while page := self._db.execute(sql, (done, _PAGE_ROWS)).fetchall():
            yield from page
            done += len(page)

    def _scalar(self, sql: str, *values: object) -> Any:
        return self._db.execute(sql, values).fetchone()[0]


@lru_cache(256)
def _relative_prefix(folder: str, start: str) -> str:
    """Return the path from `start` to `folder` with a final separator, or "" if they are equal."""
    return "" if folder == start else os.path.relpath(folder, start) + os.sep


def _folder(key: bytes) -> bytes:
    return key.rpartition(b"/")[0]


def _folded(name: str) -> bytes:
    """Return a name without letter case, because some file systems do not distinguish it."""
    return os.fsencode(name.casefold())
