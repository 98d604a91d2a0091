"""Decide which plates need work, prepare their jobs, and store and report their results."""

import os
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Protocol

from astroplate.batch.fingerprint import Fingerprinter, names_a_file
from astroplate.batch.folder import OutputFolder
from astroplate.batch.jobs import KeptList, PlateJob, PlateResult
from astroplate.batch.listing import may_be_image
from astroplate.batch.memory.needs import SMALL_FILE_BYTES, file_need_bytes, list_need_bytes
from astroplate.batch.record import PlateRecord
from astroplate.batch.scans.kept_lists import KeptLists
from astroplate.batch.state import PlateEntry
from astroplate.errors import InputError
from astroplate.messages import about
from astroplate.settings import Request, Settings
from astroplate.tables.log import Log

_MOST_SHARED_FILES = 16


class Reporter(Protocol):
    """Where a batch sends its messages and its progress."""

    def tell(self, remark: str) -> None:
        """Show a remark, which the user may have chosen to hide."""

    def warn(self, warning: str) -> None:
        """Show a warning."""

    def fail(self, failure: str) -> None:
        """Show the reason why a plate failed."""

    def start(self, n_plates: int) -> None:
        """Begin to show the progress through this number of plates."""

    def step(self) -> None:
        """Count one more plate as finished, whether it was reduced, was unchanged or failed."""


@dataclass
class BatchCounts:
    """The numbers of plates by outcome, and of the scans that were measured or did not need it."""

    reduced: int = 0
    unchanged: int = 0
    failed: int = 0
    measured: int = 0
    from_kept_lists: int = 0


class Coordinator:
    """The part of a run that holds the output folder. It alone reads the log."""

    def __init__(
        self,
        request: Request,
        suffixes: tuple[str, ...],
        folder: OutputFolder,
        reporter: Reporter,
        *,
        force: bool,
    ) -> None:
        self._request, self._suffixes, self._force = request, suffixes, force
        self._folder, self._reporter, self._here = folder, reporter, Path.cwd()
        self._log = request.log if isinstance(request.log, Log) else None
        self._fingerprinter = Fingerprinter(folder.state.checksum_of)
        # The files are hashed before a worker reads them, so the next run sees any later change.
        self._contents = self._fingerprinter.contents(request.settings())
        self.lists, self.counts = KeptLists(folder), BatchCounts()

    def jobs(self, prepare: Callable[[], None]) -> Iterator[tuple[PlateEntry, PlateJob]]:
        """Yield each plate that needs work, with its job, and report the others.

        `prepare` is called before each plate whose result is to be replaced.
        """
        for entry in self._folder.state.entries():
            if problem := self._log_ambiguity(entry):
                prepare()
                self._store(entry, PlateResult(PlateRecord(message=problem)))
            elif not self._force and (record := self._current_record(entry)):
                self.counts.unchanged += record.is_ok
                self._report(record)
            else:
                prepare()
                yield entry, self._job(entry)

    def receive(self, entry: PlateEntry, job: PlateJob, result: PlateResult) -> PlateJob | None:
        """Store what a worker returned. Return the plate's next job, if it is not finished."""
        if result.measured:
            settings = self._request.resolve((), job.path).settings
            self.lists.keep(entry, job.path, settings, result.measured)
            self.counts.measured += 1
            return _with_list(job, result.measured)
        if result.asks_about:
            return self._completed(job, result.asks_about)
        if not job.kept and result.record.is_ok and self.lists.is_scan(entry):
            self._folder.state.save_list(entry, None)  # The file is now read as a list.
        self._store(entry, result)
        return None

    def _job(self, entry: PlateEntry) -> PlateJob:
        """Return a plate's first job. That of a small table takes no more than its size and row."""
        plate, n_bytes = self._here / entry.path, 0
        # If the plate or its settings are bad, the worker finds that too, and says why.
        with suppress(OSError):
            n_bytes = plate.stat().st_size
        rows = self._log.excerpt(plate) if self._log else None
        job = PlateJob(plate, rows, self._contents, n_bytes)
        with suppress(InputError):
            if job.log and any(map(names_a_file, job.log.entries(plate))):
                settings = self._request.resolve((), plate).settings
                job = self._completed(job, (settings,))
            if n_bytes > SMALL_FILE_BYTES or may_be_image(plate) or self.lists.is_scan(entry):
                settings = self._request.resolve((), plate).settings
                if not self._force and (kept := self.lists.find(entry, plate, settings)):
                    self.counts.from_kept_lists += 1
                    return _with_list(job, kept)
                return replace(job, need_bytes=file_need_bytes(plate, n_bytes))
        return job

    def _completed(self, job: PlateJob, of_chips: tuple[Settings, ...]) -> PlateJob:
        """Return a job with the rows and the checksums of the files that these settings name."""
        contents = dict(job.contents)
        for settings in of_chips:
            contents |= self._fingerprinter.contents(settings)
        if len(self._contents) < _MOST_SHARED_FILES:  # The next plates may name the same files.
            self._contents = self._contents | contents
        wide_plates = (Path(settings.via.file) for settings in of_chips if settings.via.file)
        rows = self._log.excerpt(job.path, *wide_plates) if self._log else None
        return replace(job, log=rows, contents=contents)

    def _store(self, entry: PlateEntry, result: PlateResult) -> None:
        """Write a plate's result to the output folder, count it, and show its messages."""
        record = result.record
        record.message = with_relative_paths(record.message)
        record.warnings = list(map(with_relative_paths, record.warnings))
        shown = with_relative_paths(str(entry.path))
        if record.message and not record.message.startswith(shown):
            record.message = f"{shown}: {record.message}"
        record = self._folder.store(entry, result)
        self.counts.reduced += record.is_ok
        for warning in record.warnings:
            self._reporter.warn(about(shown, warning))
        self._report(record)

    def _report(self, record: PlateRecord) -> None:
        if not record.is_ok:
            self.counts.failed += 1
            self._reporter.fail(record.message)
        self._reporter.step()

    def _current_record(self, entry: PlateEntry) -> PlateRecord | None:
        """Return the record that is valid for the plate as it is, or None if it needs work.

        This may be the last good record of a failed plate, whose stale files are then restored.
        """
        if (record := entry.record) is None:
            return None
        is_current = partial(self._fingerprinter.is_current, self._here / entry.path, self._request)
        folder, suffixes, before = self._folder, self._suffixes, record.as_json()
        if is_current(record) and folder.has_files(entry.name, record, suffixes):
            if record.as_json() != before:
                folder.state.save_record(entry, record)
            return record
        earlier = PlateRecord.from_json(record.earlier)
        if earlier and is_current(earlier) and folder.restore_stale(entry, earlier, suffixes):
            return earlier
        return None

    def _log_ambiguity(self, entry: PlateEntry) -> str | None:
        """Return an error message if one name in the log could mean several plates.

        Files with one stem in one folder, such as a scan and its list, may share a row.
        """
        if not self._log or self._log.has_path(entry.path):
            return None
        rivals = self._folder.state.same_stem_elsewhere(entry.key)
        if self._log.has_name(name := entry.path.name):
            rivals = (rival for rival in rivals if rival.name.casefold() == name.casefold())
        if next(rivals, None) is None:
            return None
        return (
            "another plate has the same file name. In the log, give each plate's path from the "
            "log's folder."
        )


def _with_list(job: PlateJob, kept: KeptList) -> PlateJob:
    return replace(job, kept=kept, need_bytes=list_need_bytes(len(kept.data)))


def with_relative_paths(message: str) -> str:
    """Shorten the absolute paths in a worker's message that lie under the working folder."""
    if os.sep not in message:
        return message
    here = re.escape(os.getcwd() + os.sep)
    return re.sub(rf"(?<![^\s(']){here}", "", message)
