"""The reduction of a file, which is an ordinary plate or a mosaic of chips."""

from collections.abc import Sequence

from astroplate.catalogs.loader import CatalogueLoader
from astroplate.errors import InputError
from astroplate.plate.input.exposures import Exposure
from astroplate.plate.reduction.pipeline import reduce_plate, reference_stars_for
from astroplate.plate.reduction.result import ReducedPlate
from astroplate.settings import Request
from astroplate.tables import TableSource


def reduce_file(
    exposures: Sequence[Exposure],
    request: Request,
    loader: CatalogueLoader,
    via: TableSource | None = None,
) -> ReducedPlate:
    """Reduce the exposures of one file. The arguments are those of `reduce_plate`.

    A chip of a mosaic that gives no result is listed in the result's `failures`. Only if no chip
    gives a result is an error raised.
    """
    first = exposures[0]
    if not first.frame:
        return reduce_plate(exposures, request, loader, via)
    if first.settings.camera.file:
        raise InputError(
            f"{first.columns.table.file} has several chips, and a camera file describes one. Leave "
            "out --camera, or name that chip in plate.table or measure.extension."
        )
    # An ordinary plate should not wait for scipy, which the layout needs.
    from astroplate.plate.mosaic.chip_solving import reduce_chips

    return reduce_chips(*reference_stars_for(exposures, request, loader, via), loader)
