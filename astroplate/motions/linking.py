"""Which images on different plates are one object: by id, by catalogue star, then by position."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from astroplate.arrays import Array, Bools, Floats, Ints, diagonal, length
from astroplate.motions.epochs import Epoch
from astroplate.plate.matching.neighbours import local_density
from astroplate.solver import Problem, Rejection, SingularError, fit_robust
from astroplate.units import MAS

# Motions of field stars on one axis: Student's t with two degrees of freedom, of this scale.
_MOTION_SCALE = 20 * MAS
_CANDIDATES = 3
_LIKELY, _SURE = 0.5, 0.95
_PAIRED_SHARE = 0.7
_MAGNITUDE_RANGE = 3.0  # over which chance pairs spread
_LEAST_MAGNITUDE_SIGMA, _PAIRS_FOR_MAGNITUDES = 0.1, 10


@dataclass
class Links:
    """Objects by plates."""

    rows: Ints  # the object's row on each plate, or −1
    is_doubtful: Bools
    is_fast: Bools
    magnitudes: list[Floats]  # each plate's, on one scale; NaN where unknown
    magnitude_sigma: float
    by_id: bool

    def gather(self, per_plate: list[Floats]) -> Floats:
        """(objects, plates, …), NaN where the object is missing."""
        stacked = np.stack(
            [values[rows] for values, rows in zip(per_plate, self.rows.T, strict=True)], 1
        )
        stacked[self.rows < 0] = np.nan
        return stacked

    def first(self, per_plate: list[Array]) -> Array:
        """Each object's first text that is not blank."""
        found = np.zeros(len(self.rows), dtype=per_plate[0].dtype)
        for values, rows in zip(per_plate, self.rows.T, strict=True):
            wanted = (rows >= 0) & (found == "")
            found[wanted] = values[rows[wanted]]
        return found


def link(epochs: list[Epoch], fastest_rad: float, floor_rad: float, by: str) -> Links:
    """Plates join in order of their distance in time from the first, so motions are known early.

    `floor_rad` is what else may move an image, such as parallax.
    """
    first, n = epochs[0], len(epochs[0])
    rows = np.full((n, len(epochs)), -1)
    rows[:, 0] = np.arange(n)
    by_id = by == "id" or (by == "auto" and _ids_hold(epochs, fastest_rad))
    magnitudes = [epoch.measures.points.magnitude for epoch in epochs]
    links = Links(rows, np.zeros(n, dtype=bool), np.zeros(n, dtype=bool), magnitudes, 0.0, by_id)
    names = [epoch.measures.id if by_id else epoch.catalog_id for epoch in epochs]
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
    return np.asarray(np.nan_to_num(diagonal(epoch.measuring + epoch.reduction)).mean(axis=1))


def mean_of_known(values: Floats) -> Floats:
    """Along the plates; NaN where there is none."""
    known = np.sum(~np.isnan(values), axis=1)
    return np.where(known > 0, np.nansum(values, axis=1) / np.maximum(known, 1), np.nan)


def _ids_hold(epochs: list[Epoch], fastest_rad: float) -> bool:
    """Running numbers put one id at unrelated places."""
    first = epochs[0]
    index = {name: row for row, name in enumerate(first.measures.id.tolist()) if name}
    spacing = np.ptp(first.place, axis=0).max() / np.sqrt(len(first))
    for other in epochs[1:]:
        found = np.array([index.get(name, -1) for name in other.measures.id.tolist()])
        if not (other.measures.has_ids and first.measures.has_ids and np.any(found >= 0)):
            return False
        apart = length(other.place[found >= 0] - first.place[found[found >= 0]])
        allowed = fastest_rad * abs(other.year - first.year) + 5 * np.sqrt(
            scalar_variance(other).max()
        )
        if np.mean(apart < min(allowed, spacing / 4)) < 0.8:
            return False
    return True


def _link_by_position(
    links: Links, epochs: list[Epoch], k: int, images: Ints, floor_rad: float
) -> None:
    epoch, objects = epochs[k], np.flatnonzero(links.rows[:, k] < 0)
    if len(images) and len(objects):
        predicted, variance = _predict(links, epochs, objects, epoch.year)
        tree = KDTree(epoch.place[images])
        distance, near = tree.query(predicted, range(1, min(_CANDIDATES, len(images)) + 1))
        total = variance[:, None] + scalar_variance(epoch)[images[near]] + floor_rad**2
        area = float(np.prod(np.ptp(epoch.place, axis=0))) + 1e-20
        density = local_density(tree, area)[near]
        odds = (1 + distance**2 / (2 * total)) ** -2 / (2 * np.pi * total * density)
        odds *= _PAIRED_SHARE / (1 - _PAIRED_SHARE)
        sure = _probabilities(odds, near) > _SURE
        links.rows[objects[np.nonzero(sure)[0]], k] = images[near[sure]]
    usual = _rescale_magnitudes(links, k)
    if not (len(images) and len(objects)):
        return

    apart = (links.magnitudes[k][images[near]] - usual[objects, None]) / (
        links.magnitude_sigma or np.nan
    )
    likeness = _MAGNITUDE_RANGE / (links.magnitude_sigma or 1) * 0.37 * (1 + apart**2 / 3) ** -2
    probability = _probabilities(odds * np.clip(np.nan_to_num(likeness, nan=1), 0.02, None), near)
    which, candidate = np.nonzero(probability > _LIKELY)
    links.rows[objects, k] = -1
    links.rows[objects[which], k] = images[near[which, candidate]]
    links.is_doubtful[objects[which]] |= probability[which, candidate] < _SURE


def _probabilities(odds: Floats, near: Ints) -> Floats:
    """Each pair's, against no pair and against its rivals for the same object or the same image."""
    rivals = odds.sum(axis=1, keepdims=True) + np.bincount(near.ravel(), odds.ravel())[near] - odds
    return np.asarray(odds / (1 + rivals))


def _predict(
    links: Links, epochs: list[Epoch], objects: Ints, year: float
) -> tuple[Floats, Floats]:
    """A straight line through the images so far, with a prior on its slope; and its variance."""
    sums, moments = np.zeros((3, len(objects))), np.zeros((2, len(objects), 2))
    for epoch, rows in zip(epochs, links.rows[objects].T, strict=True):
        weight = (rows >= 0) / np.maximum(scalar_variance(epoch)[rows], MAS**2)
        powers = (epoch.year - year) ** np.arange(3)
        sums += powers[:, None] * weight
        moments += powers[:2, None, None] * weight[:, None] * epoch.place[rows]
    mean_t, middle = sums[1] / sums[0], moments[0] / sums[0, :, None]
    information = np.maximum(sums[2] - sums[0] * mean_t**2, 0) + _MOTION_SCALE**-2
    motion = (moments[1] - sums[1, :, None] * middle) / information[:, None]
    return middle - motion * mean_t[:, None], 1 / sums[0] + mean_t**2 / information


def _rescale_magnitudes(links: Links, k: int) -> Floats:
    """Bring plate k's to the objects' scale, which is returned."""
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
