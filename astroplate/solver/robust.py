"""Rejection of gross errors.

Clipping the residuals of a plain fit fails when blunders drag the fit towards themselves. So the
search starts from the best-fitting half of the rows (least trimmed squares: Rousseeuw and Van
Driessen 2006), and lets back in every row that an F test on its held-out residual allows.
"""

import math
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Protocol

import numpy as np

from astroplate.arrays import Bools, Floats, length, median
from astroplate.solver.linear import Fit, SingularError, fit_linear
from astroplate.solver.problem import Problem
from astroplate.solver.statistics import beta_below, gaussian_tail, outlier_threshold

_SEED = 1989
_SAMPLE_ROWS = 600
_MIN_STARTS, _MAX_STARTS, _FINALISTS = 40, 300, 8
_GOOD_SHARE = 0.75
_MAX_ROUNDS = 50
_LARGEST_LUCKY_GROUP = 8
# Above this many degrees of freedom one row barely moves the fit, so many can change at once.
_AMPLE_DOF = 100
# For n values of χ² with two degrees, median/mean is ln 2 ± 0.72/√n.
_RATIO_SCATTER, _CLEAN_SIGMAS, _CLEAN_CHANCE = 0.72, 1.5, 0.05


class ClippingRule(Protocol):
    """A caller's statement of how strictly to reject outliers."""

    @property
    def clip(self) -> float | None:
        """The threshold in sigmas, or None to keep every row."""

    @property
    def harmless(self) -> float:
        """The size of a residual, in the observed unit, below which a row is always kept."""


@dataclass(frozen=True)
class Rejection:
    """The criteria by which a row is rejected as an outlier."""

    clip: float = 3.5  # An outlier is as rare as a normal deviate beyond this many sigmas.
    least_sigma: float = 0.0  # the least error of unit weight; 1 if stated errors are lower limits
    harmless: float = 0.0  # A leave-one-out residual this small (in the observed unit) is kept.

    @classmethod
    def of(cls, rule: ClippingRule) -> "Rejection | None":
        """Return the rejection that a rule asks for, or None if clipping is turned off."""
        return cls(rule.clip, harmless=rule.harmless) if rule.clip else None

    @property
    def chance(self) -> float:
        """The probability that a good row is rejected: the normal tail beyond ±`clip` sigmas."""
        return max(gaussian_tail(self.clip), 1e-300)

    @property
    def variance_kept(self) -> float:
        """The fraction of a Gaussian's variance that survives clipping, for rows of two numbers."""
        return 1 + self.chance * math.log(self.chance) / (1 - self.chance)

    def outliers(self, fit: Fit) -> Bools:
        """Return True for each row whose leave-one-out residual fails an F test.

        A row is judged against the scatter of the other rows, so it cannot hide by inflating it.
        """
        k, which = fit.problem.row_size, fit.kept.view(np.uint8)
        dof, threshold = _held_out_test(self.chance, k, fit.dof)
        variance = np.maximum(fit.chi2 - fit.loo_chi2 * fit.kept, 0) / dof[which]
        variance = np.maximum(variance, max(self.least_sigma**2, 1e-20))
        beyond = fit.loo_chi2 / variance > threshold[which]
        if self.harmless and beyond.any():
            beyond &= length(fit.loo_residuals) > self.harmless
        return np.asarray(beyond)


@lru_cache(1024)
def _held_out_test(chance: float, row_size: int, dof: float) -> tuple[Floats, Floats]:
    """Return the other rows' degrees of freedom and the F test's limit, for a rejected row and for
    a kept row of a fit with `dof` degrees of freedom.
    """
    others = np.array([dof, dof - row_size])
    return np.maximum(others, 0.5), outlier_threshold(chance, row_size, others)


def fit_robust(
    problem: Problem, rejection: Rejection, start: Bools | None = None, *, search: bool = True
) -> Fit:
    """Fit a linear problem, rejecting the rows that are outliers.

    `start` is a guess at the good rows. With `search`, it competes with seeded random starts;
    without, it is trusted and refined. If there are too few rows to reveal an outlier, all are
    kept.
    """
    everything = np.ones(len(problem), dtype=bool)
    start = everything if start is None else start
    try:
        if search:
            start = _search(problem, rejection, start)
        return _readmit_if_lucky(_settle(problem, rejection, start), rejection)
    except SingularError:
        # The good-looking rows may be degenerate where the whole set is not.
        return _settle(problem, rejection, everything)


def whole_if_clean(part: Fit, rejection: Rejection) -> Fit | None:
    """Return the fit to all rows if it shows no sign of outliers, and otherwise None.

    `part` is the fit to a guess at the good rows. Three tests also catch outliers that mask each
    other: no row may stand out; the ratio of the median χ² to the mean must be that of Gaussian
    errors; and the rows that the guess left out must pass an F test together. The result is also
    None unless rows have two numbers, and the problem is of moderate size.
    """
    n, n_left_out = len(part.kept), np.count_nonzero(part.rejected)
    if part.problem.row_size != 2 or part.dof < _AMPLE_DOF or n > _SAMPLE_ROWS:
        return None
    whole = fit_linear(part.problem) if n_left_out else part
    least = math.log(2) - _CLEAN_SIGMAS * _RATIO_SCATTER / math.sqrt(n)
    has_long_tail = median(whole.loo_chi2) <= least * whole.loo_chi2.mean()
    if has_long_tail or rejection.outliers(whole).any():
        return None
    chance = beta_below(part.chi2 / whole.chi2, part.dof / 2, int(n_left_out)) if n_left_out else 1
    return whole if chance > _CLEAN_CHANCE else None


def _settle(problem: Problem, rejection: Rejection, kept: Bools) -> Fit:
    """Admit and drop rows until the kept rows are those that pass the outlier test."""
    fit = fit_linear(problem, kept)
    dropped = np.zeros(len(problem), dtype=bool)
    for _ in range(_MAX_ROUNDS):
        outliers = rejection.outliers(fit)
        admit, drop = fit.rejected & ~outliers & ~dropped, fit.kept & outliers
        if fit.dof < _AMPLE_DOF and drop.any():
            worst = np.argmax(np.where(drop, fit.loo_chi2, -1))
            drop = (np.arange(len(drop)) == worst) & ~admit.any()
            dropped |= drop  # This is final, or a borderline row would go in and out for ever.
        if not (admit.any() or drop.any()):
            break
        try:
            fit = fit_linear(problem, (fit.kept | admit) & ~drop)
        except SingularError:
            break
    return fit


def _readmit_if_lucky(fit: Fit, rejection: Rejection) -> Fit:
    """Readmit rows that look bad only because the others happen to fit very well.

    Among a few good rows, some subset always fits very well. So the mildest two, three, …
    rejections must each be unlikely as a group, given how many groups of that size there are.
    """
    if fit.dof >= _AMPLE_DOF or fit.dof <= 0:
        return fit
    mildest = np.flatnonzero(fit.rejected)[np.argsort(fit.loo_chi2[fit.rejected])]
    n_kept, k = int(fit.kept.sum()), fit.problem.row_size
    for size in range(min(len(mildest), _LARGEST_LUCKY_GROUP), 1, -1):
        kept = fit.kept | np.isin(np.arange(len(fit.kept)), mildest[:size])
        share = fit.chi2 / max(fit_linear(fit.problem, kept).chi2, 1e-300)
        chance = beta_below(share, fit.dof / 2, math.ceil(size * k / 2))
        if chance * math.comb(n_kept + size, size) > 2 * rejection.chance:
            return _settle(fit.problem, rejection, kept)
    return fit


def _search(problem: Problem, rejection: Rejection, guess: Bools) -> Bools:
    """Return a set of rows that is very likely free of outliers."""
    rng = np.random.default_rng(_SEED)
    n_sample = max(_SAMPLE_ROWS, 5 * len(problem.names))
    if len(problem) <= n_sample:
        return _trimmed_core(problem, rejection, guess, rng)
    rows = np.sort(rng.choice(len(problem), n_sample, replace=False))
    sample = problem[rows]
    pilot = _settle(sample, rejection, _trimmed_core(sample, rejection, guess[rows], rng))
    whole = replace(pilot, problem=problem, kept=np.zeros(len(problem), dtype=bool))
    variance = max(pilot.sigma_unit_weight, rejection.least_sigma, 1e-10) ** 2
    limit = outlier_threshold(rejection.chance, problem.row_size, np.array(pilot.dof))
    return whole.loo_chi2 / variance <= limit


def _trimmed_core(
    problem: Problem, rejection: Rejection, guess: Bools, rng: np.random.Generator
) -> Bools:
    """Return the rows of the least trimmed squares fit, and those that clearly agree with them.

    The concentration steps of Rousseeuw and Van Driessen are applied to many starts at once.
    """
    n, k = problem.observed.shape
    n_exact = math.ceil(np.count_nonzero(problem.prior_weight == 0) / k)
    n_core = max(min((n + n_exact + 1) // 2, int(0.8 * n)), n_exact + math.ceil(2 / k))
    if n_core >= n:
        return np.ones(n, dtype=bool)

    # Use enough starts that about seven are clean, even if a quarter of the rows are bad.
    n_starts = int(min(max(7 / _GOOD_SHARE**n_exact, _MIN_STARTS), _MAX_STARTS))
    draws = _smallest(rng.random((n_starts, n)), max(n_exact, 1))
    subsets = np.vstack([guess, np.ones(n, dtype=bool), draws])
    stack = _SubsetFits(problem, fit_linear(problem))
    for n_steps, n_survivors in ((2, _FINALISTS), (4, 1)):
        for _ in range(n_steps):
            squares = stack.squared_residuals(subsets)
            subsets, before = _smallest(squares, n_core), subsets
            if np.array_equal(subsets, before):
                break
        subsets = subsets[np.argsort(np.sum(squares * subsets, axis=1))[:n_survivors]]
    core: Bools = subsets[0]
    if 2 * k * (n_core - n_exact) < _AMPLE_DOF:
        return core

    # Rows that pass this cheap test would pass the full one, which allows for their leverage.
    limit = outlier_threshold(rejection.chance, k, np.array(k * n))
    for _ in range(_MAX_ROUNDS):
        squares, size = stack.squared_residuals(core[None])[0], np.count_nonzero(core)
        core = core | (squares < limit * squares[core].sum() / (k * size))
        if np.count_nonzero(core) in (size, n):
            break
    return core


def _smallest(values: Floats, how_many: int) -> Bools:
    """Mark the `how_many` smallest values in each row, and any that tie with them."""
    return values <= np.partition(values, how_many - 1)[:, how_many - 1, None]


class _SubsetFits:
    """Many fits at once, each to its own subset of the rows."""

    _RIDGE = 1e-12  # lets a degenerate subset give a poor fit in place of an exception

    def __init__(self, problem: Problem, whole: Fit) -> None:
        # In this basis the whole problem's normal matrix is the identity.
        root = whole.covariance_root
        block = np.concatenate([block for _, block in problem.blocks()], axis=2)
        self.flat, self.observed = root.T @ block[:-1].reshape(len(root), -1), block[-1]
        design = np.ascontiguousarray(self.flat.reshape(block[:-1].shape).T)
        prior = problem.prior_weight[:, None] * root
        self.base = prior.T @ prior + self._RIDGE * np.eye(len(root))
        self.normals = (design.transpose(0, 2, 1).copy() @ design).reshape(len(problem), -1)
        self.rights = np.einsum("nkp,kn->np", design, self.observed)

    def squared_residuals(self, subsets: Bools) -> Floats:
        """Fit each subset, and return every row's χ² under each fit, (subsets, rows)."""
        weights = subsets.astype(float)
        normal = (weights @ self.normals).reshape(-1, *self.base.shape)
        normal += self.base
        parameters = np.linalg.solve(normal, (weights @ self.rights)[..., None])[..., 0]
        residuals = (parameters @ self.flat).reshape(-1, *self.observed.shape)
        residuals -= self.observed
        squares: Floats = np.einsum("skn,skn->sn", residuals, residuals)
        return squares
