"""The stars that two plates have in common, grown from their matching quads and then tested."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from astroplate.arrays import Bools, Complexes, Ints
from astroplate.errors import UntrustedError
from astroplate.overlap.placement.quads import LEAST_QUADS, ImageList
from astroplate.plate.matching.association import Paired, StarField
from astroplate.plate.matching.false_alarm import log10_chance
from astroplate.plate.matching.neighbours import local_density, tree_of
from astroplate.plate.matching.refine import RoughMap, grow
from astroplate.plate.matching.search import MOST_LOG10_CHANCE

_MOST_QUADS, _MOST_GUESSES = 100, 3
_AGREEMENT = 0.05  # in the logarithm of the scale, in radians of the turn, and in field radii
_GROWTH_IMAGES, _TESTED_PAIRS, _LEAST_PAIRS = 150, 30, 6
_SURELY_STARS = 1000  # Beyond this many images, a list may hold mostly noise.
# Hot pixels and dust on a scanner make a true pattern too, but it holds few of the images, and
# they have the same x and y on both plates.
_LEAST_SHARE, _LEAST_SHARE_IN_PLACE, _IN_PLACE_RADII = 0.2, 0.6, 2e-3


@dataclass(frozen=True)
class GrownMatch:
    """The points that two lists have in common, as indices into each."""

    first: Ints
    second: Ints
    log10_chance: float  # the false-alarm probability


def common_stars(a: ImageList, b: ImageList, hits: Ints, n_plates: int) -> tuple[Ints, Ints] | None:
    """Return the rows of two plates that show the same stars, or None if no match is certain.

    `hits` are their `matching_quads`. A match must have a false-alarm probability under 10⁻⁶ in a
    search of `n_plates` plates.
    """
    for guess in agreeing_quads(a, b, hits):
        with suppress(UntrustedError):
            match = grown(a.z, b.z, *seed_of(a, b, guess))
            if match and match.log10_chance + np.log10(n_plates) < MOST_LOG10_CHANCE:
                return a.rows[match.first], b.rows[match.second]
    return None


def agreeing_quads(a: ImageList, b: ImageList, hits: Ints) -> list[Ints]:
    """Return the few largest sets of quads that each imply one similarity between the plates."""
    hits = hits[:: len(hits) // _MOST_QUADS + 1]
    z, w = a.z[hits[:, 0]], b.z[hits[:, 1]]
    is_flipped = _is_flipped(z, w)
    z = np.where(is_flipped[:, None], z.conj(), z)
    factor = (w[:, 3] - w[:, 0]) / (z[:, 3] - z[:, 0])
    step = (z[:, 0] - z[:, :1]) * factor[:, None]
    size = np.abs(w[:, 3] - w[:, 0])[:, None]
    agrees = np.abs(w[:, :1] + step - w[:, 0]) < _AGREEMENT * (np.abs(step) + size)
    agrees &= np.abs(factor / factor[:, None] - 1) < _AGREEMENT
    agrees &= is_flipped == is_flipped[:, None]
    guesses: list[Ints] = []
    while len(guesses) < _MOST_GUESSES:
        members = agrees[np.argmax(agrees.sum(axis=1))].copy()
        if members.sum() < LEAST_QUADS:
            break
        # Two quads of the same four or five images are one coincidence.
        if len(np.unique(hits[members, 0])) > 5:
            guesses.append(hits[members])
        agrees[members] = agrees[:, members] = False
    return guesses


def _is_flipped(z: Complexes, w: Complexes) -> Bools:
    """Return whether each quad `w` is the mirror image of its quad `z`."""
    ours, theirs = (((c[:, 2] - c[:, 0]) / (c[:, 3] - c[:, 0])).imag for c in (z, w))
    return np.asarray((ours < 0) != (theirs < 0))


def seed_of(a: ImageList, b: ImageList, quads: Ints) -> tuple[Ints, bool]:
    """Return the pairs of corners of agreeing quads, (n, 2), and whether one list is mirrored."""
    pairs = np.unique(quads.transpose(0, 2, 1).reshape(-1, 2), axis=0)
    return pairs, bool(_is_flipped(a.z[quads[:1, 0]], b.z[quads[:1, 1]])[0])


def grown(a: Complexes, b: Complexes, seeds: Ints, flipped: bool) -> GrownMatch | None:
    """Extend some pairs over the whole overlap of two lists, which are in order of brightness.

    `seeds` are the first pairs, as indices into both lists. The result is None if the pairs stay
    too few, either in number or as a share of the sparser list's points in the overlap.
    """
    is_in_place = np.median(
        np.abs(a[seeds[:, 0]] - b[seeds[:, 1]])
    ) < _IN_PLACE_RADII * half_diagonal(a)

    # Both lists are brought to the axes of the first, by the similarity of the seeds.
    turned = b.conj() if flipped else b
    ours, theirs = a[seeds[:, 0]], turned[seeds[:, 1]]
    factor = np.vdot(theirs - theirs.mean(), ours) / np.sum(np.abs(theirs - theirs.mean()) ** 2)
    b_on_a = ours.mean() + factor * (turned - theirs.mean())
    a_on_b = theirs.mean() + (a - ours.mean()) / factor
    images = np.union1d(np.flatnonzero(_within(a_on_b, turned)), seeds[:, 0])
    stars = np.union1d(np.flatnonzero(_within(b_on_a, a)), seeds[:, 1])
    middle, radius = _middle(a[images]), half_diagonal(a[images])
    z, w = (a[images] - middle) / radius, (b_on_a[stars] - middle) / radius
    area = max(float(np.ptp(z.real) * np.ptp(z.imag)), 1e-3)
    field = StarField(w, np.zeros(len(w)), area)

    # The map grows on the bright images, at least down to the faintest of the seeds.
    start = Paired(np.searchsorted(images, seeds[:, 0]), np.searchsorted(stars, seeds[:, 1]))
    n = min(max(_GROWTH_IMAGES, int(1.3 * start.rows.max()) + 1), len(z))
    similar = RoughMap.similar(1, False)
    rough_map, paired = grow(similar, z[:n], np.arange(n), field, start, 0.0, is_sure=True)
    if n < len(z):
        paired = rough_map.pair(z, np.arange(len(z)), field)

    least_share = _LEAST_SHARE_IN_PLACE if is_in_place else _LEAST_SHARE
    n_fewer = min(len(z), len(w), _SURELY_STARS)
    if len(paired.rows) < max(_LEAST_PAIRS, least_share * n_fewer):
        return None
    rows, found = paired.rows[:_TESTED_PAIRS], paired.stars[:_TESTED_PAIRS]
    n_stars = min(len(w), 2 * int(found.max()) + 2)
    n_images = min(len(z), 2 * int(rows.max()) + 2)
    density = local_density(tree_of(w[:n_stars]), area, found)
    # The test counts the pairs of one list on which a pair of the other could be laid. The places
    # for the overlap are counted here.
    if n_images <= n_stars:
        chance = log10_chance(z[rows], w[found], density, n_images, len(b))
    else:
        density = local_density(tree_of(z[:n_images]), area, rows)
        chance = log10_chance(w[found], z[rows], density, n_stars, len(a))
    chance += float(np.log10(min(len(a), len(b))))
    return GrownMatch(images[paired.rows], stars[paired.stars], chance)


def _within(points: Complexes, field: Complexes) -> Bools:
    """Mark the points that lie in the rectangle round the points `field`."""
    offset = points - _middle(field)
    return np.asarray(
        (np.abs(offset.real) <= np.ptp(field.real) / 2)
        & (np.abs(offset.imag) <= np.ptp(field.imag) / 2)
    )


def _middle(z: Complexes) -> complex:
    return complex(z.real.min() + z.real.max(), z.imag.min() + z.imag.max()) / 2


def half_diagonal(z: Complexes) -> float:
    """Return half the diagonal of the rectangle round the points `z`."""
    return float(np.hypot(np.ptp(z.real), np.ptp(z.imag))) / 2
