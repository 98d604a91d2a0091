"""The observations of a pair, one number in each row, and their residuals from a model."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import IntEnum

import numpy as np

from astroplate.arrays import Bools, Complexes, Floats, Ints, RowWise
from astroplate.doubles.kepler import Motion, StarMotion, wrapped

EQUINOX = 2000.0  # Position angles are referred to this equinox.


class Kind(IntEnum):
    """The quantity that an observation measures. Units are arcsec, radians, years and km/s."""

    RHO = 0
    THETA = 1
    EAST_RATE = 2
    NORTH_RATE = 3
    SPEED = 4
    HEADING = 5  # ψ, the position angle of the velocity
    CURVATURE = 6  # 1/ρc, positive towards the primary
    RV = 7  # companion minus primary
    NORTH = 8  # the companion's offset in declination
    EAST = 9  # the companion's offset in right ascension, times cos δ
    RV_PRIMARY = 10  # the star's own radial velocity, with the systemic velocity in it
    RV_SECONDARY = 11


_POSITIONS = (Kind.RHO, Kind.THETA, Kind.NORTH, Kind.EAST)
# These tables are indexed by kind, which is far quicker than a search in the inner loop of a fit.
_IS_POSITION = np.array([kind in _POSITIONS for kind in Kind])
_IS_STAR_VELOCITY = np.array([kind in (Kind.RV_PRIMARY, Kind.RV_SECONDARY) for kind in Kind])
_PARTS: tuple[Callable[[Complexes], Floats], ...] = (np.abs, np.angle, np.real, np.imag)
# The two numbers of a measure. If they are correlated, the second is taken given the first.
_PARTNERS = ((Kind.RHO, Kind.THETA), (Kind.NORTH, Kind.EAST))
_HIGHEST_CORRELATION = 0.9999


@dataclass(frozen=True)
class Observations(RowWise):
    """Observed values with their epochs and errors.

    Angles are in radians. The error and the residual of θ are multiplied by `lever`, which is the
    separation, so that they are in arcsec like those of ρ. For other kinds `lever` is 1.
    """

    kind: Ints
    year: Floats
    value: Floats
    sigma: Floats  # NaN if unstated
    lever: Floats
    row: Ints  # the row of the table, or −1 for a value from the settings
    covariance: Floats  # in arcsec², with the other number of the same measure; 0 if none
    instrument: Ints  # of a star's own velocity, as an index into the pair's instruments; else −1

    @classmethod
    def plain(
        cls, kind: Kind, year: Floats, value: Floats, sigma: Floats, row: Ints
    ) -> "Observations":
        """Return uncorrelated observations of one kind, with a lever of 1 and no instrument."""
        n = len(value)
        return cls(
            np.full(n, kind), year, value, sigma, np.ones(n), row, np.zeros(n), np.full(n, -1)
        )

    @classmethod
    def one(cls, kind: Kind, year: float, value: float, sigma: float) -> "Observations":
        """Return a single observation that comes from the settings and not from a table."""
        return cls.plain(kind, *(np.array([v]) for v in (year, value, sigma, -1)))

    @property
    def is_position(self) -> Bools:
        """Whether each row is a measure of ρ, θ or an offset."""
        return _IS_POSITION[self.kind]

    @property
    def is_star_velocity(self) -> Bools:
        """Whether each row is the radial velocity of one star, and not a difference."""
        return _IS_STAR_VELOCITY[self.kind]

    @property
    def is_velocity(self) -> Bools:
        """Whether each row is a radial velocity of any kind."""
        return np.asarray(self.is_star_velocity | (self.kind == Kind.RV))

    @property
    def on_sky(self) -> "Observations":
        """The observations without the radial velocities."""
        return self[~self.is_velocity]

    @property
    def has_rv(self) -> bool:
        """Whether any row is a radial velocity."""
        return bool(self.is_velocity.any())

    @property
    def size_arcsec(self) -> float:
        """The root mean square of the measured separations."""
        n_measures = np.isin(self.kind, (Kind.RHO, Kind.NORTH)).sum()
        lengths = self.value[self.is_position & (self.kind != Kind.THETA)]
        return float(np.sqrt(np.sum(lengths**2) / max(n_measures, 1)))

    @property
    def mean_year(self) -> float:
        """The weighted mean epoch of the measures of ρ and θ.

        No error is taken as smaller than a third of the median, so that one measure cannot
        dominate. If half or more of the errors are unstated, the weights are equal.
        """
        sigma = np.nan_to_num(self.sigma[self.is_position], nan=np.inf)
        usual = np.median(sigma)
        weights = 1 / np.maximum(sigma, usual / 3) ** 2 if np.isfinite(usual) else None
        return float(np.average(self.year[self.is_position], weights=weights))

    def partners(self) -> tuple[Ints, Ints]:
        """Return the indices of each whole measure's two numbers: ρ and θ, or north and east."""
        firsts, seconds = [], []
        for kinds in _PARTNERS:
            first, second = (np.flatnonzero(self.kind == kind) for kind in kinds)
            _, i, j = np.intersect1d(self.row[first], self.row[second], return_indices=True)
            firsts.append(first[i])
            seconds.append(second[j])
        return np.concatenate(firsts), np.concatenate(seconds)

    def complete(self) -> tuple[Ints, Complexes]:
        """Return the measures that have both θ and ρ, or both offsets, in order of time.

        The result is the indices of their θ or east rows, and their positions as north + i·east.
        """
        first, second = self.partners()
        order = np.argsort(self.year[second], kind="stable")
        a, b, second = self.value[first[order]], self.value[second[order]], second[order]
        return second, np.where(self.kind[second] == Kind.THETA, a * np.exp(1j * b), a + 1j * b)

    def as_offsets(self) -> "Observations":
        """Return a rough copy with each whole measure of θ and ρ as two uncorrelated offsets.

        Each offset takes the larger of the two errors.
        """
        rho, theta = (rows[self.kind[rows] < Kind.NORTH] for rows in self.partners())
        kind, value, sigma = self.kind.copy(), self.value.copy(), self.sigma.copy()
        kind[rho], kind[theta] = Kind.NORTH, Kind.EAST
        position = value[rho] * np.exp(1j * value[theta])
        value[rho], value[theta] = position.real, position.imag
        sigma[rho] = sigma[theta] = np.fmax(sigma[rho], sigma[theta])
        lever = np.where(kind == self.kind, self.lever, 1)
        return replace(self, kind=kind, value=value, sigma=sigma, lever=lever, covariance=0 * value)

    def with_floor(self, floor_arcsec: float) -> "Observations":
        """Return a copy with this error added in quadrature to those of ρ and θ.

        An unstated error counts as zero.
        """
        return replace(
            self, sigma=np.hypot(np.nan_to_num(self.sigma), floor_arcsec * self.is_position)
        )

    def with_sigma(self, sigma: Floats) -> "Observations":
        """Return a copy with these errors, and with the same correlation within each measure."""
        covariance = self.covariance.copy()
        if covariance.any():
            first, second = self.partners()
            growth = np.nan_to_num(sigma / self.sigma, nan=1)
            for rows in (first, second):
                covariance[rows] *= growth[first] * growth[second]
        return replace(self, sigma=sigma, covariance=covariance)

    def kept_together(self, kept: Bools) -> Bools:
        """Return `kept` without any number whose partner is rejected and cannot be separated.

        A wrong ρ says nothing against an independent θ. Two offsets, or two correlated numbers,
        are kept or rejected as one measure.
        """
        first, second = self.partners()
        is_tied = (self.kind[second] == Kind.EAST) | (self.covariance[second] != 0)
        first, second, kept = first[is_tied], second[is_tied], kept.copy()
        kept[first] = kept[second] = kept[first] & kept[second]
        return kept

    @property
    def may_flip(self) -> Bools:
        """Whether each row can mark a flip: it is a position angle, or an east offset."""
        return np.asarray((self.kind == Kind.THETA) | (self.kind == Kind.EAST))

    def flipped(self, rows: Bools) -> "Observations":
        """Return a copy in which the measures that these rows mark are turned by 180°."""
        value = self.value + np.pi * (rows & (self.kind == Kind.THETA))
        if (east := rows & (self.kind == Kind.EAST)).any():
            north = (self.kind == Kind.NORTH) & np.isin(self.row, self.row[east])
            value[east | north] *= -1
        return replace(self, value=value)

    def flips(self, motion: Motion) -> Bools:
        """Return whether each row marks a measure that is over 90° from the first path."""
        return self.looks_flipped(self.plain_residuals(motion)[0])

    def looks_flipped(self, residuals: Floats) -> Bools:
        """Return whether each row marks a measure whose plain residual exceeds 90°."""
        marks = (self.kind == Kind.THETA) & (np.abs(residuals) > self.lever * np.pi / 2)
        if np.any(self.kind == Kind.EAST):
            first, second = self.partners()
            along = self.value * (self.value - residuals)
            marks[second] |= (self.kind[second] == Kind.EAST) & (along[first] + along[second] < 0)
        return np.asarray(marks)

    def residuals(self, motion: Motion) -> Floats:
        """Return residuals that are independent, and whose errors are `sigma`, as (paths, rows).

        They are `plain_residuals`, except for the second of two correlated numbers. From that, the
        part that the first predicts is removed, and the rest is scaled to the same error. The sum
        of (residual / sigma)² is then the exact χ².
        """
        residuals = self.plain_residuals(motion)
        if self.covariance.any():
            first, second = self.partners()
            correlation = self.covariance[second] / (self.sigma[first] * self.sigma[second])
            r = np.clip(np.nan_to_num(correlation), -_HIGHEST_CORRELATION, _HIGHEST_CORRELATION)
            slope = np.where(r == 0, 0, r * self.sigma[second] / self.sigma[first])
            residuals[:, second] -= slope * residuals[:, first]
            residuals[:, second] /= np.sqrt(1 - r * r)
        return residuals

    def plain_residuals(self, motion: Motion) -> Floats:
        """Return observed minus computed, multiplied by `lever`, with shape (paths, rows)."""
        is_position = self.is_position
        years, at = np.unique(self.year[is_position], return_inverse=True)
        position = motion.position(years)
        residuals = np.empty((len(position), len(self)))
        for kind, part in zip(_POSITIONS, _PARTS, strict=True):
            if (rows := self.kind == kind).any():
                own = self.value[rows] - part(position)[:, at[rows[is_position]]]
                residuals[:, rows] = wrapped(own) if kind == Kind.THETA else own
        if not is_position.all():
            is_star = self.is_star_velocity
            if (is_rate := ~is_position & ~is_star).any():
                residuals[:, is_rate] = self[is_rate]._rate_residuals(motion)
            if is_star.any():
                residuals[:, is_star] = self[is_star]._star_residuals(motion)
        return residuals * self.lever

    def _star_residuals(self, motion: Motion) -> Floats:
        """Return the residuals of the stars' own velocities, or NaN if the model has none."""
        if not isinstance(motion, StarMotion):
            return np.full(len(self), np.nan)
        is_secondary = self.kind == Kind.RV_SECONDARY
        return self.value - motion.star_velocities(self.year, is_secondary, self.instrument)

    def _rate_residuals(self, motion: Motion) -> Floats:
        velocity, acceleration, recession_km_s = motion.rates(self.year)
        computed = {
            Kind.EAST_RATE: velocity.imag,
            Kind.NORTH_RATE: velocity.real,
            Kind.SPEED: np.abs(velocity),
            Kind.HEADING: np.angle(velocity),
            Kind.RV: recession_km_s,
        }
        if np.any(self.kind == Kind.CURVATURE):
            computed[Kind.CURVATURE] = curvature(motion.position(self.year), velocity, acceleration)
        residuals = self.value - np.select([self.kind == k for k in computed], [*computed.values()])
        return np.where(self.kind == Kind.HEADING, wrapped(residuals), residuals)


def curvature(position: Complexes, velocity: Complexes, acceleration: Complexes) -> Floats:
    """Return the curvature 1/ρc of the apparent path, in 1/arcsec.

    It is positive if the path bends towards the primary, and zero for a companion at rest.
    Acceleration along the path does not affect it.
    """
    towards = np.sign((position.conj() * velocity).imag)
    speed = np.maximum(np.abs(velocity), 1e-30)
    return np.asarray(towards * (velocity.conj() * acceleration).imag / speed**3)
