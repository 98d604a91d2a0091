"""Reduce a chip that has few stars or none, with the layout's prediction as a prior."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from astroplate.arrays import Floats, determinant, diagonal, inverse, product, propagate
from astroplate.catalogs.loader import CatalogueLoader
from astroplate.errors import UntrustedError, count
from astroplate.messages import Notes
from astroplate.plate.fitting.model_selection import ModelSelection
from astroplate.plate.fitting.plate_fit import PlateFit
from astroplate.plate.input.exposures import Exposure
from astroplate.plate.input.near_objects import NearObjects
from astroplate.plate.input.observing_conditions import ObservingConditions
from astroplate.plate.matching.pairing import Pairing
from astroplate.plate.models.linear_solution import StarLayout
from astroplate.plate.mosaic.chip_stars import pair_by_prediction
from astroplate.plate.mosaic.few_stars import PossiblePairs
from astroplate.plate.mosaic.layout import ChipPrediction, SolvedChip
from astroplate.plate.reduction.flawed_images import down_weighted, with_flaw_errors
from astroplate.plate.reduction.plan import ReductionPlan
from astroplate.plate.reduction.positions import locate
from astroplate.plate.reduction.quality_checks import Quality
from astroplate.plate.reduction.result import Borrowing, Reduction
from astroplate.plate.reduction.satellites import correct_near_objects
from astroplate.sky.sphere import east_north
from astroplate.sky.stars import Places
from astroplate.solver import Fit, Problem, Rejection, fit_linear
from astroplate.units import ARCSEC

_STARS_FOR_UNTESTED = 3  # These fix the linear terms without the help of the prior.
_MOST_ERROR = 0.05  # of the chip's side. A layout that errs by more describes some other camera.
_OUTLIER_CHI2 = 15.2  # With two degrees of freedom, 1 good star in 2000 exceeds this.


@dataclass(frozen=True)
class FitWithPrior(Fit):
    """A fit of plate constants whose prior is correlated, and so is not part of the `problem`."""

    n_determined: float  # the effective number of constants that the stars determine

    @cached_property
    def n_effective(self) -> float:
        """The effective number of constants, which is zero if there are no stars."""
        return self.n_determined


def as_solved(reduction: Reduction, conditions: ObservingConditions) -> SolvedChip:
    """Return a reduced chip's map to the apparent directions under these `conditions`."""
    fitted, own = reduction.fitted, reduction.pairing.conditions

    def direction(xy: Floats) -> Floats:
        apparent = fitted.layout.plane.deproject(fitted.map.geometric(fitted.constants, xy))
        return conditions.apparent(own.astrometric(apparent))

    variance = diagonal(fitted.reduction_covariance(reduction.exposure.measures.points))
    return SolvedChip(reduction.exposure, direction, float(np.sqrt(np.nanmean(variance))))


def borrow(
    exposure: Exposure,
    prediction: ChipPrediction,
    solved: Sequence[Reduction],
    loader: CatalogueLoader,
    plan: ReductionPlan,
) -> Reduction:
    """Reduce a chip from its predicted map and whatever stars it has.

    The first of the `solved` chips gives the observing conditions of the prediction, and lends its
    measuring errors. Raises `UntrustedError`, with a clause that gives the reason, if the stars
    contradict the prediction or if neither can fix the chip.
    """
    lender, points, notes = solved[0], exposure.measures.points, Notes()
    conditions = lender.pairing.conditions
    conditions = replace(conditions, year=exposure.year or conditions.year)
    jacobian = prediction.map.jacobian(prediction.constants, points.xy)
    side_rad = np.sqrt(abs(determinant(jacobian[0])) * np.ptp(prediction.bounds, axis=0).prod())
    if prediction.is_tested and prediction.error_rad > _MOST_ERROR * side_rad:
        raise UntrustedError(
            f"the header's layout misses the solved chips by {prediction.error_rad / ARCSEC:.0f}″"
        )
    noise = lender.fitted.noise
    measuring = propagate(jacobian, noise.covariance(points) * lender.fitted.tail_factor)
    pairing = pair_by_prediction(exposure, prediction, measuring, solved, conditions, loader)
    places = conditions.places(pairing.stars)
    layout = _star_layout(exposure, prediction, pairing, places)
    fit = _fit(layout, prediction, measuring[layout.rows], plan.rejection)
    n_stars = int(fit.kept.sum())
    if 2 * n_stars < len(layout):
        raise UntrustedError("most of the chip's reference stars disagree with the layout")
    if not prediction.is_tested and n_stars < _STARS_FOR_UNTESTED:
        raise UntrustedError(
            "too few chips are solved to test the layout, so the chip needs "
            f"{_STARS_FOR_UNTESTED} stars of its own, and it has {n_stars}"
        )

    fitted = PlateFit(layout, prediction.map, fit, noise)
    shared_error_rad = max(part.shared_error_rad for part in solved)
    selection = ModelSelection(fitted, [], shared_error_rad=shared_error_rad)
    positions = locate(selection, points, conditions)
    positions = replace(positions, measuring=positions.measuring * lender.fitted.tail_factor)
    is_target = exposure.star_rows(pairing.rows) < 0
    near = NearObjects.of(exposure.columns, is_target, exposure.settings.plate.targets, notes)
    positions, geocentric = correct_near_objects(
        positions, near, exposure.jd, exposure.settings, conditions, notes
    )
    notes.warn(
        "the reference stars are too few, so the solution borrows from the layout of "
        f"{count(len(solved), 'solved chip')}. The rows are flagged borrowed, and their errors "
        "include the layout's."
    )
    nowhere = np.zeros(len(points), dtype=bool)
    reduction = Reduction(
        exposure=exposure,
        pairing=pairing,
        places=places,
        selection=selection,
        quality=Quality(np.nan, nowhere, np.zeros(len(points))),
        positions=positions,
        local=None,
        near=near,
        geocentric=geocentric,
        is_beyond_camera=nowhere,
        wide=None,
        remarks=(*exposure.columns.remarks, *notes.remarks),
        warnings=(*exposure.warnings, *notes.warnings),
        borrowing=Borrowing(
            len(solved),
            prediction.error_rad,
            prediction.is_tested,
            lender.error_distribution,
            lender.fitted.tail_factor,
        ),
    )
    return with_flaw_errors(reduction)


def _star_layout(
    exposure: Exposure, prediction: ChipPrediction, pairing: Pairing, places: Places
) -> StarLayout:
    """Project the paired stars on the mosaic's plane. The linear solution is the prediction's."""
    plane, middle = prediction.plane, prediction.bounds.mean(axis=0, keepdims=True)
    standard = plane.project(places.direction)
    usable = np.flatnonzero(
        np.isfinite(standard[:, 0]) & ~exposure.measures.is_non_star[pairing.rows]
    )
    places, standard, rows = places[usable], standard[usable], pairing.rows[usable]
    to_plane = inverse(product(east_north(places.direction), plane.tangents(standard)))
    jacobian = prediction.map.jacobian(prediction.constants, middle)[0]
    layout = StarLayout(
        plane=plane,
        rows=rows,
        points=exposure.measures.points[rows],
        standard=standard,
        catalogue_covariance=propagate(to_plane, places.covariance),
        likely_good=np.ones(len(rows), dtype=bool),
        bounds=prediction.bounds,
        jacobian=jacobian,
        tangent_xy=middle[0] - inverse(jacobian) @ prediction.standard(middle)[0],
    )
    return down_weighted(layout, flaws) if (flaws := exposure.measures.flaws) else layout


def _fit(
    layout: StarLayout, prediction: ChipPrediction, measuring: Floats, rejection: Rejection | None
) -> Fit:
    """Fit the constants c = c₀ + S z, where c₀ and S are the prediction's and z is 0 ± 1.

    The errors are known from the other chips, so a star is an outlier by its own χ², without an
    estimate of the scatter. The worst is rejected first.
    """
    xy, covariance = layout.points.xy, measuring + layout.catalogue_covariance
    offset = layout.standard - prediction.standard(xy)
    errors = PossiblePairs(layout.rows, layout.rows, offset, covariance, prediction.spread(xy))
    fit = fit_linear(errors.problem())
    while rejection and (chi2 := fit.loo_chi2 * fit.kept).max(initial=0) > _OUTLIER_CHI2:
        fit = fit_linear(fit.problem, fit.kept & (chi2 < chi2.max()))
    design = prediction.map.design(prediction.constants, layout.points)
    return FitWithPrior(
        Problem(design, layout.standard, covariance, prediction.map.names),
        fit.kept,
        prediction.constants + prediction.covariance_root @ fit.parameters,
        prediction.covariance_root @ fit.covariance_root,
        fit.n_effective,
    )
