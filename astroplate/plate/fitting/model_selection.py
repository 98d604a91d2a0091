"""Select the model and its corrections by leave-one-out cross-validation.

Every unnecessary constant adds noise to the positions (Kiselev 1989, chapter 5). So the simplest
candidate that ties with the best is selected. Two candidates tie if their difference is within its
standard error, or within what unnecessary constants could gain by chance.

Candidates are compared on the same stars with the same weights. The winner is then fitted in full,
which changes the stars and the weights, so the comparison is repeated until the winner is stable.
"""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from astroplate.arrays import Bools, Floats, apply, outer, rms
from astroplate.errors import InputError, UntrustedError
from astroplate.plate.camera.calibrated import Camera
from astroplate.plate.camera.radial_uncertainty import RadialUncertainty
from astroplate.plate.fitting.candidates import candidate_maps
from astroplate.plate.fitting.local_distortions import LocalDistortions, find_local_distortions
from astroplate.plate.fitting.magnitude_extrapolation import MagnitudeExtrapolation
from astroplate.plate.fitting.model_options import ModelOptions
from astroplate.plate.fitting.plate_fit import PlateFit, fit_plate, solve
from astroplate.plate.fitting.step_selection import choose_step
from astroplate.plate.input.measurements import Points
from astroplate.plate.models import residual_field
from astroplate.plate.models.linear_solution import StarLayout
from astroplate.plate.models.magnitude_equation import equations
from astroplate.plate.models.plate_map import EXTRAS, Correction, PlateMap
from astroplate.plate.models.registry import GEOMETRIC, LINEAR
from astroplate.plate.models.step import Step
from astroplate.solver import Fit, Rejection
from astroplate.units import ARCSEC

_MAX_ROUNDS = 6
# A candidate must leave this many degrees of freedom, and half as many as it has constants.
_MIN_DOF = 4
# Beyond this χ² the loss grows logarithmically, so that a few outliers cannot decide the choice.
_TAIL_CHI2 = 12.0
# Any number of unnecessary constants lowers the held-out χ² this much on about 1 plate in 500.
_TIE_CHI2 = 9.0
_CUBIC_CONSTANTS = 20
# With fewer stars, a magnitude equation of several terms can imitate the plate's distortion, and
# is then wild for fainter objects.
_STARS_FOR_SEVERAL_TERMS = 12
_MIN_RESIDUAL_RAD = 1e-10  # Candidates this good differ only by rounding.


@dataclass(frozen=True)
class Candidate:
    """A plate map fitted for comparison, with its leave-one-out (held-out) residuals."""

    map: PlateMap
    constants: Floats
    n_constants: float  # the effective number, in which a constant with a prior counts in part
    held_out_rms_rad: float  # over the kept stars
    held_out: Floats  # the leave-one-out residual of every star, (n, 2), in radians
    score: float = 0.0  # the loss divided by the best candidate's loss

    def describe(self) -> dict[str, Any]:
        """Return this candidate's entry in the solution file's comparison of models."""
        return {
            "model": self.map.label,
            "constants": round(self.n_constants, 1),
            "held_out_rms_arcsec": self.held_out_rms_rad / ARCSEC,
            "score": self.score,
        }


@dataclass(frozen=True)
class ModelSelection:
    """The selected fit, the candidates compared with it, and the errors that the fit leaves out."""

    fitted: PlateFit
    comparison: list[Candidate]  # simplest first; empty if there was nothing to choose
    rival: Candidate | None = None  # the best candidate, if a simpler candidate tied and won
    extrapolation: MagnitudeExtrapolation | None = None  # beyond the stars' magnitudes
    patches: LocalDistortions | None = None
    shared_error_rad: float = 0.0  # the systematic error common to all the reference stars
    radial: RadialUncertainty | None = None  # from the term that a lens's radial law leaves out

    @property
    def step(self) -> Step | None:
        """The step in the selected map, or None."""
        step = self.fitted.map.correction("step")
        return step if isinstance(step, Step) else None

    @property
    def step_shift_rad(self) -> Floats:
        """The shift of ξ and η that the step adds at its origin, or zeros if there is no step."""
        constants = dict(zip(self.fitted.map.names, self.fitted.constants, strict=True))
        return np.array([constants.get(f"step:{axis}", 0.0) for axis in ("xi", "eta")])

    def model_uncertainty(self, points: Points, standard: Floats) -> Floats:
        """Return the covariance of ξ and η caused by the uncertainty of the model itself.

        It sums an extrapolated magnitude equation, the difference from the rival model, and the
        shift of any local distortion. `standard` holds the points' ξ and η under the selected map.
        The result is (n, 2, 2), in radians squared.
        """
        covariance = (
            self.extrapolation.equation_covariance(points)
            if self.extrapolation
            else np.zeros((len(points), 2, 2), order="F")
        )
        if self.rival is not None:
            difference = np.nan_to_num(
                self.rival.map.standard(self.rival.constants, points) - standard
            )
            covariance += outer(difference)
        if self.radial is not None:
            covariance += outer(
                apply(self.fitted.jacobian(points.xy), self.radial.shift(points.xy))
            )
        if self.patches is not None:
            covariance += outer(self.patches.shift_at(points.xy))
        return covariance


def select_model(
    layout: StarLayout,
    asked: ModelOptions,
    rejection: Rejection | None,
    camera: Camera | None = None,
    *,
    start: PlateFit | None = None,
) -> ModelSelection:
    """Fit the requested model, and select whatever the options leave automatic.

    The model and the magnitude and colour equations are selected first, and then the residual
    field. If the residuals suggest a step, all of these are selected again with the step. Last, the
    residuals are searched for local distortions. `start` is a fit of this layout to begin with, in
    place of the simplest model.
    """
    select = partial(_select_terms, rejection=rejection, camera=camera)
    selection, first = select(layout, asked, None, start=start)
    if asked.mode("step") != "off":
        selection = choose_step(selection, first, asked, select)
    radial = camera.radial_uncertainty if camera else None
    return replace(selection, patches=find_local_distortions(selection.fitted), radial=radial)


def _select_terms(
    layout: StarLayout,
    asked: ModelOptions,
    step: Step | None,
    rejection: Rejection | None,
    camera: Camera | None,
    start: PlateFit | None = None,
) -> tuple[ModelSelection, PlateFit]:
    """Return the selection among the maps that have this step, and the fit of the first map."""
    modes = {kind: asked.mode(kind) for kind in EXTRAS}
    options = {kind: equation_forms(layout, kind, modes[kind]) for kind in ("magnitude", "colour")}
    maps = candidate_maps(layout, asked, camera)
    if step:
        maps = [plate_map.with_correction("step", step) for plate_map in maps]
    first = start.map if start else maps[0]
    for kind, choices in options.items():
        first = first.with_correction(kind, choices[0])
    first_fit = fit_plate(layout, first, rejection, like=start)
    selection = ModelSelection(first_fit, [])

    if len(maps) > 1 or any(len(choices) > 1 for choices in options.values()):
        selection = _choose_terms(selection.fitted, maps, options, rejection)
    if modes["field"] != "off":
        selection = _choose_field(selection, maps, modes["field"] == "on", rejection)
    beyond = MagnitudeExtrapolation.of(
        selection.fitted, camera, may_noise_grow=asked.may_noise_grow
    )
    return replace(selection, extrapolation=beyond), first_fit


def equation_forms(layout: StarLayout, kind: str, mode: str) -> list[Correction | None]:
    """Return the forms of a magnitude or colour equation to try. None stands for no equation."""
    forms = [] if mode == "off" else equations(layout, kind)
    if mode == "on" and not forms:
        column = "flux or mag" if kind == "magnitude" else "colour"
        raise InputError(
            f"fit.{kind} is on, but the plate has no {column} that varies among most reference "
            f"stars. Add the column, or set fit.{kind} to auto."
        )
    if len(layout.rows) < _STARS_FOR_SEVERAL_TERMS:
        forms = forms[:1]
    return [*forms] if mode == "on" else [None, *forms]


def _with_equations(plate_map: PlateMap, of: PlateMap) -> PlateMap:
    """Return `plate_map` with the magnitude and colour equations of the map `of`."""
    for kind in ("magnitude", "colour"):
        plate_map = plate_map.with_correction(kind, of.correction(kind))
    return plate_map


def _choose_terms(
    fitted: PlateFit,
    maps: list[PlateMap],
    options: dict[str, list[Correction | None]],
    rejection: Rejection | None,
) -> ModelSelection:
    """Select the model and the magnitude and colour equations, refitting after each change."""
    tried, failed = {fitted.map.label}, set()
    for round_number in range(_MAX_ROUNDS):
        candidates: dict[str, Candidate] = {}
        for candidate in _vary_model(fitted, maps) + _vary_equations(fitted, options):
            if candidate.map.label not in failed:
                candidates.setdefault(candidate.map.label, candidate)
        comparison, simplest, best = _rank(list(candidates.values()), fitted)
        if simplest.map.label in tried or round_number == _MAX_ROUNDS - 1:
            break
        try:
            fitted = fit_plate(fitted.layout, simplest.map, rejection, like=fitted)
            tried.add(simplest.map.label)
        except UntrustedError:
            failed.add(simplest.map.label)
    return ModelSelection(
        fitted, comparison, best if best.n_constants > fitted.fit.n_effective else None
    )


def _vary_model(fitted: PlateFit, maps: list[PlateMap]) -> list[Candidate]:
    """Return the candidates that have the current corrections and each model worth trying."""
    candidates = [_candidate(fitted.map, fitted.fit)]

    def includes_best(tried: list[Candidate]) -> bool:
        return any(_rank(candidates, fitted)[2].map is candidate.map for candidate in tried)

    def add(plate_map: PlateMap) -> list[Candidate]:
        if plate_map.model is fitted.map.model:
            return candidates[:1]
        tried = _try_map(fitted, _with_equations(plate_map, fitted.map))
        candidates.extend(tried)
        return tried

    lenses = [m for m in maps if m.model.name == GEOMETRIC and maps[0].model.name != GEOMETRIC]
    degrees: list[list[Candidate]] = []
    for plate_map in (m for m in maps if not any(m is lens for lens in lenses)):
        # Radial distortion has odd powers only, so stop only after two degrees without a gain.
        if len(degrees) > 2 and not includes_best(degrees[-1] + degrees[-2]):
            break
        tried = add(plate_map)
        degrees += [tried] if len(plate_map.model.names) >= _CUBIC_CONSTANTS else []
    # A lens model converges slowly if there is no distortion, so try it only if linear models fail.
    ranked = _rank(candidates, fitted)[0]
    linear = min((c.score for c in ranked if len(c.map.model.names) <= len(LINEAR)), default=np.inf)
    if 2 * len(fitted.fit.kept) * (linear - 1) > _TIE_CHI2 / 2:
        for order, lens in enumerate(lenses):
            if not includes_best(add(lens)) and order:
                break
    return candidates


def _vary_equations(
    fitted: PlateFit, options: dict[str, list[Correction | None]]
) -> list[Candidate]:
    """Return the candidates that have the current model and other magnitude or colour equations."""
    maps = [
        fitted.map.with_correction("magnitude", magnitude).with_correction("colour", colour)
        for magnitude, colour in product(options["magnitude"], options["colour"])
    ]
    return [c for m in maps if m.label != fitted.map.label for c in _try_map(fitted, m)]


def _try_map(fitted: PlateFit, plate_map: PlateMap) -> list[Candidate]:
    """Return a list of one candidate, or an empty list if the stars cannot determine the map."""
    n_free, kept = plate_map.n_free, fitted.fit.kept
    if 2 * kept.sum() - n_free >= max(_MIN_DOF, n_free / 2):
        with suppress(UntrustedError):
            fit = solve(
                fitted.layout,
                plate_map,
                fitted.fit.problem.covariance,
                kept,
                _start(fitted, plate_map),
            )
            return [_candidate(plate_map, fit)] if np.isfinite(fit.loo_residuals).all() else []
    return []


def _start(fitted: PlateFit, plate_map: PlateMap) -> Floats | None:
    """Return the current constants as a first guess, or None if the map has another model."""
    if plate_map.model is not fitted.map.model:
        return None
    own = fitted.constants[: len(plate_map.model.names)]
    return np.pad(own, (0, len(plate_map.names) - len(own)))


def _candidate(plate_map: PlateMap, fit: Fit) -> Candidate:
    held_out_rms_rad = rms(fit.loo_residuals[fit.kept])
    return Candidate(
        plate_map, fit.parameters, fit.n_effective, held_out_rms_rad, fit.loo_residuals
    )


def _rank(
    candidates: list[Candidate], fitted: PlateFit
) -> tuple[list[Candidate], Candidate, Candidate]:
    """Return the scored candidates, the simplest that ties with the best, and the best."""
    candidates = sorted(candidates, key=lambda candidate: candidate.n_constants)
    loss = _loss(np.array([candidate.held_out for candidate in candidates]), fitted.fit)
    best, n_stars = int(np.argmin(loss.sum(axis=1))), loss.shape[1]
    totals, ties = _ties(loss, best, 2 * n_stars - candidates[best].n_constants)
    # No real plate is an exact similarity transformation. With enough stars, model four gains
    # almost nothing, and its errors leave out the skew that it cannot fit.
    is_four = np.array([candidate.map.model.axes == "handed" for candidate in candidates])
    if 2 * n_stars - len(LINEAR) >= _MIN_DOF and np.any(ties & ~is_four):
        ties &= ~is_four
    scored = [
        replace(c, score=float(t / totals[best])) for c, t in zip(candidates, totals, strict=True)
    ]
    return scored, scored[int(np.argmax(ties))], scored[best]


def least_loss(held_out: Floats, fit: Fit) -> int:
    """Return which set of leave-one-out residuals, (sets, stars, 2), is best."""
    return int(np.argmin(_loss(held_out, fit).sum(axis=1)))


def _ties(loss: Floats, best: int, dof: float) -> tuple[Floats, Bools]:
    """Return each candidate's total loss as a χ², and which candidates tie with the `best`."""
    loss = loss * (2 / loss[best].mean())
    totals = loss.sum(axis=1)
    standard_error = (loss - loss[best]).std(axis=1) * np.sqrt(loss.shape[1])
    tie = np.maximum(standard_error, _TIE_CHI2 * (1 + _TIE_CHI2 / max(dof, 1)))
    return totals, totals - totals[best] <= tie


def _loss(held_out: Floats, fit: Fit) -> Floats:
    """Return the loss for each candidate and star: the mean of a weighted and an unweighted χ².

    Weights make the comparison sensitive. But they were estimated under one candidate, and are low
    wherever that candidate is wrong, so weights alone would hide its fault.
    """
    weighted = np.sum(apply(fit.problem.whitener, held_out) ** 2, axis=-1)
    chi2 = np.array([weighted, np.sum(held_out**2, axis=-1)])
    floors = np.array([np.sum(fit.problem.whitener**2, axis=(1, 2)), np.ones(len(fit.kept))])
    chi2 = np.maximum(chi2, _MIN_RESIDUAL_RAD**2 * floors[:, None])
    chi2 /= chi2[..., fit.kept].mean(axis=2).min(axis=1)[:, None, None] / 2
    tail = _TAIL_CHI2 * np.log(np.maximum(chi2 / _TAIL_CHI2, 1))
    return np.asarray(np.mean(np.minimum(chi2, _TAIL_CHI2) + tail, axis=0))


def _choose_field(
    selection: ModelSelection, maps: list[PlateMap], insist: bool, rejection: Rejection | None
) -> ModelSelection:
    """Add a residual field if the field predicts the stars better, or if `insist` is set.

    A polynomial of high degree may have imitated the field, so lower degrees are tried with it too.
    """
    fitted, layout = selection.fitted, selection.fitted.layout
    if fitted.fit.kept.sum() < residual_field.LEAST_STARS:
        if insist:
            raise UntrustedError(
                f"fit.field is on, but a residual field needs {residual_field.LEAST_STARS} "
                "reference stars. Add stars, or set fit.field to auto."
            )
        return selection
    bases = [fitted.map]
    if len(fitted.map.model.names) > _CUBIC_CONSTANTS:
        bases += [_with_equations(m, fitted.map) for m in maps if m.model.name in ("six", "poly3")]
    candidates = [c for base in bases for c in _with_field(fitted, base, insist)]
    if not candidates:
        return selection
    comparison, _, _ = _rank(selection.comparison + candidates, fitted)
    plain = [] if insist else [_candidate(fitted.map, fitted.fit)]
    _, simplest, best = _rank(plain + candidates, fitted)
    if simplest.map is fitted.map:
        return ModelSelection(
            fitted, comparison, best if best.map is not fitted.map else selection.rival
        )

    # With the field gone from the residuals, the weights and the rejections are better known.
    base = simplest.map.with_correction("field", None)
    with suppress(UntrustedError):
        fitted = fit_plate(layout, simplest.map, rejection, like=fitted)
        for candidate in _with_field(fitted, base, insist):
            fitted = fit_plate(layout, candidate.map, rejection, like=fitted)
    return ModelSelection(fitted, comparison)


def _with_field(fitted: PlateFit, base: PlateMap, insist: bool) -> list[Candidate]:
    """Return a list of one candidate, `base` with a residual field, or an empty list."""
    try:
        fit = solve(
            fitted.layout,
            base,
            fitted.fit.problem.covariance,
            fitted.fit.kept,
            _start(fitted, base),
        )
    except UntrustedError:
        return []
    found = residual_field.find_field(fitted.layout, base, fit, insist=insist)
    return _try_map(fitted, base.with_correction("field", found)) if found else []
