"""What local solutions are usually like on a plate, and the quick fit that this allows.

A full selection of the model costs twenty times as much as one fit. But if a model that is usual on
this plate leaves only the usual measuring error, then no other model can do much better, and no
blunder is hiding. Most neighbourhoods are of that kind.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from astroplate.arrays import Floats, diagonal, propagate
from astroplate.errors import UntrustedError
from astroplate.plate.camera.calibrated import Camera
from astroplate.plate.fitting.candidates import candidate_maps
from astroplate.plate.fitting.measurement_errors import (
    MeasurementErrors,
    estimate_measurement_errors,
)
from astroplate.plate.fitting.model_options import ModelOptions
from astroplate.plate.fitting.plate_fit import PlateFit, solve
from astroplate.plate.input.measurements import Points
from astroplate.plate.models.linear_solution import StarLayout
from astroplate.plate.models.plate_map import EXTRAS, PlateMap
from astroplate.plate.models.registry import GEOMETRIC
from astroplate.solver import Fit, Rejection, fit_robust

# A few stars can fit well by chance. So their variance is pooled with the usual variance, which is
# given this number of degrees of freedom.
_USUAL_DOF = 30
_UNUSUAL_SIGMAS = 2.0  # A fit is unusual if its χ² is as rare as a normal deviate above this.
_MIN_DOF = 4  # With fewer degrees of freedom, χ² says too little.
# The stars may be nearly degenerate if their centroid has this many times the variance of a star.
_MAX_AMPLIFICATION = 10


@dataclass(frozen=True)
class UsualFit:
    """The models and the mean measuring error of trial solutions all over a plate."""

    models: tuple[str, ...]  # the names of the models worth a quick fit, simplest first
    noise: MeasurementErrors
    options: ModelOptions
    rejection: Rejection | None
    camera: Camera | None

    @classmethod
    def of(
        cls,
        trials: Sequence[PlateFit],
        whole: PlateFit,
        options: ModelOptions,
        rejection: Rejection | None,
        camera: Camera | None,
    ) -> "UsualFit":
        """Summarise the trials, and keep the options under which they were made.

        The variance of the whole plate's fit includes the distortion that its model cannot follow,
        so it is used only if no trial has degrees of freedom.
        """
        trials = sorted((t for t in trials if t.has_dof), key=lambda trial: trial.map.n_free)
        models = dict.fromkeys(trial.map.model.name for trial in trials)
        if not camera:
            models.pop(GEOMETRIC, None)  # A lens has several forms, which need a selection.
        if any(options.mode(kind) != "off" for kind in EXTRAS):
            models.clear()
        return cls(tuple(models), _mean_noise(trials or [whole]), options, rejection, camera)

    def fit(self, part: StarLayout, jacobian: Floats) -> PlateFit | None:
        """Return the simplest usual model that leaves only the usual error, or None.

        `jacobian` is d(ξ, η)/d(x, y) of the whole plate at each star of `part`.
        """
        measuring = propagate(jacobian, self.noise.covariance(part.points))
        covariance = part.catalogue_covariance + measuring
        for model in self.models:
            with suppress(UntrustedError):
                plate_map = candidate_maps(part, replace(self.options, model=model), self.camera)[0]
                fitted = PlateFit(
                    part, plate_map, self._solve(part, plate_map, covariance), self.noise
                )
                if _has_usual_scatter(fitted.fit) and _is_well_placed(fitted):
                    return self._reweighted(fitted, jacobian)
        return None

    def pooled(self, fitted: PlateFit) -> PlateFit:
        """Refit with the measuring variance pooled with the usual one, unless errors are stated."""
        noise = self._pooled_noise(fitted)
        return fitted if noise is fitted.noise else fitted.with_noise(noise)

    def _solve(self, part: StarLayout, plate_map: PlateMap, covariance: Floats) -> Fit:
        """Fit the map, and reject the stars that stand out against the usual error."""
        fit = solve(part, plate_map, covariance, np.ones(len(part), dtype=bool))
        if self.rejection and plate_map.model.is_linear and not _has_usual_scatter(fit):
            strict = replace(self.rejection, least_sigma=1.0)
            return fit_robust(fit.problem, strict, part.likely_good, search=False)
        return fit

    def _reweighted(self, fitted: PlateFit, jacobian: Floats) -> PlateFit:
        """Refit with the measuring error that the fit's own residuals show."""
        fit, part = fitted.fit, fitted.layout
        clipped = self.rejection.variance_kept if self.rejection and fit.rejected.any() else 1.0
        own = estimate_measurement_errors(
            fit, part.points, jacobian, part.catalogue_covariance, clipped
        )
        return fitted.with_noise(self._pooled_noise(replace(fitted, noise=own)))

    def _pooled_noise(self, fitted: PlateFit) -> MeasurementErrors:
        points = fitted.layout.points
        if not self.noise.is_known or points.stated_covariance.any():
            return fitted.noise
        dof = fitted.fit.dof * fitted.has_dof
        own, usual = _added_variance(fitted.noise, points), _added_variance(self.noise, points)
        return MeasurementErrors.uniform(
            ((dof * own + _USUAL_DOF * usual) / (dof + _USUAL_DOF)) ** 0.5
        )


def _added_variance(noise: MeasurementErrors, points: Points) -> float:
    """Return the mean variance that a model adds to the stated one, in measuring units squared."""
    return float(diagonal(replace(noise, stated_factor=0.0).covariance(points)).mean())


def _mean_noise(fits: Sequence[PlateFit]) -> MeasurementErrors:
    """Return the mean of the fits' measuring errors, weighted by their degrees of freedom."""
    parts = [(f.noise.stated_factor, _added_variance(f.noise, f.layout.points)) for f in fits]
    factor, added = np.average(parts, axis=0, weights=[max(f.fit.dof, 0.5) for f in fits])
    log_variance = np.log([added] if added else [])
    return MeasurementErrors(factor, log_variance, is_known=fits[0].noise.is_known)


def _has_usual_scatter(fit: Fit) -> bool:
    """Return whether χ² is not too large, by the formula of Wilson and Hilferty (1931)."""
    if fit.dof < _MIN_DOF:
        return False
    variance = 2 / (9 * fit.dof)
    return bool((fit.chi2 / fit.dof) ** (1 / 3) < 1 - variance + _UNUSUAL_SIGMAS * variance**0.5)


def _is_well_placed(fitted: PlateFit) -> bool:
    """Return whether the stars determine the model at their centroid, as a ring or line may not."""
    centroid = Points.at(fitted.layout.points.xy.mean(axis=0, keepdims=True))
    of_model = diagonal(fitted.reduction_covariance(centroid)).mean()
    return bool(of_model < _MAX_AMPLIFICATION * diagonal(fitted.fit.problem.covariance).mean())
