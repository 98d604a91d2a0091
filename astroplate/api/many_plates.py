"""The functions that combine several plates."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from astroplate.api.arguments import PathLike, Plates, as_list, is_path, request_of, warn_of
from astroplate.catalogs.loader import CatalogueLoader
from astroplate.messages import Notes
from astroplate.plate.camera.file import as_yaml
from astroplate.tables import TableSource
from astroplate.tables.files import check_destinations, write_files
from astroplate.tables.formats.astropy_out import to_astropy


def calibrate(
    plates: Plates = (),
    *,
    catalog: TableSource | None = None,
    log: PathLike | None = None,
    output: PathLike | None = None,
    config: PathLike | None = None,
    settings: Mapping[str, Any] | None = None,
) -> dict[str, Any]:
    """Calibrate a camera, as `astroplate calibrate` does, and return the camera file as a dict.

    If `output` is given, the file is also written, for use with `reduce(camera=...)`. Errors and
    warnings are as in `reduce`.
    """
    from astroplate.calibration import report
    from astroplate.calibration.calibrate import calibrate as run_calibration

    request, given = request_of(config, settings, {}, catalog, log)
    sources = request.plates(as_list(plates))
    if output is not None:
        inputs = [Path(path) for path in (*sources, catalog, log, config) if is_path(path)]
        check_destinations({"output": (Path(output), (".yaml", ".yml"))}, inputs)
    calibration = run_calibration(sources, request, given)
    document = report.document(calibration)
    if output is not None:
        write_files({Path(output): as_yaml(document)})
    warn_of(calibration.notes.warnings)
    return document


def propmotion(
    plates: Plates = (),
    *,
    catalog: TableSource | None = None,
    absolute: str | None = None,
    parallax: bool | None = None,
    model: str | None = None,
    log: PathLike | None = None,
    config: PathLike | None = None,
    settings: Mapping[str, Any] | None = None,
) -> Any:
    """Measure proper motions, as `astroplate propmotion` does, and return an astropy Table.

    A plate that is given as a Table has its date in `meta["time"]`. The motions are in mas/yr.
    Errors and warnings are as in `reduce`.
    """
    from astroplate.overlap.propmotion import run_propmotion

    named = {"model": model, "motions.absolute": absolute, "motions.parallax": parallax}
    request, given = request_of(config, settings, named, catalog, log)
    result = run_propmotion(request.plates(as_list(plates)), request, CatalogueLoader(given))
    warn_of(result.warnings)
    return to_astropy(result.table)


def overlap(
    plates: Plates = (),
    *,
    catalog: TableSource | None = None,
    model: str | None = None,
    parallax: bool | None = None,
    camera: PathLike | None = None,
    images: bool = False,
    log: PathLike | None = None,
    config: PathLike | None = None,
    settings: Mapping[str, Any] | None = None,
) -> Any:
    """Solve overlapping plates together, as `astroplate overlap` does, and return an astropy Table.

    A path in `plates` may be a folder, whose TIFF, PNG and JPEG files count if `images` is true.
    The table has a row for each star and the columns of `propmotion`. Its `meta["plates"]` holds a
    dict of figures for each plate, such as the model and the measuring error. Errors and warnings
    are as in `reduce`.
    """
    from astroplate.batch.together import find_plates
    from astroplate.overlap.pipeline import solve_overlap
    from astroplate.overlap.reports.star_table import overlap_table, setting_warnings
    from astroplate.overlap.reports.summary import plate_figures

    named = {"model": model, "motions.parallax": parallax, "camera.file": camera}
    request, given = request_of(config, settings, named, catalog, log)
    others = map(Path, filter(None, (request.settings().catalog.file, log, config)))
    sources = find_plates(as_list(plates), request, others, Notes(), with_pictures=images)
    solution = solve_overlap(sources, request, CatalogueLoader(given))
    warn_of([*solution.notes.warnings, *setting_warnings(solution)])
    table = to_astropy(overlap_table(solution))
    table.meta["plates"] = [vars(figures) for figures in plate_figures(solution)]
    return table
