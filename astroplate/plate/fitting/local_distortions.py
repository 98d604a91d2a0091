"""Find patches of a plate where neighbouring stars were all rejected with the same shift.

Such stars are not independent outliers. The emulsion has slipped there, or two scans were joined,
so the targets among them are shifted too. The far side of an unfitted step is a patch too.
"""

import math
from dataclasses import dataclass

import numpy as np

from astroplate.arrays import Bools, Floats, Ints, as_complex, as_xy, length
from astroplate.plate.fitting.plate_fit import PlateFit
from astroplate.plate.fitting.step_search import FoundStep, find_step, stands_out

_NEIGHBOURS, _MIN_SIMILAR = 6, 3
_SIMILARITY = 0.6  # Similar shifts differ by less than this fraction of the larger.
_FALSE_ALARM_PROBABILITY = 0.02  # for a whole plate
_STARS_PER_POINT = 4  # A point is in a patch if any of this number of nearest stars is.
_MAX_TESTED = 2000
_MAX_DISTANCES = 4_000_000  # Beyond this number of distances, a k-d tree is used.
_CHANCE_REJECTIONS = 0.002  # A larger fraction of the stars is seldom rejected by chance.
_SAMPLE_PER_REJECTED = 100  # enough to show that a rejected star is isolated
_SCREENED_STARS = 1000
_DIRECTIONS = as_xy(np.exp(2j * np.pi * np.arange(24) / 24))


@dataclass(frozen=True)
class LocalDistortions:
    """The patches of a plate whose stars share a shift that the model does not follow."""

    xy: Floats  # of every paired star
    shifts: Floats  # ξ and η in radians; zero for a star outside the patches
    step: FoundStep | None = None  # a step that the model does not have

    def shift_at(self, xy: Floats) -> Floats:
        """Return the largest shift among the stars nearest to each point, as ξ and η in radians."""
        shifts = self.shifts[nearest_points(self.xy, xy, _STARS_PER_POINT)]
        if self.step:
            shifts = np.concatenate([shifts, self.step.shift_at(xy)[:, None]], axis=1)
        return np.asarray(shifts[np.arange(len(xy)), np.argmax(length(shifts), axis=1)])

    def contain(self, xy: Floats) -> Bools:
        """Mark the points that lie in a patch."""
        return length(self.shift_at(xy)) > 0


def find_local_distortions(fitted: PlateFit) -> LocalDistortions | None:
    """Return the patches of rejected stars with similar residuals, or None if there are none."""
    xy, in_patch, step = fitted.layout.points.xy, _in_patches(fitted), _unfitted_step(fitted)
    if step is None and not in_patch.any():
        return None
    return LocalDistortions(xy, fitted.fit.residuals * in_patch[:, None], step)


def _unfitted_step(fitted: PlateFit) -> FoundStep | None:
    """Return a step that the map lacks, or None.

    A map holds only one step, so a second is always sought. A map with no step may be a named model
    that lacks a distortion, so a step then counts only if most stars beyond it were rejected.
    """
    xy, rejected = fitted.layout.points.xy, fitted.fit.rejected
    is_second = fitted.map.correction("step") is not None
    if not (is_second or _may_be_cut_off(fitted)):
        return None
    found = find_step(fitted)
    if not found or found.log_odds <= 0 or not stands_out(found.shift_at(xy), fitted.fit):
        return None
    return found if is_second or rejected[found.step.line.is_beyond(xy)].mean() > 0.5 else None


def _may_be_cut_off(fitted: PlateFit) -> bool:
    """Return whether two similar rejected stars are outermost in some direction.

    The stars beyond a line are outermost along its normal, so this quick test spares nearly every
    sound plate the search for a step.
    """
    xy, rejected = fitted.layout.points.xy, fitted.fit.rejected
    if rejected.sum() <= 1 + _CHANCE_REJECTIONS * len(xy):
        return False
    rows = np.arange(0, len(xy), len(xy) // _SCREENED_STARS + 1)
    outermost = rows[np.argpartition(_DIRECTIONS @ xy[rows].T, 2, axis=1)[:, :3]]
    pairs = np.stack([outermost, np.roll(outermost, 1, axis=1)])
    similar = _are_similar(*fitted.fit.residuals[pairs])
    return bool(np.any(similar & rejected[pairs].all(axis=0)))


def _in_patches(fitted: PlateFit) -> Bools:
    """Mark the rejected stars that lie in a patch.

    A patch starts at a rejected star whose neighbours agree with it more often than randomly
    scattered outliers would. It then grows through the adjacent rejected stars.
    """
    xy, residuals = fitted.layout.points.xy, fitted.fit.residuals
    rejected = np.flatnonzero(fitted.fit.rejected)
    in_patch = np.zeros(len(xy), dtype=bool)
    if len(rejected) <= _MIN_SIMILAR or len(xy) <= 2 * _NEIGHBOURS:
        return in_patch
    if not _may_cluster(xy, rejected):
        return in_patch
    near = nearest_points(xy, xy[rejected], _NEIGHBOURS + 1)[:, 1:]
    agrees = fitted.fit.rejected[near] & _are_similar(residuals[rejected, None], residuals[near])
    n_similar = agrees.sum(axis=1)

    sample = residuals[rejected[:: len(rejected) // _MAX_TESTED + 1]]
    for index in np.flatnonzero(n_similar >= _MIN_SIMILAR)[:_MAX_TESTED]:
        # If the outliers were scattered at random, a neighbour would agree with this probability.
        p_agree = _are_similar(residuals[rejected[index]], sample).mean() * len(rejected) / len(xy)
        p_random = math.comb(_NEIGHBOURS, n_similar[index]) * p_agree ** n_similar[index]
        in_patch[rejected[index]] = p_random * len(rejected) < _FALSE_ALARM_PROBABILITY
    # If a quarter of the plate is shifted together, agreement is too common for the test above.
    # But random outliers would still seldom have all of their neighbours in agreement.
    if np.mean(n_similar == _NEIGHBOURS) > 0.25:
        in_patch[rejected[n_similar == _NEIGHBOURS]] = True
    for _ in range(len(rejected)):
        before = in_patch.sum()
        in_patch[rejected[np.any(in_patch[near], axis=1) & (n_similar > 0)]] = True
        if in_patch.sum() == before:
            break
    return in_patch


def _may_cluster(xy: Floats, rejected: Ints) -> bool:
    """Return False if no rejected star can have enough rejected stars among its neighbours.

    This quick test on a sample of the stars saves a full search for nearest neighbours.
    """
    if _SAMPLE_PER_REJECTED * len(rejected) ** 2 > _MAX_DISTANCES:
        return True
    z = as_complex(xy)
    centres, sample = z[rejected, None], z[:: len(z) // (_SAMPLE_PER_REJECTED * len(rejected)) + 1]
    radius = np.partition(np.abs(centres - z[rejected]), _MIN_SIMILAR)[:, _MIN_SIMILAR, None]
    return bool(np.any(np.count_nonzero(np.abs(centres - sample) < radius, axis=1) <= _NEIGHBOURS))


def _are_similar(a: Floats, b: Floats) -> Bools:
    """Mark the pairs of shifts that are similar in size and direction."""
    return length(a - b) < _SIMILARITY * np.maximum(length(a), length(b))


def nearest_points(points: Floats, probes: Floats, k: int) -> Ints:
    """Return the indices of the `k` points nearest to each probe, nearest first.

    A small plate is searched directly, which saves the time of importing scipy.
    """
    if len(points) * len(probes) <= _MAX_DISTANCES:
        return np.argsort(length(probes[:, None] - points), axis=1)[:, :k]
    from scipy.spatial import KDTree

    return np.asarray(KDTree(points).query(probes, k)[1])
