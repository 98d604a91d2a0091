"""The functions that show and prune the cache."""

from datetime import timedelta
from typing import Any

from astropy.table import Table
from astropy.time import TimeDelta
from astropy.units import Quantity, UnitsError

from astroplate.api.arguments import PathLike, QuantityLike, SettingsLike, request_of, warn_of
from astroplate.errors import InputError
from astroplate.messages import Notes
from astroplate.tables.formats.astropy_out import to_astropy


def cache(*, config: PathLike | None = None, settings: SettingsLike | None = None) -> Table:
    """List what the cache holds, as `astroplate cache` does."""
    from astroplate.inspection.cache.report import show_cache

    request, _ = request_of(config, settings, {}, None, None)
    return to_astropy(show_cache(request.settings().cache, Notes()))


def cache_prune(
    *,
    older_than: QuantityLike | timedelta | TimeDelta | None = None,
    max_size: QuantityLike | None = None,
    all: bool = False,
    dry_run: bool = False,
    config: PathLike | None = None,
    settings: SettingsLike | None = None,
) -> Table:
    """Prune the cache, as `astroplate cache prune` does, and return the deleted entries.

    `older_than` is an age such as "30d", or a number of days. `max_size` is a size such as "5G", or
    a number of bytes. `all` deletes everything. With `dry_run`, nothing is deleted.
    """
    from astroplate.inspection.cache.pruning import PruningRule
    from astroplate.inspection.cache.report import prune_cache

    request, _ = request_of(config, settings, {}, None, None)
    age, size = _in_unit(older_than, "d", "older_than"), _in_unit(max_size, "byte", "max_size")
    rule, notes = PruningRule.of(age, size, all), Notes()
    deleted = prune_cache(request.settings().cache, rule, notes, is_dry_run=dry_run)
    warn_of(notes.warnings)
    return to_astropy(deleted)


def _in_unit(value: Any, unit: str, name: str) -> Any:
    """Return a Quantity or a TimeDelta as a number in `unit`, and any other value as it is."""
    try:
        return float(value.to(unit).value) if isinstance(value, Quantity | TimeDelta) else value
    except UnitsError:
        raise InputError(f"{name} is {value}. Give it in a unit like {unit}.") from None
