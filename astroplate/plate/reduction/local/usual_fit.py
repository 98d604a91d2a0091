"""Find the models and the measuring error that are usual for the local solutions of a plate.

A full selection of the model costs many times as much as one fit. If the residuals of a usual model
agree with the usual measuring error, then no other model can fit much better, and a large outlier
is unlikely. For most targets, that one fit is therefore enough.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from astroplate.arrays import Bools, Floats, diagonal, propagate
from astroplate.errors import UntrustedError
from astroplate.plate.camera.calibrated import Camera
from astroplate.plate.fitting.candidates import candidate_maps
from astroplate.plate.fitting.measurement_errors import (
    MeasurementErrors,
    estimate_measurement_errors,
)
from astroplate.plate.fitting.model_options import ModelOptions
from astroplate.plate.fitting.model_selection import ModelSelection
from astroplate.plate.fitting.plate_fit import PlateFit, solve
from astroplate.plate.input.measurements import Points
from astroplate.plate.models.linear_solution import StarLayout
from astroplate.plate.models.plate_map import EXTRAS
from astroplate.plate.models.registry import GEOMETRIC
from astroplate.solver import Fit, Rejection, fit_robust

# A few stars can fit well by chance. So their variance is pooled with the usual variance, which is
# given this number of degrees of freedom.
_USUAL_DOF = 30
_UNUSUAL_SIGMAS = 2.0  # A fit is unusual if its χ² is as rare as a normal deviate above this.
# A model is left out if its residual variance exceeds that of the best model by this factor. With
# twelve stars, the unmodelled distortion then causes a larger error than six more constants would.
_ADEQUATE = 1.25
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
        trials: Sequence[ModelSelection],
        whole: PlateFit,
        options: ModelOptions,
        rejection: Rejection | None,
        camera: Camera | None,
    ) -> "UsualFit":
        """Summarise the trials, and keep the options under which they were made.

        The variance of the whole plate's fit includes the distortion that its model cannot follow,
        so it is used only if no trial has degrees of freedom.
        """
        fits = [trial.fitted for trial in trials if trial.fitted.has_dof]
        maps = [fitted.map for fitted in fits] + [t.rival.map for t in trials if t.rival]
        models = dict.fromkeys(m.model.name for m in sorted(maps, key=lambda m: m.n_free))
        if not camera:
            models.pop(GEOMETRIC, None)  # A lens has several forms, which need a selection.
        if any(options.mode(kind) != "off" for kind in EXTRAS):
            models.clear()
        usual = cls(tuple(models), _mean_noise(fits or [whole]), options, rejection, camera)
        return usual._without_inadequate_models(fits) if len(models) > 1 else usual

    def fit(self, part: StarLayout, jacobian: Floats) -> PlateFit | None:
        """Return the simplest usual model that leaves only the usual error, or None.

        `jacobian` is d(ξ, η)/d(x, y) of the whole plate at each star of `part`.
        """
        for model in self.models:
            with suppress(UntrustedError):
                fitted = self._solve(model, part, jacobian, np.ones(len(part), dtype=bool))
                if self.rejection and fitted.map.model.is_linear and not _is_usual(fitted.fit):
                    strict = replace(self.rejection, least_sigma=1.0)
                    fit = fit_robust(fitted.fit.problem, strict, part.likely_good, search=False)
                    fitted = replace(fitted, fit=fit)
                if _is_usual(fitted.fit) and _is_well_placed(fitted):
                    return self.pooled(self._with_own_noise(fitted, jacobian))
        return None

    def pooled(self, fitted: PlateFit) -> PlateFit:
        """Refit with the solution's own measuring error pooled with the usual one."""
        if not self.noise.is_known:
            return fitted
        both = fitted, replace(fitted, noise=self.noise)
        return fitted.with_noise(_mean_noise(both, (fitted.fit.dof * fitted.has_dof, _USUAL_DOF)))

    def _without_inadequate_models(self, trials: Sequence[PlateFit]) -> "UsualFit":
        """Compare the models on all the trials together, and keep those that are nearly the best.

        Together the trials show a distortion that each has too few stars to be sure of. The usual
        error becomes that of the simplest model that is kept.
        """
        refits: dict[str, list[PlateFit]] = {}
        for trial in trials:
            part, jacobian = trial.layout, trial.jacobian(trial.layout.points.xy)
            for model in self.models:
                with suppress(UntrustedError):
                    if (fitted := self._solve(model, part, jacobian, trial.fit.kept)).has_dof:
                        refits.setdefault(model, []).append(fitted)
        if not refits:
            return replace(self, models=())
        variances = {
            model: sum(f.fit.chi2 for f in fits) / sum(f.fit.dof for f in fits)
            for model, fits in refits.items()
        }
        limit = _ADEQUATE * min(variances.values())
        models = tuple(m for m in self.models if variances.get(m, np.inf) <= limit)
        fits = [self._with_own_noise(f, f.jacobian(f.layout.points.xy)) for f in refits[models[0]]]
        return replace(self, models=models, noise=_mean_noise(fits))

    def _solve(self, model: str, part: StarLayout, jacobian: Floats, kept: Bools) -> PlateFit:
        """Fit a model to the kept stars, weighted by the usual error."""
        plate_map = candidate_maps(part, replace(self.options, model=model), self.camera)[0]
        measuring = propagate(jacobian, self.noise.covariance(part.points))
        fit = solve(part, plate_map, part.catalogue_covariance + measuring, kept)
        return PlateFit(part, plate_map, fit, self.noise)

    def _with_own_noise(self, fitted: PlateFit, jacobian: Floats) -> PlateFit:
        """Return the same fit, with the measuring error that its own residuals show."""
        fit, part = fitted.fit, fitted.layout
        clipped = self.rejection.variance_kept if self.rejection and fit.rejected.any() else 1.0
        own = estimate_measurement_errors(
            fit, part.points, jacobian, part.catalogue_covariance, clipped
        )
        return replace(fitted, noise=own)


def _mean_noise(fits: Sequence[PlateFit], dofs: Sequence[float] = ()) -> MeasurementErrors:
    """Return the mean of the fits' measuring errors, weighted by their degrees of freedom.

    The mean has a factor on the stated errors, and one added variance for all magnitudes.
    """
    weights = np.array(dofs or [max(fitted.fit.dof, 0.5) for fitted in fits])
    parts = np.array([(fitted.noise.stated_factor, _added_variance(fitted)) for fitted in fits])
    factor, added = weights @ parts / weights.sum()
    is_known = any(fitted.noise.is_known for fitted in fits)
    return MeasurementErrors(factor, np.log([added] if added else []), is_known=is_known)


def _added_variance(fitted: PlateFit) -> float:
    """Return the mean variance that a fit adds to the stated one, in the measuring unit squared."""
    added = replace(fitted.noise, stated_factor=0.0).covariance(fitted.layout.points)
    return float(diagonal(added).mean())


def _is_usual(fit: Fit) -> bool:
    """Return whether χ² is not too large for the errors that weighted the fit.

    The cube root of χ²/dof is nearly normal (Wilson and Hilferty 1931).
    """
    if fit.dof < _MIN_DOF:
        return False
    variance = 2 / (9 * fit.dof)
    return bool(fit.chi2 < fit.dof * (1 - variance + _UNUSUAL_SIGMAS * variance**0.5) ** 3)


def _is_well_placed(fitted: PlateFit) -> bool:
    """Return whether the stars determine the model at their centroid, as a ring or line may not."""
    centroid = Points.at(fitted.layout.points.xy.mean(axis=0, keepdims=True))
    of_model = diagonal(fitted.reduction_covariance(centroid)).mean()
    return bool(of_model < _MAX_AMPLIFICATION * diagonal(fitted.fit.problem.covariance).mean())
