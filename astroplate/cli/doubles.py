"""The commands `astroplate doubles measure`, `orbit` and `ephem`."""

from pathlib import Path
from typing import Any

import click

from astroplate.cli.options import (
    FILE,
    log_option,
    output_option,
    plot_option,
    shared_options,
    shortcuts,
)
from astroplate.cli.run import Run
from astroplate.plots import MOST_PLOTTED_PAIRS, PLOT_SUFFIXES

_MEASURE_EXAMPLE = """\b
Example:
  astroplate doubles measure plate*.csv -c refractor.yaml --by year -o measures.csv
"""
_ORBIT_EXAMPLE = """\b
Example:
  astroplate doubles orbit measures.csv --parallax 296+-1 --mass 1+-0.1 --plot orbit.png
"""
_EPHEM_EXAMPLE = """\b
Example:
  astroplate doubles ephem orb6orbits.txt --epochs 2023:2027:1 --besselian
"""


@click.group(epilog=_ORBIT_EXAMPLE)
def doubles() -> None:
    """Measure double stars, and compute orbits and ephemerides."""


@doubles.command(epilog=_MEASURE_EXAMPLE)
@click.argument("plates", type=FILE, nargs=-1, metavar="PLATE...")
@shortcuts("exact_scale", "camera", "known_stars", "time", "position", "name", "by")
@log_option
@shared_options
def measure(plates: tuple[Path, ...], **shared: Any) -> None:
    """Measure position angles and separations on plates.

    Each PLATE is a table of measured x and y. The scale comes from --scale or --camera, or else
    from three or more known stars: rows with ra and dec, or stars of --catalog. North comes from a
    star trail, from known stars, or from a pair of known position angle. The position angle θ is
    in degrees, and the separation ρ is in arcsec.
    """
    from astroplate.catalogs.loader import CatalogueLoader
    from astroplate.doubles.measuring.measures import measure_plates
    from astroplate.messages import Notes

    run, notes = Run.of(shared), Notes()
    request = run.request()
    sources = request.plates(plates)
    run.check(request, sources)
    run.deliver(measure_plates(sources, request, CatalogueLoader(), notes), {})
    run.report(notes)


@doubles.command(epilog=_ORBIT_EXAMPLE)
@click.argument("measures", type=FILE, required=False)
@click.argument("more", type=FILE, nargs=-1)
@shortcuts("method", "orbit_parallax", "mass", "rv", "position", "name", "besselian")
@output_option(
    "--samples",
    "Write orbits drawn at random from the solution, all of equal weight, to a table such as "
    "draws.csv.",
)
@output_option(
    "--residuals",
    "Write the residuals of each measure, observed minus computed, to a table such as "
    "residuals.csv.",
)
@output_option(
    "--budget",
    "For the method amp, write how the error of each input changes the elements, to a table such "
    "as budget.csv.",
)
@plot_option("the orbit and the measures")
@click.option(
    "-j",
    "--jobs",
    type=click.IntRange(1),
    default=1,
    metavar="N",
    help="Solve this number of pairs in parallel, such as 4. The default is 1.",
)
@shared_options
def orbit(
    measures: Path | None, more: tuple[Path, ...], plot: Path | None, jobs: int, **shared: Any
) -> int:
    """Compute the orbits of double stars from their measures.

    MEASURES is a table with the columns epoch (years), theta (degrees) and rho (arcsec), the reply
    to a WDS data request, or a file of orbitize!, orvara or Tokovinin's programs. MORE files may
    follow, such as a table of radial velocities. All may be left out if the config gives apparent
    motion parameters. An optical pair gets linear elements in place of an orbit.
    """
    from astroplate.doubles.reports.solved import Solved, WantedReports
    from astroplate.tables.writing import TABLE_SUFFIXES, render

    extras = {name: shared.pop(name) for name in ("samples", "residuals", "budget")}
    run = Run.of(shared)
    request = run.request()
    sources = [measures, *more] if measures else []
    outputs = {f"--{name}": (path, TABLE_SUFFIXES) for name, path in extras.items()}
    run.check(request, sources, outputs | {"--plot": (plot, PLOT_SUFFIXES)})

    paths = {name: path for name, path in extras.items() if path}
    wanted = WantedReports(("orbits", *paths), run.verbose, keeps_solutions=bool(plot))
    solved = Solved.of(sources, request, wanted, jobs)
    failures = list(solved.failures)
    if not solved.reports:
        run.fail(map(str, failures))
        return min(failure.exit_code for failure in failures)
    tables = {path: solved.table(name) for name, path in paths.items()}
    files = {path: render(table, path) for path, table in tables.items()}
    if plot:
        from astroplate.plots.orbit import orbits_file

        if image := orbits_file(solved.solutions, plot, failures):
            files[plot] = image
    run.deliver(solved.table("orbits"), files)
    run.tell(solved.summary)
    if plot and len(solved.reports) > MOST_PLOTTED_PAIRS:
        shown = f"The plot shows the first {MOST_PLOTTED_PAIRS} pairs."
        run.tell([f"{shown} Choose another with --name."])
    run.warn(solved.warnings)
    run.warn(
        f"{path} has no rows, because no pair was solved by the method amp."
        for path, table in tables.items()
        if not len(table)
    )
    return run.fail(map(str, failures))


@doubles.command(epilog=_EPHEM_EXAMPLE)
@click.argument("orbits", type=FILE)
@shortcuts("epochs", "position", "name", "besselian")
@shared_options
def ephem(orbits: Path, **shared: Any) -> None:
    """Predict position angles and separations from orbits.

    ORBITS is a table of orbital elements, a file that `doubles orbit --samples` wrote, or
    orb6orbits.txt of the Sixth Orbit Catalog. The position angle θ is in degrees, and the
    separation ρ is in arcsec.
    """
    from astroplate.doubles.reports.ephemeris import ephemeris
    from astroplate.messages import Notes

    run, notes = Run.of(shared), Notes()
    request = run.request()
    run.check(request, [orbits])
    run.deliver(ephemeris(orbits, request.settings(), notes), {})
    run.report(notes)
