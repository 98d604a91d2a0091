"""Fit one plate map, and iterate until the weights and the rejected stars no longer change.

Equation numbers are those of Kiselev (1989).
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from astroplate.arrays import (
    Bools,
    Floats,
    apply,
    determinant,
    inverse,
    median,
    propagate,
    rows_of,
)
from astroplate.errors import UntrustedError, count, listed
from astroplate.plate.fitting.fitted_map import FittedMap
from astroplate.plate.fitting.measurement_errors import (
    MeasurementErrors,
    estimate_measurement_errors,
    tail_factor,
)
from astroplate.plate.input.measurements import Points
from astroplate.plate.models.classical import METHODS, Basis, Method
from astroplate.plate.models.convex_hull import Hull
from astroplate.plate.models.linear_solution import StarLayout
from astroplate.plate.models.plate_map import PlateMap
from astroplate.plate.models.registry import MODELS
from astroplate.sky.projection import TangentPlane
from astroplate.solver import (
    Design,
    Fit,
    LazyDesign,
    Problem,
    Rejection,
    SingularError,
    fit_linear,
    fit_nonlinear,
    fit_robust,
    whole_if_clean,
)
from astroplate.units import ARCSEC

_MAX_ROUNDS = 10
_STARS_TO_START = 400  # A sample of this size gives the first guess of the constants.
_CONVERGED = 0.02  # the largest change in the logarithm of any star's variance
_MAX_DESIGN_ELEMENTS = 2 * 10**7  # A larger design matrix is computed in blocks.
# The layout is degenerate if the reduction error among the stars is this many times a star's error.
_MAX_AMPLIFICATION = 100
# A nonlinear map may differ from its linearised fit by this fraction of a star's error. A step that
# corrects it may move each constant by about this fraction of the constant's own error.
_MOST_MISS_SIGMAS, _SIDESTEP_SIGMAS = 0.3, 0.02


@dataclass(frozen=True)
class PlateFit:
    """A plate map fitted to reference stars, with the measuring errors that weighted the fit."""

    layout: StarLayout
    map: PlateMap
    fit: Fit
    noise: MeasurementErrors
    # The shifts of the p constants for each of q independent errors of a wide-field plate, (p, q).
    inherited: Floats | None = None

    @property
    def constants(self) -> Floats:
        """The fitted plate constants, in the order of `map.names`."""
        return self.fit.parameters

    @property
    def has_dof(self) -> bool:
        """Whether the fit has degrees of freedom, so that its residuals can show errors."""
        return self.fit.dof > 0.5

    @cached_property
    def hull(self) -> Hull:
        """The convex hull of the kept stars, in x and y."""
        return Hull.of(rows_of(self.layout.points.xy, self.fit.kept))

    @cached_property
    def tail_factor(self) -> float:
        """The factor on a target's measuring variance for heavy tails. It changes no weight."""
        return tail_factor(self.fit)

    def jacobian(self, xy: Floats) -> Floats:
        """Return d(ξ, η)/d(x, y) at each point, (n, 2, 2), in radians per measuring unit."""
        return self.map.jacobian(self.constants, xy)

    @cached_property
    def method(self) -> Method | None:
        """The classical method that computes the positions, or None for an ordinary model.

        With a classical method, the fitted model serves only to weight and reject the stars.
        """
        if (kind := METHODS.get(self.map.model.name)) is None:
            return None
        kept = self.fit.kept
        stars = (
            self.layout.points.xy[kept],
            self.layout.standard[kept],
            self.fit.problem.covariance[kept],
        )
        return kind(Basis(TangentPlane(self.layout.plane.centre), *stars))

    @cached_property
    def without_stars(self) -> FittedMap:
        """The map with its constants and their covariance, which can be evaluated anywhere."""
        root = self.fit.covariance_root
        plane = self.layout.plane
        return FittedMap(plane, self.map, self.constants, root, self.method, self.inherited)

    def standard(self, points: Points) -> Floats:
        """Return the standard coordinates ξ and η of each point, (n, 2), in radians."""
        return self.without_stars.standard(points)

    def reduction_covariance(self, points: Points) -> Floats:
        """Return the covariance of ξ and η, (n, 2, 2), that the errors of the constants cause."""
        return self.without_stars.reduction_covariance(points)

    def with_noise(self, noise: MeasurementErrors) -> "PlateFit":
        """Return the fit of the same stars, weighted by measuring errors known from elsewhere."""
        covariance = _covariance(
            self.layout, noise, _safe_jacobian(self.layout, self.map, self.fit)
        )
        fit = solve(self.layout, self.map, covariance, self.fit.kept, self.constants)
        return replace(self, fit=fit, noise=noise)

    def gains(self) -> Floats:
        """Return the derivatives of the constants by each kept star's ξ and η, (stars, 2, p)."""
        problem = self.fit.problem[self.fit.kept]
        return inverse(problem.covariance) @ problem.design[:] @ self.fit.covariance

    def dependences(self, points: Points) -> Floats:
        """Return the derivatives of each point's ξ and η by each kept star's ξ and η (5.34).

        These are the generalised dependences. The shape is (points, stars, 2, 2).
        """
        if self.method:
            return self.method.dependences(points.xy)
        design = self.map.design(self.constants, points)
        return np.asarray(np.einsum("oip,sjp->osij", design, self.gains(), optimize=True))


def fit_fixed(layout: StarLayout, plate_map: PlateMap, covariance: Floats) -> PlateFit:
    """Fit a map to all the stars, with no rejection and a given covariance in radians squared."""
    with _explain_singularity(plate_map):
        fit = solve(layout, plate_map, covariance, np.ones(len(layout), dtype=bool))
    return PlateFit(layout, plate_map, fit, MeasurementErrors())


def fit_plate(
    layout: StarLayout,
    plate_map: PlateMap,
    rejection: Rejection | None,
    like: PlateFit | None = None,
) -> PlateFit:
    """Fit a map, estimate the measuring errors, reject outliers, and repeat until all is stable.

    `like` is another fit of this layout, whose kept stars and weights are used as the start. Raises
    `UntrustedError` if the stars are too few, or too badly placed, to determine the constants.
    """
    check_enough_stars(len(layout), plate_map.model.name, plate_map.n_free)
    with _explain_singularity(plate_map):
        fitted = _iterate(layout, plate_map, rejection, like)
        _check_amplification(fitted)
    return fitted


@contextmanager
def _explain_singularity(plate_map: PlateMap) -> Iterator[None]:
    """Turn a singular fit into an error that names the constants and gives the remedy."""
    try:
        yield
    except SingularError as error:
        raise UntrustedError(
            f"under model {plate_map.label} these reference stars cannot tell apart "
            f"the constants {listed(error.names)}. That happens when they lie on a ring, a line "
            "or a grid of few rows. Spread the stars, or choose a simpler model."
        ) from None


def check_enough_stars(n_stars: int, model_name: str, n_constants: int) -> None:
    """Raise `UntrustedError` if the stars give fewer equations than the model has constants."""
    if 2 * n_stars >= n_constants:
        return
    simpler = [name for name, model in MODELS.items() if len(model.names) < 2 * n_stars]
    instead = f", or use --model {simpler[-1]}" if simpler and simpler[-1] != model_name else ""
    raise UntrustedError(
        f"model {model_name} with {n_constants} constants needs {(n_constants + 1) // 2} "
        f"reference stars, and this plate has {count(n_stars, 'star')}. Add stars{instead}."
    )


def solve(
    layout: StarLayout,
    plate_map: PlateMap,
    covariance: Floats,
    kept: Bools,
    start: Floats | None = None,
) -> Fit:
    """Make one weighted least-squares fit to the kept stars, with fixed weights and no rejection.

    `covariance` is that of each star's ξ and η, in radians squared. `start` holds the first guess
    of the constants.
    """
    points = layout.points

    def problem(constants: Floats, observed: Floats) -> Problem:
        design: Design = LazyDesign(lambda rows: plate_map.design(constants, points[rows]))
        if 2 * len(points) * len(constants) <= _MAX_DESIGN_ELEMENTS:
            design = plate_map.design(constants, points)
        return Problem(design, observed, covariance, plate_map.names, plate_map.prior_sigma)

    if start is None:
        sample = np.flatnonzero(kept)[:: int(kept.sum()) // _STARS_TO_START + 1]
        start = plate_map.start(points[sample], layout.standard[sample])
    if plate_map.model.is_linear:
        return fit_linear(problem(start, layout.standard), kept)
    with np.errstate(all="ignore"):  # A trial step that overflows is simply rejected.
        fit = fit_nonlinear(
            lambda c: problem(c, layout.standard - plate_map.standard(c, points)), start, kept
        )
    return _on_the_model(layout, plate_map, fit)


def _on_the_model(layout: StarLayout, plate_map: PlateMap, fit: Fit) -> Fit:
    """Return a nonlinear map's fit, with constants that really give the fit's residuals.

    The last step of a fit is linear. If the stars leave a curved valley flat, as they do for the
    optical centre of a chip far off the axis, that step runs along the tangent and leaves the
    valley. Steps that may hardly move along the valley then bring the constants back to its floor.
    """
    if plate_map.model.is_linear:
        return fit
    points, problem, constants = layout.points, fit.problem, fit.parameters
    sigma = _SIDESTEP_SIGMAS * np.sqrt(np.diag(fit.covariance))
    for _ in range(_MAX_ROUNDS):
        residuals = layout.standard - plate_map.standard(constants, points)
        miss = residuals - fit.residuals
        if not np.mean(apply(problem.whitener, miss)[fit.kept] ** 2) > _MOST_MISS_SIGMAS**2:
            break
        if not np.isfinite(miss).all():
            return fit
        sidestep = replace(problem, design=plate_map.design(constants, points), observed=miss)
        constants = (
            constants + fit_linear(replace(sidestep, prior_sigma=sigma), fit.kept).parameters
        )
    if constants is fit.parameters:
        return fit
    design = plate_map.design(constants, points)
    observed = layout.standard - plate_map.standard(constants, points) + design @ constants
    again = fit_linear(replace(problem, design=design, observed=observed), fit.kept)
    return replace(again, parameters=constants)


def _iterate(
    layout: StarLayout, plate_map: PlateMap, rejection: Rejection | None, like: PlateFit | None
) -> PlateFit:
    """Alternate between estimating the measuring errors and refitting with outlier rejection."""
    is_stated = bool(layout.points.stated_covariance.any())
    noise = (
        MeasurementErrors()
        if is_stated
        else MeasurementErrors.uniform(ARCSEC / layout.scale_rad, is_known=False)
    )
    covariance = _covariance(layout, noise, layout.jacobian)
    kept = layout.likely_good
    if like is not None:
        noise, covariance, kept = like.noise, like.fit.problem.covariance, like.fit.kept
    try:
        fit = solve(layout, plate_map, covariance, kept)
        if fit.dof < 2 and not kept.all():
            raise SingularError(plate_map.names)
    except SingularError:
        fit = solve(layout, plate_map, covariance, np.ones(len(layout), dtype=bool))

    # The search for the best half of the stars would leave out the few stars beyond a step.
    must_search = not (plate_map.correction("field") or plate_map.correction("step"))
    if (
        must_search
        and rejection
        and plate_map.model.is_linear
        and (whole := whole_if_clean(fit, rejection))
    ):
        fit, must_search = whole, False

    for round_number in range(_MAX_ROUNDS):
        jacobian = _safe_jacobian(layout, plate_map, fit)
        if fit.dof > 0.5:
            variance_kept = rejection.variance_kept if rejection and fit.rejected.any() else 1.0
            noise = estimate_measurement_errors(
                fit, layout.points, jacobian, layout.catalogue_covariance, variance_kept
            )
        # Outliers along one axis look like a larger error along that axis, which would hide them.
        # So the first round of rejection gives both axes the same error.
        is_provisional = round_number == 0 and rejection is not None and noise.contrast != 0
        noise = replace(noise, contrast=0.0) if is_provisional else noise
        before, covariance = fit, _covariance(layout, noise, jacobian)
        if plate_map.model.is_linear:
            problem = replace(fit.problem, covariance=covariance)
        else:
            problem = solve(layout, plate_map, covariance, fit.kept, fit.parameters).problem
        if rejection is None:
            fit = fit_linear(problem)
        else:
            # Rejection must not assume a scatter smaller than the errors that are known in advance.
            stated = (
                _covariance(layout, MeasurementErrors(), jacobian)
                if is_stated
                else layout.catalogue_covariance
            )
            known = _trace(stated) / _trace(covariance)
            strict = replace(rejection, least_sigma=float(np.sqrt(median(known))))
            fit = fit_robust(problem, strict, fit.kept, search=must_search and round_number == 0)
        change = np.log(_trace(covariance) / _trace(before.problem.covariance))
        # With no priors, a factor common to all the weights changes no residual.
        moved = np.abs(change).max() if fit.problem.prior_weight.any() else np.ptp(change)
        if not is_provisional and moved < _CONVERGED and np.array_equal(fit.kept, before.kept):
            break
    return PlateFit(layout, plate_map, _on_the_model(layout, plate_map, fit), noise)


def _covariance(layout: StarLayout, noise: MeasurementErrors, jacobian: Floats) -> Floats:
    """Return each star's covariance in ξ and η: the catalogue's plus the measuring covariance."""
    return layout.catalogue_covariance + propagate(jacobian, noise.covariance(layout.points))


def _trace(covariance: Floats) -> Floats:
    return covariance[:, 0, 0] + covariance[:, 1, 1]


def _safe_jacobian(layout: StarLayout, plate_map: PlateMap, fit: Fit) -> Floats:
    """Return the map's Jacobian at each star, or the linear solution's where the map folds over.

    A poorly constrained polynomial may fold at a star, which would give that star infinite weight.
    """
    jacobian = plate_map.jacobian(fit.parameters, layout.points.xy)
    stretch = determinant(jacobian) / determinant(layout.jacobian)
    jacobian[~(stretch > 0.05)] = layout.jacobian
    return jacobian


def _check_amplification(fitted: PlateFit) -> None:
    """Raise `SingularError` if the reduction error among the stars is far above their own error.

    Measuring errors keep a ring of stars from being exactly singular, but the fit is still useless.
    The test points lie halfway from the stars to their centroid.
    """
    stars = fitted.layout.points[np.flatnonzero(fitted.fit.kept)[:: len(fitted.layout) // 200 + 1]]
    halfway = replace(stars, xy=(stars.xy + stars.xy.mean(axis=0)) / 2)
    inside = median(_trace(fitted.reduction_covariance(halfway)))
    if not inside < _MAX_AMPLIFICATION**2 * median(_trace(fitted.fit.problem.covariance)):
        raise SingularError(fitted.fit.least_determined())
