"""The output folder of a batch: its lock, its result files and its summary.

Every file is written under a temporary name and then renamed, so no file is ever seen half written.
A result that is out of date gets the suffix .stale instead of being deleted.
"""

import csv
import filecmp
import hashlib
import os
import re
import sqlite3
from collections.abc import Callable, Container, Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path

import numpy as np
from filelock import FileLock, Timeout

from astroplate.batch.jobs import PlateResult
from astroplate.batch.listing import without_packing
from astroplate.batch.naming import SUMMARY
from astroplate.batch.record import PlateRecord
from astroplate.batch.state import BatchState, PlateEntry
from astroplate.errors import InputError
from astroplate.notation.formulas import guarded, unguarded
from astroplate.tables.checksums import sha256_of, stamp_of
from astroplate.tables.files import STATE_FOLDER
from astroplate.tables.result_table import Column, ResultTable, provenance
from astroplate.tables.table import text_array

SUFFIXES = (".csv", ".fits", ".ecsv", ".vot", ".json", ".wcs", ".head", ".png")

_STALE = ".stale"
_COLUMNS = ("plate", "status", "model", "n_reference", "rms_arcsec", "message", "result")
_RESULT_START = re.compile(
    rb'id,ra,dec,ra_error,dec_error,ra_dec_corr,ref_epoch,x,y,role,|\{\s+"format": \d+,\s+"model"'
)
_CREATOR, _SEARCHED_BYTES = re.compile(rb"CREATOR\W+(value=.)?astroplate \d"), 2**16
_REPORT_START = b"<!doctype html>\n<!-- The report of an astroplate batch."
_SUMMARY_START = ",".join(_COLUMNS[:3]).encode()


@contextmanager
def open_output_folder(
    path: Path, tell: Callable[[str], None], warn: Callable[[str], None]
) -> Iterator["OutputFolder"]:
    """Create and lock an output folder, and open its state. Wait if another run has the lock.

    The operating system releases the lock however a run ends. A failure to write, also inside the
    `with` block, raises `InputError`.
    """
    own = path / STATE_FOLDER
    try:
        with ExitStack() as stack:
            own.mkdir(parents=True, exist_ok=True)
            lock = FileLock(own / "lock")
            try:
                stack.enter_context(lock.acquire(timeout=0))
            except Timeout:
                tell(f"Waiting for another run to finish with {path}.")
                stack.enter_context(lock.acquire())
            state = stack.enter_context(closing(_open_state(own / "state.sqlite", path, warn)))
            yield OutputFolder(path, state)
    except (OSError, sqlite3.OperationalError) as error:
        raise InputError(
            f"--out-dir {path} cannot be written: {getattr(error, 'strerror', None) or error}. "
            "Check that it is a folder, that you may write to it, and that there is free space."
        ) from None


def _open_state(path: Path, out_dir: Path, warn: Callable[[str], None]) -> BatchState:
    """Open the state. If it is lost or damaged, warn and start an empty state."""
    if not path.exists() and _starts_with(out_dir / f"{SUMMARY}.csv", _SUMMARY_START):
        warn(f"{path} is missing, so every plate is reduced again.")
    try:
        return BatchState(path, out_dir)
    except sqlite3.OperationalError:
        raise
    except sqlite3.DatabaseError:
        warn(f"{path} is damaged, so every plate is reduced again.")
        for suffix in ("-wal", ""):
            Path(f"{path}{suffix}").unlink(missing_ok=True)
        return BatchState(path, out_dir)


class OutputFolder:
    """A locked output folder, which keeps its files and its state in agreement."""

    def __init__(self, path: Path, state: BatchState) -> None:
        self.path, self.state = path, state
        self.summary = path / f"{SUMMARY}.csv"
        self.report = path / "index.html"
        self._temporary = path / STATE_FOLDER / "unfinished"
        self._is_changed = False

    def check_overwrites(self, inputs: Iterable[Path]) -> None:
        """Raise `InputError` if a result would replace an input, or the summary a foreign file."""
        for path in inputs:
            name, suffix = os.path.splitext(os.fsdecode(self.state.key_of(path)))
            is_inside = suffix.lower() in SUFFIXES and not name.startswith(f"..{os.sep}")
            if is_inside and (name == SUMMARY or self.state.is_name_in_run(name)):
                raise InputError(
                    f"a result would replace the input {path}. Choose another --out-dir."
                )
        if self.summary.exists() and not _starts_with(self.summary, _SUMMARY_START):
            raise InputError(
                f"{self.summary} was not written by astroplate. Move it, or choose another "
                "--out-dir."
            )

    def check_report(self) -> None:
        """Raise `InputError` if the report would replace a file that astroplate did not write."""
        if os.path.lexists(self.report) and not _starts_with(self.report, _REPORT_START):
            raise InputError(
                f"{self.report} was not written by astroplate. Move it, or leave out --report."
            )

    def has_report(self) -> bool:
        """Return whether an earlier run left a report, current or stale, that may be replaced."""
        is_there = os.path.lexists(self.report)
        return _starts_with(self.report if is_there else _stale(self.report), _REPORT_START)

    def has_files(
        self, name: str, record: PlateRecord, suffixes: tuple[str, ...], extra_suffix: str = ""
    ) -> bool:
        """Return whether the record's files are unchanged, and update their stamps in the record.

        A good record must also have a file for each of `suffixes`. `extra_suffix` is added to every
        file name, to check stale files.
        """
        for suffix, (stamp, sha256) in record.files.items():
            path = self.path / (name + suffix + extra_suffix)
            if (now := stamp_of(path, is_ours=True)) != stamp and sha256_of(path) != sha256:
                return False
            record.files[suffix] = now, sha256
        return not record.is_ok or set(suffixes) <= set(record.files)

    def restore_stale(
        self, entry: PlateEntry, earlier: PlateRecord, suffixes: tuple[str, ...]
    ) -> bool:
        """Restore a plate's stale files and earlier record, and return whether that succeeded.

        This is for a failed plate whose inputs are again those of its last good result.
        """
        paths = [self.path / (entry.name + suffix) for suffix in earlier.files]
        if any(map(os.path.lexists, paths)) or not self.has_files(
            entry.name, earlier, suffixes, _STALE
        ):
            return False
        self._begin_change()
        for path in paths:
            _stale(path).replace(path)
        self.state.save_record(entry, earlier)
        return True

    def store(self, entry: PlateEntry, result: PlateResult) -> PlateRecord:
        """Write a plate's files, mark its other results as stale, and save and return its record.

        If a file that astroplate did not write is in the way, the plate fails. The state is written
        last, so an interrupted plate is reduced again by the next run.
        """
        self._begin_change()
        record, before = result.record, entry.record or PlateRecord()
        unrecorded = self._results(entry.name, besides=before.files)
        ours = set(before.files) | unrecorded
        try:
            for suffix in result.files.keys() - ours:
                if os.path.lexists(path := self.path / (entry.name + suffix)):
                    raise FileExistsError(0, "", str(path))
            self._write(entry.name, result.files, record, unrecorded)
        except (FileExistsError, NotADirectoryError, IsADirectoryError) as error:
            obstacle = error.filename2 or error.filename
            record = PlateRecord(
                message=f"{entry.path}: {obstacle} is in the way of a result, and was not written "
                "by astroplate. Move it."
            )
        for suffix in ours - set(record.files):
            _mark_stale(self.path / (entry.name + suffix))
        stem = without_packing(entry.path).stem
        if entry.record is None and stem != entry.name and not self.state.is_name_taken(stem):
            # The state was lost, so these results may belong to any plate with this stem.
            for suffix in self._results(stem):
                _mark_stale(self.path / (stem + suffix))
        if not record.is_ok:
            record.earlier = before.as_json() if before.is_ok else before.earlier
        self.state.save_record(entry, record)
        return record

    def write_file(self, path: Path, data: bytes) -> None:
        """Write a file that is not a result, so that it appears whole or not at all."""
        self._temporary.write_bytes(data)
        self._temporary.replace(path)

    def write_summary(self) -> None:
        """Write summary.csv. An identical file is left untouched, so that make sees no change."""
        with self._temporary.open(
            "w", encoding="utf-8", errors="backslashreplace", newline=""
        ) as file:
            writer = csv.writer(file, lineterminator="\n")
            writer.writerow(_COLUMNS)
            writer.writerows(map(_summary_row, self.state.entries()))
        if self._is_same_as(self.summary):
            self._temporary.unlink()
        else:
            self._begin_change()  # The list of plates may have changed, though no result has.
            self._move_into_place(self.summary)

    def write_report(self, text: Iterable[str]) -> None:
        """Write index.html from the pieces of its text. An identical report keeps its time."""
        with self._temporary.open("w", encoding="utf-8", newline="") as file:
            file.writelines(text)
        self.check_report()
        if same := next(filter(self._is_same_as, (self.report, _stale(self.report))), None):
            self._temporary.unlink()
            if same != self.report:
                same.replace(self.report)
        else:
            self._move_into_place(self.report)

    def _is_same_as(self, path: Path) -> bool:
        """Return whether the temporary file has the same bytes as `path`."""
        filecmp.clear_cache()
        return path.exists() and filecmp.cmp(self._temporary, path, shallow=False)

    def _begin_change(self) -> None:
        if not self._is_changed:
            _mark_stale(self.summary)  # It would be wrong if this run were killed.
            if _starts_with(self.report, _REPORT_START):
                _mark_stale(self.report)
            self._is_changed = True

    def _results(self, name: str, besides: Container[str] = ()) -> set[str]:
        """Return the extensions of the files with this name that have the content of a result."""
        stem = str(self.path / name)
        return {
            suffix for suffix in SUFFIXES if suffix not in besides and _is_result(stem + suffix)
        }

    def _write(
        self, name: str, files: dict[str, bytes], record: PlateRecord, unrecorded: set[str]
    ) -> None:
        """Write the files, and add them to the record. `unrecorded` holds the extensions of
        existing results that the state does not know; those are kept as stale if they differ.
        """
        if files and "/" in name:
            (self.path / name).parent.mkdir(parents=True, exist_ok=True)
        for suffix, data in files.items():
            path, sha256 = self.path / (name + suffix), hashlib.sha256(data).hexdigest()
            self._temporary.write_bytes(data)
            if suffix in unrecorded and sha256_of(path) != sha256:
                _mark_stale(path)  # It may be the result of another plate.
                self._temporary.replace(path)
            else:
                self._move_into_place(path)
            record.files[suffix] = stamp_of(path, is_ours=True), sha256

    def _move_into_place(self, path: Path) -> None:
        """Rename the temporary file to `path`, and delete any stale copy of that file."""
        self._temporary.replace(path)
        with suppress(OSError):
            _stale(path).unlink()


def _stale(path: Path) -> Path:
    return Path(f"{path}{_STALE}")


def _mark_stale(path: Path) -> None:
    """Add .stale to a file's name, so that the file is kept but is not taken for a result."""
    if os.path.isfile(path):
        path.replace(_stale(path))


def _is_result(name: str) -> bool:
    """Return whether a file starts like a result, or names astroplate as its creator."""
    if not os.path.isfile(name):
        return False
    with Path(name).open("rb") as file:
        head = file.read(_SEARCHED_BYTES)
        file.seek(max(file.seek(0, os.SEEK_END) - _SEARCHED_BYTES, 0))
        return bool(_RESULT_START.match(head) or _CREATOR.search(head + file.read()))


def _starts_with(path: Path, start: bytes) -> bool:
    with suppress(OSError), path.open("rb") as file:
        return file.read(len(start)) == start
    return False


def read_summary(out_dir: Path, settings: dict[str, str]) -> ResultTable:
    """Return the summary.csv of an output folder as a table, which records these settings."""
    with (out_dir / f"{SUMMARY}.csv").open(encoding="utf-8", newline="") as file:
        rows = list(csv.DictReader(file))
    cells = {name: [unguarded(row[name]) for row in rows] for name in _COLUMNS}
    columns = {name: Column(text_array(own)) for name, own in cells.items()}
    counts = np.array([int(cell or -1) for cell in cells["n_reference"]])
    columns["n_reference"] = Column(np.ma.masked_less(counts, 0))
    rms_arcsec = np.array([float(cell or "nan") for cell in cells["rms_arcsec"]])
    columns["rms_arcsec"] = Column(np.ma.masked_invalid(rms_arcsec), "arcsec")
    return ResultTable(columns, provenance(settings))


def _summary_row(entry: PlateEntry) -> list[object]:
    record = entry.record or PlateRecord()
    rms = "" if record.rms_arcsec is None else f"{record.rms_arcsec:.6f}"
    message = record.message.removeprefix(f"{entry.path}: ") or " ".join(record.warnings)
    return [
        *(guarded(str(entry.path)), "ok" if record.is_ok else "failed", record.model),
        *(record.n_reference, rms, guarded(message)),
        guarded(f"{entry.name}.csv") if record.is_ok else "",
    ]
