"""The first, linear solution, which finds the tangent point, the axes and the gross blunders.

Start reading at `lay_out`. Tangential (standard) coordinates ξ, η are in radians, and x, y are in
the measuring unit.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from astroplate.arrays import (
    Bools,
    Floats,
    Ints,
    RowWise,
    determinant,
    inverse,
    length,
    median,
    product,
    propagate,
    quantiles,
    rms,
    rows_of,
    times,
)
from astroplate.errors import UntrustedError, count
from astroplate.plate.input.measurements import Points
from astroplate.plate.models.registry import LINEAR, SIMILARITY, AxesKind
from astroplate.plate.models.terms import Terms, Variables, design_of
from astroplate.sky.projection import EQUIDISTANT, Projection, TangentPlane
from astroplate.sky.sphere import east_north, median_direction
from astroplate.solver import Fit, Problem, Rejection, SingularError, fit_linear, fit_robust

# Stars are collinear if their spread across a line is under this fraction of that along the line.
_COLLINEAR_RATIO = 2e-3
# No distortion moves a star by this fraction of the field's radius, so such a star is a blunder.
_BLUNDER_RADII = 0.5
_OUTLIER_FIELDS = 2.0  # A point this many field widths outside the field is an outlier.
_CENTRED_RAD = 1e-8
# Within this radius, a cubic term turns one projection into another to a few arcseconds.
_WIDE_RADIUS_RAD = np.radians(10)
_MOST_ROUNDS = 12
_MOST_STARS, _SEED = 3000, 1989  # A sample of this size is enough for a first solution.
# Stars on a line fit both handednesses. One is accepted only if its RMS is smaller by this factor.
_HANDEDNESS_RMS_RATIO = 10.0

COLLINEAR_STARS = (
    "the {} lie on one line, so the scale across it cannot be told apart from the rotation. Add "
    "stars off the line, or use --model four with plate.mirrored set."
)


@dataclass(frozen=True)
class Pairs(RowWise):
    """Rows of a plate, each with the apparent direction of its star and the covariance."""

    row: Ints  # on the plate
    direction: Floats  # (n, 3)
    covariance: Floats  # (n, 2, 2), east and north


@dataclass(frozen=True)
class Axes:
    """The normalised plate coordinates of a model: (u, v) = matrix @ ((x, y) − origin)."""

    origin: Floats
    matrix: Floats

    def variables(self, xy: Floats) -> dict[str, Floats]:
        """Convert measured x, y to the variables "u" and "v"."""
        u, v = self.matrix @ (xy - self.origin).T
        return {"u": u, "v": v}

    def xy(self, variables: Variables) -> Floats:
        """Convert the variables "u" and "v" back to measured x, y."""
        return (
            self.origin + np.column_stack([variables["u"], variables["v"]]) @ inverse(self.matrix).T
        )

    def describe(self) -> dict[str, list[float]]:
        """Return the origin and the matrix as lists, for the solution file."""
        return {"origin": self.origin.tolist(), "matrix": self.matrix.tolist()}


@dataclass(frozen=True)
class StarLayout:
    """The reference stars in the tangent plane, ready for any model."""

    plane: TangentPlane
    rows: Ints  # on the plate; gross blunders are left out
    points: Points
    standard: Floats  # (n, 2)
    catalogue_covariance: Floats  # (n, 2, 2), in the plane
    likely_good: Bools  # True for the stars that the linear solution kept.
    bounds: Floats  # the least and the greatest x, y of the measured field
    jacobian: Floats  # d(ξ, η)/d(x, y)
    tangent_xy: Floats  # the x, y of the tangent point

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def middle(self) -> Floats:
        """The x, y of the middle of the measured field."""
        return np.asarray(self.bounds.mean(axis=0))

    @cached_property
    def scale_rad(self) -> float:
        """The scale in radians per measuring unit, as a geometric mean over the two axes."""
        return float(np.sqrt(np.abs(determinant(self.jacobian))))

    @property
    def mirrored(self) -> bool:
        """Whether the plate is a mirror image of the sky, on which east is left of north."""
        return bool(determinant(self.jacobian) > 0)

    @property
    def is_wide(self) -> bool:
        """Whether the field reaches so far from its middle that the projection matters."""
        return is_wide(self.bounds, self.scale_rad)

    def reprojected(self, projection: Projection) -> "StarLayout":
        """Return the layout of the same stars in another projection.

        A tangent point in the middle of the field is found again, and any other is kept. Raises
        `UntrustedError` if the projection cannot reach every star.
        """
        if projection is self.plane.projection:
            return self
        direction = self.plane.deproject(self.standard)
        solve = partial(fit_affine, self.points.xy, rejection=None, kept=self.likely_good)
        is_centred = length(self.tangent_xy - self.middle) * self.scale_rad < 10 * _CENTRED_RAD
        plane, standard, affine = _centred(
            TangentPlane(self.plane.centre, projection),
            direction,
            solve,
            self.middle if is_centred else None,
        )
        before, after = (
            product(east_north(direction), tangents)
            for tangents in (self.plane.tangents(self.standard), plane.tangents(standard))
        )
        return replace(
            self,
            plane=plane,
            standard=standard,
            catalogue_covariance=propagate(
                product(inverse(after), before), self.catalogue_covariance
            ),
            jacobian=affine.jacobian,
            tangent_xy=affine.invert(np.zeros(2)),
        )

    def part(self, stars: Ints) -> "StarLayout":
        """Return the layout of some of the stars, with the same plane and linear solution."""
        return replace(
            self,
            rows=self.rows[stars],
            points=self.points[stars],
            standard=self.standard[stars],
            catalogue_covariance=self.catalogue_covariance[stars],
            likely_good=self.likely_good[stars],
        )

    def axes(self, kind: AxesKind) -> Axes:
        """Return axes of the given kind, scaled so that the stars span about 2 in u or v."""
        half_width = np.ptp(self.points.xy, axis=0).max() / 2
        if kind == "aligned":
            return Axes(self.tangent_xy, self.jacobian / (self.scale_rad * half_width))
        flip = -1 if kind == "handed" and not self.mirrored else 1
        middle = (self.points.xy.min(axis=0) + self.points.xy.max(axis=0)) / 2
        return Axes(middle, np.diag([flip, 1]) / half_width)


@dataclass(frozen=True)
class Affine:
    """A linear solution: (ξ, η) = offset + jacobian @ ((x, y) − origin)."""

    origin: Floats
    offset: Floats
    jacobian: Floats
    kept: Bools

    def __call__(self, xy: Floats) -> Floats:
        return times(xy - self.origin, self.jacobian.T) + self.offset

    def invert(self, standard: Floats) -> Floats:
        """Return the x, y that correspond to the tangential coordinates `standard`."""
        return self.origin + (standard - self.offset) @ inverse(self.jacobian).T


def lay_out(
    points: Points,
    pairs: Pairs,
    projection: Projection,
    *,
    tangent_point: Floats | None = None,
    tangent_xy: Floats | None = None,
    rejection: Rejection | None = None,
    mirrored: bool | None = None,
    line_will_do: bool = False,
) -> StarLayout:
    """Project the reference stars on the tangent plane, and leave out gross blunders.

    Without a `tangent_point`, the plane touches the sky at the direction of `tangent_xy`, or else
    of the middle of the field. Stars on one line fix only a similarity (shift, rotation and scale),
    so they raise `UntrustedError` unless `line_will_do` is set.
    """
    xy = rows_of(points.xy, pairs.row)

    def solver_for(xy: Floats, kept: Bools | None) -> Callable[[Floats], Affine]:
        if not is_collinear(xy if kept is None else rows_of(xy, kept)):
            return partial(fit_affine, xy, rejection=rejection if kept is None else None, kept=kept)
        if not line_will_do:
            raise UntrustedError(COLLINEAR_STARS.format(count(len(xy), "reference star")))
        return partial(_fit_similarity, xy, mirrored=mirrored)

    # The equidistant projection covers the whole sphere, so even a star on the wrong side of the
    # sky has coordinates, and can be rejected as a blunder.
    plane = TangentPlane(median_direction(pairs.direction), EQUIDISTANT)
    standard = plane.project(pairs.direction)
    affine = solver_for(xy, None)(standard)
    predicted = affine(xy)
    from_middle = predicted - rows_of(predicted, affine.kept).mean(axis=0)
    residual_rad, radius_rad = length(standard - predicted), rms(rows_of(from_middle, affine.kept))
    if median(residual_rad) > _BLUNDER_RADII * radius_rad:
        raise UntrustedError(
            "the reference stars do not lie on the sky as they do on the plate. Check that the "
            "positions belong to these images."
        )
    # At an angle t from the middle, a lens may differ from this projection by t³/3.
    off_rad = length(from_middle)
    lens_rad = np.minimum(off_rad**3 / 3, off_rad / 2)
    usable = affine.kept | (residual_rad < _BLUNDER_RADII * radius_rad + lens_rad)
    all_xy, likely_good = points.xy, affine.kept[usable]
    if not usable.all():
        all_xy, pairs, xy = np.delete(all_xy, pairs.row[~usable], 0), pairs[usable], xy[usable]
    bounds, solve = field_bounds(all_xy, xy), solver_for(xy, likely_good)
    middle = bounds.mean(axis=0) if tangent_xy is None else tangent_xy

    centre = plane.deproject(affine(middle)) if tangent_point is None else tangent_point
    plane, standard, affine = _centred(
        TangentPlane(centre, projection),
        pairs.direction,
        solve,
        middle if tangent_point is None else None,
    )

    covariance = pairs.covariance
    if covariance.any():
        # Away from the tangent point, a star's own east and north are not along ξ and η.
        to_plane = inverse(product(east_north(pairs.direction), plane.tangents(standard)))
        covariance = propagate(to_plane, covariance)
    return StarLayout(
        plane=plane,
        rows=pairs.row,
        points=points[pairs.row],
        standard=standard,
        catalogue_covariance=covariance,
        likely_good=likely_good,
        bounds=bounds,
        jacobian=affine.jacobian,
        tangent_xy=affine.invert(np.zeros(2)),
    )


def _centred(
    plane: TangentPlane,
    direction: Floats,
    solve: Callable[[Floats], Affine],
    middle: Floats | None,
) -> tuple[TangentPlane, Floats, Affine]:
    """Move the tangent point to the x, y `middle`, and return the plane, ξ, η and their solution.

    If `middle` is None, the plane stays where it is.
    """
    rounds_left = _MOST_ROUNDS
    while True:
        standard = plane.project(direction)
        _check_horizon(plane, standard, middle is None)
        affine, rounds_left = solve(standard), rounds_left - 1
        if middle is None or not rounds_left or length(affine(middle)) < _CENTRED_RAD:
            return plane, standard, affine
        plane = TangentPlane(plane.deproject(affine(middle)), plane.projection)


def is_wide(bounds: Floats, scale_rad: float) -> bool:
    """Return whether a field reaches so far from its middle that the projection matters."""
    return bool(scale_rad * np.hypot(*(bounds[1] - bounds[0])) / 2 > _WIDE_RADIUS_RAD)


def is_collinear(xy: Floats) -> bool:
    """Return whether the points lie nearly on one line.

    Distant outliers are ignored, because one mistyped point makes any set look like a line.
    """
    distance, usual = length(xy - median(xy)), (len(xy) - 1) * 7 // 10
    near = rows_of(xy, distance <= 10 * np.partition(distance, usual)[usual])
    near = near - near.mean(axis=0)
    least, most = np.linalg.eigvalsh(near.T @ near) if len(near) > 2 else (0, 0)
    return bool(least <= _COLLINEAR_RATIO**2 * most)


def fit_affine(
    xy: Floats, standard: Floats, rejection: Rejection | None, kept: Bools | None = None
) -> Affine:
    """Fit a linear solution with equal weights.

    With `rejection` the fit finds the outliers itself; otherwise it uses the stars `kept`, or all.
    Raises `UntrustedError` if the solution is singular.
    """
    if rejection and len(xy) > _MOST_STARS:
        return _fit_by_sample(xy, standard, rejection)
    origin = median(xy)
    problem = _unweighted(LINEAR, xy - origin, standard)
    try:
        fit = fit_robust(problem, rejection) if rejection else fit_linear(problem, kept)
        constants = fit.parameters.reshape(2, 3)
        least, most = np.linalg.svd(constants[:, 1:], compute_uv=False)[::-1]
    except SingularError:
        least, most = 0, 0
    if least <= _COLLINEAR_RATIO * most:
        raise UntrustedError(
            "the reference stars spread over the plate but not over the sky. Check that each "
            "has its own RA and Dec, and that they belong to these images."
        )
    return Affine(origin, constants[:, 0], constants[:, 1:], fit.kept)


def _fit_by_sample(xy: Floats, standard: Floats, rejection: Rejection) -> Affine:
    """Fit a random sample, and keep each star that fits as well as the worst one kept in it."""
    some = np.random.default_rng(_SEED).choice(len(xy), _MOST_STARS, replace=False)
    affine = fit_affine(xy[some], standard[some], rejection)
    residual_rad = length(standard - affine(xy))
    return replace(affine, kept=residual_rad <= residual_rad[some[affine.kept]].max())


def _fit_similarity(xy: Floats, standard: Floats, mirrored: bool | None) -> Affine:
    """Fit a shift, a rotation and one scale. If `mirrored` is None, try both handednesses."""
    origin = xy.mean(axis=0)
    if not (np.ptp(xy, axis=0).any() and np.ptp(standard, axis=0).any()):
        raise UntrustedError(
            "the reference stars are all at one position. Give at least two stars that are "
            "apart from each other."
        )

    def fit_handedness(flip: int) -> tuple[Fit, Floats]:
        fit = fit_linear(_unweighted(SIMILARITY, (xy - origin) * [flip, 1], standard))
        a, b = fit.parameters[2:]
        return fit, np.array([[a * flip, -b], [b * flip, a]])

    flips = (1, -1) if mirrored is None else (1 if mirrored else -1,)
    (fit, jacobian), *others = sorted(map(fit_handedness, flips), key=lambda hand: hand[0].chi2)
    if others and (len(xy) < 3 or others[0][0].chi2 <= _HANDEDNESS_RMS_RATIO**2 * fit.chi2 + 1e-18):
        raise UntrustedError(
            f"{len(xy)} stars on one line cannot tell a plate from its mirror image. Add a star "
            "off the line, or set plate.mirrored to true or false."
        )
    return Affine(origin, fit.parameters[:2], jacobian, fit.kept)


def _unweighted(terms: Terms, uv: Floats, standard: Floats) -> Problem:
    design = design_of(terms, {"u": uv[:, 0], "v": uv[:, 1]})
    return Problem.unweighted(design, standard, [term.name for term in terms])


def field_bounds(xy: Floats, reference_xy: Floats | None = None) -> Floats:
    """Return the least and the greatest x, y of the measured field, (2, 2).

    Distant outliers are ignored, because they would move the tangent point off the plate. The
    points `reference_xy` are never taken for outliers.
    """
    # Only a few points may be outliers. A larger number is the sparse field round a dense cluster.
    fraction = min(0.1, 3 / len(xy) + 0.0005)
    low, high = quantiles(xy, (fraction, 1 - fraction))
    if reference_xy is not None:
        low, high = np.minimum(low, reference_xy.min(0)), np.maximum(high, reference_xy.max(0))
    margin = _OUTLIER_FIELDS * (high - low).max()
    inside = rows_of(xy, np.all((xy >= low - margin) & (xy <= high + margin), axis=1))
    return np.array([inside.min(axis=0), inside.max(axis=0)])


def _check_horizon(plane: TangentPlane, standard: Floats, is_given: bool) -> None:
    """Raise `UntrustedError` if a star is too far from the tangent point to be projected."""
    if n_beyond := int(np.isnan(standard[:, 0]).sum()):
        remedy = "Check plate.tangent_point" if is_given else "Check their positions"
        raise UntrustedError(
            f"the {plane.projection.name} projection cannot reach "
            f"{count(n_beyond, 'reference star')} so far from the tangent point. {remedy}, or for "
            "a fisheye set projection to equidistant."
        )
