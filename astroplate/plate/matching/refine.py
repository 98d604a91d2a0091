"""The extension of a match from its seed to the whole plate.

The plate is modelled as a quintic polynomial whose terms have priors. Far from the pairs found so
far, its predictions are too uncertain to give new pairs. Each new ring of pairs improves the
predictions for the next ring.
"""

from dataclasses import dataclass, replace

import numpy as np

from astroplate.arrays import Complexes, Floats, Ints, as_xy, chunks, length
from astroplate.plate.matching.association import Paired, StarField, brightness_class
from astroplate.plate.models.terms import Terms, design_of, full
from astroplate.solver import Problem, Rejection, fit_robust

_TERMS = full(5)
_DEGREES = np.array([len((term.xi + term.eta).strip("1")) for term in _TERMS])
# The prior sigma of the terms of each degree, about the seed's similarity, in radii of the field.
_PRIOR_BY_DEGREE = np.array([0.1, 0.05, 0.015, 0.02, 0.002, 0.004])
_FIRST_SIGMA, _LEAST_SIGMA = 1e-3, 1e-6  # in radii of the field
_FIRST_SIGMA_DOF = 1.0
_MOST_ROUNDS, _IDLE_ROUNDS = 30, 2
_FEW_PAIRS, _MOST_PAIRS = 40, 1500
_STIFFNESS = 0.02
_PAIRS_FOR_A_CLASS = 12
_MEDIAN_CHI2 = 2 * np.log(2)
_NEARLY_ALL = 0.9

_Data = tuple[Complexes, Ints, Complexes, Floats]  # z, rank, w and the stars' variance


@dataclass(frozen=True)
class RoughMap:
    """A rough map from the plate to the sky: a similarity plus a quintic polynomial.

    Points on both sides are complex numbers, in radii of the field.
    """

    turn: complex
    flipped: bool
    constants: Floats
    covariance_root: Floats
    sigma: Floats  # the measuring error by class of brightness; the last serves all fainter classes

    @classmethod
    def similar(cls, turn: complex, flipped: bool) -> "RoughMap":
        """Return a pure similarity, which multiplies by `turn` after a reflection if `flipped`."""
        n = len(_TERMS)
        return cls(turn, flipped, np.zeros(n), np.zeros((n, n)), np.array([_FIRST_SIGMA]))

    def similarity(self, z: Complexes) -> Complexes:
        """Return the points `z` transformed by the similarity alone."""
        return self.turn * (z.conj() if self.flipped else z)

    def measuring_variance(self, rank: Ints) -> Floats:
        """Return the measuring variance on one axis for images of these ranks in brightness."""
        return self.sigma[np.minimum(brightness_class(rank), len(self.sigma) - 1)] ** 2

    def predict(self, z: Complexes) -> tuple[Complexes, Floats]:
        """Return the positions on the sky of the points `z`, and the map's variance on one axis."""
        positions, variance = self.similarity(z), np.empty(len(z))
        # ξ and η have the same terms, priors and weights, so their variances are equal.
        own = len(_TERMS) // 2
        root = np.linalg.qr(self.covariance_root[:own].T, "r")
        for rows in chunks(len(z), 2 * len(_TERMS)):
            powers = _design(z[rows], _TERMS[:own])[:, 0].T
            xi, eta = self.constants.reshape(2, own) @ powers
            positions[rows] += xi + 1j * eta
            variance[rows] = np.sum((root @ powers) ** 2, axis=0)
        return positions, variance

    def pair(self, z: Complexes, rank: Ints, field: StarField) -> Paired:
        """Pair the images at `z`, whose ranks in brightness are `rank`, with the field's stars."""
        positions, variance = self.predict(z)
        variance += self.measuring_variance(rank)
        return field.associate(positions, variance, brightness_class(rank))


def grow(
    rough_map: RoughMap,
    z: Complexes,
    rank: Ints,
    field: StarField,
    paired: Paired,
    radius_rad: float,
    is_sure: bool = False,
) -> tuple[RoughMap, Paired]:
    """Fit the map and pair the images in turn, until the number of pairs stops growing.

    `paired` holds the first pairs, and `rank` is each image's rank in brightness. If the first
    pairs are many and nearly all true, `is_sure` saves the search for the true ones among them.
    """
    # On a wide field the projection itself is a distortion, and lenses add their own.
    priors = _PRIOR_BY_DEGREE[_DEGREES] * np.where(_DEGREES > 1, 1 + 8 * radius_rad**2, 1)
    most, idle = 0, 0

    def refit(start: RoughMap, data: _Data, priors: Floats) -> tuple[RoughMap, float]:
        # The first fit only estimates the measuring errors, which weight the second.
        if not (is_sure and most):
            start = _refit(start, *data, priors, is_sure)[0]
        return _refit(start, *data, priors, is_sure)

    for _ in range(_MOST_ROUNDS):
        if len(paired.rows) < 3 or idle >= (1 if is_sure else _IDLE_ROUNDS):
            break
        some = slice(None, None, len(paired.rows) // _MOST_PAIRS + 1)
        rows, stars = paired.rows[some], paired.stars[some]
        data = z[rows], rank[rows], field.w[stars], field.variance[stars]
        flexible, loo_residual = refit(rough_map, data, priors)
        rough_map, paired = flexible, flexible.pair(z, rank, field)
        if len(rows) < _FEW_PAIRS:
            # Among few pairs, a flexible model bends to fit a false pair. So a stiff model, which
            # is enough for most plates, is tried as well.
            stiff_priors = priors * np.where(_DEGREES > 1, _STIFFNESS, 1)
            stiff, stiff_loo_residual = refit(rough_map, data, stiff_priors)
            if stiff_loo_residual < loo_residual:
                rough_map, stiff_pairs = stiff, stiff.pair(z, rank, field)
                paired = (
                    stiff_pairs if len(stiff_pairs.rows) > most else _joined(stiff_pairs, paired)
                )
        if is_sure and len(paired.rows) > _NEARLY_ALL * min(len(z), len(field.w)):
            break
        idle = idle + 1 if len(paired.rows) <= most else 0
        most = max(most, len(paired.rows))
    return rough_map, paired


def _joined(first: Paired, others: Paired) -> Paired:
    """Return the first set of pairs, with those other pairs that use a new image and a new star."""
    new = ~np.isin(others.rows, first.rows) & ~np.isin(others.stars, first.stars)
    return Paired(
        np.append(first.rows, others.rows[new]), np.append(first.stars, others.stars[new])
    )


def _refit(
    rough_map: RoughMap,
    z: Complexes,
    rank: Ints,
    w: Complexes,
    star_variance: Floats,
    priors: Floats,
    is_sure: bool,
) -> tuple[RoughMap, float]:
    """Return the map fitted to these pairs, and its median leave-one-out residual."""
    variance = rough_map.measuring_variance(rank) + star_variance
    problem = Problem(
        _design(z),
        as_xy(w - rough_map.similarity(z)),
        variance[:, None, None] * np.eye(2),
        [term.name for term in _TERMS],
        priors,
    )
    must_search = len(z) < _FEW_PAIRS and not is_sure
    fit = fit_robust(problem, Rejection(3.0, least_sigma=1.0), search=must_search)
    # Some pairs are false, so medians are used. Each residual is first corrected for its leverage.
    variance_estimates = (
        np.sum(fit.residuals**2, axis=1) / np.maximum(1 - fit.leverage, 1e-3) / _MEDIAN_CHI2
    )
    dof = max(fit.dof, 0)
    weight = dof / (dof + _FIRST_SIGMA_DOF)
    overall = np.median(variance_estimates) ** weight * _FIRST_SIGMA ** (2 * (1 - weight))
    classes = brightness_class(rank)
    by_class = [
        np.median(variance_estimates[classes == c])
        if np.sum(classes == c) >= _PAIRS_FOR_A_CLASS
        else overall
        for c in range(classes.max() + 1)
    ]
    sigma = np.sqrt(np.maximum(by_class, max(overall, _LEAST_SIGMA**2)))
    rough_map = replace(
        rough_map, constants=fit.parameters, covariance_root=fit.covariance_root, sigma=sigma
    )
    return rough_map, float(np.median(length(fit.loo_residuals)))


def _design(z: Complexes, terms: Terms = _TERMS) -> Floats:
    return design_of(terms, {"u": z.real, "v": z.imag})
