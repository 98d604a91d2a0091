"""Solve many small, independent least-squares problems of the same shape at once."""

from dataclasses import dataclass

import numpy as np

from astroplate.arrays import Bools, Floats, RowWise, apply, inverse, transposed
from astroplate.solver.robust import Rejection
from astroplate.solver.statistics import outlier_threshold

_KNOWN_VARIANCE_DOF = np.array(1e6)
_MAX_DROPPED_FRACTION = 0.34  # of a problem's rows


@dataclass(frozen=True)
class BatchFit(RowWise):
    """The solutions of n problems, each with p parameters and up to m rows of k numbers."""

    parameters: Floats  # (n, p)
    covariance: Floats  # (n, p, p)
    gains: Floats  # (n, m, p, k): the derivatives of the parameters with respect to each row
    residuals: Floats  # (n, m, k)
    fitted_covariance: Floats  # (n, m, k, k)
    kept: Bools  # (n, m)
    chi2: Floats
    dof: Floats


def fit_batch(
    design: Floats,
    observed: Floats,
    covariance: Floats,
    present: Bools,
    prior_sigma: Floats,
    rejection: Rejection | None = None,
    prior_weight: Floats | None = None,
) -> BatchFit:
    """Solve n weighted linear problems, and optionally reject outliers in each.

    `design` is (n, m, k, p), with values of order 1, and `present` marks the rows that exist. The
    covariances are taken as known. The priors, (n, p) and centred on zero, must keep every problem
    non-singular; `prior_weight`, (n, p, p), is the inverse covariance of a further prior. A
    problem's worst row is dropped repeatedly, as long as it fails the outlier test and the
    remaining rows would still have some degrees of freedom.
    """
    prior = np.eye(design.shape[3]) / prior_sigma[:, None] ** 2
    prior = prior if prior_weight is None else prior + prior_weight
    weight = inverse(np.where(present[..., None, None], covariance, np.eye(design.shape[2])))
    observed = np.where(present[..., None], observed, 0.0)
    fit = _solve(design, observed, weight, present.copy(), prior)
    if rejection is None:
        return fit
    k = design.shape[2]
    limit = outlier_threshold(rejection.chance, k, _KNOWN_VARIANCE_DOF)
    active = np.flatnonzero(fit.chi2 > limit)
    for _ in range(int(_MAX_DROPPED_FRACTION * design.shape[1])):
        part = fit[active]
        residual_covariance = inverse(weight[active]) * (1 + 1e-9) - part.fitted_covariance
        with np.errstate(all="ignore"):
            loo_chi2 = np.nan_to_num(
                np.sum(part.residuals * apply(inverse(residual_covariance), part.residuals), -1)
            )
        loo_chi2 = np.where(part.kept, loo_chi2, 0)
        has_outlier = (loo_chi2.max(axis=1, initial=0) > limit) & (part.dof > k + 0.5)
        active, kept = active[has_outlier], part.kept[has_outlier]
        if not len(active):
            break
        kept[np.arange(len(active)), np.argmax(loo_chi2[has_outlier], axis=1)] = False
        again = _solve(design[active], observed[active], weight[active], kept, prior[active])
        for name, values in vars(again).items():
            getattr(fit, name)[active] = values
    return fit


def _solve(
    design: Floats, observed: Floats, weight: Floats, kept: Bools, prior: Floats
) -> BatchFit:
    """Solve each problem's normal equations, using only its kept rows."""
    n, m, k, p = design.shape
    weighted = transposed(design) @ (weight * kept[..., None, None])
    normal = weighted.transpose(0, 2, 1, 3).reshape(n, p, m * k) @ design.reshape(n, m * k, p)
    covariance = np.ascontiguousarray(inverse(normal + prior))
    gains = covariance[:, None] @ weighted
    parameters = apply(gains, observed).sum(axis=1)
    residuals = observed - apply(design, parameters[:, None])
    fitted = design @ covariance[:, None] @ transposed(design)
    chi2 = np.sum(residuals * apply(weight, residuals) * kept[..., None], axis=(1, 2))
    dof = k * kept.sum(axis=1) - np.einsum("nij,nji->n", covariance, normal)
    return BatchFit(parameters, covariance, gains, residuals, fitted, kept, chi2, dof)
