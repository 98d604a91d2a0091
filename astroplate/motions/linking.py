"""The linking of images on different plates into objects: by id, catalogue star or position."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from astroplate.arrays import Array, Bools, Floats, Ints, diagonal, length
from astroplate.motions.epochs import Epoch
from astroplate.notation.names import plain_names
from astroplate.plate.matching.neighbours import local_density
from astroplate.solver import Problem, Rejection, SingularError, fit_robust
from astroplate.units import MAS

# On one axis, field stars' yearly motions follow Student's t with two degrees of freedom and this
# scale.
_MOTION_SCALE = 20 * MAS
_CANDIDATES = 3
_LIKELY, _SECURE = 0.5, 0.95  # the probabilities to accept a link, and not to flag it
_MISTAKEN_KIND = 0.02  # the chance that an object is flagged as a non-star on only one plate
_PAIRED_SHARE = 0.7  # the prior probability that an object has an image on the next plate
_MAGNITUDE_RANGE = 3.0  # the range of the magnitude differences of chance pairs
_LEAST_MAGNITUDE_SIGMA, _PAIRS_FOR_MAGNITUDES = 0.1, 10


@dataclass
class Links:
    """Which image on each plate belongs to each object. `rows` has the shape (objects, plates)."""

    rows: Ints  # the object's row on each plate, or −1
    is_doubtful: Bools
    is_fast: Bools
    magnitudes: list[Floats]  # each plate's, on one scale; NaN where unknown
    magnitude_sigma: float  # the scatter of magnitudes between plates; 0 if unknown
    by_id: bool

    def gather(self, per_plate: list[Floats]) -> Floats:
        """Arrange each plate's values as (objects, plates, …), with NaN for a missing image."""
        stacked = np.stack(
            [values[rows] for values, rows in zip(per_plate, self.rows.T, strict=True)], 1
        )
        stacked[self.rows < 0] = np.nan
        return stacked

    def first(self, per_plate: list[Array], order: list[int] | None = None) -> Array:
        """Return each object's first text that is not blank, with the plates taken in `order`."""
        found = np.zeros(len(self.rows), dtype=per_plate[0].dtype)
        for k in order or range(len(per_plate)):
            values, rows = per_plate[k], self.rows[:, k]
            wanted = (rows >= 0) & (found == "")
            found[wanted] = values[rows[wanted]]
        return found


def link(epochs: list[Epoch], fastest_rad: float, floor_rad: float, by: str) -> Links:
    """Link the images of all the plates into objects.

    Plates join in order of their distance in time from the first, so motions are known early.
    `fastest_rad` is the largest yearly motion, `floor_rad` allows for other shifts such as
    parallax, and `by` is the setting match.by.
    """
    first, n = epochs[0], len(epochs[0])
    rows = np.full((n, len(epochs)), -1)
    rows[:, 0] = np.arange(n)
    by_id = by == "id" or (by == "auto" and _ids_are_names(epochs, fastest_rad))
    magnitudes = [epoch.measures.points.magnitude for epoch in epochs]
    links = Links(rows, np.zeros(n, dtype=bool), np.zeros(n, dtype=bool), magnitudes, 0.0, by_id)
    names = [plain_names(epoch.measures.id) if by_id else epoch.catalog_id for epoch in epochs]
    named = {name: row for row, name in enumerate(names[0].tolist()) if name}

    for k in sorted(range(1, len(epochs)), key=lambda k: abs(epochs[k].year - first.year)):
        objects = np.array([named.get(name, -1) for name in names[k].tolist()])
        links.rows[objects[objects >= 0], k] = np.flatnonzero(objects >= 0)
        is_free = (objects < 0) & ((names[k] == "") | (not by_id))
        _link_by_position(links, epochs, k, np.flatnonzero(is_free), floor_rad)
        new = np.setdiff1d(np.arange(len(epochs[k])), links.rows[:, k])
        added = np.full((len(new), len(epochs)), -1)
        added[:, k] = new
        links.rows = np.vstack([links.rows, added])
        links.is_doubtful, links.is_fast = (
            np.pad(a, (0, len(new))) for a in (links.is_doubtful, links.is_fast)
        )
        seen = np.flatnonzero(links.rows[:, k] >= 0)
        named = (
            dict(zip(names[k][links.rows[seen, k]].tolist(), seen.tolist(), strict=True)) | named
        )
        named.pop("", None)
    return links


def scalar_variance(epoch: Epoch) -> Floats:
    """Return each image's total variance on one axis, in rad², or 0 where it is unknown."""
    return np.asarray(np.nan_to_num(diagonal(epoch.measuring + epoch.reduction)).mean(axis=1))


def mean_of_known(values: Floats) -> Floats:
    """Return the mean over the plates, ignoring NaN. It is NaN if no value is known."""
    known = np.sum(~np.isnan(values), axis=1)
    return np.where(known > 0, np.nansum(values, axis=1) / np.maximum(known, 1), np.nan)


def _ids_are_names(epochs: list[Epoch], fastest_rad: float) -> bool:
    """Return whether equal ids lie at nearly equal positions, which running numbers do not."""
    first = epochs[0]
    index = {name: row for row, name in enumerate(plain_names(first.measures.id).tolist()) if name}
    spacing = np.ptp(first.standard, axis=0).max() / np.sqrt(len(first))
    for other in epochs[1:]:
        found = np.array([index.get(name, -1) for name in plain_names(other.measures.id).tolist()])
        if not (other.measures.has_ids and first.measures.has_ids and np.any(found >= 0)):
            return False
        apart = length(other.standard[found >= 0] - first.standard[found[found >= 0]])
        allowed = fastest_rad * abs(other.year - first.year) + 5 * np.sqrt(
            scalar_variance(other).max()
        )
        if np.mean(apart < min(allowed, spacing / 4)) < 0.8:
            return False
    return True


def _link_by_position(
    links: Links, epochs: list[Epoch], k: int, images: Ints, floor_rad: float
) -> None:
    """Link the free `images` of plate k, in place.

    Secure links by position alone put the plate's magnitudes on the common scale. The links are
    then made again from position and magnitude together.
    """
    epoch, objects = epochs[k], np.flatnonzero(links.rows[:, k] < 0)
    if len(images) and len(objects):
        predicted, variance = _predict(links, epochs, objects, epoch.year)
        tree = KDTree(epoch.standard[images])
        distance, near = tree.query(predicted, range(1, min(_CANDIDATES, len(images)) + 1))
        total = variance[:, None] + scalar_variance(epoch)[images[near]] + floor_rad**2
        area = float(np.prod(np.ptp(epoch.standard, axis=0))) + 1e-20
        density = local_density(tree, area)[near]
        odds = (1 + distance**2 / (2 * total)) ** -2 / (2 * np.pi * total * density)
        odds *= _PAIRED_SHARE / (1 - _PAIRED_SHARE)
        is_non_star = links.gather([e.measures.is_non_star.astype(float) for e in epochs]) == 1
        differs = is_non_star.any(axis=1)[objects, None] != epoch.measures.is_non_star[images[near]]
        odds[differs] *= _MISTAKEN_KIND
        is_secure = _probabilities(odds, near) > _SECURE
        links.rows[objects[np.nonzero(is_secure)[0]], k] = images[near[is_secure]]
    usual = _rescale_magnitudes(links, k)
    if not (len(images) and len(objects)):
        return

    apart = (links.magnitudes[k][images[near]] - usual[objects, None]) / (
        links.magnitude_sigma or np.nan
    )
    # Magnitude differences follow Student's t with three degrees of freedom, whose peak is 0.37.
    magnitude_odds = (
        _MAGNITUDE_RANGE / (links.magnitude_sigma or 1) * 0.37 * (1 + apart**2 / 3) ** -2
    )
    probability = _probabilities(
        odds * np.clip(np.nan_to_num(magnitude_odds, nan=1), 0.02, None), near
    )
    which, candidate = np.nonzero(probability > _LIKELY)
    links.rows[objects, k] = -1
    links.rows[objects[which], k] = images[near[which, candidate]]
    links.is_doubtful[objects[which]] |= probability[which, candidate] < _SECURE


def _probabilities(odds: Floats, near: Ints) -> Floats:
    """Return each pair's probability, against no link and its rivals for the object or image."""
    rivals = odds.sum(axis=1, keepdims=True) + np.bincount(near.ravel(), odds.ravel())[near] - odds
    return np.asarray(odds / (1 + rivals))


def _predict(
    links: Links, epochs: list[Epoch], objects: Ints, year: float
) -> tuple[Floats, Floats]:
    """Return each object's predicted position at `year`, and its variance on one axis.

    The prediction is a straight line through the images so far, with a prior on the motion.
    """
    sums, moments = np.zeros((3, len(objects))), np.zeros((2, len(objects), 2))
    for epoch, rows in zip(epochs, links.rows[objects].T, strict=True):
        weight = (rows >= 0) / np.maximum(scalar_variance(epoch)[rows], MAS**2)
        powers = (epoch.year - year) ** np.arange(3)
        sums += powers[:, None] * weight
        moments += powers[:2, None, None] * weight[:, None] * epoch.standard[rows]
    mean_t, middle = sums[1] / sums[0], moments[0] / sums[0, :, None]
    information = np.maximum(sums[2] - sums[0] * mean_t**2, 0) + _MOTION_SCALE**-2
    motion = (moments[1] - sums[1, :, None] * middle) / information[:, None]
    return middle - motion * mean_t[:, None], 1 / sums[0] + mean_t**2 / information


def _rescale_magnitudes(links: Links, k: int) -> Floats:
    """Put plate k's magnitudes on the common scale, in place, and return the objects' means.

    With too few links to fit the scale, the plate's magnitudes become NaN.
    """
    others = [m if j != k else np.full(len(m), np.nan) for j, m in enumerate(links.magnitudes)]
    usual, own = mean_of_known(links.gather(others)), links.magnitudes[k]
    paired = np.flatnonzero((links.rows[:, k] >= 0) & ~np.isnan(usual + own[links.rows[:, k]]))
    links.magnitudes[k] = np.full(len(own), np.nan)
    if len(paired) >= _PAIRS_FOR_MAGNITUDES:
        paired = paired[:: len(paired) // 2000 + 1]
        basis = np.vander(own - np.nanmean(own), 3 if len(paired) > 50 else 2)
        problem = Problem.scalar(
            basis[links.rows[paired, k]], usual[paired], 1.0, "abc"[: basis.shape[1]]
        )
        try:
            fit = fit_robust(problem, Rejection())
        except SingularError:
            return usual
        links.magnitudes[k] = basis @ fit.parameters
        links.magnitude_sigma = max(
            links.magnitude_sigma, fit.sigma_unit_weight, _LEAST_MAGNITUDE_SIGMA
        )
    return usual
