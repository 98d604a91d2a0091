"""The placing of one plate by its own catalogue stars."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from astroplate.catalogs.catalogue import Catalogue
from astroplate.catalogs.cone_search import ConeSearch
from astroplate.catalogs.loader import CatalogueLoader
from astroplate.errors import AstroplateError, UntrustedError
from astroplate.messages import Notes
from astroplate.overlap.placement.mapped_plate import LoosePlate, MappedPlate, map_by_layout
from astroplate.overlap.placement.shortcuts import pair_by_shortest_way
from astroplate.plate.input.exposures import Exposure
from astroplate.plate.input.observing_conditions import is_below_horizon
from astroplate.plate.matching.by_pattern import NoHintError
from astroplate.plate.matching.pairing import Pairing, pair_with_catalogue
from astroplate.plate.reduction.identification import lay_out_stars
from astroplate.plate.reduction.plan import ReductionPlan
from astroplate.plate.reduction.quality_checks import check_shape
from astroplate.solver import Rejection


@dataclass(frozen=True)
class Attempt:
    """The outcome of a search for one plate in the catalogue."""

    plate: LoosePlate  # with its stars, even if they are too few to place it
    mapped: MappedPlate | None
    failure: AstroplateError | None
    notes: Notes


def anchor(
    plate: LoosePlate, loader: CatalogueLoader, effort: float, scale_rad: float | None = None
) -> Attempt:
    """Identify a plate's catalogue stars and fit a map to them.

    `effort` is 1 for the full search of `reduce`. `scale_rad` is a guess at a scale that is not
    given, per measuring unit. The stars may cover any part of the plate.
    """
    exposure, notes = plate.exposure, Notes()
    search = partial(pair_by_shortest_way, effort=effort, scale_rad=scale_rad)
    try:
        pairing = pair_with_catalogue(exposure, loader, plate.camera, "icrs", notes, search)
        origins = exposure.origins
        if origins.is_site_from_header and is_below_horizon(pairing.conditions, pairing.stars):
            conditions = replace(plate.conditions, observer=None)
            siteless = LoosePlate(exposure.without_site(), conditions, plate.camera)
            attempt = anchor(siteless, loader, effort, scale_rad)
            attempt.notes.warn(origins.horizon_warning(exposure.measures.source))
            return attempt
        exposure.check_one_exposure(pairing.rows)
        if pairing.method != "rows":
            pairing = without_spare_stars(pairing, open_catalogue(exposure, loader))
        plate = replace(plate, conditions=pairing.conditions, pairing=pairing)

        # The user's model is for the joint fit, where the neighbours' stars help to afford it. A
        # match by pattern has no gross blunders, which take long to seek.
        plan = ReductionPlan.of(exposure.settings)
        rejection = None if pairing.method == "pattern" else Rejection()
        plan = replace(plan, options=replace(plan.options, model="auto"), rejection=rejection)
        layout = lay_out_stars(exposure, pairing, plan, notes, plate.camera).layout
        check_shape(layout, exposure.settings.plate.tangent_point, plan.max_aspect, notes)
        return Attempt(plate, map_by_layout(plate, layout), None, notes)
    except (UntrustedError, NoHintError) as error:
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
