"""Keep blended and truncated images out of the fit where possible, and widen their errors."""

from dataclasses import replace

import numpy as np

from astroplate.arrays import Bools, Floats, Ints, determinant, diagonal, propagate
from astroplate.errors import count
from astroplate.messages import Notes
from astroplate.plate.input.flaws import NOT_A_STAR, FlawErrors, Flaws
from astroplate.plate.models.convex_hull import Hull
from astroplate.plate.models.linear_solution import StarLayout
from astroplate.plate.reduction.result import Reduction
from astroplate.units import MAS

_LEAST_STARS = 8
# Below this number, sound stars are too few if they are under half of the stars on offer.
_PLENTY_OF_STARS = 50
_LEAST_AREA = 0.5  # of the area that all the stars on offer enclose
_STARS_TO_CALIBRATE = 20
_CHI2_95 = 5.99  # for two degrees of freedom
# Images that are far off find no catalogue star, so residuals understate the error of a flaw.
# They may therefore raise the variance freely, but lower it only by this factor.
_LEAST_VARIANCE_FACTOR = 0.5
_MOST_VARIANCE_FACTOR = 25.0  # Larger residuals are those of wrong stars.
# If this fraction of the images are flagged as blends, about 5% of the others hide a second star.
_CROWDED_FRACTION = 0.2
_EXCESS_SIGMAS = 2.33  # a significance level of 1%, one-sided


def good_enough(grade: Ints, xy: Floats, n_constants: int) -> Bools:
    """Return which candidates to use as reference stars, given the `Flaws.grade` of each.

    Blends are admitted if the sound images are too few or too close together, and truncated images
    only if even the blends do not suffice. What is not a star is never admitted.
    """
    is_star: Bools = grade < NOT_A_STAR
    if not grade[is_star].any():
        return is_star
    least, area = max(_LEAST_STARS, n_constants), Hull.of(xy[is_star]).area
    for worst, wanted in ((0, min(int(is_star.sum()) / 2, _PLENTY_OF_STARS)), (1, 0)):
        chosen: Bools = grade <= worst
        if chosen.sum() >= max(least, wanted) and Hull.of(xy[chosen]).area >= _LEAST_AREA * area:
            return chosen
    return is_star


def choose_stars(flaws: Flaws, xy: Floats, paired: Ints, n_constants: int, notes: Notes) -> Bools:
    """Return which of the `paired` rows enter the fit, and report on the flawed ones."""
    grade = flaws.grade[paired]
    chosen = good_enough(grade, xy[paired], n_constants)
    if n_non_stars := int(np.sum(grade == NOT_A_STAR)):
        notes.inform(
            f"Left {count(n_non_stars, 'row')} out of the fit, which {flaws.heading} marks as dust "
            "or as something else that is not a star. The role reference overrides such a flag."
        )
    if n_left_out := int(np.sum(~chosen)) - n_non_stars:
        notes.inform(
            f"The column '{flaws.heading}' marks {count(n_left_out, 'reference star')} as "
            "blended or truncated. Such stars are left out of the fit, and count as rejected."
        )
    if n_admitted := int(np.sum(grade[chosen] > 0)):
        notes.inform(
            f"Down-weighted {count(n_admitted, 'blended or truncated star')}, used because better "
            "stars are too few."
        )
    return chosen


def down_weighted(layout: StarLayout, flaws: Flaws) -> StarLayout:
    """Return the layout with the variance of each star's flaw added to its known variance.

    The variance joins the catalogue's, so it does not enter the estimate of the measuring error.
    """
    added = propagate(layout.jacobian[None], flaws.variance[layout.rows, None, None] * np.eye(2))
    return replace(layout, catalogue_covariance=layout.catalogue_covariance + added)


def with_flaw_errors(reduction: Reduction) -> Reduction:
    """Return the reduction with the variance of each flaw added to the measuring covariance.

    If enough truncated images have catalogue stars, their variance is scaled so that 95% of their
    residuals lie inside the 95% errors. The same is done for images that have a neighbour. In a
    crowded field, the unflagged images may get an added variance too.
    """
    measures, positions, paired = (
        reduction.exposure.measures,
        reduction.positions,
        reduction.pairing.rows,
    )
    if (flaws := measures.flaws) is None:
        return reduction
    squared_scale = np.abs(determinant(reduction.fitted.jacobian(measures.points.xy)))
    known = diagonal(positions.covariance[paired] + reduction.places.covariance).mean(axis=1)
    excess = np.sum(reduction.residuals_rad[paired] ** 2, axis=1) / _CHI2_95 - known
    excess[flaws.is_non_star[paired]] = np.nan
    is_crowded = flaws.marks["blended"][~flaws.is_non_star].mean() >= _CROWDED_FRACTION
    errors = _calibrated(flaws[paired], squared_scale[paired], known, excess, bool(is_crowded))
    remarks = reduction.remarks
    if (hidden := errors.hidden(flaws, squared_scale)).any():
        remarks += (
            f"Added {np.sqrt(np.median(hidden)) / MAS:.0f} mas in quadrature to the errors of "
            "unflagged images, as the field is crowded and many of them have large residuals.",
        )
    added = errors.variance(flaws, squared_scale)[:, None, None] * np.eye(2)
    positions = replace(positions, measuring=positions.measuring + added)
    return replace(reduction, positions=positions, remarks=remarks, flaw_errors=errors)


def _calibrated(
    stars: Flaws, squared_scale: Floats, known: Floats, excess: Floats, is_crowded: bool
) -> FlawErrors:
    """Return the errors of flaws that the paired stars show.

    `known` is each star's variance, and `excess` the variance that it lacks, in radians squared.
    """
    variance, is_usable = stars.variance * squared_scale, np.isfinite(excess)

    def factor(alike: Bools) -> float:
        if (sample := alike & (variance > 0) & is_usable).sum() < _STARS_TO_CALIBRATE:
            return 1.0
        needed = np.quantile(excess[sample] / variance[sample], 0.95, method="higher")
        return float(np.clip(needed, _LEAST_VARIANCE_FACTOR, _MOST_VARIANCE_FACTOR))

    is_single = (stars.variance == 0) & is_usable
    errors = FlawErrors(
        stars.usual_size,
        factor(stars.marks["truncated"]),
        factor(~stars.marks["truncated"]),
        is_crowded,
        hidden_variance=_variance_of_hidden_pairs(excess[is_single & ~stars.marks["saturated"]]),
    )
    # Saturation alone does no harm on most plates, so only the residuals can give it an error.
    if (saturated := is_single & stars.marks["saturated"]).sum() < _STARS_TO_CALIBRATE:
        return errors
    return errors._replace(
        saturated_variance=max(float(np.quantile(excess[saturated], 0.95)), 0.0),
        most_saturated_variance=_MOST_VARIANCE_FACTOR * float(np.median(known[saturated])),
    )


def _variance_of_hidden_pairs(excess: Floats) -> float:
    """Return the variance to add so that 95% of the unflagged stars lie inside their 95% errors.

    `excess` is the variance that each star lacks. The fit rejects unresolved pairs, so its estimate
    of the measuring error describes single stars, whereas a target may be either. The result is
    zero unless significantly more than 5% of the stars lie outside their errors.
    """
    n = len(excess)
    by_chance = 0.05 * n + _EXCESS_SIGMAS * np.sqrt(0.05 * 0.95 * n)
    if n < _STARS_TO_CALIBRATE or np.sum(excess > 0) <= by_chance:
        return 0.0
    return float(np.quantile(excess, 0.95))
