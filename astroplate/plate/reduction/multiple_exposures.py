"""The steps that a reduction adds for a plate that shows each object several times.

The images are folded onto the first exposure, and the plate model is fitted to one image of each
star. A star's images share the error of its catalogue position, so fitting all of them would make
the model seem better known than it is.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache, partial
from typing import TYPE_CHECKING

import numpy as np

from astroplate.arrays import Bools, Floats, Ints, determinant, diagonal, propagate
from astroplate.errors import AstroplateError, UntrustedError, count
from astroplate.messages import Notes
from astroplate.plate.input.exposures import Exposure
from astroplate.plate.input.measurements import Points
from astroplate.plate.matching.pairing import Pairing
from astroplate.plate.reduction.positions import PositionModel, Positions
from astroplate.plate.reduction.result import Reduction

if TYPE_CHECKING:
    from astroplate.plate.input.repeats.repeated_images import ExcessScatter, RepeatedImages

# The pattern is real if this many of the brightest reference stars are repeated.
_LEAST_REPEATED, _BRIGHTEST_STARS = 3, 12
_LEAST_REPEATED_SHARE = 0.05  # of all the reference stars, if the list has no magnitudes
_MOST_ROWS, _SAMPLE = 0.85, 5000
_MOST_UNCONFIRMED_TURN_RAD = 0.05
_FEW_UNASSIGNED = 0.1  # Flaws, and the edges of the plate, leave this fraction unassigned.

Pair = Callable[[Exposure, Notes], tuple[Exposure, Pairing]]


def pair_folded(exposure: Exposure, pair: Pair, notes: Notes) -> tuple[Exposure, Pairing]:
    """Fold a plate's exposures into one, and pair one image of each object with the stars.

    The stars have the last word. A pattern that they do not show, such as the crossings of a
    réseau, is ignored.
    """
    asked = exposure.settings.plate.exposures
    is_by_rows = exposure.settings.match.by == "auto"
    as_read = cache(partial(pair, exposure, notes))
    if not asked and exposure.columns.has_positions and is_by_rows and _names_most_rows(*as_read()):
        return as_read()
    if (repeats := repeated_images_of(exposure)) is None:
        return as_read()
    if _lacks_magnitudes(repeats) and repeats.is_unassigned.mean() > _FEW_UNASSIGNED:
        with suppress(AstroplateError):
            repeats = _with_deepest_first(repeats, pair(exposure, Notes())[1])
    own_notes = Notes()
    with suppress(*(() if asked else (AstroplateError,))):
        folded, pairing = pair(exposure.folded(repeats), own_notes)
        # Names are judged as they were given, before a target's mark spreads to its group.
        if asked or _stars_repeat(
            repeats, pairing if pairing.method == "pattern" else as_read()[1]
        ):
            notes.add_new(own_notes.remarks, own_notes.warnings)
            return _with_one_image_of_each_star(folded, repeats, pairing)
    exposure, pairing = as_read()
    if _stars_repeat(repeats, pairing):
        return _with_one_image_of_each_star(exposure, repeats, pairing)
    return exposure, pairing


def repeated_images_of(exposure: Exposure) -> RepeatedImages | None:
    """Return a plate's repeated images, or None. Raise if plate.exposures says otherwise."""
    asked = exposure.settings.plate.exposures
    if asked == 1 or exposure.is_averaged:
        return None
    repeats = _find_repeated_images(exposure.measures.points, exposure.measures.is_non_star)
    if asked and asked != (n_found := len(repeats) if repeats else 1):
        raise UntrustedError(
            f"plate.exposures is {asked}, but the images show {count(n_found, 'exposure')}. "
            "Correct the setting, or give each exposure a list of its own."
        )
    return repeats


def _find_repeated_images(points: Points, is_non_star: Bools) -> RepeatedImages | None:
    # A plate whose rows are all named stars needs no search, and should not wait for this import.
    from astroplate.plate.input.repeats.repeated_images import find_repeated_images

    return find_repeated_images(points, is_non_star)


def _names_most_rows(exposure: Exposure, pairing: Pairing) -> bool:
    """Return whether most rows are different stars, which saves the search for a pattern."""
    # A plain `np.unique` would import numpy.ma, which takes 4% of the time for a small plate.
    n_stars = len(set(pairing.stars.direction[:_SAMPLE, 0].tolist()))
    is_each_once = n_stars == min(len(pairing.rows), _SAMPLE)
    return is_each_once and len(pairing.rows) > _MOST_ROWS * len(exposure.measures)


def _lacks_magnitudes(repeats: RepeatedImages) -> bool:
    return bool(np.isnan(repeats.measured.magnitude).all())


def _with_deepest_first(repeats: RepeatedImages, unfolded: Pairing) -> RepeatedImages:
    """Return the groups with the exposure that holds the single images as the first.

    Without magnitudes, only the stars can show which exposure is the deepest. It is the exposure
    whose images were paired with the stars before the list was folded.
    """
    rows = unfolded.rows[~repeats.is_unassigned[unfolded.rows]]
    if not len(rows):
        return repeats
    return repeats.with_first(_commonest_exposure(repeats, rows)).with_singles_in_first()


def _commonest_exposure(repeats: RepeatedImages, rows: Ints) -> int:
    return int(np.bincount(repeats.exposure_of[rows]).argmax())


def _stars_repeat(repeats: RepeatedImages, pairing: Pairing) -> bool:
    """Return whether the bright stars have further images, which are not other stars."""
    objects = repeats.object_of[pairing.rows]
    directions = np.round(pairing.stars.direction, 6)
    n_stars = np.bincount(
        np.unique(np.column_stack([objects, directions]), axis=0)[:, 0].astype(int)
    )
    brightest = np.argsort(repeats.measured.magnitude[pairing.rows], kind="stable")
    is_repeated = (repeats.n_images[pairing.rows] > 1) & (n_stars[objects] == 1)
    is_grid = np.sum(n_stars[objects] > 1) >= np.sum(is_repeated) / 2
    if _lacks_magnitudes(repeats):
        least = max(_LEAST_REPEATED, _LEAST_REPEATED_SHARE * len(objects))
        return not is_grid and is_repeated.sum() >= least
    return not is_grid and is_repeated[brightest[:_BRIGHTEST_STARS]].sum() >= _LEAST_REPEATED


def _with_one_image_of_each_star(
    exposure: Exposure, repeats: RepeatedImages, pairing: Pairing
) -> tuple[Exposure, Pairing]:
    """Return the folded exposure, and the pairing without the further images of any star.

    If the user has named the stars of one exposure, that exposure becomes the first.
    """
    first_images = repeats.first_images
    if _find_repeated_images(
        repeats.folded[first_images], exposure.measures.is_non_star[first_images]
    ):
        raise UntrustedError(
            f"the plate has more than {len(repeats)} exposures, and its images could not be sorted "
            "among them. Give each exposure a list of its own."
        )
    if pairing.method != "pattern":
        repeats = repeats.with_first(_commonest_exposure(repeats, pairing.rows))
        # A name says which star an image shows, but not in which exposure.
        usable = np.flatnonzero(
            ~repeats.is_unassigned[pairing.rows] | (repeats.exposure_of[pairing.rows] == 0)
        )
        usable = usable[np.argsort(repeats.exposure_of[pairing.rows[usable]], kind="stable")]
        first = np.unique(repeats.object_of[pairing.rows[usable]], return_index=True)[1]
        chosen = np.sort(usable[first])
        pairing = replace(pairing, rows=pairing.rows[chosen], found=pairing.found[chosen])
    return exposure.folded(repeats), pairing


def with_exposure_errors(reduction: Reduction) -> Reduction:
    """Return the reduction with the errors of the folds, and of any unknown exposure, added.

    An image that fits a reference star is no longer in doubt.
    """
    if (repeats := reduction.exposure.repeats) is None:
        return reduction
    repeats = repeats.with_assigned(np.flatnonzero(reduction.is_reference))
    model, points = PositionModel.of(reduction.selection), reduction.exposure.measures.points
    to_sky = model.to_sky(points, reduction.pairing.conditions)
    quoted = diagonal(reduction.positions.measuring).mean(axis=1) / np.abs(determinant(to_sky))
    scatter = repeats.excess_scatter(quoted)
    positions = with_fold_errors(reduction.positions, to_sky, repeats, scatter)
    notes = Notes(list(reduction.remarks), list(reduction.warnings))
    if (is_unassigned := repeats.is_unassigned).any():
        text = (
            f"{count(int(is_unassigned.sum()), 'image')} may belong to more than one exposure. "
            "Such rows are flagged exposure_unknown, and their errors cover the choice."
        )
        is_wanted = reduction.exposure.measures.is_target | reduction.near.is_satellite
        share = is_unassigned[~reduction.exposure.measures.is_non_star].mean()
        if is_unassigned[is_wanted].any() or share > _FEW_UNASSIGNED:
            notes.warn(f"{text} To measure a moving object, make a list of one exposure.")
        else:
            notes.inform(text)
    return replace(
        reduction,
        exposure=replace(reduction.exposure, repeats=repeats),
        positions=positions,
        excess_scatter=scatter,
        remarks=tuple(notes.remarks),
        warnings=tuple(notes.warnings),
    )


def with_fold_errors(
    positions: Positions, to_sky: Floats, repeats: RepeatedImages, scatter: Sequence[ExcessScatter]
) -> Positions:
    """Return the positions with the errors of the folds, and of any unknown exposure, added.

    `to_sky` is d(east, north)/d(x, y) at every row, in radians per measuring unit.
    """
    variance = repeats.fold_variance(scatter) * np.abs(determinant(to_sky))
    return replace(
        positions,
        measuring=positions.measuring + variance[:, None, None] * np.eye(2),
        reduction=positions.reduction + propagate(to_sky, repeats.choice_covariance()),
    )


def with_images_averaged(exposure: Exposure) -> Exposure:
    """Return a plate with one row for each object, for work that follows objects between plates.

    No stars confirm the pattern here, and a symmetric layout of objects would pass for exposures
    that are turned. So such exposures count only if plate.exposures asks for them.
    """
    if (repeats := repeated_images_of(exposure)) is None:
        return exposure
    turn = max(abs(fold.similarity.factor - 1) for fold in repeats.folds)
    is_sure = exposure.settings.plate.exposures or turn < _MOST_UNCONFIRMED_TURN_RAD
    return exposure.averaged(repeats) if is_sure else exposure
