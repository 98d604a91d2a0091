"""Tell what kind of input a Python object is, and make an astropy Table of any kind of table."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np

from astroplate.errors import InputError
from astroplate.notation.python_values import is_coordinate

_LEAST_IMAGE_SIDE = 8  # A narrower array is taken as columns of numbers.


def is_image(source: Any) -> bool:
    """Return whether an object is an image: an array of pixels, a CCDData, or an image HDU."""
    if isinstance(source, np.ndarray):
        return source.ndim == 2 and min(source.shape) >= _LEAST_IMAGE_SIDE
    return is_nddata(source) or bool(is_hdu(source) and source.is_image)


def is_hdu(source: Any) -> bool:
    """Return whether an object is one HDU of a FITS file."""
    return hasattr(type(source), "is_image") and hasattr(source, "header")


def is_nddata(source: Any) -> bool:
    """Return whether an object is an astropy NDData, such as a CCDData."""
    return any(kind.__name__ == "NDData" for kind in type(source).__mro__)


def is_one_input(source: Any) -> bool:
    """Return whether an object is a single table or image, and not a collection of inputs."""
    if isinstance(source, np.ndarray):
        return bool(source.dtype.names) or source.ndim == 2
    is_table = isinstance(source, Mapping) or hasattr(source, "columns") or is_coordinate(source)
    return is_table or is_image(source) or _is_hdu_list(source) or _holds_numbers(source)


def as_astropy_table(source: Any, pair_names: tuple[str, str] = ("x", "y")) -> Any:
    """Return any table in memory as an astropy Table, or raise `InputError`.

    Plain coordinates, as a pair of arrays or as an array with two columns, get the `pair_names`.
    """
    from astropy.table import Row, Table

    if isinstance(source, Table):
        return source
    if is_image(source):
        raise InputError(
            "an image is given where a table is needed. Make a list of it with astroplate.measure."
        )
    try:
        if is_coordinate(source):
            return Table({"coordinates": source.ravel()})
        if is_hdu(source):
            return Table.read(source, unit_parse_strict="silent")
        if hasattr(type(source), "iloc") and hasattr(source, "columns"):
            return _from_pandas(source)
        if isinstance(source, Mapping):
            return Table(dict(source))
        if isinstance(source, Row) or (isinstance(source, np.ndarray) and source.dtype.names):
            return Table(source)
        if isinstance(source, np.ndarray) or _holds_numbers(source):
            return Table(_two_columns(source, pair_names), names=pair_names)
    except (TypeError, ValueError) as error:
        reason = str(error).partition("\n")[0][:120].rstrip(".")
        raise InputError(
            f"the {type(source).__name__} cannot be read as a table ({reason}). Give columns of "
            "equal length."
        ) from None
    remedy = " Give one of its HDUs, or the path of its file." * _is_hdu_list(source)
    remedy += " Give one input here, not a list of them." * (type(source) in (list, tuple, set))
    raise InputError(
        "The input must be a path or a table, such as an astropy Table, not "
        f"{type(source).__name__}.{remedy}"
    )


def _is_hdu_list(source: Any) -> bool:
    return type(source).__name__ == "HDUList"


def _holds_numbers(source: Any) -> bool:
    """Return whether an object is a list or tuple whose first item is a sequence of numbers."""
    if not (isinstance(source, list | tuple) and source):
        return False
    if isinstance(first := source[0], list | tuple):
        return bool(first) and (isinstance(first[0], Real) or getattr(first[0], "ndim", 1) == 0)
    return getattr(first, "ndim", 0) == 1 and getattr(first, "dtype", np.dtype("O")).kind in "uif"


def _two_columns(source: Any, names: tuple[str, str]) -> list[Any]:
    """Return the two coordinates of an (n, 2) array or of a pair of arrays."""
    is_array = isinstance(source, np.ndarray)
    shape = source.shape if is_array else (len(source), len(source[0]))
    if len(shape) > 2:
        raise InputError(
            f"an array of the shape {shape} is neither a list nor an image. Give an image in two "
            "dimensions, such as the mean of its colours."
        )
    if len(shape) != 2 or shape.count(2) != 1:
        first, second = names
        raise InputError(
            f"the meaning of an array of the shape {shape} is not clear. Give {first} and "
            f"{second} as an array of the shape (n, 2), or name the columns, as in "
            f"{{'{first}': {first}, '{second}': {second}, 'mag': mag}}."
        )
    if shape[0] == 2:
        return list(source)
    return list(source.T) if is_array else [list(column) for column in zip(*source, strict=True)]


def _from_pandas(frame: Any) -> Any:
    """Convert a DataFrame. A named index becomes a column, and `attrs` become the metadata."""
    from astropy.table import Table

    meta = dict(frame.attrs)
    if any(name is not None and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index()
    columns = {}
    for name, series in frame.items():
        # pandas would make floats of integers with blanks, and so lose the digits of a long id.
        values = series.to_numpy(None if isinstance(series.dtype, np.dtype) else object)
        columns[str(name)] = np.ma.array(values, mask=series.isna().to_numpy())
    return Table(columns, meta=meta)
