"""Convert between the arrays and astropy objects of a `Solution`, and the tables that it reads."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from astropy.coordinates import FK4, FK5, ICRS, SkyCoord
from astropy.io import fits
from astropy.table import Column, Table
from astropy.time import Time
from astropy.units import Quantity
from astropy.wcs import WCS, FITSFixedWarning

from astroplate.arrays import Array, Floats
from astroplate.errors import InputError, suggest
from astroplate.notation.python_values import is_coordinate
from astroplate.sky.sphere import to_ra_dec

NumbersLike: TypeAlias = float | Sequence[float] | Array | Quantity

# The columns that may be given as keywords. Any other name is a mistake, and must not be ignored.
_COLUMNS = (
    *("x", "y", "mag", "flux", "mag_calibrated", "colour", "x_error", "y_error", "xy_corr"),
    *("exposure", "frame", "time", "kind", "distance"),
)

Shape = tuple[int, ...]


def points_table(columns: Mapping[str, Any], shape: Shape = ()) -> tuple[Table, Shape]:
    """Return a table of the values that are not None, and the shape to which they broadcast."""
    given = {name: _as_array(name, value) for name, value in columns.items() if value is not None}
    try:
        shape = np.broadcast_shapes(shape, *(value.shape for value in given.values()))
    except ValueError:
        shapes = ", ".join(f"{name} {value.shape}" for name, value in given.items())
        raise InputError(
            f"the arguments differ in shape: {shapes}. Give one value, or one for each point."
        ) from None
    table = Table()
    for name, value in given.items():
        table[name] = _as_column(value, shape)
    return table, shape


def _as_column(value: Any, shape: Shape) -> Any:
    """Broadcast an array, a Time or a SkyCoord to a shape, and return it in one dimension."""
    # Indexing keeps a unit or a Time, which not all of numpy's broadcasting does.
    index = np.broadcast_to(np.arange(value.size).reshape(value.shape), shape)
    return value.ravel()[index.ravel()]


def _as_array(name: str, value: Any) -> Any:
    if name not in _COLUMNS:
        raise InputError(f"there is no column '{name}' of a point. {suggest(name, _COLUMNS)}")
    if isinstance(value, Quantity | Time):
        return value
    values = np.asarray(value)
    if np.ma.is_masked(value):
        values = np.where(value.mask, "" if values.dtype.kind in "SU" else np.nan, values)
    has_unit = isinstance(value, Column) and value.unit and values.dtype.kind in "uif"
    return Quantity(values, value.unit) if has_unit else values


def positions_table(coords: SkyCoord, columns: Mapping[str, Any]) -> tuple[Table, Shape]:
    """Return a table of positions on the sky and further columns, and their common shape."""
    if not is_coordinate(coords):
        raise InputError(
            f"coords cannot be of the type {type(coords).__name__}. Give a SkyCoord, such as "
            "SkyCoord(130.1, 19.7, unit='deg')."
        )
    table, shape = points_table(columns, coords.shape)
    table["coords"] = _as_column(SkyCoord(coords), shape)
    return table, shape


def as_coordinates(direction: Floats, frame: str, year: float | None) -> SkyCoord:
    """Return unit vectors in "icrs", "fk5" or "fk4" as a SkyCoord, dated if the year is known."""
    ra_deg, dec_deg = np.degrees(to_ra_dec(direction))
    ra_deg = np.where(np.isnan(dec_deg), np.nan, ra_deg)
    dated = {"obstime": Time(year, format="jyear", scale="tt")} if year else {}
    frames = {"icrs": ICRS, "fk5": FK5, "fk4": FK4}
    return SkyCoord(ra_deg, dec_deg, unit="deg", frame=frames[frame], **dated)


def as_wcs(content: bytes) -> WCS:
    """Return the WCS in the content of a FITS file, with the size of the image."""
    header = fits.Header.fromstring(content)
    with warnings.catch_warnings():
        # astropy reports that the header has no data, and that it derived one date from another.
        warnings.simplefilter("ignore", FITSFixedWarning)
        wcs = WCS(header)
    wcs.pixel_shape = header["IMAGEW"], header["IMAGEH"]
    return wcs
