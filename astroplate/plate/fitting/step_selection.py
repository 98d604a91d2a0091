"""Decide whether a plate's map needs a step, by selecting the model with and without it.

`choose_step` makes the decision, unless there is an `obvious_step`. `check_step` tells the user.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from astroplate.arrays import Bools, Floats, diagonal, length
from astroplate.errors import UntrustedError, count
from astroplate.messages import Notes
from astroplate.plate.fitting import step_search
from astroplate.plate.fitting.model_options import ModelOptions
from astroplate.plate.fitting.plate_fit import PlateFit, solve
from astroplate.plate.input.measurements import Points
from astroplate.plate.models.linear_solution import StarLayout
from astroplate.plate.models.residual_field import find_field
from astroplate.plate.models.step import Step
from astroplate.units import ARCSEC

if TYPE_CHECKING:
    from astroplate.plate.fitting.model_selection import ModelSelection

    _Select = Callable[[StarLayout, ModelOptions, Step | None], ModelSelection]

_MOST_ROUNDS = 3
_STIFF_CONSTANTS = 24  # a cubic, with a magnitude and a colour equation
_SLOW_CONSTANTS = 200
# A step is tried in full if its log odds are above this. They may rise when the model is selected
# again, because a model that imitates the step has needless constants.
_PROMISING_LOG_ODDS = -8.0
_OBVIOUS_JUMP_CHI2, _OBVIOUS_LOG_ODDS = 50.0, 100.0
_FEW_STARS = 500  # A flexible model can hide a step among so few stars.


def choose_step(
    smooth: ModelSelection, first: PlateFit, asked: ModelOptions, select: _Select
) -> ModelSelection:
    """Return a selection with a step if that predicts the stars better, or if fit.step is on.

    A step could imitate a distortion that the requested model lacks. So the step is always tested
    with the model and the other corrections left automatic.
    """
    layout, insist, automatic = first.layout, asked.step == "on", asked.automatic()
    is_automatic = all(asked.mode(kind) != "off" for kind in ("field", "magnitude"))
    is_automatic &= asked.model == "auto"
    best = smooth.fitted
    if not is_automatic:
        with suppress(UntrustedError):
            best = select(layout, automatic, None).fitted
    for found in _hints(best, first, insist):
        with suppress(UntrustedError):
            options = asked if is_automatic else automatic
            stepped, step = _with_step(layout, options, found.step, found.kept, select)
            if insist or _is_confirmed(stepped.fitted, step, best):
                if is_automatic:
                    return stepped
                return select(replace(layout, likely_good=stepped.fitted.fit.kept), asked, step)
    if insist:
        raise UntrustedError(
            f"fit.step is on, but a step needs {step_search.LEAST_STARS} reference stars, and two "
            "on each side of it. Add stars, or set fit.step to auto."
        )
    return smooth


def obvious_step(plain: PlateFit, asked: ModelOptions, select: _Select) -> ModelSelection | None:
    """Return a selection whose step leaves no residual field, or None if there is no such step.

    `plain` is the best fit with neither. Among many stars, a field can imitate a large step with a
    thousand constants, and takes a minute to fit. So that case is settled first.
    """
    is_automatic = asked.model == "auto" and asked.mode("magnitude") != "off"
    if not is_automatic or asked.mode("field") != "auto" or len(plain.layout) < _FEW_STARS:
        return None
    found = step_search.find_step(plain, least_chi2=_OBVIOUS_JUMP_CHI2)
    if found and found.log_odds > _OBVIOUS_LOG_ODDS:
        with suppress(UntrustedError):
            no_field = replace(asked, field="off")
            stepped, step = _with_step(plain.layout, no_field, found.step, found.kept, select)
            own = stepped.fitted
            if _is_confirmed(own, step, plain) and not find_field(own.layout, own.map, own.fit):
                return stepped
    return None


def _is_confirmed(stepped: PlateFit, step: Step, smooth: PlateFit) -> bool:
    """Return whether a fitted step has the odds that it needs, and stands out of the scatter."""
    fit, points = stepped.fit, smooth.layout.points
    return step_search.step_log_odds(smooth.fit, fit, step, points.xy) > 0 and (
        step_search.stands_out(stepped.map.shifts(fit.parameters, points)["step"], fit)
    )


def _hints(best: PlateFit, first: PlateFit, insist: bool) -> Iterator[step_search.FoundStep]:
    """Yield the steps that are worth a full trial, from the best fit and from simpler fits."""
    # The simplest map leaves distortion that looks like a step. So its hint must rival the best
    # map, unless that map is flexible enough to be imitating steps itself.
    rival = best.fit if len(best.map.names) <= _STIFF_CONSTANTS else None

    def promising(*bases: PlateFit) -> list[step_search.FoundStep]:
        hints = (step_search.find_step(base, insist=insist, rival=rival) for base in bases)
        good = (h for h in hints if h and (insist or h.log_odds > _PROMISING_LOG_ODDS))
        return sorted(good, key=lambda hint: -hint.log_odds)

    layout, bases = first.layout, [best]
    if best is not first and len(layout) < _FEW_STARS:
        bases.append(first)
    elif best.map.correction("field"):  # A field can hide a step among many stars.
        plain = best.map.with_correction("field", None)
        with suppress(UntrustedError):
            fit = solve(layout, plain, best.fit.problem.covariance, best.fit.kept)
            bases.append(replace(best, map=plain, fit=fit))
    # A field that imitates a step has hundreds of constants, and is slow to search. So it waits
    # until the simpler fit has led nowhere. With `insist`, the first hint must be the likeliest.
    if len(best.map.names) > _SLOW_CONSTANTS and not insist:
        for base in reversed(bases):
            yield from promising(base)
    else:
        yield from promising(*bases)


def _with_step(
    layout: StarLayout, asked: ModelOptions, step: Step, kept: Bools, select: _Select
) -> tuple[ModelSelection, Step]:
    """Select the terms and move the step's line in turn, until no star changes sides."""
    xy = layout.points.xy
    for _ in range(_MOST_ROUNDS):
        selection = select(replace(layout, likely_good=kept), asked, step)
        fitted, before = selection.fitted, step
        step, kept = step_search.relocated(step, fitted.fit, xy), fitted.fit.kept
        if np.array_equal(step.line.is_beyond(xy), before.line.is_beyond(xy)):
            break
    else:
        # The fit holds only for the line that it was made with, but the new band is the better.
        step = replace(before, line=replace(before.line, band=step.line.band))
    fitted = replace(fitted, map=fitted.map.with_correction("step", step))
    if rival := selection.rival:
        rival = replace(rival, map=rival.map.with_correction("step", step))
    return replace(selection, fitted=fitted, rival=rival), step


def check_step(selection: ModelSelection, points: Points, notes: Notes) -> Floats:
    """Report any fitted step, and return each row's error from its uncertain side, in radians."""
    if not (step := selection.step):
        return np.zeros(len(points))
    fitted = selection.fitted
    own = [fitted.map.names.index(name) for name in step.names]
    constants, stars = fitted.constants[own], fitted.layout.points.xy[fitted.fit.kept]
    error_rad = np.sqrt(diagonal(fitted.fit.covariance)[own[:2]].mean())
    (x1, y1), (x2, y2) = step.line.ends(fitted.layout.bounds)
    notes.inform(
        f"The step is {np.hypot(*constants[:2]) / ARCSEC:.2f}″ ± {error_rad / ARCSEC:.2f}″, with "
        f"{count(int(step.line.is_beyond(stars).sum()), 'star')} beyond the line from x, y = "
        f"{x1:.5g}, {y1:.5g} to {x2:.5g}, {y2:.5g}."
    )
    either_side_rad = length(step.unknown_shift(constants, points))
    n_uncertain = int(np.count_nonzero(either_side_rad))
    uncertain = (
        f"The side is uncertain for {count(n_uncertain, 'row')}, flagged local_fault, whose errors "
        "cover both sides. "
    )
    notes.warn(
        "part of the plate is shifted, as by a seam or a crack, and a step was fitted. "
        f"{uncertain if n_uncertain else ''}Check the plate along the line."
    )
    return either_side_rad
