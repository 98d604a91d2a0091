"""Fit one nonlinear model to many small, independent sets of samples at once."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from astroplate.arrays import Bools, Floats, Ints, transposed

# Given the parameters (k, p) of some of the problems, and the indices of those problems, a curve
# returns its values (k, m) and, in a new array, their derivatives (k, p, m).
Curve = Callable[[Floats, Ints], tuple[Floats, Floats]]

_CONVERGED = 1.0  # A step that lowers χ² by less than this, in units of the scatter, is the last.
_RIDGE = 1e-6  # Single precision does not resolve a smaller part of the normal matrix's diagonal.


@dataclass(frozen=True)
class CurveFits:
    """The solutions of n problems, each with p parameters and m samples."""

    parameters: Floats  # (n, p)
    fitted: Floats  # (n, m), the model's values
    gains: Floats  # (n, q, m): the derivatives of the first q parameters by each sample
    slopes: Floats  # (n, q, m): the derivatives of each value by the first q parameters
    has_converged: Bools


def fit_curves(
    curve: Curve,
    observed: Floats,
    weight: Floats,
    start: Floats,
    prior_sigma: Floats,
    max_step: Floats,
    n_wanted: int,
    max_rounds: int = 12,
) -> CurveFits:
    """Minimise Σ weight (observed − curve)² + Σ ((p − start) / prior_sigma)² for each problem.

    The method is Gauss-Newton. A step is shortened so that no parameter moves by more than its
    `max_step`, and is halved if it raises χ². Each problem stops when it has converged. The priors,
    (p,), must be finite: a problem whose samples say nothing then stays at its `start`. The samples
    keep their precision, so single precision is fast. Gains and slopes are given for the first
    `n_wanted` parameters.
    """
    (n, m), p, kind = observed.shape, start.shape[1], observed.dtype
    parameters, last_step, least_chi2 = start.astype(float), np.zeros((n, p)), np.full(n, np.inf)
    fitted, has_converged = np.empty_like(observed), np.zeros(n, dtype=bool)
    gains, slopes = np.empty((2, n, n_wanted, m), kind)
    active, prior_weight, each = np.arange(n), prior_sigma**-2.0, np.arange(p)
    for rounds_left in reversed(range(max_rounds)):
        values, jacobian = curve(parameters[active].astype(kind), active)
        own_weight, residuals = weight[active], observed[active] - values
        weighted, moved = jacobian * own_weight[:, None], parameters[active] - start[active]
        normal = (weighted @ transposed(jacobian)).astype(float)
        normal[:, each, each] = normal[:, each, each] * (1 + _RIDGE * p) + prior_weight
        gradient = np.vecdot(weighted, residuals[:, None]) - moved * prior_weight
        chi2 = np.vecdot(residuals * own_weight, residuals) + moved**2 @ prior_weight
        step = np.linalg.solve(normal, gradient[..., None])[..., 0]
        tolerance = _CONVERGED * np.maximum(chi2 / m, 1)
        is_worse = chi2 > least_chi2[active] + tolerance
        is_done = ~is_worse & (np.sum(step * gradient, axis=1) < tolerance)
        step /= np.maximum(np.abs(step / max_step).max(axis=1, keepdims=True), 1)
        last_step[active] = np.where(is_worse[:, None], last_step[active] / 2, step)
        step = np.where(is_worse[:, None], -last_step[active], step)
        parameters[active] += step
        least_chi2[active] = np.minimum(least_chi2[active], chi2)
        has_converged[active] = is_done

        ends = is_done | (rounds_left == 0)
        if not ends.any():
            continue
        rows, jacobian = active[ends], jacobian[ends]
        unit = np.broadcast_to(np.eye(p, n_wanted), (len(rows), p, n_wanted))
        inverse = transposed(np.linalg.solve(normal[ends], unit))
        gains[rows] = inverse.astype(kind, order="C") @ jacobian * own_weight[ends, None]
        fitted[rows] = values[ends] + (step[ends, None].astype(kind) @ jacobian)[:, 0]
        slopes[rows] = jacobian[:, :n_wanted]
        if not len(active := active[~ends]):
            break
    return CurveFits(parameters, fitted, gains, slopes, has_converged)
