"""What all the functions share: arguments become a request, and messages become warnings."""

import os
import warnings
from collections.abc import Iterable, Mapping
from datetime import date
from typing import Any, TypeAlias, TypeGuard

import numpy as np
from astropy.coordinates import SkyCoord
from astropy.time import Time
from astropy.units import Quantity

from astroplate.errors import AstroplateWarning
from astroplate.settings import Request
from astroplate.settings.sources import entries_of
from astroplate.tables import TableSource
from astroplate.tables.log import read_log

PathLike = str | os.PathLike[str]
Plates = TableSource | Iterable[TableSource]
SettingsLike = Mapping[str, Any]
CameraLike = PathLike | Mapping[str, Any]
TimeLike: TypeAlias = str | float | date | np.datetime64 | Time
QuantityLike: TypeAlias = float | str | Quantity
PositionLike: TypeAlias = str | SkyCoord | tuple[QuantityLike, QuantityLike]


def request_of(
    config: PathLike | None,
    settings: Mapping[str, Any] | None,
    arguments: Mapping[str, Any],
    catalog: TableSource | None,
    log: PathLike | None,
) -> tuple[Request, TableSource | None]:
    """Return the request, and the catalogue if it is a table in memory.

    A catalogue that is a path becomes the setting `catalog.file`. Arguments of None are left out.
    """
    arguments = {**arguments, "catalog.file": catalog if is_path(catalog) else None}
    given = {key: value for key, value in arguments.items() if value is not None}
    entries = entries_of(settings or {}, "settings") + entries_of(given, "argument")
    request = Request.of(config, entries).with_log(log, read_log)
    return request, None if is_path(catalog) else catalog


def as_list(given: Any) -> list[Any]:
    """Return the items of an iterable as a list. A path, table, image or number is one item."""
    if given is None:
        return []
    is_table = hasattr(given, "columns") or isinstance(given, Mapping)
    is_records = getattr(getattr(given, "dtype", None), "names", None)
    is_image = getattr(given, "ndim", 0) == 2
    is_single = is_path(given) or is_table or is_records or not isinstance(given, Iterable)
    return [given] if is_single or is_image else list(given)


def is_path(source: Any) -> TypeGuard[PathLike]:
    """Return whether a source is the name of a file, and not data in memory."""
    return isinstance(source, str | os.PathLike)


def warn_of(messages: list[str]) -> None:
    """Issue warnings that point to the line which called the public function."""
    for message in messages:
        warnings.warn(message, AstroplateWarning, stacklevel=3)
