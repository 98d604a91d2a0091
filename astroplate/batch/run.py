"""Run a batch: list the plates, reduce those that have changed, and write the summary."""

import os
import re
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Protocol

from astroplate.batch.folder import OutputFolder, open_output_folder
from astroplate.batch.listing import PlateListing
from astroplate.batch.naming import assign_names
from astroplate.batch.pools import LocalPool, WorkerPool, reduce_in_pool
from astroplate.batch.record import PlateRecord
from astroplate.batch.state import PlateEntry
from astroplate.batch.work import PlateResult, WorkerOptions, WorkerResources
from astroplate.catalogs.catalogue import Catalogue
from astroplate.errors import InputError
from astroplate.messages import about
from astroplate.plate.camera.file import read_camera
from astroplate.plate.models.registry import model_name
from astroplate.plate.reduction.two_step import wide_request
from astroplate.settings.schema import BUILT_IN
from astroplate.tables import passport_for
from astroplate.tables.checksums import identity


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


@dataclass(frozen=True)
class Batch:
    """What to reduce, where to write the results, and where to run the workers."""

    named: Sequence[Path]  # These are the plates and folders on the command line.
    inputs: Sequence[Path]  # These are the other files that the run reads.
    out_dir: Path
    options: WorkerOptions
    jobs: int = 1
    scheduler: str | None = None
    force: bool = False
    report: bool = False  # A report that exists already is brought up to date even without this.


@dataclass
class BatchCounts:
    """The numbers of plates that were reduced, were unchanged, and failed."""

    reduced: int = 0
    unchanged: int = 0
    failed: int = 0


def run_batch(batch: Batch, reporter: Reporter) -> BatchCounts:
    """Bring the results and summary.csv in the output folder up to date, and count the plates.

    A plate that fails is reported, and the run continues. Bad usage raises `InputError` before any
    result is changed.
    """
    if batch.options.log:
        _check_plain_file(batch.options.log)
    resources = batch.options.open()
    listing = PlateListing(
        batch.named, resources.request.log, batch.out_dir, set(map(identity, batch.inputs))
    )
    listing.check_some_exist()
    about_catalogue = _check_shared_inputs(resources)
    with (
        closing(_pool(batch)) as pool,
        open_output_folder(batch.out_dir, reporter.tell, reporter.warn) as folder,
    ):
        n_plates = folder.state.list_plates(listing)
        lengthened_name = assign_names(folder.state)
        folder.check_overwrites(chain(batch.inputs, folder.state.plates_inside()))
        if batch.report:
            folder.check_report()
        folder.state.commit()
        for remark in (*listing.remarks(), *about_catalogue):
            reporter.tell(remark)
        if lengthened_name:
            reporter.warn(
                f"a plate has the same name as a plate of an earlier run, so its result is "
                f"{batch.out_dir / lengthened_name}.csv. The earlier result is unchanged."
            )
        reporter.start(n_plates)
        coordinator = _Coordinator(batch, resources, folder, reporter, BatchCounts())
        for entry, result in reduce_in_pool(pool, coordinator.plates_to_reduce()):
            coordinator.store(entry, result)
        folder.write_summary()
        if batch.report or folder.has_report():
            from astroplate.batch.report.page import report_text

            folder.write_report(report_text(folder.state.entries(), resources.request))
    return coordinator.counts


def _pool(batch: Batch) -> WorkerPool:
    if batch.scheduler is None:
        return LocalPool(batch.options, batch.jobs)
    from astroplate.batch.cluster import ClusterPool

    return ClusterPool(batch.options, batch.scheduler)


def _check_shared_inputs(resources: WorkerResources) -> tuple[str, ...]:
    """Raise `InputError` for a mistake that would fail every plate, before any result is changed.

    This also indexes a large catalogue before the workers need it. The remarks on the
    catalogue are returned, since a batch prints no summary of each plate.
    """
    settings = resources.request.settings()
    model_name(settings.model)
    passport_for(settings.plate)
    catalogue = None if settings.catalog.file in BUILT_IN["catalog.file"] else settings.catalog.file
    for name in filter(None, (catalogue, settings.via.file, settings.camera.file)):
        _check_plain_file(Path(name))
    if settings.camera.file:
        read_camera(settings.camera.file)
    wide_request(resources.request, settings.via)
    if not catalogue:
        return ()
    opened = resources.loader.open(settings.catalog, settings.gaia, settings.cache, year=None)
    return (opened if isinstance(opened, Catalogue) else opened.sample).remarks


def _check_plain_file(path: Path) -> None:
    """Refuse anything but a regular file. Every worker must read it, which a pipe cannot allow."""
    if not os.path.isfile(path):
        problem = "a batch needs a plain file" if os.path.exists(path) else "no such file"
        raise InputError(
            f"{_with_relative_paths(str(path))}: {problem}. Check the name and the folder."
        )


@dataclass(frozen=True)
class _Coordinator:
    """Decides which plates need work, and stores, counts and reports their results."""

    batch: Batch
    resources: WorkerResources
    folder: OutputFolder
    reporter: Reporter
    counts: BatchCounts
    here: Path = field(default_factory=Path.cwd)

    def plates_to_reduce(self) -> Iterator[tuple[PlateEntry, Path]]:
        """Yield each plate that needs work, with its absolute path, and report the others."""
        for entry in self.folder.state.entries():
            if problem := self._log_ambiguity(entry):
                self.store(entry, PlateResult(PlateRecord(message=problem)))
            elif not self.batch.force and (record := self._current_record(entry)):
                self.counts.unchanged += record.is_ok
                self._report(record)
            else:
                yield entry, self.here / entry.path

    def store(self, entry: PlateEntry, result: PlateResult) -> None:
        """Write a plate's result to the output folder, count it, and show its messages."""
        record = result.record
        record.message = _with_relative_paths(record.message)
        record.warnings = list(map(_with_relative_paths, record.warnings))
        shown = _with_relative_paths(str(entry.path))
        if record.message and not record.message.startswith(shown):
            record.message = f"{shown}: {record.message}"
        record = self.folder.store(entry, result)
        self.counts.reduced += record.is_ok
        for warning in record.warnings:
            self.reporter.warn(about(shown, warning))
        self._report(record)

    def _report(self, record: PlateRecord) -> None:
        if not record.is_ok:
            self.counts.failed += 1
            self.reporter.fail(record.message)
        self.reporter.step()

    def _current_record(self, entry: PlateEntry) -> PlateRecord | None:
        """Return the record that is valid for the plate as it is, or None if it needs work.

        This may be the last good record of a failed plate, whose stale files are then restored.
        """
        if (record := entry.record) is None:
            return None
        is_current = partial(self.resources.fingerprinter.is_current, self.here / entry.path)
        suffixes, before = self.batch.options.suffixes, record.as_json()
        if is_current(record) and self.folder.has_files(entry.name, record, suffixes):
            if record.as_json() != before:
                self.folder.state.save_record(entry, record)
            return record
        earlier = PlateRecord.from_json(record.earlier)
        if earlier and is_current(earlier) and self.folder.restore_stale(entry, earlier, suffixes):
            return earlier
        return None

    def _log_ambiguity(self, entry: PlateEntry) -> str | None:
        """Return an error message if one file name in the log could mean several plates."""
        log = self.resources.request.log
        if log and not log.has_path(entry.path) and self.folder.state.has_same_stem(entry.path):
            return (
                "another plate has the same file name. In the log, give each plate's path from "
                "the log's folder."
            )
        return None


def _with_relative_paths(message: str) -> str:
    """Shorten the absolute paths in a worker's message that lie under the working folder."""
    if os.sep not in message:
        return message
    here = re.escape(os.getcwd() + os.sep)
    return re.sub(rf"(?<![^\s(']){here}", "", message)
