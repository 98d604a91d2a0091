"""The functions that show and prune the cache."""

from collections.abc import Mapping
from datetime import timedelta
from typing import Any

from astroplate.api.arguments import PathLike, request_of, warn_of
from astroplate.messages import Notes
from astroplate.tables.formats.astropy_out import to_astropy


def cache(*, config: PathLike | None = None, settings: Mapping[str, Any] | None = None) -> Any:
    """List what the cache holds, as `astroplate cache` does, in an astropy Table."""
    from astroplate.inspection.cache.report import show_cache

    request, _ = request_of(config, settings, {}, None, None)
    return to_astropy(show_cache(request.settings().cache, Notes()))


def cache_prune(
    *,
    older_than: str | float | timedelta | None = None,
    max_size: str | float | None = None,
    all: bool = False,
    dry_run: bool = False,
    config: PathLike | None = None,
    settings: Mapping[str, Any] | None = None,
) -> Any:
    """Prune the cache, as `astroplate cache prune` does, and return the deleted entries.

    `older_than` is an age such as "30d", or a number of days. `max_size` is a size such as "5G", or
    a number of bytes.
    """
    from astroplate.inspection.cache.pruning import PruningRule
    from astroplate.inspection.cache.report import prune_cache

    request, _ = request_of(config, settings, {}, None, None)
    rule, notes = PruningRule.of(older_than, max_size, all), Notes()
    deleted = prune_cache(request.settings().cache, rule, notes, is_dry_run=dry_run)
    warn_of(notes.warnings)
    return to_astropy(deleted)
