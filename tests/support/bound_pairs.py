"""Simulated bound pairs of every awkward kind, and what `doubles orbit` makes of each."""

import time

import numpy as np
from astropy.table import Table

import astroplate
from tests.support.binaries import Binary, orbit

RANKED = ("period", "a", "e", "i")
LAST_YEAR = 2025.0
MASS_ERROR, PARALLAX_ERROR = 0.1, 0.01  # as fractions


def log_uniform(rng, low, high):
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def years_to_sweep(truth, degrees):
    """The time in which θ turns through this angle, ending at LAST_YEAR."""
    turns, rest = divmod(degrees, 360)
    before = np.append(0, np.geomspace(1e-5, 1, 20_000)) * truth.period
    # θ never turns back, so a step of nearly 180° at a conjunction is not ambiguous.
    steps = np.diff(truth.at(LAST_YEAR - before)[0]) * (-1 if truth.i < 90 else 1)
    swept = np.append(0, np.cumsum((steps + 1e-6) % 360 - 1e-6))
    return turns * truth.period + float(np.interp(rest, swept, before))


def bound_pair(seed):
    """The true orbit, its arc in degrees, and its measures with a stated parallax and mass.

    A pair with an even seed is within 15° of edge-on, and one with an odd seed is not.
    """
    rng = np.random.default_rng([seed, 20])
    edge = np.sin(np.radians(15))
    cos_i = rng.choice([-1, 1]) * (rng.uniform(edge, 1) if seed % 2 else rng.uniform(0, edge))
    period, mass, parallax = (log_uniform(rng, *r) for r in ((5, 500), (0.5, 4), (8, 80)))
    a = np.cbrt(mass * period**2) * parallax / 1000
    shape = rng.uniform(0, 0.9), np.degrees(np.arccos(cos_i)), *rng.uniform(0, 360, 2)
    truth = Binary(period, a, *shape, LAST_YEAR - period * rng.random(), parallax)

    degrees, n = log_uniform(rng, 30, 4 * 360), rng.integers(12, 46)
    # Older measures would have dates that no reader accepts, so a slow pair is speeded up.
    if (span := years_to_sweep(truth, degrees)) > 200:
        ratio = 200 / span
        t_peri = LAST_YEAR - (LAST_YEAR - truth.t_peri) * ratio
        truth = Binary(period * ratio, a * ratio ** (2 / 3), *shape, t_peri, parallax)
        span = 200
    years = LAST_YEAR - span * np.sort(np.append([0, 1], rng.random(n - 2)))[::-1]
    sigma = truth.a * np.clip(rng.uniform(0.01, 0.05) * rng.uniform(0.7, 1.3, n), 0.01, 0.05)
    table = Table(truth.measures(rng, years, sigma))
    table["theta_error"] = np.degrees(sigma / table["rho"])
    for name, value, share in (("parallax", parallax, PARALLAX_ERROR), ("mass", mass, MASS_ERROR)):
        table[name], table[f"{name}_error"] = value * (1 + share * rng.normal()), share * value
    return truth, degrees, table


def outcome(seed):
    """Solve one pair by the default method. The ranks are the shares of draws below the truth."""
    truth, degrees, table = bound_pair(seed)
    result = {
        "seed": seed,
        "arc": round(degrees),
        "e": round(truth.e, 2),
        "i": round(float(truth.i), 1),
    }
    started = time.process_time()
    try:
        draws = orbit(table, samples=True)
        if "period" in draws.colnames:
            ranks = [float(np.mean(draws[name] < getattr(truth, name))) for name in RANKED]
            result |= {"status": "solved", "ranks": ranks}
        else:
            result |= {"status": "refused", "message": "called optical"}
    except Exception as error:
        is_meant = isinstance(error, astroplate.AstroplateError) and "a fault in" not in str(error)
        result |= {"status": "refused" if is_meant else "crashed", "message": repr(error)}
    return result | {"cpu_s": round(time.process_time() - started, 2)}


def coverage(outcomes, share):
    """For each of RANKED, the share of solved pairs with the truth in this central interval."""
    ranks = np.array([o["ranks"] for o in outcomes if o["status"] == "solved"])
    return np.mean(np.abs(ranks - 0.5) <= share / 2, axis=0)
