"""The commands as Python functions."""

import os
import warnings
from collections.abc import Mapping
from typing import Any

from astroplate.errors import AstroplateWarning
from astroplate.plate.reduction import read_plate, reduce_plate
from astroplate.plate.results import result_table
from astroplate.plate.solution import solution
from astroplate.settings import Request
from astroplate.settings.sources import entries_of
from astroplate.tables import TableSource
from astroplate.tables.astropy_out import to_astropy


def reduce(
    plate: TableSource,
    *,
    catalog: TableSource | None = None,
    model: str | None = None,
    time: str | float | None = None,
    centre: str | tuple[float, float] | None = None,
    scale: float | None = None,
    config: str | os.PathLike[str] | None = None,
    settings: Mapping[str, Any] | None = None,
) -> Any:
    """Reduce one plate, as `astroplate reduce` does, and return an astropy Table.

    `plate` and `catalog` are paths or astropy Tables. `settings` takes what a config would, nested
    or under dotted keys. The table's `meta["solution"]` holds what `--solution` would write.

    Raises `InputError` for bad input and `UntrustedError` when no result can be trusted. Caveats
    come as `AstroplateWarning`.
    """
    is_named = isinstance(catalog, str | os.PathLike)
    named = {"model": model, "plate.time": time, "plate.centre": centre, "plate.scale": scale}
    request = _request(config, settings, named | {"catalog.file": catalog if is_named else None})
    reduction = reduce_plate(read_plate(plate, request), None if is_named else catalog)
    _warn(reduction.notes.warnings)
    table = to_astropy(result_table(reduction))
    table.meta["solution"] = solution(reduction)
    return table


def _request(
    config: str | os.PathLike[str] | None,
    settings: Mapping[str, Any] | None,
    arguments: Mapping[str, Any],
) -> Request:
    given = {key: value for key, value in arguments.items() if value is not None}
    return Request.of(
        config, entries_of(settings or {}, "settings") + entries_of(given, "argument")
    )


def _warn(messages: list[str]) -> None:
    for message in messages:
        warnings.warn(message, AstroplateWarning, stacklevel=3)
