"""The likelihood of the stars' own velocities for given relative orbits, as a posterior needs it.

For a relative velocity Δv, the primary has the velocity γ − f Δv and the secondary γ + (1 − f) Δv,
where f is the secondary's fraction of the mass. This is linear in f and in each instrument's γ, so
they are integrated out exactly. The prior is flat in each γ, and uniform in f from 0 to 1.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from astroplate.arrays import Bools, Complexes, Floats, Ints
from astroplate.doubles.input.observations import Kind, Observations
from astroplate.doubles.kepler import KM_S_PER_AU_YEAR, Orbits, Rates, SpectroscopicOrbits
from astroplate.doubles.orbits.robust_fit import MotionModel, WeightedFit, fit_measures
from astroplate.doubles.orbits.velocities.series import by_instrument, instrument_design

_LEAST_WEIGHT = 1e-8  # of f, so that velocities that say nothing about it leave its prior
_MAX_DEGREE, _ROWS_PER_TERM = 4, 4
_FREE_KM_S = 1000.0


@dataclass(frozen=True)
class MarginalVelocities:
    """The stars' own velocities, without outliers and with any jitter included in their errors."""

    observed: Observations

    def deviance(self, orbits: Orbits) -> tuple[Floats, Floats]:
        """Return −2 ln likelihood for each orbit, and for its reflection in the plane of the sky.

        The constant is such that the result is χ² if the velocities do not depend on f.
        """
        relative = orbits.rates(self.observed.year).recession_km_s
        deviances = []
        for sign in (1, -1):
            chi2, fraction, root = self._fraction_fit(sign * relative)
            log_inside = _log_normal_between(-fraction * root, (1 - fraction) * root)
            deviances.append(chi2 + np.log(root**2 / (2 * np.pi)) - 2 * log_inside)
        return deviances[0], deviances[1]

    def completed(self, orbits: Orbits, rng: np.random.Generator) -> SpectroscopicOrbits:
        """Return the orbits, each with amplitudes and zero points drawn from their posterior."""
        from scipy.special import log_ndtr, ndtri_exp

        relative = orbits.rates(self.observed.year).recession_km_s
        _, best, root = self._fraction_fit(relative)
        low, high, sign = _in_lower_tail(-best * root, (1 - best) * root)
        share = rng.uniform(1e-12, 1, len(orbits))
        below = np.logaddexp(log_ndtr(low) + np.log1p(-share), log_ndtr(high) + np.log(share))
        fraction = np.clip(best + sign * ndtri_exp(below) / root, 0, 1)[:, None]
        left = self.observed.value - (self._is_secondary - fraction) * relative
        columns = instrument_design(self.observed) / self.observed.sigma[:, None] ** 2
        weight = columns.sum(axis=0)
        zero = left @ columns / weight + rng.normal(size=(len(orbits), len(weight))) / weight**0.5
        total = (orbits.amplitude_arcsec_yr * KM_S_PER_AU_YEAR / orbits.parallax)[:, None]
        amplitudes = total * np.hstack([fraction, 1 - fraction])
        return SpectroscopicOrbits.of(orbits, amplitudes, by_instrument(self.observed, zero))

    @property
    def _is_secondary(self) -> Bools:
        return np.asarray(self.observed.kind == Kind.RV_SECONDARY)

    @cached_property
    def _zero_point_basis(self) -> Floats:
        """Orthonormal columns that span the effect of the zero points on the weighted rows."""
        columns = instrument_design(self.observed) / self.observed.sigma[:, None]
        return np.asarray(columns / np.linalg.norm(columns, axis=0))

    def _fraction_fit(self, relative_km_s: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the least χ² for each orbit, the f that gives it, and 1/σ of that f."""
        observed, basis = self.observed, self._zero_point_basis
        left = (observed.value - self._is_secondary * relative_km_s) / observed.sigma
        slope = -relative_km_s / observed.sigma
        left, slope = (rows - rows @ basis @ basis.T for rows in (left, slope))
        weight = np.sum(slope**2, axis=1) + _LEAST_WEIGHT
        fraction = np.sum(slope * left, axis=1) / weight
        chi2 = np.sum((left - fraction[:, None] * slope) ** 2, axis=1)
        return chi2 + _LEAST_WEIGHT * fraction**2, fraction, np.sqrt(weight)


def _in_lower_tail(low: Floats, high: Floats) -> tuple[Floats, Floats, Floats]:
    """Reflect intervals to the side of zero where the normal integral keeps its precision."""
    is_above = low + high > 0
    return np.where(is_above, -high, low), np.where(is_above, -low, high), 1.0 - 2 * is_above


def _log_normal_between(low: Floats, high: Floats) -> Floats:
    """Return ln(Φ(high) − Φ(low)), where Φ is the standard normal distribution function."""
    from scipy.special import log_ndtr

    low, high, _ = _in_lower_tail(low, high)
    upper = log_ndtr(high)
    return np.asarray(upper + np.log(np.maximum(-np.expm1(log_ndtr(low) - upper), 1e-300)))


@dataclass(frozen=True)
class _VelocityTrends:
    """Models of the stars' velocities as polynomials in time, which say nothing about the sky."""

    km_s: Floats  # (models, rows), for the rows that are being fitted

    def position(self, years: Floats) -> Complexes:
        return np.zeros((len(self.km_s), len(years)), dtype=complex)

    def rates(self, years: Floats) -> Rates:
        still = self.position(years)
        return Rates(still, still, still.real)

    def star_velocities(self, years: Floats, is_secondary: Bools, instrument: Ints) -> Floats:
        return self.km_s


def weigh_velocities(observed: Observations, clip: float | None) -> WeightedFit:
    """Find the jitter and the outliers of the stars' own velocities along a short arc.

    Each star's velocities are fitted by a polynomial in time, of degree 1 to 4 as their number
    allows, with a zero point for each instrument.
    """
    stars = observed[observed.is_star_velocity]
    time = (stars.year - stars.year.mean()) / max(np.ptp(stars.year) / 2, 1e-6)
    columns = []
    for kind in np.unique(stars.kind):
        rows = stars.kind == kind
        degree = np.clip(rows.sum() // _ROWS_PER_TERM, 1, _MAX_DEGREE)
        columns += [rows * time**power for power in range(degree + 1)]
    design = np.column_stack([*columns, instrument_design(stars)])
    ones = np.ones(design.shape[1])
    names = [f"velocity term {k + 1}" for k in range(len(ones))]
    model = MotionModel(
        lambda rows: _VelocityTrends(rows @ design.T), names, 1e-3 * ones, _FREE_KM_S * ones
    )
    start = model.fit(stars.with_sigma(np.ones(len(stars))), 0 * ones).parameters
    return fit_measures(model, start, stars, clip)
