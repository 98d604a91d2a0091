"""Further catalogue stars of a placed plate, paired by position alone."""

from dataclasses import replace

import numpy as np

from astroplate.arrays import Bools, Floats, Ints, as_complex, diagonal, length
from astroplate.catalogs.catalogue import Catalogue
from astroplate.catalogs.cone_search import Cone, ConeSearch
from astroplate.catalogs.loader import CatalogueLoader
from astroplate.overlap.placement.anchoring import open_catalogue, without_spare_stars
from astroplate.overlap.placement.placed_plate import PlacedPlate
from astroplate.plate.matching.association import brightness_class
from astroplate.plate.matching.neighbours import local_density, tree_of
from astroplate.plate.matching.pairing import Pairing
from astroplate.plate.models.convex_hull import Hull
from astroplate.sky.projection import TangentPlane
from astroplate.sky.sphere import separation_rad
from astroplate.units import ARCSEC

_STARS_PER_IMAGE = 6  # in the circle round a plate; passbands differ, so the catalogue goes deeper
_MARGIN_RAD = 120 * ARCSEC  # for the stars' motions since the catalogue's epoch
_MOST_CHI2 = 20.0
_LEAST_PROBABILITY = 0.99
_MOST_SHOWN_SHARE = 0.9
_SAME_STAR_RAD = 1e-9


def with_catalogue_stars(placed: PlacedPlate, loader: CatalogueLoader) -> PlacedPlate:
    """Return the plate with further rows paired with catalogue stars, or else the same object.

    Only `pairing` changes, and it loses no pair. A plate is left alone if its rows give their own
    positions, or if match.by is id. Targets, and rows that are not stars, are never paired.
    """
    exposure, old = placed.exposure, placed.pairing
    is_free = ~exposure.measures.is_target & ~exposure.measures.is_non_star
    if old:
        is_free[old.rows] = False
    if (old and old.method == "rows") or exposure.settings.match.by == "id" or not is_free.any():
        return placed
    source = open_catalogue(exposure, loader)
    catalogue, stars, taken = _stars_around(placed, source)
    is_taken = np.isin(stars, taken)
    if is_taken.all():
        return placed

    places, plane = placed.conditions.places(catalogue.stars[stars]), placed.layout.plane
    rows, found = _likely_pairs(
        placed,
        np.nan_to_num(plane.project(places.direction), nan=1e3),
        diagonal(places.covariance).mean(axis=1),
        is_taken,
    )
    rows, found = rows[is_free[rows]], stars[found[is_free[rows]]]
    if not len(rows):
        return placed
    if old is None:
        old = Pairing("pattern", catalogue, placed.conditions, rows[:0], taken)
    elif not isinstance(source, Catalogue) and catalogue is not old.catalogue:
        old = replace(old, catalogue=catalogue, found=taken, left_over=None)
    return replace(placed, pairing=without_spare_stars(old.with_pairs(rows, found), source))


def _stars_around(
    placed: PlacedPlate, source: Catalogue | ConeSearch
) -> tuple[Catalogue, Ints, Ints]:
    """Return a catalogue, its stars near the plate from the brightest, and the paired stars."""
    old, plane = placed.pairing, placed.layout.plane
    low, high = placed.standard.min(axis=0), placed.standard.max(axis=0)
    middle = plane.deproject((low + high) / 2)
    corners = plane.deproject(np.array([low, high, [low[0], high[1]], [high[0], low[1]]]))
    radius_rad = min(float(separation_rad(corners, middle).max()) + _MARGIN_RAD, np.pi)
    cone = Cone(placed.conditions.astrometric(middle), radius_rad)
    n_stars, taken = _STARS_PER_IMAGE * len(placed.standard), np.empty(0, dtype=int)

    if isinstance(source, Catalogue):
        catalogue, taken = (old.catalogue, old.found) if old else (source, taken)
    elif old and old.method == "pattern" and source.is_remote:
        catalogue, taken = old.catalogue, old.found
    else:
        catalogue = source.brightest([cone], n_stars, placed.exposure.year)
        if old:
            catalogue, taken = _with_paired_stars(catalogue, old, plane)
    near = np.flatnonzero(catalogue.stars.direction @ cone.centre > np.cos(radius_rad))
    near = near[np.argsort(catalogue.stars.magnitude[near], kind="stable")[:n_stars]]
    return catalogue, near, taken


def _with_paired_stars(
    fresh: Catalogue, old: Pairing, plane: TangentPlane
) -> tuple[Catalogue, Ints]:
    """Return a newly read catalogue with the indices of the stars that are paired already.

    If it lacks one of those stars, the pairing's own catalogue is returned, so no pair is lost.
    """
    if len(fresh.stars):
        ours, theirs = (np.nan_to_num(plane.project(s.direction)) for s in (old.stars, fresh.stars))
        distance, index = tree_of(as_complex(theirs)).query(ours)
        if distance.max(initial=0) < _SAME_STAR_RAD:
            return fresh, index
    return old.catalogue, old.found


def _likely_pairs(
    placed: PlacedPlate, standard: Floats, variance: Floats, is_taken: Bools
) -> tuple[Ints, Ints]:
    """Return the rows and the stars of the new pairs that are 99% certain.

    The stars are at `standard`, brightest first, with `variance` on one axis in rad². The odds that
    an image is a star's own are f N(d) / ((1 − f) ρ). N is the normal density at their separation
    d, ρ is the local density of images, and f is the share of the other stars of that brightness
    which have an image. Rival images and rival stars share the probability.
    """
    hull, tree = Hull.of(placed.standard), tree_of(as_complex(placed.standard))
    reach = np.sqrt(_MOST_CHI2 * (placed.variance.max() + variance.max()))
    low, high = tree.mins - reach, tree.maxes + reach
    stars = np.flatnonzero(~is_taken & np.all((standard > low) & (standard < high), axis=1))
    rows = tree.query(standard[stars], [1, 2][: tree.n])[1]
    total = placed.variance[rows] + variance[stars, None]
    chi2 = length(placed.standard[rows] - standard[stars, None]) ** 2 / total
    has_image = chi2.min(axis=1) < _MOST_CHI2
    if not has_image.any() or not hull.area:
        return stars[:0], stars[:0]
    stars, rows, total, chi2 = (values[has_image] for values in (stars, rows, total, chi2))
    density = local_density(tree, hull.area, rows[:, 0])
    ratio = np.exp(-chi2 / 2) / (2 * np.pi * total * density[:, None])

    classes = brightness_class(np.arange(len(standard)))
    is_counted = hull.contains(standard) | is_taken
    is_counted[stars] = True
    n_stars, own = np.bincount(classes, is_counted)[classes[stars]], classes[stars]
    shown, share = is_taken.astype(float), np.full(len(stars), 0.1)
    for _ in range(4):
        odds = ratio * (share / (1 - share))[:, None]
        shown[stars] = odds.sum(axis=1) / (1 + odds.sum(axis=1))
        others = np.bincount(classes, shown)[own] - shown[stars]
        share = np.minimum((others + 0.5) / n_stars, _MOST_SHOWN_SHARE)

    of_image = np.bincount(rows.ravel(), odds.ravel(), tree.n)[rows]
    probability = odds / (1 + odds.sum(axis=1, keepdims=True) + of_image - odds)
    which, nearest = np.nonzero((probability > _LEAST_PROBABILITY) & (chi2 < _MOST_CHI2))
    return rows[which, nearest], stars[which]
