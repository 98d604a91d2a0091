"""The fit of a short arc by a power series in time, which assumes no orbit."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial import polynomial

from astroplate.arrays import Complexes, Floats, as_complex, as_xy
from astroplate.doubles.input.observations import Kind, Observations
from astroplate.doubles.kepler import Rates
from astroplate.doubles.orbits.robust_fit import MotionModel, WeightedFit, fit_measures
from astroplate.solver import Problem, Rejection, fit_linear, fit_robust

SHORT_RAD = np.radians(110)

_DEGREE = 6
_POWERS = np.arange(_DEGREE + 1)
_NAMES = [f"{axis} t^{k}" for k in _POWERS for axis in ("north", "east")]
_FREE = 30  # A prior this many times wider than the expected value is no constraint.
_SMOOTH = 0.2  # Three in four measures lie within this fraction of the separation of a short arc.
_FOLDING_GAIN = 3


@dataclass(frozen=True)
class ArcSeries:
    """Paths on the sky, as polynomials in the time since `year`."""

    year: float
    time_unit_years: float  # the unit of time, in years
    coefficients: Complexes  # (paths, powers)

    def position(self, years: Floats, order: int = 0) -> Complexes:
        """Return north + i·east in arcsec, or its derivative of this order, with time in years."""
        terms = polynomial.polyder(self.coefficients.T, order, 1 / self.time_unit_years)
        return np.asarray(polynomial.polyval((years - self.year) / self.time_unit_years, terms))

    def rates(self, years: Floats) -> Rates:
        """Return the velocities and accelerations on the sky. The radial velocity is zero."""
        velocity = self.position(years, 1)
        return Rates(velocity, self.position(years, 2), np.zeros(velocity.shape))


@dataclass(frozen=True)
class RoughArc:
    """An unweighted line or parabola through the measures that have both coordinates."""

    path: ArcSeries
    scatter_arcsec: float  # the upper quartile of the residuals

    def swept_rad(self, years: Floats) -> float:
        """Return the range of position angle that the path covers between these epochs."""
        path = self.path.position(np.linspace(years.min(), years.max(), 200))[0]
        return float(np.ptp(np.unwrap(np.angle(path))))

    def is_smooth(self, observed: Observations) -> bool:
        """Return whether the measures lie close to the path."""
        return self.scatter_arcsec < _SMOOTH * observed.size_arcsec

    def is_short(self, observed: Observations) -> bool:
        """Return whether the measures lie close to the path and cover less than `SHORT_RAD`."""
        swept_rad = self.swept_rad(observed.year[observed.is_position])
        return self.is_smooth(observed) and swept_rad < SHORT_RAD


@dataclass(frozen=True)
class ArcFit:
    """A power series fitted to a short arc. The parameters are offsets from the series `start`."""

    weighed: WeightedFit
    start: ArcSeries
    size_arcsec: float

    @property
    def year(self) -> float:
        """The reference epoch of the series."""
        return self.start.year

    @property
    def path(self) -> ArcSeries:
        """The best-fitting series."""
        return _series(self.start, self.weighed.fit.parameters[None])

    def draws(self, gm: float | None = None) -> tuple[ArcSeries, ArcSeries]:
        """Return the best path, and the paths that differ from it by 1σ in each independent way.

        With `gm`, in arcsec³/yr², the priors limit the bending to what that gravity can cause.
        """
        fit = self.weighed.fit
        if gm:
            prior = _priors(self.start, self.size_arcsec, gm, 1)
            fit = fit_linear(replace(fit.problem, prior_sigma=prior), fit.kept)
        shifted = fit.parameters + self.weighed.widening * fit.covariance_root.T
        return _series(self.start, fit.parameters[None]), _series(self.start, shifted)


def rough_arc(observed: Observations, year: float | None = None) -> RoughArc:
    """Fit a line or a parabola about the epoch `year`, which defaults to the mean epoch.

    Some angles may be flipped, so the fit is also tried with all the positions moved to one side of
    the primary. That fit is used if it is much better.
    """
    rows, positions = observed.complete()
    year = observed.mean_year if year is None else year
    time_unit_years = float(np.abs(observed.on_sky.year - year).max())
    time_unit_years = time_unit_years if time_unit_years > 1e-6 else 1.0
    n_epochs = len(np.unique(np.round(observed.year[rows], 1)))
    n_terms = min(len(np.unique(observed.year[rows])), 2 if n_epochs < 5 else 3)
    design = np.vander((observed.year[rows] - year) / time_unit_years, n_terms, increasing=True)

    def through(points: Complexes) -> RoughArc:
        problem = Problem.unweighted(
            np.kron(design[:, None], np.eye(2)), as_xy(points), _NAMES[: 2 * n_terms]
        )
        terms = as_complex(fit_robust(problem, Rejection()).parameters.reshape(-1, 2))
        scatter_arcsec = np.percentile(np.abs(points - design @ terms), 75, method="higher")
        return RoughArc(
            ArcSeries(year, time_unit_years, np.pad(terms, (0, len(_POWERS) - n_terms))[None]),
            scatter_arcsec,
        )

    axis = np.sqrt(np.sum((positions / np.abs(positions)) ** 2))
    side = np.where((positions * axis.conjugate()).real < 0, -1, 1)
    # If the two sides have equally many measures, the latest measure decides.
    side *= 1 if side.sum() + side[-1] / 2 > 0 else -1
    plain = through(positions)
    if (side < 0).any():
        folded = through(positions * side)
        if (
            _FOLDING_GAIN * folded.scatter_arcsec
            < plain.scatter_arcsec - 1e-9 * observed.size_arcsec
        ):
            return folded
    return plain


def fit_arc(observed: Observations, clip: float | None, year: float | None = None) -> ArcFit:
    """Fit a power series to the observations on the sky, about `year` or else the mean epoch.

    No degree is selected. Priors hold the high powers near the sizes expected for an orbit of this
    angular speed, so the errors include the terms that a low degree would omit.
    """
    observed = observed.on_sky
    rough = rough_arc(observed, year).path
    terms = rough.coefficients.copy()
    if not terms[0, 1]:
        terms[0, 1] = _stated_velocity(observed) * rough.time_unit_years
    n_epochs = len(np.unique(np.round(observed.year, 1))) + np.any(observed.kind == Kind.EAST_RATE)
    may_bend = n_epochs > 2 or np.any(observed.kind == Kind.CURVATURE)
    size = observed.size_arcsec
    # The priors are centred on `start`, so it must not include the noisy quadratic term.
    first = np.zeros(len(_NAMES))
    first[4:6] = as_xy(terms[0, 2])
    terms[0, 2] = 0
    start = replace(rough, coefficients=terms)
    prior = _priors(start, size, 0.0, _FREE if may_bend else 1)
    model = MotionModel(
        lambda rows: _series(start, rows), _NAMES, np.full(len(_NAMES), 1e-6 * size), prior
    )
    return ArcFit(fit_measures(model, first, observed, clip), start, size)


def _series(start: ArcSeries, rows: Floats) -> ArcSeries:
    """Return `start` with each row of parameters added to its coefficients."""
    offsets = as_complex(rows.reshape(len(rows), -1, 2))
    return replace(start, coefficients=start.coefficients + offsets)


def _priors(start: ArcSeries, size: float, gm: float, bending: float) -> Floats:
    """Return the prior sigma of each coefficient, in arcsec, for a separation of `size`.

    `bending` multiplies the sigma of the quadratic term.
    """
    angular_rate = max(
        abs(start.coefficients[0, 1]) / size, start.time_unit_years * (gm / size**3) ** 0.5, 1e-6
    )
    sigma = size * angular_rate**_POWERS / np.maximum(_POWERS, 1)
    sigma[:3] = np.inf, _FREE * size * max(angular_rate, 1), sigma[2] * bending
    return np.repeat(sigma, 2)


def _stated_velocity(observed: Observations) -> complex:
    """Return the velocity that the observations state, in arcsec/yr, or 0 if there is none."""

    def first(kind: Kind) -> float:
        return float(next(iter(observed.value[observed.kind == kind]), 0))

    polar = first(Kind.SPEED) * np.exp(1j * first(Kind.HEADING))
    return complex(polar + first(Kind.NORTH_RATE) + 1j * first(Kind.EAST_RATE))
