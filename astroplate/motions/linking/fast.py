"""The search for stars of high proper motion among the images that are not yet linked."""

from dataclasses import replace
from itertools import combinations

import numpy as np

from astroplate.arrays import Bools, Floats, Ints, length, normalised
from astroplate.motions.linking.fields import is_covered
from astroplate.motions.linking.links import Links
from astroplate.motions.linking.sightings import Sightings
from astroplate.motions.linking.unlinked import Leftovers, UnlinkedDate, unlinked_by_date

_CANDIDATES, _THIRD_CANDIDATES = 12, 3
_MAGNITUDE_SIGMAS, _POSITION_SIGMAS = 3.0, 4.0
_MISSING_FACTOR = 10.0  # A real star is seldom missing from a plate that covers its place.
# The false-alarm probabilities below which a link is accepted, and is not flagged as doubtful.
_MOST_FALSE_ALARM, _SECURE_FALSE_ALARM = 0.05, 1e-4


def with_fast_stars(links: Links, plates: list[Sightings], fastest_rad: float) -> Links:
    """Return the links with fast stars joined, up to a motion of `fastest_rad` a year.

    Two unlinked images of similar brightness make a pair, and a third in line with them confirms
    it. The search is by date and not by plate, and there are at most eleven dates.
    """
    if not fastest_rad or len({plate.year for plate in plates}) < 2:
        return links
    dates = unlinked_by_date(links, plates)
    tolerance = _MAGNITUDE_SIGMAS * links.magnitude_sigma or np.inf
    chains: list[tuple[float, list[int]]] = []
    for a, b in combinations(dates, 2):
        first, second, false_alarm = _pairs(a, b, fastest_rad, tolerance)
        others = [date for date in dates if date is not a and date is not b]
        thirds = [_in_line(first, second, date, tolerance) for date in others]
        for _, factor in thirds:
            false_alarm *= factor
        for date, (third, _) in zip(others, thirds, strict=True):
            missed = np.flatnonzero((third < 0) & (false_alarm < _MOST_FALSE_ALARM))
            place = _on_track(first[missed], second[missed], date.found.year.mean())[0]
            false_alarm[missed[is_covered(place, date.footprints)]] *= _MISSING_FACTOR
        members = np.column_stack([first.objects, second.objects, *(third for third, _ in thirds)])
        likely = false_alarm < _MOST_FALSE_ALARM
        chains += zip(false_alarm[likely].tolist(), members[likely].tolist(), strict=True)
    return _joined(links, chains) if chains else links


def _joined(links: Links, chains: list[tuple[float, list[int]]]) -> Links:
    """Merge each chain of objects into its first, from the least false-alarm probability up."""
    plates_of: dict[int, list[int]] = {i: [] for _, chain in chains for i in chain if i >= 0}
    is_wanted = np.zeros(len(links), dtype=bool)
    is_wanted[list(plates_of)] = True
    for k, objects in enumerate(links.objects):
        for index in objects[is_wanted[objects]].tolist():
            plates_of[index].append(k)

    head_of = np.arange(len(links))
    is_fast, is_doubtful = links.is_fast.copy(), links.is_doubtful.copy()
    taken: set[int] = set()
    for false_alarm, chain in sorted(chains):
        members = [index for index in chain if index >= 0]
        seen_on = [k for index in members for k in plates_of[index]]
        if taken.isdisjoint(members) and len(set(seen_on)) == len(seen_on):
            taken.update(members)
            head_of[members] = head = members[0]
            is_fast[head], is_doubtful[head] = True, false_alarm > _SECURE_FALSE_ALARM
    is_head = head_of == np.arange(len(links))
    number = (np.cumsum(is_head) - 1)[head_of]
    return replace(
        links,
        objects=[number[objects] for objects in links.objects],
        is_fast=is_fast[is_head],
        is_doubtful=is_doubtful[is_head],
    )


def _pairs(
    a: UnlinkedDate, b: UnlinkedDate, fastest_rad: float, tolerance: float
) -> tuple[Leftovers, Leftovers, Floats]:
    """Return both ends of each candidate pair, and the expected number of chance pairs as good."""
    reach_rad = fastest_rad * (b.found.year.max() - a.found.year.min())
    distance, near = b.tree.query(a.found.direction, _CANDIDATES, distance_upper_bound=reach_rad)
    is_found = np.isfinite(distance)
    i, j, distance = np.nonzero(is_found)[0], near[is_found], distance[is_found]
    possible = distance < fastest_rad * np.abs(a.found.year[i] - b.found.year[j])
    possible &= _alike(a.found.magnitude[i], b.found.magnitude[j], tolerance)
    i, j = i[possible], j[possible]
    density = np.maximum(
        b.density(j, a.found.magnitude[i], tolerance), a.density(i, b.found.magnitude[j], tolerance)
    )
    return a.found[i], b.found[j], np.pi * distance[possible] ** 2 * density


def _on_track(first: Leftovers, second: Leftovers, year: Floats | float) -> tuple[Floats, Floats]:
    """Return the direction at `year` on the line through each pair, and its variance in rad²."""
    along = (year - first.year) / (second.year - first.year)
    direction = first.direction + along[:, None] * (second.direction - first.direction)
    return normalised(direction), (1 - along) ** 2 * first.variance + along**2 * second.variance


def _in_line(
    first: Leftovers, second: Leftovers, date: UnlinkedDate, tolerance: float
) -> tuple[Ints, Floats]:
    """Return each pair's third object or −1, and the factor on its false-alarm probability.

    The plates of a date may differ in year, so each of the nearest objects is tested at its own.
    """
    found, third, factor = date.found, np.full(len(first), -1), np.ones(len(first))
    n_candidates = min(_THIRD_CANDIDATES if np.ptp(found.year) else 1, len(found))
    place = _on_track(first, second, found.year.mean())[0]
    for near in date.tree.query(place, range(1, n_candidates + 1))[1].T:
        place, variance = _on_track(first, second, found.year[near])
        radius_squared = _POSITION_SIGMAS**2 * (variance + found.variance[near])
        fits = (third < 0) & (length(place - found.direction[near]) ** 2 < radius_squared)
        fits &= _alike(first.magnitude, found.magnitude[near], tolerance)
        density = date.density(near[fits], first.magnitude[fits], tolerance)
        third[fits] = found.objects[near[fits]]
        factor[fits] = np.minimum(np.pi * radius_squared[fits] * density, 1)
    return third, factor


def _alike(a: Floats, b: Floats, tolerance: float) -> Bools:
    """Return whether the magnitudes agree. An unknown magnitude agrees with any other."""
    return ~(np.abs(a - b) > tolerance)
