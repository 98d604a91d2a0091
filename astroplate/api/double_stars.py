"""The functions for double stars."""

from collections.abc import Iterable, Mapping
from numbers import Integral
from typing import Any

from astroplate.api.arguments import PathLike, Plates, as_list, request_of, warn_of
from astroplate.catalogs.loader import CatalogueLoader
from astroplate.errors import InputError
from astroplate.messages import Notes
from astroplate.tables import TableSource
from astroplate.tables.formats.astropy_out import to_astropy


def doubles_measure(
    plates: Plates = (),
    *,
    by: str | None = None,
    camera: PathLike | None = None,
    catalog: TableSource | None = None,
    log: PathLike | None = None,
    config: PathLike | None = None,
    settings: Mapping[str, Any] | None = None,
) -> Any:
    """Measure double stars on plates, as `astroplate doubles measure` does.

    The result is an astropy Table of position angles in degrees and separations in arcsec.
    """
    from astroplate.doubles.measuring.measures import measure_plates

    named = {"doubles.by": by, "camera.file": camera}
    request, given = request_of(config, settings, named, catalog, log)
    sources, notes = request.plates(as_list(plates)), Notes()
    table = measure_plates(sources, request, CatalogueLoader(given), notes)
    warn_of(notes.warnings)
    return to_astropy(table)


def doubles_orbit(
    measures: TableSource | Iterable[TableSource] | None = None,
    *,
    method: str | None = None,
    parallax: float | str | None = None,
    mass: float | str | None = None,
    rv: float | str | None = None,
    position: str | tuple[float, float] | None = None,
    samples: bool = False,
    jobs: int = 1,
    config: PathLike | None = None,
    settings: Mapping[str, Any] | None = None,
) -> Any:
    """Compute orbits, as `astroplate doubles orbit` does, and return an astropy Table.

    `parallax` is in mas, `mass` in solar masses and `rv` in km/s. Give a value with its error as
    text, such as "296+-6". With `samples`, the table holds orbits drawn at random from the
    solution. `measures` may be a list, such as a table of positions and a table of velocities.

    `jobs` pairs are solved in parallel, with the same result as from one job. A pair that fails
    is a warning. If every pair fails, the first pair's error is raised.
    """
    from astroplate.doubles.reports.solved import Solved, WantedReports

    if not isinstance(jobs, Integral) or jobs < 1:
        raise InputError(f"jobs is {jobs!r}. Give a whole number, 1 or more.")
    given = {"method": method, "parallax": parallax, "mass": mass, "rv": rv, "position": position}
    named = {f"doubles.{key}": value for key, value in given.items()}
    request, _ = request_of(config, settings, named, None, None)
    name = "samples" if samples else "orbits"
    solved = Solved.of(as_list(measures), request, WantedReports((name,)), int(jobs))
    if not solved.reports:
        warn_of(list(map(str, solved.failures[1:])))
        raise solved.failures[0]
    warn_of([*solved.warnings, *map(str, solved.failures)])
    return to_astropy(solved.table(name))


def doubles_ephem(
    orbits: TableSource,
    epochs: str | float | Iterable[float],
    *,
    besselian: bool = False,
    settings: Mapping[str, Any] | None = None,
) -> Any:
    """Predict the positions of double stars from orbits, as `astroplate doubles ephem` does.

    `epochs` holds one or more years, or is text such as "2030:2050:10". The years are Besselian if
    either `besselian` or the setting `doubles.besselian` is true. The result is an astropy Table of
    position angles in degrees and separations in arcsec.
    """
    from astroplate.doubles.reports.ephemeris import ephemeris

    years = epochs if isinstance(epochs, str) else as_list(epochs)
    # False is the default, and a default must not override `settings`.
    named = {"doubles.epochs": years, "doubles.besselian": besselian or None}
    request, _ = request_of(None, settings, named, None, None)
    table = ephemeris(orbits, request.settings(), notes := Notes())
    warn_of(notes.warnings)
    return to_astropy(table)
