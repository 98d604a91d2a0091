"""The function that reduces a batch of plates into a folder."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

from astropy.table import Table

from astroplate.api.arguments import (
    MeasuredLike,
    PathLike,
    PositionLike,
    SettingsLike,
    TableLike,
    TimeLike,
    as_list,
    is_path,
    number_of_jobs,
    request_of,
    warn_of,
)
from astroplate.api.outputs import as_files, extra_files
from astroplate.errors import InputError, count
from astroplate.plate.input.input_files import input_files
from astroplate.plate.reports import result_suffixes
from astroplate.process import one_thread_in_workers
from astroplate.settings import as_text
from astroplate.tables.formats.astropy_out import to_astropy


def reduce_batch(
    plates: PathLike | Iterable[PathLike] | None,
    out_dir: PathLike,
    *,
    catalog: PathLike | None = None,
    model: str | None = None,
    time: TimeLike | None = None,
    centre: PositionLike | None = None,
    scale: MeasuredLike | None = None,
    camera: PathLike | None = None,
    via: PathLike | None = None,
    log: TableLike | None = None,
    images: bool = False,
    also: str | Iterable[str] = (),
    report: bool = False,
    jobs: int = 1,
    scheduler: str | None = None,
    force: bool = False,
    config: PathLike | None = None,
    settings: SettingsLike | None = None,
) -> Table:
    """Reduce many plates into the folder `out_dir`, as `astroplate reduce --out-dir` does.

    `plates` holds the paths of plates or of folders. If it is None, the plates in `log` are
    reduced. The TIFF, PNG and JPEG files in a folder count only if `images` is true. A second run
    reduces only the plates for which something has changed, unless `force` is true. For that
    reason the plates, `catalog`, `camera` and `via` must be files.

    Each plate gets a CSV file. `also` asks for more: any of "fits", "ecsv", "vot", "json", "wcs",
    "head" and "png". With `report`, the folder gets the page index.html. `jobs` plates are reduced
    in parallel, or else the Dask cluster at the address `scheduler` is used.

    The result has the columns of summary.csv, with a row for each plate. A plate that fails has
    the status "failed", and one warning counts such plates. `meta["counts"]` says how many plates
    were reduced, were unchanged and failed. `meta["remarks"]` holds what else the command would
    print, such as which files were ignored.
    """
    from astroplate.batch.folder import read_summary
    from astroplate.batch.jobs import WorkerOptions
    from astroplate.batch.run import Batch, run_batch

    for name, source in {"catalog": catalog, "camera": camera, "via": via}.items():
        if source is not None and not is_path(source):
            raise InputError(f"a batch reads its {name} from a file. Save it, and give the path.")
    if (jobs := number_of_jobs(jobs)) > 1 and scheduler:
        raise InputError("a cluster has its own workers. Give jobs or scheduler, not both.")
    named = {"model": model, "plate.time": time, "plate.centre": centre, "plate.scale": scale}
    named |= {"camera.file": camera, "via.file": via}
    request, _ = request_of(config, settings, named, catalog, None)
    batch = Batch(
        named=as_files(as_list(plates)),
        inputs=input_files(request.settings(), config, log),
        out_dir=Path(out_dir),
        options=WorkerOptions.of(request, result_suffixes(extra_files(also))),
        log=Path(log) if is_path(log) else log,
        images=images,
        jobs=jobs,
        scheduler=scheduler,
        force=force,
        report=report,
    )
    with one_thread_in_workers():
        counts = run_batch(batch, messages := _BatchMessages())
    warn_of(messages.warnings)
    if failures := messages.failures:
        failed = f"{count(len(failures), 'plate')} failed; the column message says why."
        warn_of([f"{failed} {min(failures)}"])
    table = to_astropy(read_summary(batch.out_dir, as_text(request.settings())))
    table.meta |= {"counts": vars(counts), "remarks": messages.remarks}
    return table


@dataclass
class _BatchMessages:
    """A batch's `Reporter` that keeps the messages, and shows nothing."""

    remarks: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    failures: list[str] = field(default_factory=list)

    def tell(self, remark: str) -> None:
        self.remarks.append(remark)

    def warn(self, warning: str) -> None:
        self.warnings.append(warning)

    def fail(self, failure: str) -> None:
        self.failures.append(failure)

    def start(self, n_plates: int) -> None:
        """Show no progress."""

    def step(self) -> None:
        """Show no progress."""
