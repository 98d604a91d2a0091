"""Which of many optional columns the data call for, and how large their coefficients run.

Columns come in groups, each with one prior variance. Groups are added while they raise the
marginal likelihood (after Tipping and Faul 2003), and the variances are then refined by MacKay's
(1992) fixed point. The work grows linearly with the number of observations.
"""

from collections.abc import Sequence

import numpy as np

from astroplate.arrays import Floats

_MOST_COLUMNS = 700
_REFINEMENTS = 3
_SIGNAL_TO_NOISE = np.geomspace(1e-2, 1e8, 61)  # trial variances, in units of a column's own


def select_groups(
    trend: Floats,
    columns: Floats,
    groups: Sequence[slice],
    least_gain: Sequence[float],
    observed: Floats,
) -> Floats:
    """The prior variance of each column's coefficient; zero for a column that is not wanted.

    `trend` (n, t) is always fitted, freely, and may be degenerate. All rows must already be scaled
    to equal errors, whose size is estimated here. A group joins when it raises the logarithm of
    the marginal likelihood by its `least_gain`. Groups may overlap.
    """
    basis = span_of(trend)
    state = _Selection(
        columns - basis @ (basis.T @ columns),
        observed - basis @ (basis.T @ observed),
        len(observed) - basis.shape[1],
    )
    grams = [state.columns[:, group].T @ state.columns[:, group] for group in groups]
    waiting = set(range(len(groups)))
    while waiting and state.noise > 0 and len(state.members) < min(_MOST_COLUMNS, state.dof):
        offers = state.offers([(i, groups[i], grams[i]) for i in sorted(waiting)])
        index, gain, variance = max(offers, key=lambda offer: offer[1] - least_gain[offer[0]])
        if gain < least_gain[index]:
            break
        waiting.remove(index)
        state.add(groups[index], variance)
    return np.asarray(
        np.bincount(state.members, state.variances[state.group_of], columns.shape[1]), float
    )


def span_of(columns: Floats) -> Floats:
    """Orthonormal columns that span these, which may be degenerate and of any size."""
    lengths = np.maximum(np.linalg.norm(columns, axis=0), 1e-300)
    basis, strengths, _ = np.linalg.svd(columns / lengths, full_matrices=False)
    return np.asarray(basis[:, strengths > 1e-7 * strengths[0]])


class _Selection:
    """The posterior for the groups chosen so far, with the trend projected out."""

    def __init__(self, columns: Floats, observed: Floats, dof: int) -> None:
        self.columns, self.dof = columns, dof
        self.right, self.total = observed @ columns, float(observed @ observed)
        self.noise = self.total / max(dof, 1)
        self.members, self.group_of = np.empty(0, dtype=int), np.empty(0, dtype=int)
        self.variances = np.empty(0)
        self.cross = np.empty((0, columns.shape[1]))  # members by all columns
        self.inverse = np.empty((0, 0))

    def offers(self, candidates: list[tuple[int, slice, Floats]]) -> list[tuple[int, float, float]]:
        """Each candidate's best gain, and the variance that gives it."""
        explained = self.inverse @ self.cross
        pull = self.right - self.right[self.members] @ explained
        offers = []
        for index, group, gram in candidates:
            left, directions = np.linalg.eigh(gram - self.cross[:, group].T @ explained[:, group])
            ratios = _SIGNAL_TO_NOISE[:, None] / max(float(np.trace(gram)) / len(gram), 1e-300)
            stretch = 1 + ratios * np.maximum(left, 0)
            signal = (pull[group] @ directions) ** 2 / self.noise
            gains = np.sum(signal * ratios / stretch - np.log(stretch), axis=1) / 2
            best = np.argmax(gains)
            offers.append((index, float(gains[best]), float(ratios[best, 0] * self.noise)))
        return offers

    def add(self, group: slice, variance: float) -> None:
        joining = np.arange(self.columns.shape[1])[group]
        self.members = np.append(self.members, joining)
        self.group_of = np.append(self.group_of, np.full(len(joining), len(self.variances)))
        self.variances = np.append(self.variances, variance)
        self.cross = np.vstack([self.cross, self.columns[:, group].T @ self.columns])
        gram, right = self.cross[:, self.members], self.right[self.members]
        for refinement in range(_REFINEMENTS + 1):
            ridge = np.maximum(self.noise / self.variances[self.group_of], 1e-10 * np.diag(gram))
            self.inverse = np.linalg.inv(gram + np.diag(ridge))
            if refinement == _REFINEMENTS:
                break
            mean, determined = self.inverse @ right, 1 - ridge * np.diag(self.inverse)
            power, count = (np.bincount(self.group_of, w) for w in (mean**2, determined))
            self.variances = np.maximum(power / np.maximum(count, 1e-9), 1e-12 * self.variances)
            misfit = float(self.total - 2 * mean @ right + mean @ gram @ mean)
            self.noise = max(misfit, 1e-9 * self.total) / max(self.dof - determined.sum(), 1)
