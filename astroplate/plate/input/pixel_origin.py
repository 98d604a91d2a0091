"""Recognise which coordinates the program that made a source list gives to the first pixel.

FITS, SExtractor, IRAF, DAOPHOT and astrometry.net put the centre of the first pixel at (1, 1).
photutils, sep and the LSST pipelines use the indices of an array, which put it at (0, 0).
FITSH measures from the corner of the image, which puts it at (0.5, 0.5).
Siril and ImageJ measure from the top left corner of the displayed image, so their y runs downwards.
"""

from astroplate.notation.patterns import late_pattern
from astroplate.tables.column_aliases import split_unit
from astroplate.tables.columns import Columns

_PHOTUTILS_X = late_pattern(r"x_?centroid(_win|_quad)?|x_(fit|init|peak|0)")
# These columns are written only by the LSST pipelines.
_LSST = {"coord_ra", "slot_centroid_x", "base_sdsscentroid_x"}
# The columns by which the lists of programs that count y downwards are recognised.
_FROM_TOP = (
    ("Siril", {"layer", "fwhmx", "fwhmy"}),
    ("ImageJ", {"xm", "ym"}),
    ("ImageJ", {"area", "intden"}),
    ("ImageJ", {"area", "mean", "min", "max"}),
)
# These columns are written only by photutils or by sep, whatever the list calls its x.
_FROM_0 = {"aperture_sum", "aperture_sum_0", "roundness1", "segment_flux", "qfit", "xcpeak"}
# With --comment, the programs of FITSH record their command line above the list.
_FITSH_COMMAND = late_pattern(r"(\S*/)?(fistar|fiphot)\b")


def pixel_origin(columns: Columns, given: float | None) -> float:
    """Return the origin that is `given`, or else that of the list's program, or else 1."""
    if given is not None:
        return given
    if _FITSH_COMMAND.match(str(columns.table.keywords.get("INVOKED_COMMAND"))):
        return 0.5
    heading = columns.headings.get("x", "")
    x = split_unit(heading)[0]
    if x.endswith("_image") or x == "field_x" or columns.table.format.startswith("IRAF"):
        return 1
    names = {name.lower() for name in columns.table.columns}
    # IRAF writes XCENTER in capitals, and photutils in small letters.
    is_photutils = _PHOTUTILS_X.fullmatch(x) or heading.startswith(("xcenter", "x_center"))
    is_iraf = names & {"merr", "msky", "sround"}
    return 0 if (is_photutils and not is_iraf) or names & (_FROM_0 | _LSST) else 1


def counts_from_top(columns: Columns, given_origin: float | None) -> str | None:
    """Return the name of the list's program if it counts y from the top of the image, or None.

    A user who gives the origin declares that the list is in the order of the FITS array.
    """
    x, unit = split_unit(columns.headings.get("x", ""))
    if given_origin is not None or x not in ("x", "xm") or unit.lower() == "fits":
        return None
    if unit.lower() == "ij":
        return "AstroImageJ"
    names = {split_unit(heading)[0] for heading in columns.table.columns}
    return next((program for program, marks in _FROM_TOP if marks <= names), None)
