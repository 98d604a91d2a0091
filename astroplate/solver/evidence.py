"""Select the optional columns of a design matrix that the data support, and estimate their priors.

Columns come in groups, each with one prior variance. Groups are added as long as they raise the
marginal likelihood (after Tipping and Faul 2003), and the variances are then refined by MacKay's
(1992) fixed-point iteration. The work grows linearly with the number of observations.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from astroplate.arrays import Floats, Ints, chunks, transposed

_MAX_COLUMNS = 700
_REFINEMENTS = 3
_SIGNAL_TO_NOISE = np.geomspace(1e-2, 1e8, 61)  # trial ratios of prior variance to error variance
_ROUNDING = 1e-12  # A smaller part of a column's square, left by the trend, is a rounding error.


def select_groups(
    trend: Floats,
    columns: Floats,
    groups: Sequence[slice],
    least_gain: Sequence[float],
    observed: Floats,
    sigma: Floats,
) -> Floats:
    """Return the prior variance of each column's coefficient, or zero if it is not selected.

    `trend` (n, t) is always fitted, without priors, and may be degenerate. `sigma` holds the rows'
    relative errors, whose common factor is estimated here. A group is selected when it raises the
    logarithm of the marginal likelihood by at least its `least_gain`. Groups may overlap. The
    `columns` (n, m) are never copied whole, and are best held in Fortran order.
    """
    optional = _OptionalColumns(columns, 1 / sigma, span_of(trend / sigma[:, None]))
    state = _Selection(optional, optional.without_trend(observed / sigma))
    stacks = optional.stacked(groups)
    needed = np.array(least_gain, dtype=float)
    gains, variances = np.empty((2, len(groups)))
    while groups and state.noise > 0 and len(state.members) < min(_MAX_COLUMNS, state.dof):
        for stack in stacks:
            gains[stack.groups], variances[stack.groups] = state.best_gains(stack)
        best = int(np.argmax(gains - needed))
        if not gains[best] >= needed[best]:
            break
        needed[best] = np.inf  # A group joins only once.
        state.add(groups[best], variances[best])
    return np.asarray(
        np.bincount(state.members, state.variances[state.group_of], columns.shape[1]), float
    )


def span_of(columns: Floats) -> Floats:
    """Return an orthonormal basis for the columns, which may be degenerate and of any scale."""
    lengths = np.maximum(np.linalg.norm(columns, axis=0), 1e-300)
    basis, singular_values, _ = np.linalg.svd(columns / lengths, full_matrices=False)
    return np.asarray(basis[:, singular_values > 1e-7 * singular_values[0]])


@dataclass(frozen=True)
class _GroupStack:
    """The g groups that have k columns each, stacked so that they can be judged together."""

    groups: Ints  # (g,)
    columns: Ints  # (g, k)
    grams: Floats  # (g, k, k), the products of each group's columns
    mean_squares: Floats  # (g,), of each group's columns


@dataclass(frozen=True)
class _OptionalColumns:
    """The optional columns, which are weighted and freed of the trend only as they are used."""

    raw: Floats  # (n, m)
    weight: Floats  # (n,)
    basis: Floats  # of the weighted trend, orthonormal

    def weighted(self, group: slice) -> Floats:
        """Return the weighted columns of a group, as rows."""
        return self.raw[:, group].T * self.weight

    def without_trend(self, rows: Floats) -> Floats:
        """Return weighted vectors, (..., n), with the trend projected out."""
        return rows - rows @ self.basis @ self.basis.T

    def products(self, rows: Floats) -> Floats:
        """Return the products of vectors, (..., n), with every weighted column, (..., m)."""
        weighted, (n, m) = rows * self.weight, self.raw.shape
        parts = [weighted @ self.raw[:, part].astype(float) for part in chunks(m, n, 16)]
        return np.concatenate(parts, axis=-1)

    def stacked(self, groups: Sequence[slice]) -> list[_GroupStack]:
        """Return a stack of the groups of each size."""
        indices = [np.arange(self.raw.shape[1])[group] for group in groups]
        sizes, in_trend = np.array([len(own) for own in indices]), self.products(self.basis.T).T
        stacks = []
        for size in set(sizes.tolist()):
            own = np.flatnonzero(sizes == size).tolist()
            columns = np.array([indices[i] for i in own])
            whole = np.array([rows @ rows.T for rows in (self.weighted(groups[i]) for i in own)])
            grams = whole - in_trend[columns] @ transposed(in_trend[columns])
            left, before = (np.trace(m, axis1=1, axis2=2) / size for m in (grams, whole))
            floor = np.maximum(_ROUNDING * before, 1e-290)
            stacks.append(_GroupStack(np.array(own), columns, grams, np.maximum(left, floor)))
        return stacks


class _Selection:
    """The posterior for the groups chosen so far, with the trend projected out."""

    def __init__(self, columns: _OptionalColumns, observed: Floats) -> None:
        self.columns, self.dof = columns, len(observed) - columns.basis.shape[1]
        self.right, self.total = columns.products(observed), float(observed @ observed)
        self.noise = self.total / max(self.dof, 1)
        self.members, self.group_of = np.empty(0, dtype=int), np.empty(0, dtype=int)
        self.variances = np.empty(0)
        self.cross = np.empty((0, len(self.right)))  # members by all columns
        self.explained = self.cross  # the members' coefficients in the fit of each column

    def best_gains(self, stack: _GroupStack) -> tuple[Floats, Floats]:
        """Return each group's best gain in log likelihood, and the prior variance that gives it."""
        explained = self.explained.T[stack.columns]
        projections = self.right[stack.columns] - explained @ self.right[self.members]
        eigenvalues, directions = np.linalg.eigh(
            stack.grams - self.cross.T[stack.columns] @ transposed(explained)
        )
        ratios = _SIGNAL_TO_NOISE[:, None] / stack.mean_squares[:, None, None]
        stretch = 1 + ratios * np.maximum(eigenvalues, 0)[:, None]
        signal = (projections[:, None] @ directions) ** 2 / self.noise
        gains = np.sum(signal * ratios / stretch - np.log(stretch), axis=2) / 2
        best_ratios = _SIGNAL_TO_NOISE[gains.argmax(axis=1)] / stack.mean_squares
        return gains.max(axis=1), best_ratios * self.noise

    def add(self, group: slice, variance: float) -> None:
        """Add a group of columns, and estimate all prior variances and the noise again."""
        joining = np.arange(len(self.right))[group]
        self.members = np.append(self.members, joining)
        self.group_of = np.append(self.group_of, np.full(len(joining), len(self.variances)))
        self.variances = np.append(self.variances, variance)
        own = self.columns.without_trend(self.columns.weighted(group))
        self.cross = np.vstack([self.cross, self.columns.products(own)])
        gram, right = self.cross[:, self.members], self.right[self.members]
        for refinement in range(_REFINEMENTS + 1):
            ridge = np.maximum(self.noise / self.variances[self.group_of], 1e-10 * np.diag(gram))
            inverse = np.linalg.inv(gram + np.diag(ridge))
            if refinement == _REFINEMENTS:
                break
            mean, determined = inverse @ right, 1 - ridge * np.diag(inverse)
            power, count = (np.bincount(self.group_of, w) for w in (mean**2, determined))
            self.variances = np.maximum(power / np.maximum(count, 1e-9), 1e-12 * self.variances)
            misfit = float(self.total - 2 * mean @ right + mean @ gram @ mean)
            self.noise = max(misfit, 1e-9 * self.total) / max(self.dof - determined.sum(), 1)
        self.explained = inverse @ self.cross
