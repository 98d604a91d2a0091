"""The linear elements of an optical pair: uniform motion along a straight line on the sky."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from astroplate.arrays import Complexes, Floats, as_xy
from astroplate.doubles.input.observations import Observations
from astroplate.doubles.input.pairs import Pair
from astroplate.doubles.orbits.robust_fit import MotionModel, WeightedFit, fit_measures
from astroplate.doubles.orbits.short_arc import ArcSeries, rough_arc

LINEAR_ELEMENTS = ("east", "north", "east_rate", "north_rate")  # in arcsec and arcsec/yr


@dataclass(frozen=True)
class LinearElements:
    """The companion's offset at the epoch `year` and its rate of change, with their covariance."""

    year: float
    values: Floats  # (4,): `LINEAR_ELEMENTS`
    covariance: Floats  # (4, 4)

    @property
    def errors(self) -> Floats:
        """The standard errors of the four elements."""
        return np.sqrt(np.diag(self.covariance))

    @property
    def correlations(self) -> Floats:
        """The (4, 4) correlation matrix of the elements."""
        return self.covariance / np.outer(self.errors, self.errors)

    @property
    def path(self) -> ArcSeries:
        """The line as a `Motion` with one path, from which residuals can be computed."""
        return _lines(self.year, self.values[None])

    def at(self, years: Floats) -> tuple[Complexes, Floats]:
        """Return the positions at these epochs as north + i·east, and their covariances.

        The covariances are (epochs, 2, 2) in arcsec², with east first.
        """
        design = np.kron(np.vander(years - self.year, 2, increasing=True)[:, None], np.eye(2))
        return self.path.position(years)[0], design @ self.covariance @ design.swapaxes(1, 2)

    def __str__(self) -> str:
        east, north, east_rate, north_rate = (
            f"{value:.5g}±{error:.2g}"
            for value, error in zip(self.values, self.errors, strict=True)
        )
        return (
            f"At {self.year:.2f} the companion is {east}″ east and {north}″ north, and moves "
            f"{east_rate}″ east and {north_rate}″ north in a year."
        )


@dataclass(frozen=True)
class LinearSolution:
    """The result for an optical pair, which a straight line fits and no bound orbit does."""

    method: ClassVar[str] = "linear"

    pair: Pair
    line: LinearElements
    weighed: list[WeightedFit]  # the one fit, which holds the measures as they were used


def fit_line(observed: Observations, clip: float | None) -> tuple[LinearElements, WeightedFit]:
    """Fit position = offset + rate × (t − mean epoch) to the observations on the sky.

    Flips, outliers and unstated errors are treated as for an orbit. Measures of a single epoch
    with no proper motion raise `SingularError`.
    """
    observed = observed.on_sky
    rough = rough_arc(observed).path
    year, size = rough.year, observed.size_arcsec
    now = np.array([year])
    start = np.concatenate([as_xy(rough.position(now, order)[0, 0])[::-1] for order in (0, 1)])
    steps = 1e-6 * size / np.repeat([1, rough.time_unit_years], 2)
    model = MotionModel(lambda rows: _lines(year, rows), LINEAR_ELEMENTS, steps, np.full(4, np.inf))
    weighed = fit_measures(model, start, observed, clip)
    covariance = weighed.widening**2 * weighed.fit.covariance
    return LinearElements(year, weighed.fit.parameters, covariance), weighed


def _lines(year: float, rows: Floats) -> ArcSeries:
    """Return a straight path for each row of `LINEAR_ELEMENTS`."""
    return ArcSeries(year, 1.0, rows[:, 1::2] + 1j * rows[:, ::2])
