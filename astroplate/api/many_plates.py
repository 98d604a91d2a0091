"""The functions that combine several plates."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

from astropy.table import Table

from astroplate.api.arguments import (
    CameraLike,
    CatalogueLike,
    PathLike,
    Plates,
    SettingsLike,
    TableLike,
    as_list,
    is_path,
    request_of,
    warn_of,
)
from astroplate.api.outputs import PlotLike, as_files, check_outputs, extra_files, make_plot
from astroplate.catalogs.loader import CatalogueLoader
from astroplate.errors import InputError
from astroplate.messages import Notes
from astroplate.plate.camera.file import as_yaml
from astroplate.plate.input.input_files import input_files
from astroplate.plate.reports import result_suffixes
from astroplate.tables.files import write_files
from astroplate.tables.formats.astropy_out import to_astropy


def calibrate(
    plates: Plates = (),
    *,
    catalog: CatalogueLike | None = None,
    log: TableLike | None = None,
    output: PathLike | None = None,
    plot: PlotLike | None = None,
    config: PathLike | None = None,
    settings: SettingsLike | None = None,
) -> dict[str, Any]:
    """Calibrate a camera, as `astroplate calibrate` does, and return the camera file as a dict.

    The dict can be given to other functions as their `camera`. If `output` is given, the file is
    also written there. `plot` shows the distortion, the residuals and each plate's focal length.
    """
    from astroplate.calibration import report
    from astroplate.calibration.calibrate import calibrate as run_calibration

    request, given = request_of(config, settings, {}, catalog, log)
    sources = request.plates(as_list(plates))
    destination = None if output is None else Path(output)
    check_outputs(plot, request, [*sources, log], {"output": (destination, (".yaml", ".yml"))})
    calibration = run_calibration(sources, request, given)
    document = report.document(calibration)
    if output is not None:
        write_files({Path(output): as_yaml(document)})
    if plot is not None:
        from astroplate.plots.calibration import plot_calibration

        make_plot(plot, plot_calibration, calibration)
    warn_of(calibration.notes.warnings)
    return document


def propmotion(
    plates: Plates = (),
    *,
    catalog: CatalogueLike | None = None,
    absolute: str | None = None,
    parallax: bool | None = None,
    model: str | None = None,
    log: TableLike | None = None,
    plot: PlotLike | None = None,
    config: PathLike | None = None,
    settings: SettingsLike | None = None,
) -> Table:
    """Measure proper motions, as `astroplate propmotion` does.

    A plate that is given as a Table has its date in `meta["time"]`. `absolute` says how the motions
    are made absolute: "catalog", "direct", "indirect", "galaxies" or "none". With `parallax`,
    parallaxes are fitted too.

    The result has a row for each star, with motions in mas/yr, and can be used as a `catalog`.
    `plot` shows the motions.
    """
    from astroplate.overlap.propmotion import run_propmotion

    named = {"model": model, "motions.absolute": absolute, "motions.parallax": parallax}
    request, given = request_of(config, settings, named, catalog, log)
    sources = request.plates(as_list(plates))
    check_outputs(plot, request, [*sources, log])
    result = run_propmotion(sources, request, CatalogueLoader(given))
    if plot is not None:
        from astroplate.plots.motions import plot_motions

        make_plot(plot, plot_motions, result)
    warn_of(result.warnings)
    return to_astropy(result.table)


def overlap(
    plates: Plates = (),
    *,
    catalog: CatalogueLike | None = None,
    model: str | None = None,
    parallax: bool | None = None,
    camera: CameraLike | None = None,
    images: bool = False,
    log: TableLike | None = None,
    out_dir: PathLike | None = None,
    also: str | Iterable[str] = (),
    plot: PlotLike | None = None,
    config: PathLike | None = None,
    settings: SettingsLike | None = None,
) -> Table:
    """Solve overlapping plates together, as `astroplate overlap` does.

    A path in `plates` may be a folder, whose TIFF, PNG and JPEG files count if `images` is true.
    The table has a row for each star and the columns of `propmotion`. Its `meta["plates"]` holds a
    dict of figures for each plate, such as the model and the measuring error. `plot` shows the
    plates on the sky, a map of the errors, and the residuals between plates.

    With `out_dir`, each plate's table and summary.csv are written to that folder. `also` asks for
    more files there, as in `reduce_batch`.
    """
    from astroplate.batch.together import JointFolder, find_plates
    from astroplate.overlap.pipeline import solve_overlap
    from astroplate.overlap.reports.star_table import overlap_table, setting_warnings
    from astroplate.overlap.reports.summary import plate_figures

    named = {"model": model, "motions.parallax": parallax, "camera.file": camera}
    request, given = request_of(config, settings, named, catalog, log)
    inputs, kinds = input_files(request.settings(), config, log), extra_files(also)
    destination, folder, notes = None if out_dir is None else Path(out_dir), None, Notes()
    sources = find_plates(as_list(plates), request, inputs, Notes(), destination, images)
    if destination:
        outputs = [Path(plot)] if is_path(plot) else []
        names = (destination, result_suffixes(kinds), as_files(sources), inputs, outputs)
        folder = JointFolder(*names, notes.inform, notes.warn)
        folder.check()
    elif kinds:
        raise InputError("also asks for a file for each plate. Give out_dir for those files.")
    check_outputs(plot, request, [*sources, log])
    solution = solve_overlap(sources, request, CatalogueLoader(given), with_fits=bool(folder))
    if plot is not None:
        from astroplate.plots.overlap import plot_overlap

        make_plot(plot, plot_overlap, solution)
    failures = folder.write(solution) if folder else []
    warn_of([*solution.notes.warnings, *setting_warnings(solution), *notes.warnings, *failures])
    table = to_astropy(overlap_table(solution))
    table.meta["plates"] = [vars(figures) for figures in plate_figures(solution)]
    return table
