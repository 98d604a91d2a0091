"""The work of a worker: reduce plates, and return the bytes of their result files."""

import os
import traceback
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from pathlib import Path

import numpy as np

from astroplate.arrays import rms, rows_of
from astroplate.batch.fingerprint import Fingerprinter
from astroplate.batch.record import PlateRecord
from astroplate.batch.report.facts import solved_facts, stated_facts
from astroplate.catalogs.loader import CatalogueLoader
from astroplate.errors import InputError, UntrustedError, explained
from astroplate.plate.input.exposures import exposures_of_chips, read_with_settings
from astroplate.plate.mosaic.pipeline import reduce_file
from astroplate.plate.reduction.result import ReducedPlate
from astroplate.plate.reports.mosaic_wcs import plate_wcs
from astroplate.plate.reports.result_table import plate_table
from astroplate.plate.reports.solution_file import as_json, plate_solution
from astroplate.plots.backdrop import Backdrop
from astroplate.settings import Request
from astroplate.tables.checksums import stamp_of
from astroplate.tables.log import read_log
from astroplate.tables.writing import TABLE_SUFFIXES, render
from astroplate.units import ARCSEC
from astroplate.version import __version__


@dataclass(frozen=True)
class WorkerOptions:
    """The options of a run as they are sent to a worker. They are small, and paths are absolute."""

    request: Request = field(compare=False)  # It has no log. Each worker reads `log` once.
    log: Path | None
    suffixes: tuple[str, ...]  # Each plate gets a result file with each of these extensions.
    version: str = __version__
    # A cluster's worker outlives a run. The token stops it reusing an earlier run's resources.
    token: bytes = field(default_factory=lambda: os.urandom(8))

    @classmethod
    def of(cls, request: Request, log: Path | None, suffixes: tuple[str, ...]) -> "WorkerOptions":
        """Build the options with absolute paths, since a worker may run in another folder."""
        config, command_line = (
            tuple(replace(entry, folder=(entry.folder or Path()).absolute()) for entry in entries)
            for entries in (request.config, request.command_line)
        )
        return cls(
            Request(request.config_path, config, command_line), log and log.absolute(), suffixes
        )

    def open(self) -> "WorkerResources":
        """Read the log, and set up the caches that the plates of this run share."""
        request = self.request.with_log(self.log, read_log)
        return WorkerResources(request, CatalogueLoader(), Fingerprinter(request))


@dataclass(frozen=True)
class WorkerResources:
    """What a process reuses from plate to plate: the log, open catalogues and checksums."""

    request: Request
    loader: CatalogueLoader
    fingerprinter: Fingerprinter


@dataclass(frozen=True)
class PlateResult:
    """What a worker returns for one plate: its record, and its files unless it failed."""

    record: PlateRecord
    files: dict[str, bytes] = field(default_factory=dict)  # The keys are extensions.


_resources_for = lru_cache(2)(WorkerOptions.open)


def work(options: WorkerOptions, plates: Sequence[Path]) -> list[PlateResult]:
    """Reduce the plates, and return a result for each, in order.

    A plate's failure goes in its record. Only a problem that would fail every plate is raised.
    """
    if options.version != __version__:
        raise InputError(
            f"a worker has astroplate {__version__}, but the command has {options.version}. "
            "Install the same version on every worker."
        )
    return [_try_plate(_resources_for(options), plate, options.suffixes) for plate in plates]


def _try_plate(resources: WorkerResources, plate: Path, suffixes: tuple[str, ...]) -> PlateResult:
    """Reduce one plate, and turn any exception into a failed record.

    An untrusted plate keeps its fingerprint, because it would fail in the same way again.
    """
    record = PlateRecord(stamp=stamp_of(plate))
    try:
        files = _reduce(resources, plate, suffixes, record)
        return PlateResult(record, files)
    except UntrustedError as error:
        record.message = str(error)
    except Exception as error:
        if os.environ.get("ASTROPLATE_DEBUG") and not isinstance(error, InputError):
            traceback.print_exc()
        record.message, record.recipe = explained(error), None
    return PlateResult(record)


def _reduce(
    resources: WorkerResources, plate: Path, suffixes: tuple[str, ...], record: PlateRecord
) -> dict[str, bytes]:
    """Reduce one plate and return its files. `record` is filled in step by step, so that a failure
    leaves in it what was already known.
    """
    if plate.exists() and not (plate.is_file() or plate.is_dir()):
        raise InputError(f"{plate} is a pipe or a device. Save the plate in a file.")
    chips = read_with_settings(plate, resources.request)
    table, resolved = chips[0]
    # The fingerprint is taken before the files that it covers are read, so that the next run sees
    # a change that is made during this reduction.
    record.recipe = resources.fingerprinter.of(plate, resolved.settings)
    record.sha256, record.header = table.sha256, [(e.key, e.value) for e in table.header]
    record.facts = stated_facts(table, resolved.settings)

    reduced = reduce_file(exposures_of_chips(chips), resources.request, resources.loader)
    files, file_warnings = result_files(reduced, suffixes)
    # A mosaic is described by all its chips, and a plate of several exposures by the first.
    parts = reduced.exposures if reduced.is_mosaic else reduced.exposures[:1]
    residuals = np.concatenate([rows_of(part.residuals_rad, part.is_reference) for part in parts])
    models = Counter(part.fitted.map.model.name for part in parts if not part.borrowing)
    record.model, record.rms_arcsec = models.most_common(1)[0][0], rms(residuals) / ARCSEC
    record.n_reference = len(residuals)
    record.warnings = reduced.failures + reduced.warnings + file_warnings
    record.facts |= solved_facts(reduced)
    record.is_ok = True
    return files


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
