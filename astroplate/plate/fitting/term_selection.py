"""Select the model and the magnitude and colour equations. Start at `choose_terms`.

Candidates are compared on the same stars with the same weights. The winner is then fitted in full,
which changes the stars and the weights, so the comparison is repeated until the winner is stable.
A large plate begins with the model that a sample of its stars prefers. The sample only saves the
first round, and every comparison that decides or is reported uses all the stars.
"""

from contextlib import suppress
from dataclasses import replace
from itertools import product

import numpy as np

from astroplate.errors import UntrustedError
from astroplate.plate.fitting.comparison import TIE_CHI2, Candidate, rank, try_map
from astroplate.plate.fitting.plate_fit import PlateFit, fit_plate
from astroplate.plate.models.plate_map import Correction, PlateMap
from astroplate.plate.models.registry import GEOMETRIC, LINEAR
from astroplate.solver import Rejection, fit_linear

CUBIC_CONSTANTS = 20

_MAX_ROUNDS = 6
_MANY_STARS, _STARS_PER_SAMPLED = 4000, 8

Equations = dict[str, list[Correction | None]]  # the forms to try for "magnitude" and "colour"


def choose_terms(
    fitted: PlateFit, maps: list[PlateMap], equations: Equations, rejection: Rejection | None
) -> tuple[PlateFit, list[Candidate], Candidate]:
    """Return the fit of the selected map, the last comparison, and its best candidate."""
    if len(fitted.layout) >= _MANY_STARS and len(maps) > 1:
        with suppress(UntrustedError):
            # A sample may miss the few outer stars that need the current model's terms.
            if (likely := _preferred_by_sample(fitted, maps)).n_free > fitted.map.n_free:
                fitted = fit_plate(fitted.layout, likely, rejection, like=fitted)
    tried, failed = {fitted.map.label}, set()
    for round_number in range(_MAX_ROUNDS):
        candidates: dict[str, Candidate] = {}
        for candidate in _vary_model(fitted, maps) + _vary_equations(fitted, equations):
            if candidate.map.label not in failed:
                candidates.setdefault(candidate.map.label, candidate)
        comparison, simplest, best = rank(list(candidates.values()), fitted.fit.kept)
        if simplest.map.label in tried or round_number == _MAX_ROUNDS - 1:
            break
        try:
            fitted = fit_plate(fitted.layout, simplest.map, rejection, like=fitted)
            tried.add(simplest.map.label)
        except UntrustedError:
            failed.add(simplest.map.label)
    return fitted, comparison, best


def with_equations(plate_map: PlateMap, of: PlateMap) -> PlateMap:
    """Return `plate_map` with the magnitude and colour equations of the map `of`."""
    for kind in ("magnitude", "colour"):
        plate_map = plate_map.with_correction(kind, of.correction(kind))
    return plate_map


def _preferred_by_sample(fitted: PlateFit, maps: list[PlateMap]) -> PlateMap:
    """Return the map that wins a comparison of the models on a sample of the stars."""
    rows = np.arange(0, len(fitted.layout), _STARS_PER_SAMPLED)
    fit = fit_linear(fitted.fit.problem[rows], fitted.fit.kept[rows])
    sample = replace(fitted, layout=fitted.layout.part(rows), fit=fit)
    return rank(_vary_model(sample, maps), fit.kept)[1].map


def _vary_model(fitted: PlateFit, maps: list[PlateMap]) -> list[Candidate]:
    """Return the candidates that have the current corrections and each model worth trying."""
    candidates, kept = [Candidate.of(fitted.map, fitted.fit)], fitted.fit.kept

    def includes_best(tried: list[Candidate]) -> bool:
        best = rank(candidates, kept)[2]
        return any(best.map is candidate.map for candidate in tried)

    def add(plate_map: PlateMap) -> list[Candidate]:
        if plate_map.model is fitted.map.model:
            return candidates[:1]
        tried = try_map(fitted, with_equations(plate_map, fitted.map))
        candidates.extend(tried)
        return tried

    lenses = [m for m in maps if m.model.name == GEOMETRIC and maps[0].model.name != GEOMETRIC]
    degrees: list[list[Candidate]] = []
    for plate_map in (m for m in maps if not any(m is lens for lens in lenses)):
        # Radial distortion has odd powers only, so stop only after two degrees without a gain.
        if len(degrees) > 2 and not includes_best(degrees[-1] + degrees[-2]):
            break
        tried = add(plate_map)
        degrees += [tried] if len(plate_map.model.names) >= CUBIC_CONSTANTS else []
    # A lens model converges slowly if there is no distortion, so try it only if linear models fail.
    ranked = rank(candidates, kept)[0]
    linear = min((c.score for c in ranked if len(c.map.model.names) <= len(LINEAR)), default=np.inf)
    if 2 * len(kept) * (linear - 1) > TIE_CHI2 / 2:
        for order, lens in enumerate(lenses):
            tried = add(lens)
            if order and not includes_best(tried):
                break
    return candidates


def _vary_equations(fitted: PlateFit, equations: Equations) -> list[Candidate]:
    """Return the candidates that have the current model and other magnitude or colour equations."""
    maps = [
        fitted.map.with_correction("magnitude", magnitude).with_correction("colour", colour)
        for magnitude, colour in product(equations["magnitude"], equations["colour"])
    ]
    return [c for m in maps if m.label != fitted.map.label for c in try_map(fitted, m)]
