"""The steps that link the plates, one after another, into objects."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from astroplate.arrays import Array, Floats, Ints
from astroplate.motions.linking.fast import with_fast_stars
from astroplate.motions.linking.fields import joining_order, neighbours_of
from astroplate.motions.linking.keys import compact_keys
from astroplate.motions.linking.links import Links
from astroplate.motions.linking.magnitudes import MagnitudeScale
from astroplate.motions.linking.positions import RunningTracks, candidate_pairs, make_room
from astroplate.motions.linking.sightings import Sightings

_LIKELY, _SECURE = 0.5, 0.95  # the probabilities to accept a link, and not to flag it
_MARGIN_SPACINGS = 3.0  # No link is likely across this many times the spacing of the images.


def link(plates: Sequence[Sightings], fastest_rad: float, floor_rad: float) -> Links:
    """Link the images of all the plates into objects, including those that are seen only once.

    `fastest_rad` is the largest yearly motion, and `floor_rad` allows for other shifts such as
    parallax. A row is left out only if it has no position or no variance. A key that occurs twice
    on a plate is ignored on that plate.
    """
    usable = [plate.usable() for plate in plates]
    filled = [plate for plate in usable if len(plate)]
    links = Links([], np.zeros(0, dtype=bool), np.zeros(0, dtype=bool), [], 0.0, False)
    if filled:
        links = with_fast_stars(_link_in_turn(filled, fastest_rad, floor_rad), filled, fastest_rad)
    return replace(
        links,
        objects=_for_every_row(links.objects, plates, -1),
        magnitudes=_for_every_row(links.magnitudes, plates, np.nan),
        by_id=not all(plate.is_free.all() for plate in plates),
    )


def _for_every_row(values: list[Array], plates: Sequence[Sightings], blank: float) -> list[Array]:
    """Spread the values of the usable rows, of the plates that have any, over all the rows."""
    given, spread = iter(values), []
    for plate in plates:
        own = next(given) if plate.is_usable.any() else np.full(0, blank)
        spread.append(own if len(own) == len(plate) else np.full(len(plate), blank))
        if len(own) < len(plate):
            spread[-1][plate.is_usable] = own
    return spread


def _link_in_turn(plates: list[Sightings], fastest_rad: float, floor_rad: float) -> Links:
    """Link each plate to the objects of the plates before it.

    Secure links by position alone put the plate's magnitudes on the common scale. The links are
    then made again from position and magnitude together.
    """
    years, footprints = np.array([p.year for p in plates]), [p.footprint for p in plates]
    spacings = np.array([footprint.spacing_rad for footprint in footprints])
    margins = fastest_rad * np.ptp(years) + _MARGIN_SPACINGS * spacings
    neighbours = neighbours_of(footprints, margins)
    keyed, tracks, scale = _KeyedObjects(plates), RunningTracks(), MagnitudeScale()
    objects: list[Ints] = [np.zeros(0, dtype=int)] * len(plates)
    magnitudes: list[Floats | None] = [None] * len(plates)
    begun = np.zeros((len(plates), 2), dtype=int)  # the range of the objects that each plate began
    is_doubtful, n_objects, has_scale = np.zeros(0, dtype=bool), 0, False

    for k, begins_group in joining_order(footprints, neighbours, years):
        plate, (own, is_open) = plates[k], keyed.look_up(k)
        near = _ranges(begun[neighbours[k]])
        near = near[footprints[k].is_near(tracks.mean.take(near, axis=0)[:, 1:], margins[k])]
        near = near[~np.isin(near, own[own >= 0], assume_unique=True)]
        pairs = candidate_pairs(tracks, near, plate, np.flatnonzero(is_open), floor_rad)

        has_scale &= not begins_group
        if has_scale:
            secure, is_secure = own.copy(), pairs.probabilities() > _SECURE
            secure[pairs.rows[is_secure]] = pairs.objects[is_secure]
            rows = np.flatnonzero(secure >= 0)
            rows = rows[np.argsort(secure[rows])]
            scaled = scale.rescaled(plate.magnitude, rows, secure[rows])
        else:
            scaled = None if np.isnan(plate.magnitude).all() else plate.magnitude
        magnitude = np.full(len(plate), np.nan) if scaled is None else scaled

        probability = pairs.probabilities(scale.odds(pairs.objects, magnitude[pairs.rows]))
        is_likely = probability > _LIKELY
        own[pairs.rows[is_likely]] = pairs.objects[is_likely]
        is_doubtful[pairs.objects[is_likely & (probability < _SECURE)]] = True
        begun[k] = n_objects, n_objects + np.count_nonzero(own < 0)
        own[own < 0], n_objects = np.arange(*begun[k]), int(begun[k, 1])

        objects[k], magnitudes[k] = own, scaled
        make_room(n_objects, is_doubtful)
        keyed.record(k, own)
        tracks.add(own, plate)
        scale.add(own, magnitude, defines_scale=not has_scale)
        has_scale |= scaled is not None

    keyed.settle(objects)
    tied = scale.tie_the_rest(magnitudes, [p.magnitude for p in plates], objects, neighbours)
    is_fast = np.zeros(n_objects, dtype=bool)
    return Links(objects, is_doubtful[:n_objects], is_fast, tied, scale.sigma, False)


def _ranges(limits: Ints) -> Ints:
    """Return the numbers of several ranges, (n, 2), one range after another."""
    sizes = limits[:, 1] - limits[:, 0]
    return np.repeat(limits[:, 1] - np.cumsum(sizes), sizes) + np.arange(sizes.sum())


class _KeyedObjects:
    """The object of each key that has been met.

    Links by position may give one object several keys, as when two pairs of plates were tied
    separately. If two of those keys then turn up on one plate, the link was false, and the key that
    came later leaves with all its rows.
    """

    def __init__(self, plates: list[Sightings]) -> None:
        self._plates = plates
        self._keys, n_keys = compact_keys(plates)
        self._object = np.full(n_keys + 1, -1)  # The last entry serves the rows with no key.
        self._turn = np.zeros(n_keys + 1, dtype=np.int32)  # when each key was met
        self._n_turns = 0

    def look_up(self, k: int) -> tuple[Ints, Array]:
        """Return the object of each row of plate k or −1, and which rows may go by position."""
        key = self._keys[k]
        objects = self._object[key]
        is_open = (objects < 0) & self._plates[k].is_free
        rows = np.flatnonzero(objects >= 0)
        rows = rows[np.lexsort((self._turn[key[rows]], objects[rows]))]
        objects[rows[1:][np.diff(objects[rows]) == 0]] = -1
        return objects, is_open

    def record(self, k: int, objects: Ints) -> None:
        """Note the objects of the keys of plate k."""
        key, self._n_turns = self._keys[k], self._n_turns + 1
        is_new = (key >= 0) & (self._object[key] != objects)
        self._object[key[is_new]], self._turn[key[is_new]] = objects[is_new], self._n_turns

    def settle(self, objects: list[Ints]) -> None:
        """Give every row that has a key the final object of that key, in place."""
        for key, own in zip(self._keys, objects, strict=True):
            own[key >= 0] = self._object[key[key >= 0]]
