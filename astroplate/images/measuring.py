"""Measure an image that a user names, for the command `measure` or for a reduction."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from astroplate.errors import InputError, UntrustedError
from astroplate.images.image import BlankImageError, Image
from astroplate.images.list_table import header_table, list_columns
from astroplate.images.reading.opening import open_array, open_chips
from astroplate.images.source_list import SourceList, measure_image
from astroplate.images.summary import summary
from astroplate.messages import about
from astroplate.settings import Settings
from astroplate.tables.chips import about_empty_chips, shared_once
from astroplate.tables.in_memory.kinds import is_image
from astroplate.tables.table import Table


def opened(source: Any, settings: Settings) -> list[Image]:
    """Open an image, or each chip of a mosaic, given as a path or as an image in memory."""
    if isinstance(source, str | os.PathLike):
        return open_chips(Path(source), settings.measure.extension)
    if isinstance(source, np.ndarray):
        return [open_array(source)]
    if is_image(source):
        from astroplate.images.reading.in_memory import open_with_header

        return [open_with_header(source)]
    raise InputError(
        "The image must be a path or a numpy array, a CCDData or an image HDU, not "
        f"{type(source).__name__}."
    )


def measure_source(source: Any, settings: Settings) -> list[SourceList]:
    """Open and measure an image, and return its list, or a list for each chip of a mosaic."""
    return measure_chips(opened(source, settings), settings)


def measure_chips(images: list[Image], settings: Settings) -> list[SourceList]:
    """Measure the images of one file, and return a list for each that shows objects.

    Chips that show no object are named in a warning. A file that shows none raises
    `UntrustedError`.
    """
    lists, empty = [], []
    for image in images:
        try:
            found = measure_image(image, settings.measure)
        except BlankImageError:
            if not image.frame:
                raise
            found = None
        if found and len(found.objects):
            lists.append(found)
        else:
            empty.append(image)
    if not lists:
        raise UntrustedError(
            f"{images[0].source}: no object was found. Check that the image shows stars, or "
            "lower measure.threshold."
        )
    for image in empty:
        lists[0].notes.add_new(image.remarks, image.warnings)
    if empty:
        lists[0].notes.warn(about_empty_chips(images[0].source, [image.frame for image in empty]))
    return lists


def measuring_warnings(lists: list[SourceList]) -> list[str]:
    """Return the warnings of the lists of one file. Those about a chip name the chip."""
    return shared_once([(f.image.source, f.image.frame, f.notes.warnings) for f in lists])


def measured_tables(source: Any, settings: Settings) -> list[Table]:
    """Measure an image, and return the list of each chip as if it had been read from a file."""
    return [as_table(found, settings) for found in measure_source(source, settings)]


def as_table(found: SourceList, settings: Settings) -> Table:
    """Return a source list as a plate's table, with the remarks and warnings of the measuring."""
    columns, table = list_columns(found), header_table(found.image, settings)
    return replace(
        table,
        columns={name: column.values for name, column in columns.items()},
        units={name: column.unit for name, column in columns.items() if column.unit},
        descriptions={name: column.description for name, column in columns.items()},
        remarks=(*summary(found), *found.notes.remarks),
        warnings=tuple(
            warning if warning.startswith(f"{table.file}:") else about(table.source, warning)
            for warning in found.notes.warnings
        ),
    )
