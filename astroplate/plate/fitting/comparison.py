"""Compare plate maps by leave-one-out cross-validation, on the same stars with the same weights.

Every unnecessary constant adds noise to the positions (Kiselev 1989, chapter 5). So the simplest
candidate that ties with the best is selected. Two candidates tie if their difference is within its
standard error, or within what unnecessary constants could gain by chance.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from astroplate.arrays import Bools, Floats, Rows, apply, rms, rows_of
from astroplate.errors import UntrustedError
from astroplate.plate.fitting.plate_fit import PlateFit, solve
from astroplate.plate.models.plate_map import PlateMap
from astroplate.plate.models.registry import LINEAR
from astroplate.solver import Fit, LazyDesign, Problem, fit_linear
from astroplate.units import ARCSEC

# Any number of unnecessary constants lowers the held-out χ² this much on about 1 plate in 500.
TIE_CHI2 = 9.0

# A candidate must leave this many degrees of freedom, and half as many as it has constants.
_MIN_DOF = 4
# Beyond this χ² the loss grows logarithmically, so that a few outliers cannot decide the choice.
_TAIL_CHI2 = 12.0
_MIN_RESIDUAL_RAD = 1e-10  # Candidates this good differ only by rounding.
# A linearised fit stands for a nonlinear fit if the map departs from it by less than this χ²,
# summed over all the stars. The sum is estimated from a sample of this size.
_MOST_DEPARTURE_CHI2, _STARS_TO_CHECK = 0.01, 500


@dataclass(frozen=True)
class Candidate:
    """A plate map fitted for comparison, with its leave-one-out (held-out) residuals."""

    map: PlateMap
    constants: Floats
    n_constants: float  # the effective number, in which a constant with a prior counts in part
    held_out_rms_rad: float  # over the kept stars
    squares: Floats  # of each star's held-out residual, weighted and unweighted, (2, n)
    score: float = 0.0  # the loss divided by the best candidate's loss

    @classmethod
    def of(cls, plate_map: PlateMap, fit: Fit) -> "Candidate":
        """Return the candidate that a fit of this map gives."""
        held_out_rms_rad = rms(rows_of(fit.loo_residuals, fit.kept))
        return cls(plate_map, fit.parameters, fit.n_effective, held_out_rms_rad, _squares(fit))

    def without_stars(self) -> "Candidate":
        """Return the candidate without `squares`, which a finished comparison need not hold."""
        return replace(self, squares=np.empty((2, 0)))

    def describe(self) -> dict[str, Any]:
        """Return this candidate's entry in the solution file's comparison of models."""
        return {
            "model": self.map.label,
            "constants": round(self.n_constants, 1),
            "held_out_rms_arcsec": self.held_out_rms_rad / ARCSEC,
            "score": self.score,
        }


def try_map(fitted: PlateFit, plate_map: PlateMap) -> list[Candidate]:
    """Return a list of one candidate, or an empty list if the stars cannot determine the map."""
    n_free = plate_map.n_free
    if 2 * fitted.fit.kept.sum() - n_free >= max(_MIN_DOF, n_free / 2):
        with suppress(UntrustedError):
            fit = solve_like(fitted, plate_map)
            return [Candidate.of(plate_map, fit)] if np.isfinite(fit.loo_residuals).all() else []
    return []


def solve_like(fitted: PlateFit, plate_map: PlateMap) -> Fit:
    """Fit a map to the stars that `fitted` keeps, with the same weights."""
    if plate_map is fitted.map:
        return fitted.fit
    start = None
    if plate_map.model is fitted.map.model:
        if not plate_map.model.is_linear and (fit := _linearised(fitted, plate_map)):
            return fit
        own = fitted.constants[: len(plate_map.model.names)]
        start = np.pad(own, (0, len(plate_map.names) - len(own)))
    return solve(fitted.layout, plate_map, fitted.fit.problem.covariance, fitted.fit.kept, start)


def _linearised(fitted: PlateFit, plate_map: PlateMap) -> Fit | None:
    """Fit other corrections with a nonlinear model as `fitted` has already linearised it.

    Corrections are linear, and they seldom move the model's constants far, so one linear fit of all
    the stars is usually enough. The result is None if the map itself departs from that fit.
    """
    layout, known, n_own = fitted.layout, fitted.fit.problem, len(plate_map.model.names)

    def design(rows: Rows) -> Floats:
        added = [correction.design(layout.points[rows]) for correction in plate_map.corrections]
        return np.concatenate([known.design[rows][..., :n_own], *added], axis=2)

    problem = Problem(
        LazyDesign(design), known.observed, known.covariance, plate_map.names, plate_map.prior_sigma
    )
    fit = fit_linear(problem, fitted.fit.kept)
    some = slice(None, None, len(layout) // _STARS_TO_CHECK + 1)
    with np.errstate(all="ignore"):
        residuals = layout.standard[some] - plate_map.standard(fit.parameters, layout.points[some])
        departure = rms(apply(problem.whitener[some], residuals - fit.residuals[some]))
    return fit if len(layout) * departure**2 < _MOST_DEPARTURE_CHI2 else None


def rank(candidates: list[Candidate], kept: Bools) -> tuple[list[Candidate], Candidate, Candidate]:
    """Return the scored candidates, the simplest that ties with the best, and the best."""
    candidates = sorted(candidates, key=lambda candidate: candidate.n_constants)
    loss = _loss([candidate.squares for candidate in candidates], kept)
    best, n_stars = int(np.argmin(loss.sum(axis=1))), loss.shape[1]
    totals, ties = _ties(loss, best, 2 * n_stars - candidates[best].n_constants)
    # No real plate is an exact similarity transformation. With enough stars, model four gains
    # almost nothing, and its errors leave out the skew that it cannot fit.
    is_four = np.array([candidate.map.model.axes == "handed" for candidate in candidates])
    if 2 * n_stars - len(LINEAR) >= _MIN_DOF and np.any(ties & ~is_four):
        ties &= ~is_four
    scored = [
        replace(c, score=float(t / totals[best])) for c, t in zip(candidates, totals, strict=True)
    ]
    return scored, scored[int(np.argmax(ties))], scored[best]


def least_loss(fits: Sequence[Fit]) -> int:
    """Return which of several fits, with the same stars and weights, predicts the stars best."""
    return int(np.argmin(_loss([_squares(fit) for fit in fits], fits[0].kept).sum(axis=1)))


def _ties(loss: Floats, best: int, dof: float) -> tuple[Floats, Bools]:
    """Return each candidate's total loss as a χ², and which candidates tie with the `best`."""
    scale = 2 / loss[best].mean()
    totals = scale * loss.sum(axis=1)
    standard_error = scale * np.sqrt([len(own) * np.var(own - loss[best]) for own in loss])
    tie = np.maximum(standard_error, TIE_CHI2 * (1 + TIE_CHI2 / max(dof, 1)))
    return totals, totals - totals[best] <= tie


def _squares(fit: Fit) -> Floats:
    """Return the weighted and the unweighted square of each star's held-out residual, (2, n)."""
    whitener, held_out = fit.problem.whitener, fit.loo_residuals
    weighted = np.sum(apply(whitener, held_out) ** 2, axis=1)
    return np.array(
        [
            np.maximum(weighted, _MIN_RESIDUAL_RAD**2 * np.sum(whitener**2, axis=(1, 2))),
            np.maximum(np.sum(held_out**2, axis=1), _MIN_RESIDUAL_RAD**2),
        ]
    )


def _loss(squares: Sequence[Floats], kept: Bools) -> Floats:
    """Return the loss for each candidate and star: the mean of a weighted and an unweighted χ².

    Weights make the comparison sensitive. But they were estimated under one candidate, and are low
    wherever that candidate is wrong, so weights alone would hide its fault.
    """
    shares = kept / np.count_nonzero(kept)
    to_chi2 = 2 / np.min([own @ shares for own in squares], axis=0)[:, None]
    loss = np.empty((len(squares), len(kept)))
    for row, own in zip(loss, squares, strict=True):
        chi2 = own * to_chi2
        in_tail = chi2 > _TAIL_CHI2
        chi2[in_tail] = _TAIL_CHI2 * (1 + np.log(chi2[in_tail] / _TAIL_CHI2))
        row[:] = (chi2[0] + chi2[1]) / 2
    return loss
