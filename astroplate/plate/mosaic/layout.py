"""Fit the header's layout of a mosaic to its solved chips, and predict the map of any other chip.

A chip's true map is taken to be one smooth map of the whole focal plane, plus the chip's own
departure from the place that the header gives it. Each chip's map is expanded in Legendre
polynomials up to the third order, so that it becomes one row of 20 numbers, in radians. The
departures are independent from chip to chip. They have one variance for each order, and one more
for rotation, since a chip is mounted askew far more often than it is stretched. Those variances are
set so that they explain how well each solved chip is predicted when it is left out of the fit.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial import legendre

from astroplate.arrays import Floats, apply, diagonal, diagonal_matrices
from astroplate.plate.input.exposures import Exposure
from astroplate.plate.input.measurements import Points
from astroplate.plate.models.linear_solution import Axes, fit_affine
from astroplate.plate.models.plate_map import PlateMap
from astroplate.plate.models.registry import LINEAR, MODELS, SIMILARITY
from astroplate.plate.models.terms import Terms, both, design_of, full, shared
from astroplate.plate.mosaic.header_layout import ChipPlace, PointMap, header_places
from astroplate.sky.projection import TangentPlane
from astroplate.solver import Fit, Problem, SingularError, fit_linear
from astroplate.solver.long_tails import ErrorDistribution

_DEGREE = 3
_POWERS = np.array([(order - j, j) for order in range(_DEGREE + 1) for j in range(order + 1)])
_ORDER = np.tile(_POWERS.sum(axis=1), 2)  # of each coefficient, in ξ and then in η
_IS_LINEAR = _ORDER == 1
# The index of each departure's variance. `_to_departures` makes the first linear one the rotation.
_SHIFT, _STRETCH, _ROTATION = 0, 1, _DEGREE + 1
_KIND = np.where(np.arange(len(_ORDER)) == 1, _ROTATION, _ORDER)
# The letters a and b are the u and v of a chip's middle. They let the gaps between the chips differ
# from the header's, as they must when DETSEC leaves the gaps out.
_GAPS = both("a b")
_RADIAL = shared("radial", "uuu+uvv", "uuv+vvv")
# The maps of the whole focal plane, from the simplest.
_SMOOTH_MAPS = (
    *(SIMILARITY, SIMILARITY + _RADIAL, LINEAR + _RADIAL, LINEAR + _RADIAL + _GAPS),
    *(full(3), full(3) + _GAPS, full(5)),
)
_GAIN_FOR_MORE_TERMS = 2.0  # A richer map must divide the variance of a prediction by this.
# The degrees of freedom that the chips' shifts must keep: to be of any use, and for a richer map.
_LEAST_DOF, _DOF_FOR_MORE_TERMS = 1.5, 3.0
# With no chip to leave out, the header is trusted to these fractions of a chip's side: in shift,
# stretch and rotation. They only bound the search for stars, which must then fix the chip.
_ASSUMED_FRACTIONS = np.array([0.03, 0.002, 0.005])
_LEAST_ERROR_RAD = 1e-10
_MOST_ROUNDS, _CONVERGED = 30, 0.02


def _quadrature() -> tuple[Floats, Floats]:
    """Return Gauss's nodes on the square ±1, and the matrix from values there to coefficients.

    The polynomials have a mean square of 1, so a coefficient is the RMS shift that its term causes.
    """
    nodes, weights = legendre.leggauss(_DEGREE + 2)
    uv = np.stack(np.meshgrid(nodes, nodes), axis=-1).reshape(-1, 2)
    u, v = (legendre.legvander(t, _DEGREE) * np.sqrt(2 * np.arange(_DEGREE + 1) + 1) for t in uv.T)
    terms = u[:, _POWERS[:, 0]] * v[:, _POWERS[:, 1]]
    return uv, terms.T * np.outer(weights, weights).ravel() / 4


_NODES, _TO_COEFFICIENTS = _quadrature()


@dataclass(frozen=True)
class SolvedChip:
    """A chip whose map to the sky is known. All chips must give directions in the same frame."""

    exposure: Exposure
    direction: PointMap  # from x, y, (n, 2), to unit vectors, (n, 3)
    error_rad: float  # of that map, on one axis, as an RMS over the chip


@dataclass(frozen=True)
class ChipPrediction:
    """A chip's map as the layout predicts it: a cubic, with the covariance of its constants."""

    plane: TangentPlane  # It touches the sky in the middle of the mosaic.
    bounds: Floats  # the least and the greatest x, y of the chip
    map: PlateMap
    constants: Floats
    covariance_root: Floats  # S, with S Sᵀ the covariance of the constants
    error_rad: float  # on one axis, as an RMS over the chip
    is_tested: bool  # False if too few chips are solved to leave one out, so the error is assumed.

    def standard(self, xy: Floats) -> Floats:
        """Return ξ and η of the points, (n, 2), in radians."""
        return self.map.geometric(self.constants, xy)

    def direction(self, xy: Floats) -> Floats:
        """Return the direction of each point, (n, 3), in the frame of the solved chips."""
        return self.plane.deproject(self.standard(xy))

    def spread(self, xy: Floats) -> Floats:
        """Return the shifts of ξ and η by each independent error of unit variance, (n, 2, 20)."""
        return self.map.design(self.constants, Points.at(xy)) @ self.covariance_root

    def variance(self, xy: Floats) -> Floats:
        """Return the variance of each point's ξ or η, (n,), in radians squared."""
        return np.asarray((self.spread(xy) ** 2).sum(axis=(1, 2)) / 2)


@dataclass(frozen=True)
class MosaicLayout:
    """The header's layout, as fitted to the solved chips."""

    places: dict[str, ChipPlace]  # in a focal plane whose axes lie along ξ and η
    plane: TangentPlane
    terms: Terms
    fit: Fit  # with a row for each solved chip
    departure: Floats  # the variance of each of a chip's 20 departures from the smooth map
    is_tested: bool

    def predict(self, chip: Exposure) -> ChipPrediction | None:
        """Return the predicted map of a chip, or None if the header gives that chip no place."""
        if (place := self.places.get(chip.frame)) is None:
            return None
        design, turn = _smooth_design(self.terms, place), _to_departures(place)
        covariance = design @ self.fit.covariance @ design.T + turn.T * self.departure @ turn
        axes = Axes(place.bounds.mean(axis=0), np.diag(2 / np.ptp(place.bounds, axis=0)))
        cubic = PlateMap(MODELS["poly3"], axes)
        of_powers = _coefficients(cubic.design(np.empty(0), Points.at(_nodes_of(place))))
        to_powers = np.linalg.inv(of_powers)
        variances, directions = np.linalg.eigh(covariance)
        return ChipPrediction(
            plane=self.plane,
            bounds=place.bounds,
            map=cubic,
            constants=to_powers @ design @ self.fit.parameters,
            covariance_root=to_powers @ directions * np.sqrt(np.maximum(variances, 0)),
            error_rad=float(np.sqrt(np.trace(covariance) / 2)),
            is_tested=self.is_tested,
        )


def fit_layout(solved: Sequence[SolvedChip], chips: Sequence[Exposure]) -> MosaicLayout | None:
    """Fit the layout in the headers of a mosaic's `chips` to those of them that are `solved`.

    Returns None if the headers give no layout, or place none of the solved chips.
    """
    places = header_places(chips)
    if not (solved := [chip for chip in solved if chip.exposure.frame in places]):
        return None
    own = [places[chip.exposure.frame] for chip in solved]
    directions = [chip.direction(_nodes_of(at)) for chip, at in zip(solved, own, strict=True)]

    # One chip shows the orientation of the focal plane, and where its middle is on the sky.
    first = TangentPlane(directions[0][len(_NODES) // 2])
    affine = fit_affine(own[0].focal(_nodes_of(own[0])), first.project(directions[0]), None)
    left, _, right = np.linalg.svd(affine.jacobian)
    places = {frame: _turned(place, left @ right) for frame, place in places.items()}
    own = [places[chip.exposure.frame] for chip in solved]
    plane = TangentPlane(first.deproject(affine(np.zeros(2))))
    observed = np.array([_coefficients(plane.project(direction)) for direction in directions])
    if not np.isfinite(observed).all():
        return None
    turns = np.array([_to_departures(place) for place in own])
    # The error of a linear solution is shared about equally among the three terms of each axis.
    known = np.array([max(chip.error_rad, _LEAST_ERROR_RAD) ** 2 / 3 for chip in solved])

    best: tuple[float, MosaicLayout] | None = None
    for terms in _SMOOTH_MAPS:
        design = turns @ np.array([_smooth_design(terms, place) for place in own])
        problem = Problem(design, apply(turns, observed), np.empty(0), [t.name for t in terms])
        with suppress(SingularError, np.linalg.LinAlgError):
            fit, departure, dof = _fit_departures(problem, known)
            layout = MosaicLayout(places, plane, terms, fit, departure, dof >= _LEAST_DOF)
            if not layout.is_tested and best is None:
                return layout
            variance = float(_left_out_variance(fit).sum(axis=1).mean())
            if not best or (
                dof >= _DOF_FOR_MORE_TERMS and variance * _GAIN_FOR_MORE_TERMS < best[0]
            ):
                best = variance, layout
    return best[1] if best else None


def _fit_departures(problem: Problem, known: Floats) -> tuple[Fit, Floats, float]:
    """Fit the smooth map, and find the variance of the chips' departures from it.

    `known` is the variance of each chip's coefficients that its own solution leaves. Returns the
    fit, the variance of each coefficient, and the degrees of freedom of the chips' shifts. A
    variance is widened by Student's factor for its degrees of freedom.
    """

    def fitted(variance: Floats) -> Fit:
        covariance = diagonal_matrices(variance[_KIND] + known[:, None])
        return fit_linear(replace(problem, covariance=covariance))

    def by_kind(values: Floats) -> Floats:
        return np.bincount(_KIND, values.sum(axis=0)).astype(float)

    # No departure can be shown to be smaller than the errors of the chips' own solutions.
    least, first = float(np.median(known)), problem.observed[0]
    # The linear coefficients of a square of side s have the length s / √6.
    squared_side = 6 * np.sum(first[_IS_LINEAR] ** 2)
    assumed = np.full(_ROTATION + 1, least + np.mean(first[_ORDER > 1] ** 2))
    assumed[[_SHIFT, _STRETCH, _ROTATION]] = squared_side * _ASSUMED_FRACTIONS**2
    if len(problem) == 1:
        return fitted(assumed), assumed[_KIND], 0.0

    variance = assumed
    for _ in range(_MOST_ROUNDS):
        fit, before = fitted(variance), variance
        ratio = by_kind(fit.loo_residuals**2 / _left_out_variance(fit))
        ratio /= len(problem) * np.bincount(_KIND)
        variance = np.maximum((variance + least) * ratio - least, least)
        if np.abs(np.log(variance / before)).max() < _CONVERGED:
            break
    dof = by_kind(1 - diagonal(fit.fitted_covariance) / diagonal(fit.problem.covariance))
    wider = [ErrorDistribution.gaussian(max(n, _LEAST_DOF)).chi2_95 for n in dof]
    variance = (variance + least) * wider / ErrorDistribution.gaussian(np.inf).chi2_95 - least
    if dof[_SHIFT] < _LEAST_DOF:
        variance = np.maximum(variance, assumed)
    return fitted(variance), variance[_KIND], float(dof[_SHIFT])


def _left_out_variance(fit: Fit) -> Floats:
    """Return the variance of each leave-one-out residual, which is C (C − F)⁻¹ C on its diagonal.

    C is the covariance of a row, and F is that of its fitted value.
    """
    own = fit.problem.covariance
    return np.abs(diagonal(own @ np.linalg.solve(own - fit.fitted_covariance, own)))


def _nodes_of(place: ChipPlace) -> Floats:
    return np.asarray(place.bounds.mean(axis=0) + _NODES * np.ptp(place.bounds, axis=0) / 2)


def _coefficients(values: Floats) -> Floats:
    """Convert ξ and η at the nodes, (nodes, 2, ...), to their coefficients, (20, ...)."""
    return np.concatenate([_TO_COEFFICIENTS @ values[:, axis] for axis in (0, 1)])


def _turned(place: ChipPlace, matrix: Floats) -> ChipPlace:
    return replace(place, focal=lambda xy: place.focal(xy) @ matrix.T)


def _to_departures(place: ChipPlace) -> Floats:
    """Return the orthogonal matrix that separates a chip's rotation from its other terms."""
    rotated = _coefficients(place.focal(_nodes_of(place))[:, ::-1] * [-1, 1])[_IS_LINEAR]
    matrix = np.eye(len(_ORDER))
    matrix[np.ix_(_IS_LINEAR, _IS_LINEAR)] = np.linalg.svd(rotated[None])[2]
    return matrix


def _smooth_design(terms: Terms, place: ChipPlace) -> Floats:
    """Return the derivatives of a chip's coefficients by the smooth map's constants, (20, p)."""
    u, v = place.focal(_nodes_of(place)).T
    middle = {"a": np.full(len(u), u.mean()), "b": np.full(len(v), v.mean())}
    return _coefficients(design_of(terms, {"u": u, "v": v} | middle))
