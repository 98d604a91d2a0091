"""The work of a worker: measure scans or reduce plates, and return the bytes of their files."""

import os
import traceback
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

import numpy as np

from astroplate.arrays import rms, rows_of
from astroplate.batch.fingerprint import Fingerprinter
from astroplate.batch.jobs import KeptList, PlateJob, PlateResult, WorkerOptions
from astroplate.batch.record import PlateRecord
from astroplate.batch.report.facts import solved_facts, stated_facts
from astroplate.batch.scans.measured_scan import MeasuredScan
from astroplate.catalogs.loader import CatalogueLoader
from astroplate.errors import InputError, UntrustedError, explained
from astroplate.notation.limits import MB
from astroplate.plate.input.exposures import exposures_of_chips, with_settings
from astroplate.plate.input.plate_table import read_list, without_pointing
from astroplate.plate.mosaic.pipeline import reduce_file
from astroplate.plate.reduction.result import ReducedPlate
from astroplate.plate.reports.mosaic_wcs import plate_wcs
from astroplate.plate.reports.result_table import plate_table
from astroplate.plate.reports.solution_file import as_json, plate_solution
from astroplate.plots.backdrop import Backdrop
from astroplate.settings import Settings
from astroplate.settings.schema import BUILT_IN
from astroplate.tables.checksums import settled_stamp, stamp_of
from astroplate.tables.writing import TABLE_SUFFIXES, render
from astroplate.units import ARCSEC
from astroplate.version import __version__


@lru_cache(2)
def _resources_for(_: WorkerOptions) -> tuple[CatalogueLoader, Fingerprinter]:
    """Return what a process reuses from plate to plate in one run: catalogues and checksums."""
    return CatalogueLoader(), Fingerprinter()


def work(options: WorkerOptions, jobs: Sequence[PlateJob]) -> list[PlateResult]:
    """Do the jobs, and return a result for each, in order.

    A plate's failure goes in its record. Only a problem that would fail every plate is raised.
    """
    if options.version != __version__:
        raise InputError(
            f"a worker has astroplate {__version__}, but the command has {options.version}. "
            "Install the same version on every worker."
        )
    return [_try_plate(options, job) for job in jobs]


def _try_plate(options: WorkerOptions, job: PlateJob) -> PlateResult:
    """Do one job, and turn any exception into a failed record.

    An untrusted plate keeps its fingerprint, because it would fail in the same way again.
    """
    record = PlateRecord(stamp=job.kept.stamp if job.kept else stamp_of(job.path))
    try:
        return _advance(options, job, record)
    except UntrustedError as error:
        record.message = str(error)
    except Exception as error:
        if os.environ.get("ASTROPLATE_DEBUG") and not isinstance(error, InputError):
            traceback.print_exc()
        record.message, record.recipe = explained(error), None
    return PlateResult(record)


def _advance(options: WorkerOptions, job: PlateJob, record: PlateRecord) -> PlateResult:
    """Measure a scan that has no list yet, or reduce a plate.

    `record` is filled in step by step, so that a failure leaves in it what was already known.
    """
    plate, request = job.path, replace(options.request, log=job.log)
    if plate.exists() and not (plate.is_file() or plate.is_dir()):
        raise InputError(f"{plate} is a pipe or a device. Save the plate in a file.")
    unheaded, scan = request.resolve((), plate), None
    loader, fingerprinter = _resources_for(options)
    if job.kept:
        scan, record.sha256 = MeasuredScan.from_bytes(job.kept.data, plate), job.kept.sha256
    if scan and scan.refusal and not _lacks_files(job, unheaded.settings):
        # A blank or corrupt scan would fail in the same way again, so it gets a fingerprint.
        record.recipe = fingerprinter.of(plate, unheaded.settings, request, job.contents)
        raise UntrustedError(str(scan.refusal))
    tables = scan.tables(unheaded.settings) if scan else read_list(plate, unheaded.settings)
    if tables is None:
        return PlateResult(record, measured=_measured(plate, unheaded.settings))
    chips = with_settings(list(map(without_pointing, tables)), plate, request, unheaded)
    if any(_lacks_files(job, own.settings) for _, own in chips):
        return PlateResult(record, asks_about=tuple(own.settings for _, own in chips))

    table, resolved = chips[0]
    # The fingerprint is taken before the files that it covers are read, so that the next run sees
    # a change that is made during this reduction.
    record.recipe = fingerprinter.of(plate, resolved.settings, request, job.contents)
    record.sha256, record.header = table.sha256, [(e.key, e.value) for e in table.header]
    record.facts = stated_facts(table, resolved.settings)

    reduced = reduce_file(exposures_of_chips(chips), request, loader)
    backdrop = scan.backdrop() if scan and ".png" in options.suffixes else None
    files, file_warnings = result_files(reduced, options.suffixes, backdrop)
    _describe(reduced, record)
    record.warnings += file_warnings
    return PlateResult(record, files)


def _lacks_files(job: PlateJob, settings: Settings) -> bool:
    """Return whether a job lacks a wide-field plate's row of the log, or a catalogue's checksum.

    A plate's header may name either. A small catalogue is hashed sooner than it is asked about.
    """
    wide, catalogue = settings.via.file, settings.catalog.file
    if wide and job.log and Path(wide) not in job.log.plates:
        return True
    if not catalogue or catalogue in job.contents or catalogue in BUILT_IN["catalog.file"]:
        return False
    return os.path.isdir(catalogue) or (
        os.path.isfile(catalogue) and Path(catalogue).stat().st_size > MB
    )


def _measured(plate: Path, settings: Settings) -> KeptList:
    """Measure a scan. One that changes meanwhile is refused, as its list would fit no checksum."""
    stamp, before = settled_stamp(plate), stamp_of(plate, is_ours=True)
    scan = MeasuredScan.of(plate, settings)
    if stamp_of(plate, is_ours=True) != before:
        raise InputError(f"{plate}: it changed while it was measured. Run the command again.")
    return KeptList(scan.as_bytes(), stamp, scan.sha256)


def _describe(reduced: ReducedPlate, record: PlateRecord) -> None:
    """Enter the figures and the warnings of a reduced plate in its record."""
    # A mosaic is described by all its chips, and a plate of several exposures by the first.
    parts = reduced.exposures if reduced.is_mosaic else reduced.exposures[:1]
    residuals = np.concatenate([rows_of(part.residuals_rad, part.is_reference) for part in parts])
    models = Counter(part.fitted.map.model.name for part in parts if not part.borrowing)
    record.model, record.rms_arcsec = models.most_common(1)[0][0], rms(residuals) / ARCSEC
    record.n_reference = len(residuals)
    record.warnings = reduced.failures + reduced.warnings
    record.facts |= solved_facts(reduced)
    record.is_ok = True


def result_files(
    reduced: ReducedPlate, suffixes: tuple[str, ...], backdrop: Backdrop | None = None
) -> tuple[dict[str, bytes], list[str]]:
    """Return the content of each result file by its extension, and any warnings about them."""
    table = plate_table(reduced)
    files = {end: render(table, Path(f"result{end}")) for end in suffixes if end in TABLE_SUFFIXES}
    if ".json" in suffixes:
        files[".json"] = as_json(plate_solution(reduced))
    warnings = []
    for suffix in (".wcs", ".head"):
        if suffix in suffixes:
            header = plate_wcs(reduced, f"--also {suffix[1:]}", suffix)
            files[suffix] = header.content
            warnings += [] if header.agreement.is_exact else [header.agreement.report()]
    if ".png" in suffixes:
        from astroplate.batch.report.plot import plate_plot

        files[".png"], about_plot = plate_plot(reduced, backdrop)
        warnings += about_plot
    return files, list(dict.fromkeys(warnings))
