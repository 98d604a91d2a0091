"""Select the model and its corrections by leave-one-out cross-validation.

`term_selection` selects the model and the equations, and `step_selection` a step. This module puts
them in order, and adds a residual field. `comparison` has the rule by which candidates are judged.
"""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from astroplate.arrays import Floats
from astroplate.errors import InputError, UntrustedError
from astroplate.plate.camera.calibrated import Camera
from astroplate.plate.camera.radial_uncertainty import RadialUncertainty
from astroplate.plate.fitting.candidates import candidate_maps
from astroplate.plate.fitting.comparison import Candidate, rank, solve_like, try_map
from astroplate.plate.fitting.local_distortions import LocalDistortions, find_local_distortions
from astroplate.plate.fitting.magnitude_extrapolation import MagnitudeExtrapolation
from astroplate.plate.fitting.model_options import ModelOptions
from astroplate.plate.fitting.plate_fit import PlateFit, fit_plate
from astroplate.plate.fitting.step_selection import choose_step, obvious_step
from astroplate.plate.fitting.term_selection import CUBIC_CONSTANTS, choose_terms, with_equations
from astroplate.plate.models import residual_field
from astroplate.plate.models.linear_solution import StarLayout
from astroplate.plate.models.magnitude_equation import equations
from astroplate.plate.models.plate_map import Correction, PlateMap
from astroplate.plate.models.step import Step
from astroplate.solver import Rejection

# With fewer stars, a magnitude equation of several terms can imitate the plate's distortion, and
# is then wild for fainter objects.
_STARS_FOR_SEVERAL_TERMS = 12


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
    select = partial(_select_all, rejection=rejection, camera=camera)
    plain, first, maps = _select_terms(layout, asked, None, rejection, camera, start)
    seeks_step = asked.mode("step") != "off"
    selection = obvious_step(plain.fitted, asked, select) if seeks_step else None
    if selection is None:
        selection = _completed(plain, maps, asked, rejection, camera)
        if seeks_step:
            selection = choose_step(selection, first, asked, select)
    return replace(
        selection,
        comparison=[candidate.without_stars() for candidate in selection.comparison],
        patches=find_local_distortions(selection.fitted),
        radial=camera.radial_uncertainty if camera else None,
    )


def _select_all(
    layout: StarLayout,
    asked: ModelOptions,
    step: Step | None,
    rejection: Rejection | None,
    camera: Camera | None,
) -> ModelSelection:
    """Return the selection among the maps that have this step."""
    plain, _, maps = _select_terms(layout, asked, step, rejection, camera)
    return _completed(plain, maps, asked, rejection, camera)


def _select_terms(
    layout: StarLayout,
    asked: ModelOptions,
    step: Step | None,
    rejection: Rejection | None,
    camera: Camera | None,
    start: PlateFit | None = None,
) -> tuple[ModelSelection, PlateFit, list[PlateMap]]:
    """Return the selection with no residual field, the fit of the first map, and all the maps."""
    options = {
        kind: equation_forms(layout, kind, asked.mode(kind)) for kind in ("magnitude", "colour")
    }
    maps = candidate_maps(layout, asked, camera)
    if step:
        maps = [plate_map.with_correction("step", step) for plate_map in maps]
    first = start.map if start else maps[0]
    for kind, choices in options.items():
        first = first.with_correction(kind, choices[0])
    first_fit = fit_plate(layout, first, rejection, like=start)
    selection = ModelSelection(first_fit, [])

    if len(maps) > 1 or any(len(choices) > 1 for choices in options.values()):
        fitted, comparison, best = choose_terms(first_fit, maps, options, rejection)
        rival = best if best.n_constants > fitted.fit.n_effective else None
        selection = ModelSelection(fitted, comparison, rival)
    return selection, first_fit, maps


def _completed(
    selection: ModelSelection,
    maps: list[PlateMap],
    asked: ModelOptions,
    rejection: Rejection | None,
    camera: Camera | None,
) -> ModelSelection:
    """Return the selection with any residual field, and with its extrapolation in magnitude."""
    if (mode := asked.mode("field")) != "off":
        selection = _choose_field(selection, maps, mode == "on", rejection)
    beyond = MagnitudeExtrapolation.of(
        selection.fitted, camera, may_noise_grow=asked.may_noise_grow
    )
    return replace(selection, extrapolation=beyond)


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
    if len(fitted.map.model.names) > CUBIC_CONSTANTS:
        bases += [with_equations(m, fitted.map) for m in maps if m.model.name in ("six", "poly3")]
    candidates = [c for base in bases for c in _with_field(fitted, base, insist)]
    if not candidates:
        return selection
    comparison, _, _ = rank(selection.comparison + candidates, fitted.fit.kept)
    plain = [] if insist else [Candidate.of(fitted.map, fitted.fit)]
    _, simplest, best = rank(plain + candidates, fitted.fit.kept)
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
        fit = solve_like(fitted, base)
    except UntrustedError:
        return []
    found = residual_field.find_field(fitted.layout, base, fit, insist=insist)
    return try_map(fitted, base.with_correction("field", found)) if found else []
