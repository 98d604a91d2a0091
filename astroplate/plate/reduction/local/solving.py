"""Fit a model to the reference stars around each target."""

from contextlib import suppress
from dataclasses import replace
from functools import cache

import numpy as np

from astroplate.arrays import Array, Bools, Floats
from astroplate.errors import InputError, UntrustedError, count
from astroplate.messages import Notes
from astroplate.plate.camera.calibrated import Camera
from astroplate.plate.fitting.magnitude_extrapolation import MagnitudeExtrapolation
from astroplate.plate.fitting.model_selection import ModelSelection, select_model
from astroplate.plate.fitting.plate_fit import PlateFit
from astroplate.plate.input.measurements import Points
from astroplate.plate.models.magnitude_equation import is_varied
from astroplate.plate.reduction import quality_checks
from astroplate.plate.reduction.local.neighbourhoods import (
    part_of,
    stars_around,
    with_own_linear_solution,
)
from astroplate.plate.reduction.local.solutions import LocalSolutions
from astroplate.plate.reduction.local.usual_fit import UsualFit
from astroplate.plate.reduction.plan import ReductionPlan
from astroplate.units import DEG

_MAX_TRIALS = 24  # the greatest number of trial solutions that show what is usual


def solve_locally(
    whole: PlateFit,
    points: Points,
    ids: Array,
    is_target: Bools,
    plan: ReductionPlan,
    camera: Camera | None,
    notes: Notes,
) -> LocalSolutions | None:
    """Fit a model to the stars around each target, or return None if the plan has no local fits.

    A few stars cannot determine a magnitude equation or a residual field, so the corrections are
    off unless the user sets them.
    """
    n_stars = plan.n_local_stars
    if not n_stars:
        if plan.local_radius_deg:
            notes.warn("fit.radius has no effect alone. Set fit.nearest too.")
        return None
    if plan.options.model != "auto" and 2 * n_stars < whole.map.n_free:
        raise InputError(
            f"model {whole.map.label} needs {(whole.map.n_free + 1) // 2} stars, and fit.nearest "
            f"is {n_stars}. Raise fit.nearest, or choose a simpler model."
        )
    solver = _LocalSolver(whole, n_stars, plan, camera)
    selections, reasons = {}, {}
    for row in np.flatnonzero(is_target).tolist():
        try:
            selections[row] = solver.solve_around(points.xy[row])
        except UntrustedError as error:
            reasons[row] = f"around '{ids[row]}', {error}"
    if reasons and not selections:
        raise UntrustedError(next(iter(reasons.values())))
    if reasons:
        notes.warn(
            f"{count(len(reasons), 'target')} kept the whole plate's solution, flagged not_local: "
            f"{next(iter(reasons.values()))}"
        )
    return LocalSolutions(points, selections, list(reasons))


class _LocalSolver:
    """Makes the local solutions of one plate. Targets that have the same stars share a solution."""

    def __init__(
        self, whole: PlateFit, n_stars: int, plan: ReductionPlan, camera: Camera | None
    ) -> None:
        self._whole, self._n_stars, self._plan, self._camera = whole, n_stars, plan, camera
        self._options = plan.options.without_unset_corrections()
        self._layout = replace(whole.layout, likely_good=whole.fit.kept)
        self._jacobian = whole.jacobian(self._layout.points.xy)
        self._extrapolation = MagnitudeExtrapolation.of(
            whole, camera, may_noise_grow=self._options.may_noise_grow
        )
        self._solve, self._select = cache(self._solution_of), cache(self._selection_of)
        trials = []
        for xy in self._layout.points.xy[:: len(self._layout) // _MAX_TRIALS + 1]:
            with suppress(UntrustedError):
                trials.append(self._select(self._stars_around(xy)))
        self._usual = UsualFit.of(trials, whole, self._options, plan.rejection, camera)

    def solve_around(self, xy: Floats) -> ModelSelection:
        """Return the solution for a target at `xy`, or raise `UntrustedError`."""
        return self._solve(self._stars_around(xy))

    def _stars_around(self, xy: Floats) -> tuple[int, ...]:
        max_distance = (self._plan.local_radius_deg or np.inf) * DEG / self._layout.scale_rad
        return tuple(stars_around(self._whole, xy, self._n_stars, max_distance).tolist())

    def _solution_of(self, stars: tuple[int, ...]) -> ModelSelection:
        rows = np.array(stars, dtype=int)
        if fitted := self._usual.fit(part_of(self._layout, rows), self._jacobian[rows]):
            radial = self._camera.radial_uncertainty if self._camera else None
            selection = ModelSelection(fitted, [], radial=radial)
        else:
            selection = self._select(stars)
            fitted = self._usual.pooled(selection.fitted)
        # A few neighbours span few magnitudes, but the whole plate shows what lies beyond them.
        has_range = is_varied(fitted.layout.points.magnitude[fitted.fit.kept])
        beyond = self._extrapolation.for_fit(fitted) if self._extrapolation and has_range else None
        return replace(selection, fitted=fitted, extrapolation=beyond)

    def _selection_of(self, stars: tuple[int, ...]) -> ModelSelection:
        """Search for blunders and select the model, as for a whole plate."""
        rejection = self._plan.rejection
        part = with_own_linear_solution(part_of(self._layout, np.array(stars, int)), rejection)
        # In a narrow patch a lens is no better than a polynomial, and its fit converges slowly.
        options = replace(self._options, tries_lenses=part.is_wide)
        selection = select_model(part, options, rejection, self._camera)
        quality_checks.check_residuals(selection.fitted, Notes())
        return selection
