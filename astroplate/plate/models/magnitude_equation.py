"""Magnitude and colour equations: shifts that depend on an image's brightness or colour."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np

from astroplate.arrays import Floats
from astroplate.plate.input.measurements import Points
from astroplate.plate.models.linear_solution import Axes, StarLayout
from astroplate.plate.models.terms import Terms, both, design_of, shared, value_of

# m is the magnitude or colour in standard deviations from the stars' mean; q is m² − 1 and c is
# m³ − 3m. Guiding errors shift bright images one way, along an S-shaped curve since the emulsion
# saturates; coma shifts them along the radius.
_COMA = shared("radial", "um", "vm")
_FORMS = {
    "magnitude": {
        "magnitude": both("m"),
        "magnitude (coma)": both("m") + _COMA,
        "magnitude (quadratic)": both("m q"),
        "magnitude (quadratic, coma)": both("m q") + _COMA,
        "magnitude (cubic)": both("m q c"),
        "magnitude (cubic, coma)": both("m q c") + _COMA,
        "magnitude (cubic, varying)": both("m q c um vm"),
    },
    "colour": {"colour": both("m"), "colour (radial)": both("m") + _COMA},
}
_LEAST_KNOWN_FRACTION = 0.5  # of the reference stars must have a magnitude or colour


@dataclass(frozen=True)
class PhotometricEquation:
    """One form of a magnitude or colour equation, as a `Correction` of a plate map."""

    kind: str  # "magnitude" or "colour"
    label: str
    terms: Terms
    axes: Axes
    mean: float
    spread: float  # the standard deviation among the stars
    limits: tuple[float, float]  # of m among the stars

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the constants, such as "magnitude:xi:m"."""
        return tuple(f"{self.kind}:{term.name}" for term in self.terms)

    @property
    def prior_sigma(self) -> Floats:
        """The prior sigma of each constant, which is infinite because the constants are free."""
        return np.full(len(self.terms), np.inf)

    def design(self, points: Points) -> Floats:
        """Return the derivatives of ξ and η by the constants, (n, 2, p).

        A point with no magnitude or colour gets no shift. Beyond the range of the stars, the
        quadratic and the cubic continue along their tangents.
        """
        m = (getattr(points, self.kind) - self.mean) / self.spread
        w = np.clip(m, *self.limits)
        curves = {"m": m, "q": w * (2 * m - w) - 1, "c": w * w * (3 * m - 2 * w) - 3 * m}
        curves = {letter: np.nan_to_num(values) for letter, values in curves.items()}
        return design_of(self.terms, self.axes.variables(points.xy) | curves)

    def unknown_shift(self, constants: Floats, points: Points) -> Floats:
        """Return the shift of ξ, η for m = 1, in radians, at each point whose m is unknown.

        Only the terms linear in m are counted. The other points get zero.
        """
        unknown = np.isnan(getattr(points, self.kind)).astype(float)
        variables = self.axes.variables(points.xy) | {
            "m": unknown,
            "q": 0 * unknown,
            "c": 0 * unknown,
        }
        return value_of(self.terms, constants, variables)

    def describe(self) -> dict[str, Any]:
        """Return the normalisation, the limits and the axes, for the solution file."""
        return {
            "mean": self.mean,
            "spread": self.spread,
            "limits": list(self.limits),
            "axes": self.axes.describe(),
        }


def form_with(kind: str, names: Collection[str]) -> tuple[str, Terms]:
    """Return the label and the terms of the largest form whose constants are among `names`."""
    forms = [f for f in _FORMS[kind].items() if all(f"{kind}:{t.name}" in names for t in f[1])]
    return max(forms, key=lambda form: len(form[1]))


def is_varied(values: Floats) -> bool:
    """Return whether at least half of the stars' magnitudes or colours are known, and they vary."""
    known = values[~np.isnan(values)]
    return len(known) >= _LEAST_KNOWN_FRACTION * len(values) and bool(known.min() < known.max())


def equations(layout: StarLayout, kind: str) -> list[PhotometricEquation]:
    """Return the forms of the equation of a `kind`, "magnitude" or "colour", simplest first.

    The list is empty if fewer than half of the stars have a value, or if all values are equal.
    """
    values = getattr(layout.points, kind)
    if not is_varied(values):
        return []
    values = values[~np.isnan(values)]
    mean, spread = float(values.mean()), float(values.std())
    limits = (float(values.min() - mean) / spread, float(values.max() - mean) / spread)
    axes = layout.axes("aligned")
    return [
        PhotometricEquation(kind, label, terms, axes, mean, spread, limits)
        for label, terms in _FORMS[kind].items()
    ]
