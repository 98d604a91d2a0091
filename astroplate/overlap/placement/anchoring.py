"""The placing of one plate by its own catalogue stars."""

from dataclasses import dataclass, field, replace

import numpy as np

from astroplate.catalogs.catalogue import Catalogue
from astroplate.catalogs.cone_search import ConeSearch
from astroplate.catalogs.loader import CatalogueLoader
from astroplate.errors import AstroplateError, UntrustedError
from astroplate.messages import Notes
from astroplate.overlap.placement.mapped_plate import LoosePlate, MappedPlate, map_by_layout
from astroplate.plate.camera.calibrated import Camera
from astroplate.plate.input.exposures import Exposure
from astroplate.plate.matching.by_pattern import NoHintError
from astroplate.plate.matching.pairing import Pairing, pair_with_catalogue
from astroplate.plate.reduction.identification import identify
from astroplate.plate.reduction.plan import ReductionPlan
from astroplate.plate.reduction.quality_checks import check_shape
from astroplate.plate.reduction.reference_stars import ReferenceStars


@dataclass(frozen=True)
class Attempt:
    """The outcome of a search for one plate in the catalogue."""

    plate: LoosePlate  # with its stars, even if they are too few to place it
    mapped: MappedPlate | None
    failure: AstroplateError | None
    notes: Notes


@dataclass(frozen=True)
class _LimitedSearch(ReferenceStars):
    """Catalogue stars that are sought with a limited effort. Each pairing is remembered."""

    loader: CatalogueLoader
    effort: float
    found: list[tuple[Exposure, Pairing]] = field(default_factory=list)

    def pair(
        self, exposure: Exposure, camera: Camera | None, output_frame: str, notes: Notes
    ) -> Pairing:
        pairing = pair_with_catalogue(
            exposure, self.loader, camera, output_frame, notes, self.effort
        )
        self.found.append((exposure, pairing))
        return pairing


def anchor(plate: LoosePlate, loader: CatalogueLoader, effort: float) -> Attempt:
    """Identify a plate's catalogue stars and fit a map to them. `effort` is 1 for a full search."""
    exposure, notes, search = plate.exposure, Notes(), _LimitedSearch(loader, effort)
    plan = ReductionPlan.of(exposure.settings).as_intermediate()
    # The user's model is for the joint fit, where the neighbours' stars help to afford it.
    plan = replace(plan, options=replace(plan.options, model="auto"))

    def with_stars_found() -> LoosePlate:
        used, pairing = search.found[-1]
        if pairing.method != "rows":
            pairing = without_spare_stars(pairing, open_catalogue(exposure, loader))
        used = replace(used, is_averaged=exposure.is_averaged)
        return LoosePlate(used, pairing.conditions, plate.camera, pairing)

    try:
        # Repeated images have been sought already, and each object must keep its single row.
        stars = identify(replace(exposure, is_averaged=True), search, plan, notes, plate.camera)
        check_shape(stars.layout, exposure.settings.plate.tangent_point, plan.max_aspect, notes)
        plate = with_stars_found()
        return Attempt(plate, map_by_layout(plate, stars.layout, None), None, notes)
    except (UntrustedError, NoHintError) as error:
        plate = with_stars_found() if search.found else plate
        # A traceback would keep the arrays of the whole search alive.
        return Attempt(plate, None, type(error)(*error.args), notes)


def open_catalogue(exposure: Exposure, loader: CatalogueLoader) -> Catalogue | ConeSearch:
    """Return the catalogue that a plate's settings name."""
    settings = exposure.settings
    return loader.open(settings.catalog, settings.gaia, settings.cache, exposure.year)


def without_spare_stars(pairing: Pairing, source: Catalogue | ConeSearch) -> Pairing:
    """Return a pairing without the unpaired stars that were read from an index for this plate.

    They can be read again, and those of a thousand plates would fill the memory.
    """
    if isinstance(source, Catalogue) or source.is_remote:
        return pairing
    kept = np.union1d(
        pairing.found, pairing.found if pairing.left_over is None else pairing.left_over
    )
    whole = pairing.catalogue
    catalogue = replace(
        whole,
        table=whole.table[whole.rows[kept]],
        stars=whole.stars[kept],
        rows=np.arange(len(kept)),
    )
    return replace(
        pairing,
        catalogue=catalogue,
        found=np.searchsorted(kept, pairing.found),
        left_over=None if pairing.left_over is None else np.searchsorted(kept, pairing.left_over),
    )
