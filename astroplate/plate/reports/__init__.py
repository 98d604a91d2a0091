"""Turn a finished reduction into tables, files and text. Read `result_table` first.

`result_table` gives the positions, `solution_file` the plate solution, and `summary` the lines that
the user sees. `wcs` makes a FITS header, `ades` a report for the Minor Planet Center, and
`dependences` the weight of each star in each target's position. The modules whose names begin with
`wcs_` and `ades_` make the parts of those two files.
"""

from collections.abc import Iterable

HEAD_SUFFIX = ".head"
WCS_SUFFIXES = (".fits", ".fit", ".wcs", HEAD_SUFFIX)
EXTRA_FILES = ("fits", "ecsv", "vot", "json", "wcs", "head", "png")  # the choices of --also


def result_suffixes(also: Iterable[str]) -> tuple[str, ...]:
    """Return the extensions of a plate's files in a batch: .csv, and the wanted `EXTRA_FILES`."""
    return (".csv", *(f".{kind}" for kind in dict.fromkeys(also)))
