"""One plate as an ordinary reduction, with stars from the other plates and the catalogue."""

from dataclasses import replace

import numpy as np

from astroplate.arrays import Floats, apply, inverse, propagate
from astroplate.overlap.adjustment.network import LinkedImages
from astroplate.overlap.adjustment.plate_noise import LEAST_REDUNDANCY
from astroplate.overlap.adjustment.plate_terms import PlateTerms
from astroplate.overlap.adjustment.rounds import Settled
from astroplate.plate.fitting.plate_fit import PlateFit
from astroplate.plate.models.linear_solution import StarLayout
from astroplate.solver import Fit, Problem


def shared_layout(settled: Settled, index: int) -> StarLayout:
    """Return the plate's shared stars, each where it would be without its image on this plate."""
    network, own = settled.network, settled.stars.of_plate(index)
    plate, images = network.plates[index], network.images[index]
    redundancy, is_kept = settled.stars.redundancy[own], images.is_kept
    rows = np.flatnonzero(
        network.is_sound[images.star] & (~is_kept | (redundancy > LEAST_REDUNDANCY))
    )
    redundancy, is_kept, to_plane = redundancy[rows], is_kept[rows], inverse(images.to_sky[rows])
    deflation = np.where(is_kept, redundancy, 1)
    held_out = apply(to_plane, settled.stars.residuals[own][rows]) / deflation[:, None]
    of_others = ((1 - redundancy) / deflation)[:, None, None] * images.covariance[rows]
    return replace(
        plate.placed.layout,
        rows=rows,
        points=plate.points[rows],
        standard=plate.map.standard(plate.constants, plate.points[rows]) - held_out,
        catalogue_covariance=propagate(to_plane, of_others),
        likely_good=is_kept & network.is_tie[images.star[rows]],
    )


def total_covariance(layout: StarLayout, images: LinkedImages) -> Floats:
    """Return the covariance of each shared star's ξ and η: the image's plus the other plates'."""
    rows = layout.rows
    own = propagate(inverse(images.to_sky[rows]), images.covariance[rows])
    return layout.catalogue_covariance + own


def plate_fit(plate: PlateTerms, images: LinkedImages, layout: StarLayout) -> PlateFit:
    """Return the plate's fit to its shared stars, with the joint constants and their covariance.

    The covariance is split in two. The part that these stars alone would leave belongs to the fit,
    and gives their leverage. The rest is inherited from the other plates.
    """
    assert plate.covariance is not None
    design = np.nan_to_num(plate.map.design(plate.constants, layout.points))
    residuals = layout.standard - plate.map.standard(plate.constants, layout.points)
    observed = np.nan_to_num(residuals) + design @ plate.constants
    covariance = total_covariance(layout, images)
    problem = Problem(design, observed, covariance, plate.map.names, plate.map.prior_sigma)

    unit = plate.per_radian[:, None]
    variances, modes = np.linalg.eigh(plate.covariance / (unit * unit.T))
    root = unit * modes * np.sqrt(np.maximum(variances, 0))
    information = problem.products(layout.likely_good)[:-1, :-1] + np.diag(problem.prior_weight**2)
    ratios, turn = np.linalg.eigh(root.T @ information @ root)
    own_share = 1 / np.maximum(ratios, 1)
    fit = Fit(problem, layout.likely_good, plate.constants, root @ turn * np.sqrt(own_share))
    return PlateFit(layout, plate.map, fit, plate.noise, root @ turn * np.sqrt(1 - own_share))
