"""Weighted linear least squares, with covariance, leverage and leave-one-out residuals."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from astroplate.arrays import Bools, Floats, apply, diagonal, inverse, propagate
from astroplate.errors import UntrustedError, listed
from astroplate.solver.problem import Problem

# Ratios of the smallest singular value to the largest, with the columns scaled to unit length.
SAFE_FOR_NORMAL_EQUATIONS = 1e-4
SINGULAR = 1e-10
# A row whose leverage is this close to 1 cannot be predicted from the others.
_MIN_REDUNDANCY = 1e-9
_SHARE_WORTH_NAMING = 0.1

TOO_LARGE = "the fit met values too large to compute with. Check the input for extreme values."


class SingularError(UntrustedError):
    """The data do not determine the parameters listed in `names`."""

    def __init__(self, names: Sequence[str]) -> None:
        self.names = tuple(names)
        super().__init__(
            f"the data do not determine {names[0]}"
            if len(names) == 1
            else f"the data cannot tell apart {listed(names)}"
        )

    def __reduce__(self) -> tuple[type["SingularError"], tuple[Sequence[str]]]:
        return SingularError, (self.names,)


@dataclass(frozen=True)
class Fit:
    """The solution of a `Problem` from its `kept` rows. Results for each row include rejected rows.

    The covariances assume that the stated errors are correct. If the weights are only relative,
    multiply the covariances by `sigma_unit_weight`².
    """

    problem: Problem
    kept: Bools
    parameters: Floats
    covariance_root: Floats  # S, with S Sᵀ the covariance; precise even if ill conditioned

    @cached_property
    def covariance(self) -> Floats:
        """The (p, p) covariance of the parameters."""
        return self.covariance_root @ self.covariance_root.T

    @property
    def rejected(self) -> Bools:
        """True for each row that the fit did not use."""
        return ~self.kept

    @cached_property
    def _rows(self) -> tuple[Floats, Floats]:
        """Whitened residuals, and the diagonal blocks of the hat matrix."""
        n, k = self.problem.observed.shape
        residuals, hat = np.empty((k, n)), np.empty((k, k, n))
        for rows, block in self.problem.blocks():
            flat = block[:-1].reshape(len(self.parameters), -1)
            residuals[:, rows] = block[-1] - (self.parameters @ flat).reshape(k, -1)
            spread = (self.covariance_root.T @ flat).reshape(len(flat), k, -1)
            np.einsum("pin,pjn->ijn", spread, spread, out=hat[..., rows])
        return residuals.T, hat.T

    @cached_property
    def residuals(self) -> Floats:
        """The observed minus the fitted values, (n, k)."""
        return apply(self.problem.cholesky, self._rows[0])

    @cached_property
    def chi2(self) -> float:
        """The sum of the squared whitened residuals of the kept rows, without the priors."""
        return float((self._rows[0] ** 2).sum(axis=1)[self.kept].sum())

    @cached_property
    def n_effective(self) -> float:
        """The effective number of parameters, p − Σ (posterior variance / prior variance)."""
        if self.problem.prior_sigma is None:
            return len(self.parameters)
        bound = np.diag(self.covariance) @ self.problem.prior_weight**2
        return len(self.parameters) - float(bound)

    @cached_property
    def dof(self) -> float:
        """The degrees of freedom: the count of kept numbers minus `n_effective`."""
        return int(np.count_nonzero(self.kept)) * self.problem.row_size - self.n_effective

    @property
    def sigma_unit_weight(self) -> float:
        """The error of unit weight, √(χ²/dof), or NaN if there are no degrees of freedom."""
        return (self.chi2 / self.dof) ** 0.5 if self.dof > 0 else float("nan")

    @property
    def leverage(self) -> Floats:
        """The fraction of each row's fitted value that comes from the row itself; 0 if rejected."""
        trace = diagonal(self._rows[1]).sum(axis=1)
        return np.where(self.kept, trace / self.problem.row_size, 0.0)

    @property
    def fitted_covariance(self) -> Floats:
        """The covariance of each row's fitted value, (n, k, k)."""
        return propagate(self.problem.cholesky, self._rows[1])

    @cached_property
    def _deflated(self) -> Floats:
        """(I − H)⁻¹e for a kept row, and (I + H)⁻¹e for a rejected one."""
        residuals, hat = self._rows
        matrices = hat * np.where(self.kept, -1.0, 1.0)[:, None, None]
        for axis in range(self.problem.row_size):
            matrices[:, axis, axis] += 1 + _MIN_REDUNDANCY
        return apply(inverse(matrices), residuals)

    @cached_property
    def loo_residuals(self) -> Floats:
        """The leave-one-out residuals: each row minus its prediction from the other kept rows.

        The shape is (n, k). They are exact for a linear problem (Cook and Weisberg 1982), and
        meaningless for a row with leverage 1.
        """
        whitened = np.where(self.kept[:, None], self._deflated, self._rows[0])
        return apply(self.problem.cholesky, whitened)

    @cached_property
    def loo_chi2(self) -> Floats:
        """The χ² of each leave-one-out residual under its own covariance (k degrees of freedom)."""
        squares: Floats = (self._rows[0] * self._deflated).sum(axis=1)
        return squares

    def least_determined(self) -> list[str]:
        """Return the names of the parameters in the combinations that are determined worst."""
        information = np.linalg.norm(np.linalg.inv(self.covariance_root), axis=0)
        directions = np.linalg.svd(self.covariance_root * information[:, None])
        weakest = 0.1 * directions.S[0] < directions.S
        return involved_names(directions.U[:, weakest].T, self.problem.names)


def fit_linear(problem: Problem, kept: Bools | None = None) -> Fit:
    """Minimise χ² over the kept rows, plus the penalty of the priors.

    Columns are scaled to unit length. A well-conditioned problem is solved by the normal equations,
    which are several times faster, and any other by QR decomposition. Raises `SingularError` if the
    problem is rank deficient.
    """
    kept = np.ones(len(problem), dtype=bool) if kept is None else kept
    products = problem.products(kept)[:-1]
    if not np.isfinite(products).all():
        raise UntrustedError(TOO_LARGE)

    normal, right = products[:, :-1], products[:, -1]
    if problem.prior_sigma is not None:
        normal = normal + np.diag(problem.prior_weight**2)
    scale = np.sqrt(normal.diagonal())
    scale[scale == 0] = 1.0
    if (root := _root_of_inverse(normal / (scale[:, None] * scale))) is None:
        return _fit_by_qr(problem, kept, scale)
    root /= scale[:, None]
    return Fit(problem, kept, root @ (right @ root), root)


def _root_of_inverse(normal: Floats) -> Floats | None:
    """Return S with S Sᵀ = N⁻¹, for N with a unit diagonal, or None if N is ill conditioned."""
    try:
        root = np.linalg.inv(np.linalg.cholesky(normal)).T
    except np.linalg.LinAlgError:
        return None
    # The product of the two traces bounds the condition number, so eigenvalues are seldom needed.
    if len(root) * np.vdot(root, root) * SAFE_FOR_NORMAL_EQUATIONS**2 < 1:
        return root
    least, most = np.linalg.eigvalsh(normal)[[0, -1]]
    return root if least > SAFE_FOR_NORMAL_EQUATIONS**2 * most else None


def _fit_by_qr(problem: Problem, kept: Bools, scale: Floats) -> Fit:
    p = len(scale)
    triangle = np.diag(np.append(problem.prior_weight / scale, 0.0))
    for rows, design, observed in problem.whitened():
        block = np.concatenate([design / scale, observed[..., None]], axis=2)[kept[rows]]
        triangle = np.asarray(np.linalg.qr(np.vstack([triangle, block.reshape(-1, p + 1)]), "r"))
    left, singular_values, right = np.linalg.svd(triangle[:p, :p])
    null = singular_values <= SINGULAR * singular_values[0]
    if null.any():
        raise SingularError(involved_names(right[null], problem.names))
    root = right.T / singular_values / scale[:, None]
    return Fit(problem, kept, root @ (triangle[:p, p] @ left), root)


def involved_names(directions: Floats, names: Sequence[str]) -> list[str]:
    """Return the names of the parameters that have a large part in these directions."""
    share = np.linalg.norm(directions, axis=0)
    return [names[i] for i in np.flatnonzero(share >= _SHARE_WORTH_NAMING * share.max()).tolist()]
