"""A plate's first map to the sky: a quintic whose terms have priors, with honest errors.

The same fit serves for catalogue stars and for stars that a neighbour has measured. A neighbour's
stars share the errors of that neighbour's map, so those errors are fitted as further constants.
Along a chain of plates this is a Kalman filter. The errors accumulate as they should, and the
prior on each plate's own distortion damps the terms that extrapolation would amplify.
"""

from dataclasses import dataclass

import numpy as np

from astroplate.arrays import Bools, Floats, diagonal, length
from astroplate.overlap.placement.distortion_prior import likely_sizes
from astroplate.plate.models.linear_solution import StarLayout, field_bounds, is_collinear
from astroplate.solver import Problem, Rejection, fit_robust

_POWERS = np.array([(degree - j, j) for degree in range(6) for j in range(degree + 1)])
_N_LINEAR = 3
_DEGREES = _POWERS.sum(axis=1)[_N_LINEAR:]
# The usual limit of a term of distortion, in radii of the field. A camera file removes most of it.
_LARGEST_DISTORTION, _CALIBRATED_SHARE = 5e-3, 0.05
_INHERITED_SHARE = 0.9
_LINEAR_SIGMA = 0.3  # It only keeps the problem regular.
LEAST_MEASURING_SHARE = 0.25  # of the variance of a residual
_MOST_STARS, _MOST_ROUNDS, _FEW_STARS = 300, 3, 8
_REJECTION = Rejection(4.0, least_sigma=1.0)


@dataclass(frozen=True)
class SkyMap:
    """A polynomial from a plate's ideal x and y to ξ and η, which are in radians."""

    middle: Floats
    radius: float  # from the middle to the corners, in the measuring unit
    constants: Floats  # (terms, 2)
    covariance_root: Floats  # (terms, terms), which is the same for ξ and for η
    scale_rad: float  # per measuring unit
    noise_variance: float  # of an image on one axis, in rad², beyond any stated error
    distortion: Floats  # the prior sigma of each term above the linear ones, in radii of the field

    def standard(self, xy: Floats) -> Floats:
        """Return ξ and η at each point, (n, 2)."""
        return _monomials(xy, self.middle, self.radius) @ self.constants

    def shifts(self, xy: Floats) -> Floats:
        """Return the shift of ξ or η at each point for each independent error of the map."""
        return _monomials(xy, self.middle, self.radius) @ self.covariance_root

    def variance(self, xy: Floats) -> Floats:
        """Return the map's variance on one axis at each point, in rad²."""
        return np.asarray(np.sum(self.shifts(xy) ** 2, axis=1))


def fit_sky_map(
    layout: StarLayout,
    xy: Floats,
    shared: Floats | None = None,
    is_calibrated: bool = False,
    usual_distortion: Floats | float = 0.0,
) -> tuple[SkyMap, Bools]:
    """Fit the map to a layout's stars, and return it with a mask of the stars that it fits.

    `xy` are the ideal coordinates of all the plate's rows. `shared`, (stars, q), holds the shift of
    each star in radians for each of q errors that the stars have in common. With stars on one line,
    the map across the line is the layout's similarity, and its error is that of a distortion.

    Stars on a part of a plate may show no distortion by luck, and along a chain such luck would
    compound. So the priors are kept near the `usual_distortion` of the neighbouring plates.
    """
    bounds, star_xy = field_bounds(xy, xy[layout.rows]), xy[layout.rows]
    middle, radius = bounds.mean(axis=0), float(length(bounds[1] - bounds[0])) / 2
    radius_rad = radius * layout.scale_rad
    linear = np.vstack([layout.jacobian @ (middle - layout.tangent_xy), radius * layout.jacobian.T])
    terms = _monomials(star_xy, middle, radius)
    observed = (layout.standard - terms[:, :_N_LINEAR] @ linear) / radius_rad
    stated = diagonal(layout.points.stated_covariance).mean(axis=1) / radius**2
    known = stated + diagonal(layout.catalogue_covariance).mean(axis=1) / radius_rad**2
    shared = np.zeros((len(layout), 0)) if shared is None else shared / radius_rad

    # On a wide field the projection itself is a distortion, and lenses add their own.
    largest = _LARGEST_DISTORTION * (_CALIBRATED_SHARE if is_calibrated else 1 + 8 * radius_rad**2)
    slope_sigma = largest if is_collinear(star_xy) else _LINEAR_SIGMA
    certain = np.hstack([shared, terms[:, :_N_LINEAR]])
    certain_sigma = np.r_[np.ones(shared.shape[1]), _LINEAR_SIGMA, slope_sigma, slope_sigma]
    design = np.hstack([certain, terms[:, _N_LINEAR:]])

    some = np.unique(np.linspace(0, len(layout) - 1, _MOST_STARS).astype(int))
    both_axes = np.zeros((len(some), 2, 2, design.shape[1]))
    both_axes[:, 0, 0] = both_axes[:, 1, 1] = design[some]
    names = [f"{axis}{k}" for axis in ("xi", "eta") for k in range(design.shape[1])]
    usual_known = float(np.median(known))
    kept = layout.likely_good[some] | (len(some) < _FEW_STARS)
    noise = max(usual_known, float(np.median(np.sum(observed**2, axis=1))) / 100, 1e-16)
    for round_number in range(_MOST_ROUNDS):
        used = some[kept]
        sigma, error = likely_sizes(
            *(certain[used], certain_sigma, terms[used, _N_LINEAR:], _DEGREES, observed[used]),
            *(known[used] + noise, usual_known**0.5, largest),
        )
        sigma = np.maximum(sigma, _INHERITED_SHARE * usual_distortion)
        noise, before = max(error**2 - usual_known, LEAST_MEASURING_SHARE * error**2), noise
        problem = Problem(
            both_axes.reshape(len(some), 2, -1),
            observed[some],
            (known[some] + noise)[:, None, None] * np.eye(2),
            names,
            np.tile(np.append(certain_sigma, sigma), 2),
        )
        fit = fit_robust(problem, _REJECTION, kept, search=False)
        # The weight of the shared errors against the stars depends on the noise that was assumed.
        is_settled = not shared.size or round_number or 0.5 < noise / before < 2
        if is_settled and np.array_equal(fit.kept, kept):
            break
        kept = fit.kept

    parameters, own = fit.parameters.reshape(2, -1).T, slice(shared.shape[1], design.shape[1])
    constants = parameters[own] * radius_rad
    constants[:_N_LINEAR] += linear
    root = np.asarray(np.linalg.qr(fit.covariance_root[own].T, "r")).T * radius_rad
    chi2 = np.sum((observed - design @ parameters) ** 2, axis=1) / (known + noise)
    is_fitted = chi2 < -2 * np.log(_REJECTION.chance)
    is_fitted[some] = fit.kept
    sky_map = SkyMap(
        middle, radius, constants, root, layout.scale_rad, noise * radius_rad**2, sigma
    )
    return sky_map, is_fitted


def _monomials(xy: Floats, middle: Floats, radius: float) -> Floats:
    """Return the value of each term at each point, (n, terms)."""
    powers = np.ones((6, 2, len(xy)))
    powers[1] = ((xy - middle) / radius).T
    for degree in range(2, len(powers)):
        powers[degree] = powers[degree - 1] * powers[1]
    return np.asarray((powers[_POWERS[:, 0], 0] * powers[_POWERS[:, 1], 1]).T)
