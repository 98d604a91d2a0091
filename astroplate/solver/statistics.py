"""The few probability distributions that every run needs.

They are written by hand because importing `scipy.special` takes 0.2 s. That would add about 80% to
the benchmark of one plate with 100 stars.
"""

import math

import numpy as np

from astroplate.arrays import Floats, Ints

_NORMAL_95 = 1.959964
_SERIES_DOF = 30


def gaussian_tail(sigmas: float) -> float:
    """Return the probability that a standard normal deviate lies beyond ±`sigmas`."""
    return math.erfc(sigmas / math.sqrt(2))


def outlier_threshold(chance: float, row_size: int, dof: Floats) -> Floats:
    """Return the value of χ²/s² that a good row exceeds with probability `chance`.

    The variance s² has `dof` degrees of freedom. The result is `row_size` times the quantile of
    Fisher's F distribution, and is infinite if there are no degrees of freedom.
    """
    usable = np.maximum(dof, 0.5)
    if row_size == 2:
        with np.errstate(over="ignore"):
            threshold = usable * np.expm1(-2 * math.log(chance) / usable)
    else:
        from scipy.special import betaincinv

        threshold = usable * (1 / betaincinv(usable / 2, row_size / 2, chance) - 1)
    return np.where(dof >= 0.5, threshold, np.inf)


def chi2_limit(chance: float, dof: Ints | int) -> Floats:
    """Return the value that χ² with `dof` degrees of freedom exceeds with probability `chance`."""
    from scipy.special import chdtri

    return np.asarray(chdtri(dof, chance))


def beta_below(x: float, a: float, b: int) -> float:
    """Return the probability that a Beta(a, b) variate is below x, for a positive integer b."""
    factors = [(a + j - 1) / j * (1 - x) for j in range(1, b)]
    return float(x**a * (1 + np.cumprod(factors).sum()))


def student_deviate(sigmas: float, dof: Floats) -> Floats:
    """Return the values of Student's t that are as rare as a normal deviate of `sigmas`.

    This is the approximation of Wallace (1959), z = √(ν ln(1 + t²/ν)) (8ν + 1)/(8ν + 3). At 95% it
    is good to 1% from 4 degrees of freedom, and too large with fewer.
    """
    z = sigmas * (8 * dof + 3) / (8 * dof + 1)
    return np.asarray(np.sqrt(dof * np.expm1(z**2 / dof)))


def student_widening(dof: float) -> float:
    """Return the factor that widens an estimated error so that ±1.96 σ is its 95% interval."""
    return student_factor(dof) / 1.96


def student_factor(dof: float) -> float:
    """Return Student's t for a two-sided 95% interval (Kiselev 1989, 5.21).

    The degrees of freedom are rounded down. If there are none, the factor is infinite.
    """
    whole = int(dof + 1e-6)
    if whole < 1:
        return math.inf
    if whole >= _SERIES_DOF:
        z = _NORMAL_95  # Abramowitz and Stegun 1964, 26.7.5
        return z + (z**3 + z) / (4 * whole) + (5 * z**5 + 16 * z**3 + 3 * z) / (96 * whole**2)
    # With t = √ν tan θ the density is proportional to cos^(ν−1) θ on a finite range.
    theta = np.linspace(0, math.pi / 2, 4001)
    density = np.cos(theta) ** (whole - 1)
    area = np.concatenate([[0], np.cumsum(density[1:] + density[:-1])])
    return math.sqrt(whole) * math.tan(np.interp(0.95 * area[-1], area, theta))
