"""The local solutions of the targets, with the positions, flags and figures that they give."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from astroplate.arrays import Bools, Floats, diagonal, propagate
from astroplate.plate.fitting.model_selection import ModelSelection
from astroplate.plate.fitting.plate_fit import PlateFit
from astroplate.plate.input.measurements import Points
from astroplate.plate.input.observing_conditions import ObservingConditions
from astroplate.plate.models.convex_hull import Hull
from astroplate.plate.reduction.positions import Positions, locate
from astroplate.units import MAS


@dataclass(frozen=True)
class LocalSolutions:
    """The solution of each target from its nearest stars."""

    points: Points  # of every row of the plate
    selections: dict[int, ModelSelection]  # by the target's row
    failed: list[int]  # the targets that keep the whole plate's solution

    def with_each(self, change: Callable[[ModelSelection], ModelSelection]) -> "LocalSolutions":
        """Return the solutions after a change to each. Targets that shared one still share it."""
        distinct = {id(selection): selection for selection in self.selections.values()}
        changed = {key: change(selection) for key, selection in distinct.items()}
        return replace(self, selections={r: changed[id(s)] for r, s in self.selections.items()})

    def flags(self) -> dict[str, Bools]:
        """Return the rows that each flag of the local solutions marks."""
        not_surrounded, failed, exact = np.zeros((3, len(self.points)), dtype=bool)
        failed[self.failed] = True
        for row, selection in self.selections.items():
            stars = selection.fitted.layout.points.xy[selection.fitted.fit.kept]
            not_surrounded[row] = not Hull.of(stars).contains(self.points.xy[[row]])[0]
            exact[row] = not selection.fitted.has_dof
        return {"not_surrounded": not_surrounded, "not_local": failed, "no_dof": exact}

    def figures(self, reduction_covariance: Floats) -> Floats:
        """Return each row's number of local stars and its σ₀, σ₁ and σ₂ in mas, as (n, 4).

        A row without a local solution has NaN.
        """
        figures = np.full((len(self.points), 4), np.nan)
        for row, selection in self.selections.items():
            of_reduction = diagonal(reduction_covariance[row]).mean()
            figures[row] = _duma_figures(selection.fitted, self.points[row : row + 1], of_reduction)
        return figures


def locate_locally(
    positions: Positions, local: LocalSolutions | None, conditions: ObservingConditions
) -> Positions:
    """Return the positions, with those of the targets replaced from their local solutions."""
    if not (local and local.selections):
        return positions
    own = Positions.joined(
        locate(selection, local.points[np.array([row])], conditions)
        for row, selection in local.selections.items()
    )
    return positions.with_rows(np.array(list(local.selections)), own)


def _duma_figures(fitted: PlateFit, target: Points, reduction_variance: float) -> list[float]:
    """Return the number of stars, and then σ₀, σ₁ and σ₂ of Duma et al., in mas on one axis.

    σ₀ is the error of unit weight. σ₁ and σ₂ combine the reduction error with the measuring error
    of the target and of the stars respectively. Stated measuring errors, such as those from
    repeated pointings, are used if there are any.
    """
    fit = fitted.fit

    def total(points: Points) -> float:
        is_stated = points.stated_covariance.any()
        covariance = points.stated_covariance if is_stated else fitted.noise.covariance(points)
        measuring = diagonal(propagate(fitted.jacobian(points.xy), covariance)).mean()
        return float(np.sqrt(measuring + reduction_variance)) / MAS

    unit_weight = (
        np.sqrt(np.sum(fit.residuals[fit.kept] ** 2) / fit.dof) if fitted.has_dof else np.nan
    )
    return [fit.kept.sum(), unit_weight / MAS, total(target), total(fitted.layout.points[fit.kept])]
