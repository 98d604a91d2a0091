"""Find the exposures in a list that shows each object several times, and fold them into one."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from astroplate.arrays import Bools, Complexes, Floats, Ints, as_complex, as_xy, diagonal, outer
from astroplate.plate.input.measurements import Points
from astroplate.plate.input.repeats.folds import Fold, fit_fold
from astroplate.plate.input.repeats.patterns import LEAST_OBJECTS, Similarity, find_pattern

if TYPE_CHECKING:
    from astroplate.plate.input.repeats.grouping import Groups, Scatter

_ROUNDS = 3
_SURE = 0.98  # An image's exposure is known if it is this probable.
# Each other exposure that an image may belong to counts with at least this probability. The error
# is then over half the shift, so that ±1.96σ holds every choice.
_LEAST_WEIGHT = 0.3
_SAME_DEPTH_MAG = 0.3
_BRIGHT_OBJECTS = 30
_LEAST_COMPLETENESS = 0.25
_LEAST_MAGNITUDE_SCATTER, _MOST_MAGNITUDE_SCATTER = 0.05, 0.8
_LARGE_TURN = 0.1
_PAIRS_PER_BIN = 60
_EXCESS_SIGMAS = 2.0
_MEDIAN_CHI2 = 1.386  # for two degrees of freedom


class ExcessScatter(NamedTuple):
    """The variance that the images of one exposure have beyond their known errors, by magnitude."""

    faintest_mag: Floats  # of each bin but the last
    variance: Floats  # in each bin, on one axis, in the measuring unit squared


@dataclass(frozen=True)
class RepeatedImages:
    """The images of a plate with several exposures, grouped by object and by exposure."""

    measured: Points
    groups: "Groups"
    folds: list[Fold]  # from each exposure to the first
    middle: complex  # of the field; the folds work about it, in units of `radius`
    radius: float

    def __len__(self) -> int:
        """Return the number of exposures."""
        return len(self.folds)

    @cached_property
    def exposure_of(self) -> Ints:
        """The index of each row's exposure. For an unassigned row it is the most probable."""
        return self.groups.exposure_of

    @cached_property
    def object_of(self) -> Ints:
        """The index of each row's object."""
        return self.groups.object_of

    @cached_property
    def is_unassigned(self) -> Bools:
        """A mask of the rows that may belong to more than one exposure."""
        rows = np.arange(len(self.measured))
        return np.asarray(self.groups.probability[rows, self.exposure_of] < _SURE)

    @cached_property
    def first_images(self) -> Ints:
        """The sorted rows of the objects' images in the first exposure that shows each."""
        members = self.groups.members
        return np.sort(members[np.arange(len(members)), np.argmax(members >= 0, axis=1)])

    @property
    def n_images(self) -> Ints:
        """The number of images that each row's object has."""
        return np.asarray(np.sum(self.groups.members >= 0, axis=1)[self.object_of])

    @cached_property
    def folded(self) -> Points:
        """Every image with the position and the magnitude that it would have in exposure 1."""
        z, magnitude = self._z.copy(), self.measured.magnitude.copy()
        for index, fold in enumerate(self.folds[1:], 1):
            rows = self.exposure_of == index
            z[rows], magnitude[rows] = (
                fold(z[rows], magnitude[rows]),
                magnitude[rows] - fold.fainter,
            )
        xy = self.measured.xy + as_xy(z - self._z) * self.radius
        return replace(self.measured, xy=np.asfortranarray(xy), magnitude=magnitude)

    def shift(self, exposure: int) -> Floats:
        """Return an exposure's x and y minus those of the first, at the middle of the field."""
        return as_xy(np.array(self.folds[exposure].similarity.inverse.shift)) * self.radius

    def with_first(self, exposure: int) -> "RepeatedImages":
        """Return the same groups with another exposure as the first."""
        if exposure == 0:
            return self
        groups = self.groups.reordered(np.array([exposure, *np.delete(range(len(self)), exposure)]))
        folds = _fit_folds(self._z, self.measured.magnitude, groups)
        return replace(self, groups=groups, folds=folds) if folds else self

    def remeasured(self, points: Points) -> "RepeatedImages":
        """Return the same groups for other centres of the same images, with new folds."""
        if points is self.measured:
            return self
        moved = replace(self, measured=points)
        return replace(moved, folds=_fit_folds(moved._z, points.magnitude, self.groups))

    def with_singles_in_first(self) -> "RepeatedImages":
        """Return the groups with each single image in the first exposure, but unassigned."""
        rows = np.flatnonzero(self.n_images == 1)
        members, probability = self.groups.members.copy(), self.groups.probability.copy()
        probability[rows] = 1 / len(self)
        members[self.object_of[rows]] = -1
        members[self.object_of[rows], 0] = rows
        return replace(self, groups=replace(self.groups, members=members, probability=probability))

    def with_assigned(self, rows: Ints) -> "RepeatedImages":
        """Return the same groups, with the exposures of these rows' objects taken as certain."""
        probability, sure = (
            self.groups.probability.copy(),
            np.isin(self.object_of, self.object_of[rows]),
        )
        probability[sure] = np.eye(len(self))[self.exposure_of[sure]]
        return replace(self, groups=replace(self.groups, probability=probability))

    def choice_covariance(self) -> Floats:
        """Return the covariance of x and y, (n, 2, 2), that covers an unassigned row's choices."""
        covariance, rows = np.zeros((len(self.measured), 2, 2)), np.flatnonzero(self.is_unassigned)
        for fold, probability in zip(self.folds, self.groups.probability[rows].T, strict=True):
            moved = as_xy(
                fold(self._z[rows], self.measured.magnitude[rows]) * self.radius + self.middle
            )
            weight = np.maximum(probability, _LEAST_WEIGHT) * (
                probability > (1 - _SURE) / len(self)
            )
            covariance[rows] += weight[:, None, None] * outer(moved - self.folded.xy[rows])
        return covariance

    def excess_scatter(self, known: Floats) -> list[ExcessScatter]:
        """Return the scatter of each exposure after the first, beyond the `known` variance of rows.

        It is found from the differences between an object's images, in bins of magnitude, since a
        short exposure or a side image is noisier.
        """
        found, magnitude, known = [], self.measured.magnitude, np.nan_to_num(known)
        for index in range(1, len(self)):
            pairs = self.groups.pairs(index)
            pairs = pairs[:, np.argsort(magnitude[pairs[0]], kind="stable")]
            bins = np.array_split(pairs, max(pairs.shape[1] // _PAIRS_PER_BIN, 1), axis=1)
            excess = np.array([self._excess_variance(own, first, known) for own, first in bins])
            faintest = np.array([magnitude[own[-1]] for own, _ in bins[:-1]])
            found.append(ExcessScatter(_unknown_as_faintest(faintest), excess))
        return found

    def fold_variance(self, scatter: Sequence[ExcessScatter]) -> Floats:
        """Return the variance on one axis to add to each row, in the measuring unit squared.

        It has two parts: the uncertainty of the fold, and the `excess_scatter` of the exposure.
        """
        added, magnitude = np.zeros(len(self.measured)), self.measured.magnitude
        for index, (fold, excess) in enumerate(zip(self.folds[1:], scatter, strict=True), 1):
            rows = np.flatnonzero(self.exposure_of == index)
            added[rows] = fold.variance(self._z[rows], magnitude[rows]) * self.radius**2
            bins = np.searchsorted(excess.faintest_mag, _unknown_as_faintest(magnitude[rows]))
            added[rows] += excess.variance[bins]
        return added

    def averaged(self) -> tuple[Ints, Points]:
        """Return the first row and the mean folded position of each assigned object.

        The stated covariance of a mean comes from its images' stated errors, or else from the
        scatter between the images of all the objects.
        """
        rows = self.first_images[~self.is_unassigned[self.first_images]]
        points, stated = self.folded, self.measured.stated_covariance
        if not stated.any():
            pairs = min(map(self.groups.pairs, range(1, len(self))), key=self._difference_variance)
            stated = np.tile(np.eye(2) * self._difference_variance(pairs) / 2, (len(points), 1, 1))
        variance = diagonal(stated).mean(axis=1)
        variance = variance + self.fold_variance(self.excess_scatter(variance))
        weight = 1 / np.maximum(variance, (1e-9 * self.radius) ** 2)
        total = np.bincount(self.object_of, weight)
        mean = np.column_stack(
            [np.bincount(self.object_of, weight * c) / total for c in points.xy.T]
        )
        objects = self.object_of[rows]
        covariance = np.eye(2) / total[objects, None, None]
        return rows, replace(points[rows], xy=mean[objects], stated_covariance=covariance)

    @cached_property
    def _z(self) -> Complexes:
        return np.asarray((as_complex(self.measured.xy) - self.middle) / self.radius)

    def _difference_variance(self, pairs: Ints) -> float:
        """Return the variance on one axis of the differences in pairs, without gross outliers."""
        squared = np.sum((self.folded.xy[pairs[0]] - self.folded.xy[pairs[1]]) ** 2, axis=1)
        return float(np.mean(squared[squared <= 12 * np.median(squared)]) / 2)

    def _excess_variance(self, own: Ints, first: Ints, known: Floats) -> float:
        """Return the variance of pairs beyond the `known` variances, if it is significant."""
        expected = float(np.mean(known[own] + known[first]))
        excess = self._difference_variance(np.array([own, first])) - expected
        return excess if excess > _EXCESS_SIGMAS * expected / np.sqrt(len(own)) else 0.0


def _unknown_as_faintest(magnitude: Floats) -> Floats:
    return np.where(np.isnan(magnitude), np.finfo(float).max, magnitude)


def find_repeated_images(points: Points, is_non_star: Bools | None = None) -> RepeatedImages | None:
    """Return the exposures of a list whose images repeat, or None if it has one exposure.

    The deepest exposure comes first. Exposures of the same depth are in the order of their
    positions, along whichever of x and y separates them more. The rows marked `is_non_star` take no
    part in the search, and are then grouped among themselves.
    """
    listed, is_star = points, np.ones(len(points), bool) if is_non_star is None else ~is_non_star
    points = listed if is_star.all() else listed[is_star]
    if len(points) < 2 * LEAST_OBJECTS:
        return None
    low, high = points.xy.min(axis=0), points.xy.max(axis=0)
    middle, radius = complex(*(low + high) / 2), float(np.hypot(*(high - low))) / 2
    if not radius:
        return None
    brightest = np.argsort(points.magnitude, kind="stable")
    z, magnitude = (as_complex(points.xy) - middle) / radius, points.magnitude
    resolution = max(_rounding_step(points.xy[brightest[:_BRIGHT_OBJECTS]]) / radius, 1e-7)
    if not (pattern := find_pattern(z[brightest], magnitude[brightest], resolution)):
        return None

    from astroplate.plate.input.repeats.grouping import Scatter, group_images  # It needs scipy.

    folds = [Fold.of(m.inverse, f) for m, f in zip(pattern.maps, pattern.fainter, strict=True)]
    scatter = Scatter(2 * pattern.scatter, 0.4, np.full(len(folds), 0.9))
    for _ in range(_ROUNDS):
        groups = group_images(z, magnitude, folds, scatter)
        completeness = _completeness(groups, magnitude)
        order = _in_order(folds, completeness)
        if len(order) < len(folds):
            folds = [folds[k] for k in order]
            scatter = replace(scatter, completeness=completeness[order])
        elif folds := _fit_folds(z, magnitude, groups := groups.reordered(order)):
            scatter = _scatter(z, magnitude, groups, folds, completeness[order], resolution)
        if len(folds) < 2 or _is_layout(folds, scatter):
            return None
    groups = group_images(z, magnitude, folds, scatter)
    folds = _fit_folds(z, magnitude, groups)
    if folds and not is_star.all():
        others = listed[~is_star]
        z = (as_complex(others.xy) - middle) / radius
        groups = groups.merged(group_images(z, others.magnitude, folds, scatter), is_star)
    return RepeatedImages(listed, groups, folds, middle, radius) if folds else None


def _is_layout(folds: list[Fold], scatter: "Scatter") -> bool:
    """Return whether a pattern is more likely a symmetric layout of different objects.

    The images of such a layout differ in magnitude, or repeat at several angles about one point.
    """
    n_turned = sum(abs(fold.similarity.factor - 1) > _LARGE_TURN for fold in folds)
    return n_turned > 1 or scatter.magnitude > _MOST_MAGNITUDE_SCATTER / (1 + n_turned)


def _rounding_step(xy: Floats) -> float:
    """Return the power of ten to which coordinates are rounded, or 0 if it is under 0.0001."""
    steps = (1.0, 0.1, 0.01, 0.001, 0.0001)
    return next((s for s in steps if np.abs(xy / s - np.round(xy / s)).max() < 1e-4), 0.0)


def _completeness(groups: "Groups", magnitude: Floats) -> Floats:
    """Return the fraction of the bright objects that each exposure shows.

    Single images are left out, since they may be flaws.
    """
    is_seen = groups.members >= 0
    brightest = np.fmin.reduce(np.where(is_seen, magnitude[groups.members], np.nan), axis=1)
    order = np.argsort(brightest, kind="stable")
    order = order[is_seen[order].sum(axis=1) > 1]
    bright = is_seen[order[: max(min(len(order) // 2, _BRIGHT_OBJECTS), LEAST_OBJECTS)]]
    completeness = bright.sum(axis=0) / max(len(bright), 1)
    return np.asarray(completeness * (completeness >= _LEAST_COMPLETENESS))


def _in_order(folds: list[Fold], completeness: Floats) -> Ints:
    """Return the indices of the real exposures, in the order in which they are numbered."""
    real = np.flatnonzero(completeness > 0)
    if not len(real):
        return real
    shifts = as_xy(np.array([folds[k].similarity.inverse.shift for k in real]))
    fainter = np.array([folds[k].fainter for k in real]) - np.log(completeness[real])
    depth = np.floor((fainter - fainter.min()) / _SAME_DEPTH_MAG) > 0
    return real[np.lexsort([shifts[:, np.argmax(np.ptp(shifts, axis=0))], depth])]


def _fit_folds(z: Complexes, magnitude: Floats, groups: "Groups") -> list[Fold]:
    """Return each exposure's fold onto the first, or nothing if one shares too few objects."""
    folds = [Fold.of(Similarity(), 0.0)]
    for exposure in range(1, groups.members.shape[1]):
        own, first = groups.pairs(exposure)
        if len(own) < LEAST_OBJECTS - 1:
            return []
        fainter = magnitude[own] - magnitude[first]
        fainter = np.median(fainter[np.isfinite(fainter)]) if np.isfinite(fainter).any() else 0.0
        folds.append(fit_fold(z[own], magnitude[own], z[first], float(fainter)))
    return folds


def _scatter(
    z: Complexes,
    magnitude: Floats,
    groups: "Groups",
    folds: list[Fold],
    completeness: Floats,
    resolution: float,
) -> "Scatter":
    """Estimate how well an object's images agree in position and in magnitude."""
    from astroplate.plate.input.repeats.grouping import Scatter

    misses, fainter = [], []
    for exposure, fold in enumerate(folds[1:], 1):
        own, first = groups.pairs(exposure)
        misses.append(np.abs(fold(z[own], magnitude[own]) - z[first]))
        fainter.append(np.abs(magnitude[own] - magnitude[first] - fold.fainter))
    position = float(np.median(np.concatenate(misses))) / np.sqrt(_MEDIAN_CHI2)
    brightness = 1.48 * float(np.median(np.nan_to_num(np.concatenate(fainter))))
    return Scatter(
        max(position, resolution / 2), max(brightness, _LEAST_MAGNITUDE_SCATTER), completeness
    )
