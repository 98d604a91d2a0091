"""Run a batch: list the plates, reduce those that have changed, and write the summary."""

import os
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass
from functools import cache, partial
from itertools import chain
from pathlib import Path

from astroplate.batch.coordinator import BatchCounts, Coordinator, Reporter, with_relative_paths
from astroplate.batch.folder import OutputFolder, open_output_folder
from astroplate.batch.jobs import WorkerOptions
from astroplate.batch.listing import PlateListing, input_identities
from astroplate.batch.memory.available import available_bytes
from astroplate.batch.memory.budget import ProcessBudget
from astroplate.batch.naming import assign_names
from astroplate.batch.pools import LocalPool, WorkerPool, run_in_pool
from astroplate.errors import InputError, count, listed
from astroplate.plate.models.registry import model_name
from astroplate.settings import Request, Settings
from astroplate.settings.schema import BUILT_IN
from astroplate.settings.wide_plate import wide_request
from astroplate.tables import TableSource, passport_for
from astroplate.tables.files import STATE_FOLDER
from astroplate.tables.log import read_log


@dataclass(frozen=True)
class Batch:
    """What to reduce, where to write the results, and where to run the workers."""

    named: Sequence[Path]  # These are the plates and folders on the command line.
    inputs: Sequence[Path]  # These are the other files that the run reads.
    out_dir: Path
    options: WorkerOptions
    log: TableSource | None = None  # It is a Path, or a table in memory.
    images: bool = False  # If true, the TIFF, PNG and JPEG files in a folder are plates too.
    jobs: int = 1
    scheduler: str | None = None
    force: bool = False
    report: bool = False  # A report that exists already is brought up to date even without this.


def run_batch(batch: Batch, reporter: Reporter) -> BatchCounts:
    """Bring the results and summary.csv in the output folder up to date, and count the plates.

    A plate that fails is reported, and the run continues. Bad usage raises `InputError` before any
    result is changed.
    """
    if isinstance(log := batch.log, Path):
        _check_plain_file(log := log.absolute())
    request = batch.options.request.with_log(log, read_log)
    others = input_identities(batch.inputs)
    listing = PlateListing(batch.named, request.log, batch.out_dir, others, batch.images)
    listing.check_some_exist()
    _check_shared_inputs(request)
    # The catalogue is opened only if a plate needs work, but a bad one must not create a folder.
    check_catalogue = cache(partial(_check_catalogue, request.settings(), reporter))
    if not os.path.isdir(batch.out_dir / STATE_FOLDER):
        check_catalogue()
    with (
        closing(_pool(batch, reporter)) as pool,
        open_output_folder(batch.out_dir, reporter.tell, reporter.warn) as folder,
    ):
        n_plates = folder.state.list_plates(listing)
        lengthened_name = assign_names(folder.state)
        folder.check_overwrites(chain(batch.inputs, folder.state.plates_inside()))
        if batch.report:
            folder.check_report()
        folder.state.commit()
        for remark in listing.remarks():
            reporter.tell(remark)
        if lengthened_name:
            reporter.warn(
                f"a plate has the same name as a plate of an earlier run, so its result is "
                f"{batch.out_dir / lengthened_name}.csv. The earlier result is unchanged."
            )
        reporter.start(n_plates)
        suffixes = batch.options.suffixes
        coordinator = Coordinator(request, suffixes, folder, reporter, force=batch.force)
        jobs = coordinator.jobs(check_catalogue)
        run_in_pool(pool, jobs, coordinator.receive, _budget(batch, reporter))
        folder.state.commit()
        coordinator.lists.remove_superseded()
        folder.write_summary()
        if batch.report or folder.has_report():
            _write_report(folder, request, reporter)
    return coordinator.counts


def _write_report(folder: OutputFolder, request: Request, reporter: Reporter) -> None:
    """Write index.html, and name the first few plates that it shows as suspicious."""
    from astroplate.batch.report.page import report_text
    from astroplate.batch.report.survey import ArchiveSurvey

    survey = ArchiveSurvey(folder.state.entries(), request)
    folder.write_report(report_text(survey))
    if names := survey.suspicious_names():
        plates = count(len(names), "suspicious plate")
        reporter.tell(f"{plates}: {listed(names, 5)}. The report gives the reasons.")


def _pool(batch: Batch, reporter: Reporter) -> WorkerPool:
    if batch.scheduler is None:
        return LocalPool(batch.options, batch.jobs)
    from astroplate.batch.cluster import ClusterPool

    return ClusterPool(batch.options, batch.scheduler, reporter.tell)


def _budget(batch: Batch, reporter: Reporter) -> ProcessBudget | None:
    """Return the memory budget of local workers. One job needs none, and a cluster has its own."""
    if batch.jobs == 1 or (n_bytes := available_bytes()) is None:
        return None
    return ProcessBudget(n_bytes, batch.jobs, reporter.tell)


def _check_shared_inputs(request: Request) -> None:
    """Raise `InputError` for a mistake in the settings that would fail every plate."""
    settings = request.settings()
    model_name(settings.model)
    passport_for(settings.plate)
    if (catalogue := _catalogue_path(settings)) and not os.path.isdir(catalogue):
        _check_plain_file(Path(catalogue))
    for name in filter(None, (settings.via.file, settings.camera.file)):
        _check_plain_file(Path(name))
    if settings.camera.file:
        from astroplate.plate.camera.file import read_camera

        read_camera(settings.camera.file)
    wide_request(request, settings.via)


def _catalogue_path(settings: Settings) -> str | None:
    return None if settings.catalog.file in BUILT_IN["catalog.file"] else settings.catalog.file


def _check_catalogue(settings: Settings, reporter: Reporter) -> None:
    """Raise `InputError` if the catalogue cannot be read, and index a large one for the workers.

    The remarks on the catalogue are shown, since a batch prints no summary of each plate.
    """
    if not _catalogue_path(settings):
        return
    from astroplate.catalogs.catalogue import Catalogue
    from astroplate.catalogs.loader import CatalogueLoader

    opened = CatalogueLoader().open(settings.catalog, settings.gaia, settings.cache, year=None)
    for remark in (opened if isinstance(opened, Catalogue) else opened.sample).remarks:
        reporter.tell(remark)


def _check_plain_file(path: Path) -> None:
    """Refuse anything but a regular file. Every worker must read it, which a pipe cannot allow."""
    if not os.path.isfile(path):
        problem = "a batch needs a plain file" if os.path.exists(path) else "no such file"
        raise InputError(
            f"{with_relative_paths(str(path))}: {problem}. Check the name and the folder."
        )
