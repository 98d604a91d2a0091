"""What all the functions share: arguments become a request, and messages become warnings."""

import hashlib
import inspect
import os
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import date
from typing import Any, Protocol, TypeAlias, TypeGuard

import numpy as np
from astropy.coordinates import SkyCoord
from astropy.table import Table
from astropy.time import Time
from astropy.units import Quantity

from astroplate.arrays import Array
from astroplate.errors import AstroplateWarning, InputError
from astroplate.notation.yaml_text import Entry, FileInMemory
from astroplate.settings import Request
from astroplate.settings.sources import entries_of
from astroplate.tables import TableSource
from astroplate.tables.in_memory.kinds import as_astropy_table, is_one_input
from astroplate.tables.log import read_log


class HoldsData(Protocol):
    """A FITS HDU or a CCDData. Naming those classes would import much more of astropy."""

    @property
    def data(self) -> Any:
        """The pixels or the rows."""


class HoldsColumns(Protocol):
    """A pandas DataFrame."""

    @property
    def columns(self) -> Any:
        """The names of the columns."""


PathLike = str | os.PathLike[str]
ImageLike: TypeAlias = PathLike | Array | HoldsData
TableLike: TypeAlias = PathLike | Table | Mapping[str, Any] | Array | HoldsColumns | HoldsData
PlateLike: TypeAlias = TableLike | Sequence[Sequence[float] | Array]
Plates: TypeAlias = PlateLike | Iterable[PlateLike]
CatalogueLike: TypeAlias = PlateLike | SkyCoord
SettingsLike = Mapping[str, Any]
CameraLike = PathLike | Mapping[str, Any]
TimeLike: TypeAlias = str | float | date | np.datetime64 | Time
QuantityLike: TypeAlias = float | str | Quantity
MeasuredLike: TypeAlias = QuantityLike | tuple[QuantityLike, QuantityLike]
SeriesLike: TypeAlias = QuantityLike | Sequence[QuantityLike] | Array
PositionLike: TypeAlias = str | SkyCoord | tuple[QuantityLike, QuantityLike] | Array


def request_of(
    config: PathLike | None,
    settings: SettingsLike | None,
    arguments: Mapping[str, Any],
    catalog: CatalogueLike | None,
    log: TableLike | None,
) -> tuple[Request, TableSource | None]:
    """Return the request, and the catalogue if it is a table in memory.

    A catalogue that is a path becomes the setting `catalog.file`. Arguments of None are left out.
    """
    if config is not None and not is_path(config):
        raise InputError("config must be the path of a YAML file. Give a mapping as settings.")
    arguments = {**arguments, "catalog.file": catalog if is_path(catalog) else None}
    given = {key: value for key, value in arguments.items() if value is not None}
    camera = given.pop("camera.file") if isinstance(given.get("camera.file"), Mapping) else None
    entries = entries_of(settings or {}, "settings") + entries_of(given, "argument")
    entries += [] if camera is None else [Entry("camera.file", _camera_file(camera), "argument")]
    request = Request.of(config, entries).with_log(log, read_log)
    is_in_memory = catalog is not None and not is_path(catalog)
    return request, as_astropy_table(catalog, ("ra", "dec")) if is_in_memory else None


def _camera_file(document: Mapping[str, Any]) -> FileInMemory:
    """Return a stand-in for the file that `calibrate` writes for this camera."""
    file = FileInMemory("the camera")
    terms = {key: value for key, value in document.items() if key != "report"}
    file.entries = [replace(e, key=e.key.lower()) for e in entries_of(terms, file)]
    file.sha256 = hashlib.sha256(repr(file.entries).encode()).hexdigest()
    return file


def as_list(given: Any) -> list[Any]:
    """Return the inputs in an iterable as a list. A path, table or image is a single input.

    A set is sorted, because its order changes from one run to the next.
    """
    if given is None:
        return []
    if is_path(given) or is_one_input(given) or not isinstance(given, Iterable):
        return [given]
    inputs = sorted(given, key=str) if isinstance(given, set | frozenset) else list(given)
    if isinstance(given, Iterator) and not inputs:  # No input would mean all the plates of a log.
        raise InputError(
            "the iterator of inputs is empty. Check its pattern, and that it was not used before."
        )
    return inputs


def is_path(source: Any) -> TypeGuard[PathLike]:
    """Return whether a source is the name of a file, and not data in memory."""
    return isinstance(source, str | os.PathLike)


def number_of_jobs(jobs: Any) -> int:
    """Return the argument `jobs` as an int, or raise `InputError`."""
    if not isinstance(jobs, int | np.integer) or jobs < 1:
        raise InputError(f"jobs is {jobs!r}. Give a whole number, 1 or more.")
    return int(jobs)


def warn_of(messages: Iterable[str]) -> None:
    """Issue warnings that point to the user's line which called a public function or property."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith(("astroplate.", "functools")):
        frame, level = frame.f_back, level + 1
    for message in messages:
        warnings.warn(message, AstroplateWarning, stacklevel=level)
