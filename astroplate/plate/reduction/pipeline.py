"""The reduction of a whole plate. Start reading here, and go on to `exposure`."""

from collections.abc import Sequence

from astroplate.catalogs.loader import CatalogueLoader
from astroplate.errors import UntrustedError
from astroplate.plate.input.exposures import Exposure
from astroplate.plate.reduction.exposure import reduce_exposure
from astroplate.plate.reduction.plan import ReductionPlan
from astroplate.plate.reduction.reference_stars import CatalogueStars, ReferenceStars
from astroplate.plate.reduction.result import ReducedPlate
from astroplate.settings import Request
from astroplate.tables import TableSource


def reduce_plate(
    exposures: Sequence[Exposure],
    request: Request,
    loader: CatalogueLoader,
    via: TableSource | None = None,
) -> ReducedPlate:
    """Reduce every exposure of a plate, against a catalogue or through a wide-field plate.

    `via` is the wide-field plate of a two-step reduction. It overrides the setting via.file.
    """
    exposures, reference = reference_stars_for(exposures, request, loader, via)
    plan, reductions = ReductionPlan.of(exposures[0].settings), []
    for exposure in exposures:
        try:
            reductions.append(reduce_exposure(exposure, reference, plan))
        except UntrustedError as error:
            if len(exposures) == 1:
                raise
            raise UntrustedError(f"{error} (The exposure of {exposure.time}.)") from None
    return ReducedPlate(tuple(reductions))


def reference_stars_for(
    exposures: Sequence[Exposure],
    request: Request,
    loader: CatalogueLoader,
    via: TableSource | None,
) -> tuple[Sequence[Exposure], ReferenceStars]:
    """Return the exposures and their reference stars. A wide-field plate dates the undated ones."""
    via = exposures[0].settings.via.file if via is None else via
    if via is None:
        return exposures, CatalogueStars(loader)
    from astroplate.plate.reduction.two_step import reduce_wide_plate

    wide = reduce_wide_plate(via, request, exposures[0], CatalogueStars(loader))
    return [narrow.with_default_time(wide.wide.exposure.time) for narrow in exposures], wide
