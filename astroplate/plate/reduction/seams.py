"""Pair the stars beyond a seam or a crack that a match by pattern missed, and fit them too.

A single star beyond the line cannot be fitted, so the rows beside it are only flagged.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from astroplate.arrays import Bools, Floats, Ints, as_complex, as_xy, diagonal, length
from astroplate.errors import UntrustedError, count
from astroplate.messages import Notes
from astroplate.plate.fitting.model_selection import ModelSelection
from astroplate.plate.fitting.step_search import LEAST_STARS
from astroplate.plate.input.exposures import Exposure
from astroplate.plate.matching.pairing import Pairing
from astroplate.plate.models.convex_hull import Hull
from astroplate.plate.reduction.identification import IdentifiedStars
from astroplate.plate.reduction.quality_checks import Quality
from astroplate.units import ARCSEC

if TYPE_CHECKING:
    from astroplate.plate.matching.displaced import NearMisses

# Offsets are equal if they differ by less than this many times the median residual, or about 5σ.
_TOLERANCE_RESIDUALS = 4.0
_MOST_ROUNDS = 4
# Among so few stars, a model can bend to one displaced star and so make the others' offsets differ.
_FEW_STARS = 100
# Of a displaced star's nearest stars, some must have an offset within this share of its own.
_NEIGHBOURS, _LEAST_ALIKE, _ALIKE_SHARE = 6, 2, 0.6
_MAGNITUDE_MARGIN = 1.0  # An image this much fainter than every paired image is not a star's.
# A lone star must be off by this many times the median residual and its own catalogue error.
# Blends and long tails seldom reach so far.
_LONE_RESIDUALS = 15.0
_LONE_FALSE_ALARM = 0.01  # that any left-over star of a plate has an image so near by chance
_NORMALS = as_xy(np.exp(2j * np.pi * np.arange(360) / 360))

Fitted = tuple[IdentifiedStars, ModelSelection]


def with_displaced_stars(
    stars: IdentifiedStars, selection: ModelSelection, refit: Callable[[Pairing], Fitted]
) -> Fitted:
    """Return the stars and the fit, with any left-over stars that a local shift explains.

    The new pairs are tried in a fit, which `refit` makes. A pair stays only if it fits a step, or
    if it lies in a patch of stars that share one shift.
    """
    if stars.pairing.left_over is None or not len(stars.pairing.left_over):
        return stars, selection
    with suppress(UntrustedError):
        for _ in range(_MOST_ROUNDS):
            rows, found = _new_pairs(stars, selection)
            if not (len(rows) and _may_be_explained(rows, found, stars, selection)):
                break
            trial = refit(stars.pairing.with_pairs(rows, found))
            explained = _are_explained(rows, *trial)
            if not explained.any():
                break
            stars, selection = (
                trial
                if explained.all()
                else refit(stars.pairing.with_pairs(rows[explained], found[explained]))
            )
    if selection.step or selection.patches:
        stars = replace(stars, pairing=_with_regions_renewed(stars, selection))
    return stars, selection


def check_lone_star(
    stars: IdentifiedStars, selection: ModelSelection, quality: Quality, notes: Notes
) -> Quality:
    """Flag the rows that a crack could cut off together with one displaced star at the edge.

    On a sparse plate, that star may be the only sign of a step. Nothing is flagged if other stars
    are far off too, or if the user named the stars, because a blunder is then more probable.
    """
    fitted, pairing, xy = selection.fitted, stars.pairing, stars.exposure.measures.points.xy
    is_sparse = LEAST_STARS <= len(fitted.layout) < _FEW_STARS
    if not is_sparse or pairing.left_over is None or selection.step or quality.faulty.any():
        return quality
    rows, shifts_rad = _far_off_stars(stars, selection)
    if len(rows) != 1:
        return quality
    limits = (fitted.layout.points.xy[fitted.fit.kept] @ _NORMALS.T).max(axis=0)
    is_cut_off = np.zeros(len(xy), dtype=bool)
    for line in np.flatnonzero(_NORMALS @ xy[rows[0]] > limits):
        is_cut_off |= xy @ _NORMALS[line] > limits[line]
    is_cut_off[fitted.layout.rows[fitted.fit.kept]] = False  # Rounding may put them beyond.
    if is_cut_off.sum() <= 1:
        return quality
    (x, y), shift_rad = xy[rows[0]], shifts_rad[0]
    notes.warn(
        f"the star at x, y = {x:.5g}, {y:.5g} is {shift_rad / ARCSEC:.1f}″ from its catalogue "
        "position, and no star lies beyond it. A seam or a crack may cut off that edge, so "
        f"{count(int(is_cut_off.sum()), 'row')} there are flagged local_fault, with larger errors. "
        "Use a deeper catalogue; or, if the star is at fault, remove its row."
    )
    # With half of the shift as the error, ±2σ holds the position whether or not there is a step.
    error_rad = np.hypot(quality.fault_error_rad, is_cut_off * shift_rad / 2)
    return replace(quality, faulty=is_cut_off, fault_error_rad=error_rad)


def _far_off_stars(stars: IdentifiedStars, selection: ModelSelection) -> tuple[Ints, Floats]:
    """Return the rows and the offsets, in radians, of far-off rejected or unpaired stars."""
    fitted, pairing = selection.fitted, stars.pairing
    assert pairing.left_over is not None
    fit, layout = fitted.fit, fitted.layout
    rows, offsets = layout.rows[fit.rejected], fit.residuals[fit.rejected]
    covariance = layout.catalogue_covariance[fit.rejected]
    if len(pairing.left_over):
        misses = _near_misses(stars, selection)
        images = Hull.of(np.nan_to_num(fitted.standard(stars.exposure.measures.points)))
        n_trials = max(images.contains(_standard(pairing, pairing.left_over, selection)).sum(), 1)
        is_close = misses.are_close(_LONE_FALSE_ALARM / n_trials)
        found = pairing.catalogue.stars[pairing.left_over[misses.stars[is_close]]]
        if len(found):
            rows = np.append(rows, misses.rows[is_close])
            offsets = np.vstack([offsets, misses.offsets[is_close]])
            covariance = np.vstack([covariance, pairing.conditions.places(found).covariance])
    usual_rad = np.median(length(fit.loo_residuals[fit.kept]))
    error_rad = np.sqrt(usual_rad**2 + diagonal(covariance).sum(axis=1))
    is_far = length(offsets) > _LONE_RESIDUALS * np.maximum(error_rad, 1e-9)
    return rows[is_far], length(offsets)[is_far]


def _near_misses(stars: IdentifiedStars, selection: ModelSelection) -> "NearMisses":
    """Return the left-over stars with the unpaired images near them."""
    from astroplate.plate.matching.displaced import near_misses  # It needs scipy.

    fitted, pairing, measures = selection.fitted, stars.pairing, stars.exposure.measures
    assert pairing.left_over is not None
    return near_misses(
        fitted.layout,
        fitted.map,
        fitted.constants,
        measures.points,
        np.flatnonzero(_may_be_stars(stars.exposure, pairing)),
        _standard(pairing, pairing.left_over, selection),
    )


def _new_pairs(stars: IdentifiedStars, selection: ModelSelection) -> tuple[Ints, Ints]:
    """Return the rows and the catalogue stars of the pairs that are worth a trial."""
    fitted, pairing, misses = selection.fitted, stars.pairing, _near_misses(stars, selection)
    assert pairing.left_over is not None
    held_out = fitted.fit.loo_residuals[fitted.fit.kept]
    tolerance_rad = max(_TOLERANCE_RESIDUALS * float(np.median(length(held_out))), 1e-9)
    in_place = misses.within(tolerance_rad)
    # Two catalogue entries of one star leave an image unpaired that is exactly in place.
    choices = [in_place & bool(selection.step), misses.share_an_offset(tolerance_rad)]
    if _is_in_doubt(selection):
        choices.append(misses.are_close() & ~in_place)
    paired = misses.pairs(*choices)
    return paired.rows, pairing.left_over[paired.stars]


def _may_be_stars(exposure: Exposure, pairing: Pairing) -> Bools:
    """Mark the unpaired rows that are bright enough to be catalogue stars.

    Images of unknown exposure are left out, as the shift between exposures would pass for a step.
    """
    measures, repeats = exposure.measures, exposure.repeats
    is_free = pairing.unpaired(len(measures)) & ~(repeats.is_unassigned if repeats else np.False_)
    magnitude = measures.points.magnitude
    is_faint = magnitude > np.fmax.reduce(magnitude[pairing.rows]) + _MAGNITUDE_MARGIN
    return np.asarray(is_free & ~measures.is_target & ~measures.is_non_star & ~is_faint)


def _standard(pairing: Pairing, found: Ints, selection: ModelSelection) -> Floats:
    """Return ξ and η, in radians, of the catalogue stars with these indices."""
    places = pairing.conditions.places(pairing.catalogue.stars[found])
    return selection.fitted.layout.plane.project(places.direction)


def _may_be_explained(
    rows: Ints, found: Ints, stars: IdentifiedStars, selection: ModelSelection
) -> bool:
    """Return whether new pairs could lie beyond a step or in a patch, which only a fit can settle.

    Blends leave stars over all across a scan, and some of their offsets are equal by chance. But a
    displaced piece lies outside the kept stars, or else its stars are neighbours. This quick test
    spares nearly every sound scan a second selection of the model.
    """
    from astroplate.plate.matching.neighbours import tree_of  # It needs scipy.

    fitted, images = selection.fitted, stars.exposure.measures.points[rows]
    if _is_in_doubt(selection) or not fitted.hull.contains(images.xy).all():
        return True
    offsets = _standard(stars.pairing, found, selection) - fitted.standard(images)
    tree = tree_of(as_complex(np.vstack([images.xy, fitted.layout.points.xy])))
    nearest = tree.query(images.xy, _NEIGHBOURS + 1)[1][:, 1:]
    differences = np.vstack([offsets, fitted.fit.residuals])[nearest] - offsets[:, None]
    is_alike = length(differences) < _ALIKE_SHARE * length(offsets)[:, None]
    return bool(is_alike.sum(axis=1).max() >= _LEAST_ALIKE)


def _is_in_doubt(selection: ModelSelection) -> bool:
    """Return whether a plate has a step or a patch, or too few stars to rule them out."""
    return bool(selection.step or selection.patches) or len(selection.fitted.layout) < _FEW_STARS


def _are_explained(rows: Ints, stars: IdentifiedStars, selection: ModelSelection) -> Bools:
    """Mark the newly paired rows that a fit with a step kept, or that share a patch's shift."""
    layout, fit = selection.fitted.layout, selection.fitted.fit
    explained = fit.kept & bool(selection.step)
    if selection.patches:
        shift = selection.patches.shift_at(layout.points.xy)
        explained = explained | (length(fit.residuals - shift) < length(shift) / 2)
    return np.isin(rows, layout.rows[explained])


def _with_regions_renewed(stars: IdentifiedStars, selection: ModelSelection) -> Pairing:
    """Return the pairing with its unmatched regions found again, under the fitted map."""
    from astroplate.plate.matching.association import Paired
    from astroplate.plate.matching.regions import unmatched_region

    pairing, points = stars.pairing, stars.exposure.measures.points
    if pairing.unmatched is None or pairing.left_over is None or not pairing.unmatched.any():
        return pairing
    is_non_star = stars.exposure.measures.is_non_star
    images = np.argsort(np.where(is_non_star, np.nan, points.magnitude), kind="stable")
    found = np.append(pairing.found, pairing.left_over)
    order = np.argsort(pairing.catalogue.stars.magnitude[found], kind="stable")
    rank = np.argsort(images)
    unmatched = unmatched_region(
        as_complex(np.nan_to_num(selection.fitted.standard(points)))[images],
        as_complex(_standard(pairing, found[order], selection)),
        Paired(rank[pairing.rows], np.argsort(order)[: len(pairing.rows)]),
    )
    return replace(pairing, unmatched=unmatched[rank])
