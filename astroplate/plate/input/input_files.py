"""List the files that a run reads, so that no output can replace one of them."""

import os
from pathlib import Path

from astroplate.catalogs.files import catalogue_files
from astroplate.settings import Settings


def input_files(settings: Settings, *others: object) -> list[Path]:
    """Return the files that the settings name, and those of `others` that are paths."""
    catalogue = settings.catalog.file
    named = (
        catalogue,
        *(catalogue_files(Path(catalogue)) if catalogue and Path(catalogue).is_dir() else ()),
        settings.catalog.passport,
        settings.plate.passport,
        settings.camera.file,
        settings.via.file,
        settings.via.config,
        settings.radar.orbit,
        settings.station.tle,
    )
    return [Path(path) for path in (*others, *named) if isinstance(path, str | os.PathLike)]
