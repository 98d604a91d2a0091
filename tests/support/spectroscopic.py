"""Simulated positions and velocities of both stars, from the textbook formulae."""

from dataclasses import dataclass, replace

import numpy as np

from astroplate.doubles.input.observations import Kind, Observations
from astroplate.doubles.input.pairs import Pair
from astroplate.notation.numbers import Measured
from astroplate.settings import Settings
from tests.support.binaries import Binary


@dataclass(frozen=True)
class Spectroscopic:
    binary: Binary
    mass_ratio: float = 0.6
    gamma: float = -12.0

    @property
    def truth(self):
        b, q = self.binary, self.mass_ratio
        primary = b.mass / (1 + q)
        # K₁ from the mass function, with the masses in solar units and the period in years.
        k1 = 29.7847 * q * primary * np.sin(np.radians(b.i)) / np.cbrt(b.period * b.mass**2)
        k1 /= np.sqrt(1 - b.e**2)
        return {
            **{"period": b.period, "a": b.a, "e": b.e, "i": b.i, "node": b.node, "omega": b.omega},
            **{"k1": k1, "k2": k1 / q, "gamma": self.gamma, "mass_ratio": q},
            **{"mass_primary": primary, "mass_secondary": q * primary},
            **{"mass": b.mass, "parallax": b.parallax_mas},
        }

    def velocity(self, kind, years):
        """γ + K (cos(ν + ω) + e cos ω), where the primary's ω is the companion's plus 180°."""
        if kind == Kind.RV:
            return self.velocity(Kind.RV_SECONDARY, years) - self.velocity(Kind.RV_PRIMARY, years)
        b, is_primary = self.binary, kind == Kind.RV_PRIMARY
        mean, anomaly = 2 * np.pi * ((years - b.t_peri) / b.period % 1), np.pi
        for _ in range(40):
            anomaly -= (anomaly - b.e * np.sin(anomaly) - mean) / (1 - b.e * np.cos(anomaly))
        true = 2 * np.arctan(np.sqrt((1 + b.e) / (1 - b.e)) * np.tan(anomaly / 2))
        omega, k = np.radians(b.omega + 180 * is_primary), self.truth["k1" if is_primary else "k2"]
        return self.gamma + k * (np.cos(true + omega) + b.e * np.cos(omega))

    def velocities(self, rng, kind, years, sigma, jitter=0.0, instrument=0, offset=0.0):
        n = len(years)
        values = self.velocity(kind, years) + offset + rng.normal(0, np.hypot(sigma, jitter), n)
        rows = Observations.plain(kind, years, values, np.full(n, sigma), np.arange(n))
        return rows if kind == Kind.RV else replace(rows, instrument=np.full(n, instrument))

    def offsets(self, rng, years, sigma, correlation=0.0, understated=1.0):
        theta, rho, _ = self.binary.at(years)
        n, covariance = len(years), sigma**2 * np.array([[1, correlation], [correlation, 1]])
        noise = understated * rng.multivariate_normal([0, 0], covariance, n).T
        values = rho * np.array([np.cos(np.radians(theta)), np.sin(np.radians(theta))]) + noise
        both = Observations.joined(
            Observations.plain(kind, years, value, np.full(n, sigma), np.arange(n))
            for kind, value in zip((Kind.NORTH, Kind.EAST), values, strict=True)
        )
        return replace(both, covariance=np.full(2 * n, covariance[0, 1]))


def pair_of(parts, parallax_mas=None, mass=None):
    """A pair whose table has these observations, one part after another."""
    starts = np.cumsum([0, *(len(part) for part in parts)])
    observed = Observations.joined(
        replace(part, row=part.row + start) for part, start in zip(parts, starts, strict=False)
    )
    names = tuple("ABCD"[: observed.instrument.max() + 1])
    parallax = parallax_mas and Measured(parallax_mas[0] / 1000, parallax_mas[1] / 1000)
    mass = mass and Measured(*mass)
    return Pair("simulated", Settings(), observed, None, parallax, mass, instruments=names)


def fitted(pair):
    from astroplate.doubles.orbits.by_fit import solve_by_fit
    from astroplate.doubles.orbits.keplerian_fit import fit_orbits

    return solve_by_fit(pair, fit_orbits(pair.observed, pair.parallax_arcsec, 3.5, None))


def pulls(solution, truth):
    """The error of each result of the best orbit, divided by its quoted error."""
    names = ("period", "a", "e", "i", "node", "omega")
    found = dict(
        zip(names, zip(solution.elements[0], solution.errors[0], strict=True), strict=False)
    )
    values = {name: column.values[0] for name, column in solution.extra.items()}
    values |= {"mass": solution.orbits.mass_msun[0], "parallax": 1000 * solution.orbits.parallax[0]}
    found |= {n: (values[n], values[f"{n}_error"]) for n in truth if n in values}
    misses = {name: value - truth[name] for name, (value, _) in found.items()}
    misses |= {name: (misses[name] + 180) % 360 - 180 for name in ("node", "omega")}
    return {name: miss / found[name][1] for name, miss in misses.items() if found[name][1] > 0}


def random_case(seed):
    """A pair and its truth: 0.1 to 40 years, 3 to 15 positions, and 15 to 40 nights of velocities.

    The seeds take in turn the primary, both stars with no parallax, the secondary, and both stars.
    """
    rng = np.random.default_rng([seed, 1889])
    period, mass = np.exp(rng.uniform(np.log(0.1), np.log(40))), rng.uniform(1, 3)
    binary = Binary.random(rng, period, 0.05 * np.cbrt(mass * period**2), most_e=0.8)
    stars = Spectroscopic(binary, rng.uniform(0.2, 1), rng.normal(0, 30))
    span = max(1.2 * period, rng.uniform(5, 25))
    years = np.sort(2000 + span * rng.random(rng.integers(3, 16)))
    parts = [stars.offsets(rng, years, 0.015 * binary.a, rng.uniform(-0.7, 0.7))]
    nights = np.sort(2000 + span * rng.random(rng.integers(15, 41)))
    is_second, offset = rng.random(len(nights)) < 0.4, rng.normal(0, 0.5)
    both = [Kind.RV_PRIMARY, Kind.RV_SECONDARY]
    for kind in (both[:1], both, both[1:], both)[seed % 4]:
        sigma = 0.03 * stars.truth["k1" if kind == Kind.RV_PRIMARY else "k2"]
        jitter = sigma * rng.choice([0, 1.5])
        parts.append(stars.velocities(rng, kind, nights[~is_second], sigma, jitter))
        parts.append(stars.velocities(rng, kind, nights[is_second], sigma, jitter, 1, offset))
    parallax = None if seed % 4 == 1 else (50 + rng.normal(0, 0.3), 0.3)
    gamma = stars.gamma + offset * (2 * is_second.sum() > len(nights))
    return pair_of(parts, parallax), stars.truth | {"gamma": gamma}
