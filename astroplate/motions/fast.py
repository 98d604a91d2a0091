"""Fast stars, sought among the images that the ordinary linking left alone."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy.spatial import KDTree

from astroplate.arrays import Bools, Floats, Ints, length
from astroplate.motions.epochs import Epoch
from astroplate.motions.linking import Links, mean_of_known, scalar_variance

_ONE_DATE = 0.1  # An object seen over less than this share of the whole span has no motion yet.
_CANDIDATES = 12
_MAGNITUDE_SIGMAS, _POSITION_SIGMAS = 3.0, 4.0
# The chance of so good a pair by accident: to be taken at all, and to be taken without a doubt.
_LIKELY, _SURE = 0.05, 1e-4


@dataclass(frozen=True)
class _Strays:
    objects: Ints
    year: Floats
    place: Floats
    variance: Floats
    magnitude: Floats


def link_fast_stars(links: Links, epochs: list[Epoch], fastest_rad: float) -> None:
    """Two strays of like brightness make a pair; a third in line with them confirms it."""
    groups = _strays_by_date(links, epochs)
    area = float(np.prod(np.ptp(epochs[0].place, axis=0)))
    tolerance = _MAGNITUDE_SIGMAS * links.magnitude_sigma or np.inf
    chains: list[tuple[float, list[int]]] = []
    for a, b in combinations(groups, 2):
        i, j, chance = _pairs(a, b, fastest_rad, tolerance, area)
        members = [a.objects[i], b.objects[j]]
        for c in (group for group in groups if group is not a and group is not b):
            third, factor = _in_line(a, b, c, i, j, tolerance, area)
            members.append(third)
            chance = chance * factor
        likely = chance < _LIKELY
        chains += zip(
            chance[likely].tolist(), np.column_stack(members)[likely].tolist(), strict=True
        )

    taken: set[int] = set()
    for chance_of_chain, chain in sorted(chains):
        head, *rest = objects = [index for index in chain if index >= 0]
        if taken.isdisjoint(objects) and np.sum(links.rows[objects] >= 0, axis=0).max() == 1:
            taken.update(objects)
            links.rows[head], links.rows[rest] = links.rows[objects].max(axis=0), -1
            links.is_fast[head], links.is_doubtful[head] = True, chance_of_chain > _SURE


def _strays_by_date(links: Links, epochs: list[Epoch]) -> list[_Strays]:
    years = np.array([epoch.year for epoch in epochs])
    seen = np.where(links.rows >= 0, years, np.nan)
    close = _ONE_DATE * np.ptp(years)
    is_stray = np.nanmax(seen, axis=1) - np.nanmin(seen, axis=1) < close
    if links.by_id:  # An image with a name is what its name says.
        is_stray &= links.first([epoch.measures.id for epoch in epochs]) == ""
    strays = np.flatnonzero(is_stray)
    part = Links(links.rows[strays], links.is_doubtful, links.is_fast, links.magnitudes, 0, False)
    year, place = mean_of_known(seen[strays]), mean_of_known(part.gather([e.place for e in epochs]))
    variance = mean_of_known(part.gather([scalar_variance(e) for e in epochs]))
    magnitude = mean_of_known(part.gather(links.magnitudes))
    ordered = np.sort(years)
    date = np.searchsorted(ordered[1:][np.diff(ordered) >= close], year + 1e-6)
    return [
        _Strays(strays[rows], year[rows], place[rows], variance[rows], magnitude[rows])
        for rows in (date == value for value in np.unique(date))
    ]


def _pairs(
    a: _Strays, b: _Strays, fastest_rad: float, tolerance: float, area: float
) -> tuple[Ints, Ints, Floats]:
    """With the number of strays that chance would put as near, and as alike in brightness."""
    _, near = KDTree(b.place).query(a.place, range(1, min(_CANDIDATES, len(b.place)) + 1))
    i, j = np.repeat(np.arange(len(near)), near.shape[1]), near.ravel()
    distance = length(a.place[i] - b.place[j])
    possible = distance < fastest_rad * np.abs(a.year[i] - b.year[j])
    possible &= _alike(a.magnitude[i], b.magnitude[j], tolerance)
    i, j = i[possible], j[possible]
    n_alike = np.maximum(
        _count_alike(a.magnitude[i], b, tolerance), _count_alike(b.magnitude[j], a, tolerance)
    )
    return i, j, np.pi * distance[possible] ** 2 * n_alike / area


def _in_line(
    a: _Strays, b: _Strays, c: _Strays, i: Ints, j: Ints, tolerance: float, area: float
) -> tuple[Ints, Floats]:
    """Each pair's third, or −1, and what that does to its chance of being an accident."""
    along = (c.year.mean() - a.year[i]) / (b.year[j] - a.year[i])
    predicted = a.place[i] + along[:, None] * (b.place[j] - a.place[i])
    distance, near = KDTree(c.place).query(predicted)
    variance = (1 - along) ** 2 * a.variance[i] + along**2 * b.variance[j] + c.variance[near]
    reach2 = _POSITION_SIGMAS**2 * variance
    found = (distance**2 < reach2) & _alike(a.magnitude[i], c.magnitude[near], tolerance)
    by_chance = np.pi * reach2 * _count_alike(a.magnitude[i], c, tolerance) / area
    # A real star may be missing from a plate, but seldom is.
    return np.where(found, c.objects[near], -1), np.where(found, np.minimum(by_chance, 1), 10)


def _alike(a: Floats, b: Floats, tolerance: float) -> Bools:
    return ~(np.abs(a - b) > tolerance)


def _count_alike(magnitude: Floats, strays: _Strays, tolerance: float) -> Floats:
    known = np.sort(strays.magnitude[~np.isnan(strays.magnitude)])
    within = np.searchsorted(known, magnitude + tolerance) - np.searchsorted(
        known, magnitude - tolerance
    )
    n_unknown = len(strays.magnitude) - len(known)
    return np.where(np.isnan(magnitude), len(strays.magnitude), within + n_unknown)
