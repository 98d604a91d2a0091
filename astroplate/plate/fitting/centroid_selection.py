"""Select the centroids that predict the reference stars best, as a model is selected."""

from dataclasses import replace

import numpy as np

from astroplate.messages import Notes
from astroplate.plate.fitting.comparison import least_loss
from astroplate.plate.fitting.plate_fit import PlateFit
from astroplate.plate.input.centroids import offered_centroids
from astroplate.plate.input.exposures import Exposure
from astroplate.plate.input.measurements import Points
from astroplate.solver import fit_linear

_LEAST_DOF = 20


def with_best_centroids(exposure: Exposure, fitted: PlateFit, notes: Notes) -> Exposure:
    """Return the exposure with the best centroids of its list, or with those that are set.

    `fitted` is the fit of the list's x and y. Averaged images keep their centres.
    """
    measures, wanted = exposure.measures, exposure.settings.measure.centroid
    repeats = exposure.repeats
    offered = offered_centroids(exposure.columns, repeats.measured if repeats else measures.points)
    if wanted not in ("auto", *offered):
        notes.warn(
            f"measure.centroid is ignored, as x and y cannot be replaced by x_{wanted} and "
            f"y_{wanted}. Measure the image again with this setting, or remove the setting."
        )
    if not offered or exposure.is_averaged:
        return exposure
    refolded = {m: repeats.remeasured(points) for m, points in offered.items()} if repeats else {}
    offered |= {method: own.folded for method, own in refolded.items()}
    method = wanted if wanted in offered else _select(fitted, offered)
    if offered[method] is not measures.points:
        measures = replace(measures, points=offered[method])
    return replace(exposure, measures=measures, repeats=refolded.get(method), centroid=method)


def _select(fitted: PlateFit, offered: dict[str, Points]) -> str:
    """Return the method with the least leave-one-out error.

    The first method is that of the fit. The others are fitted with the same model, stars and
    weights. Their centres differ so little that the fit's own design matrix serves them all. No
    method has more constants than another, so a tie needs no rule. With few stars the first is
    kept.
    """
    layout, fit, (own, *others) = fitted.layout, fitted.fit, offered
    if fit.dof < _LEAST_DOF:
        return own
    fits, standard = {own: fit}, fitted.map.standard(fitted.constants, layout.points)
    for method in others:
        shift = fitted.map.standard(fitted.constants, offered[method][layout.rows]) - standard
        if np.isfinite(shift).all():
            moved = replace(fit.problem, observed=fit.problem.observed - shift)
            fits[method] = fit_linear(moved, fit.kept)
    return list(fits)[least_loss(list(fits.values()))]
