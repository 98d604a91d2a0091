"""The parameters in which a Keplerian orbit is fitted, chosen so that the fit is nearly linear.

Both sets begin with ln P and an eccentricity vector whose angle is the mean anomaly at `year`, and
have ln parallax in eighth place. Each parameter is an offset from its value for the orbit `first`.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from astroplate.arrays import Complexes, Floats, as_complex
from astroplate.doubles.input.observations import Kind, Observations
from astroplate.doubles.kepler import KM_S_PER_AU_YEAR, TURN, Orbits, SpectroscopicOrbits
from astroplate.doubles.orbits.robust_fit import MotionModel
from astroplate.doubles.orbits.velocities.series import (
    VELOCITY_KINDS,
    by_instrument,
    has_velocity_curve,
    instrument_design,
    wild_velocities,
    with_velocity_floor,
)
from astroplate.solver import Problem, fit_linear

PARALLAX = 7  # the place of ln parallax

_HIGHEST_E = 0.9999
_LEAST_TILT_RAD = 0.05  # A fit that started face-on could not leave, as all derivatives vanish.
_FREE_KM_S = 300.0


@dataclass(frozen=True)
class OrbitParameters:
    """A map from parameters to orbits, which is regular for circular and face-on orbits.

    Four of the parameters are the Thiele-Innes constants, rotated back by the mean anomaly.
    """

    first: Orbits
    observed: Observations

    @classmethod
    def near(cls, orbit: Orbits, observed: Observations) -> "OrbitParameters":
        """Return the set of parameters that suits these observations, centred on this orbit."""
        if observed.is_star_velocity.any() or has_velocity_curve(observed):
            return VelocityParameters(orbit, observed)
        return OrbitParameters(orbit, observed)

    @cached_property
    def year(self) -> float:
        """The epoch to which the phase refers."""
        return self.observed.mean_year

    def __call__(self, rows: Floats) -> Orbits:
        """Return an orbit for each row of parameters."""
        first, turn = self.first, self._first_turn
        on_sky = first.axes[:, :2] / turn + as_complex(rows[:, 3:7].reshape(-1, 2, 2))
        away = np.sqrt(-np.sum(on_sky**2, axis=1))
        away *= np.where((away * (first.axes[:, 2] / turn).conj()).real < 0, -1, 1)
        return self._orbits(rows, np.column_stack([on_sky, away]))

    def model(self, parallax_sigma: float = 1.0) -> MotionModel:
        """Return the model to fit. Weak priors keep a poor fit non-singular."""
        names, units, priors = self._geometry()
        cycles = max(np.ptp(self.observed.year) / self.first.period[0], 1)
        names = ["period", "e cos M", "e sin M", *names[:4], "parallax", *names[4:]]
        steps = 1e-6 * np.array([1 / cycles, 1, 1, *units[:4], 1, *units[4:]])
        prior = np.array([3, 10, 10, *priors[:4], parallax_sigma, *priors[4:]])
        return MotionModel(self, names, steps, prior)

    def _geometry(self) -> tuple[list[str], list[float], list[float]]:
        """Return the name, typical size and prior sigma of each parameter that is not shared."""
        size = self.observed.size_arcsec
        return ["A", "F", "B", "G"], [size] * 4, [30 * max(size, self.first.a[0])] * 4

    @cached_property
    def _first_turn(self) -> Complexes:
        return np.asarray(np.exp(1j * TURN * (self.year - self.first.t_peri) / self.first.period))

    def _orbits(self, rows: Floats, turned_axes: Complexes) -> Orbits:
        """Return the orbits with these axes, which are rotated back by the mean anomaly."""
        first = self.first
        stretched = first.e / np.sqrt(1 - np.minimum(first.e, _HIGHEST_E) ** 2)
        vector = stretched * self._first_turn + as_complex(rows[:, 1:3])
        anomaly, e = np.angle(vector), _HIGHEST_E * np.abs(vector) / np.hypot(np.abs(vector), 1)
        period, parallax = np.exp(np.clip(rows[:, [0, PARALLAX]], -30, 30)).T
        period *= first.period
        t_peri = self.year - anomaly * period / TURN
        axes = turned_axes * np.exp(1j * anomaly)[:, None]
        return Orbits(period, e, t_peri, axes, first.parallax * parallax)


@dataclass(frozen=True)
class VelocityParameters(OrbitParameters):
    """A map from parameters to orbits, for a fit that has a curve of radial velocities.

    The velocities fix ω + M and the amplitudes, whatever the positions say of the orbit's size and
    orientation. So these are parameters, with ln a, ln tan(i/2), the node and the zero points. If
    the velocities give K₁ + K₂, the parallax follows from it, and its own parameter is idle.
    """

    def __call__(self, rows: Floats) -> Orbits:
        """Return an orbit for each row of parameters."""
        log_a, tilt, node, latitude = (self._first_geometry + rows[:, 3:7]).T
        a, tilt = np.exp(np.clip(log_a, -30, 30)), np.clip(tilt, -15, 15)
        cos_i, sin_i = -np.tanh(tilt), 1 / np.cosh(tilt)
        line = np.column_stack([np.cos(node), np.sin(node), 0 * node])
        ahead = np.column_stack([-np.sin(node) * cos_i, np.cos(node) * cos_i, sin_i])
        orbits = self._orbits(rows, (a * np.exp(-1j * latitude))[:, None] * (line + 1j * ahead))
        linear = self._first_linear + rows[:, PARALLAX + 1 :]
        amplitudes = linear[:, : len(self._kinds)] @ self._to_amplitudes
        if not np.isnan(amplitudes[0, 2]):
            total = np.where(amplitudes[:, 2] == 0, 1e-12, amplitudes[:, 2])
            orbits = replace(orbits, parallax=orbits.amplitude_arcsec_yr * KM_S_PER_AU_YEAR / total)
        if self._kinds == [Kind.RV]:
            return orbits
        zero_km_s = by_instrument(self.observed, linear[:, len(self._kinds) :])
        return SpectroscopicOrbits.of(orbits, amplitudes[:, :2], zero_km_s)

    @cached_property
    def _kinds(self) -> list[Kind]:
        """The one or two kinds of velocity whose amplitudes are parameters."""
        return [kind for kind in VELOCITY_KINDS if np.any(self.observed.kind == kind)][:2]

    @cached_property
    def _to_amplitudes(self) -> Floats:
        """The matrix that turns the fitted amplitudes into K₁, K₂ and their sum; NaN if unknown."""
        places = [VELOCITY_KINDS.index(kind) for kind in self._kinds]
        if len(places) == 1:
            return np.where(np.arange(3) == places[0], 1.0, np.nan)[None]
        from_stars = np.array([[1.0, 0, 1], [0, 1, 1]])
        return np.asarray(np.linalg.solve(from_stars[:, places], from_stars))

    @cached_property
    def _linear_fit(self) -> Floats:
        """The amplitudes and the zero points that best fit the velocities, for the first orbit."""
        rough = with_velocity_floor(self.observed[self.observed.is_velocity])
        places = np.argmax(rough.kind[:, None] == np.array(VELOCITY_KINDS), axis=1)
        curve = self.first.velocity_curve(rough.year)[0] * np.where(places == 0, -1, 1)
        design = np.hstack(
            [self._to_amplitudes.T[places] * curve[:, None], instrument_design(rough)]
        )
        problem = Problem.scalar(design, rough.value, rough.sigma, self._linear_names)
        problem = replace(problem, prior_sigma=np.full(design.shape[1], _FREE_KM_S))
        wild = wild_velocities(rough, fit_linear(problem).residuals[:, 0])
        return fit_linear(problem, ~wild).parameters

    @cached_property
    def _is_mirrored(self) -> bool:
        """Whether the velocities need the first orbit's reflection in the plane of the sky."""
        return bool(self._linear_fit[: len(self._kinds)].sum() < 0)

    @cached_property
    def _first_linear(self) -> Floats:
        is_amplitude = np.arange(len(self._linear_fit)) < len(self._kinds)
        return np.where(is_amplitude & self._is_mirrored, -self._linear_fit, self._linear_fit)

    @cached_property
    def _first_geometry(self) -> Floats:
        first = self.first.mirrored() if self._is_mirrored else self.first
        i, node, omega = np.radians(first.elements(self.year)[0, 3:6])
        tilt = np.log(np.tan(np.clip(i, _LEAST_TILT_RAD, np.pi - _LEAST_TILT_RAD) / 2))
        return np.array([np.log(first.a[0]), tilt, node, omega + np.angle(self._first_turn[0])])

    @property
    def _linear_names(self) -> list[str]:
        amplitudes = [("K₁", "K₂", "K₁ + K₂")[VELOCITY_KINDS.index(kind)] for kind in self._kinds]
        n_zero_points = instrument_design(self.observed).shape[1]
        return [*amplitudes, *(f"zero point {k + 1}" for k in range(n_zero_points))]

    def _geometry(self) -> tuple[list[str], list[float], list[float]]:
        n = len(self._linear_names)
        names = ["a", "i", "node", "ω + M", *self._linear_names]
        return names, [1.0] * (4 + n), [3.0, 1.5, 3.0, 3.0, *[_FREE_KM_S] * n]
