"""The linking of placed plates into stars: by catalogue star, id, pattern tie and position."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from astroplate.arrays import Bools, Floats, Ints, length
from astroplate.motions.linking import (
    LARGE_PARALLAX_RAD,
    Links,
    Sightings,
    ids_as_keys,
    keys_of_names,
    link,
)
from astroplate.overlap.placement.placed_plate import PlacedPlate, Tie
from astroplate.settings.schema import MotionsSettings
from astroplate.units import ARCSEC, MAS

# Catalogue entries are one star if they agree this well with the same id, or with any ids.
_SAME_ID_RAD, _SAME_ENTRY_RAD = 3 * ARCSEC, 0.01 * MAS
_GROSS_RAD, _GROSS_SIGMAS = 20 * ARCSEC, 20
_SORTING_AXIS = np.sqrt([2, 3, 5]) / np.sqrt(10)  # It lies along no row of a regular grid.


def link_plates(
    placed: Sequence[PlacedPlate],
    ties: Sequence[Tie],
    motions: MotionsSettings,
    match_by: str,
) -> Links:
    """Link the images of all the plates into stars.

    A tie is a plate, some of its rows, another plate, and the rows that show the same stars there.
    Ids count first if they are names, then catalogue stars, and then ties. `match_by` is the
    setting match.by, and only under id is a named row kept from a link by position. A plate with
    no date is taken to be of the median date.
    """
    dated = [year for plate in placed if (year := plate.exposure.year) is not None]
    usual_year = float(np.median(dated)) if dated else 0.0
    plates = [_sightings(plate, usual_year) for plate in placed]
    measures, fastest_rad = [plate.exposure.measures for plate in placed], motions.fastest * MAS
    starts = np.cumsum([0, *map(len, plates)])  # The rows of all the plates are numbered in turn.

    key = np.full(starts[-1], -1, dtype=np.int32)
    if (ids := ids_as_keys(plates, measures, match_by, fastest_rad)) is not None:
        for k, own in enumerate(ids):
            if measures[k].has_ids:  # Row numbers name nothing on plates of different fields.
                key[starts[k] : starts[k + 1]] = own
    by_id, is_free = bool(np.any(key >= 0)), (key < 0) | (match_by != "id")
    del ids
    tied = [np.array([starts[a] + rows_a, starts[b] + rows_b]) for a, rows_a, b, rows_b in ties]
    for pairs in (*_catalogue_pairs(placed, starts), *([np.hstack(tied)] if tied else [])):
        key = _merged(key, pairs.astype(int), starts)

    if by_id:
        key = _without_far_keys(key, plates, fastest_rad)
    keys, free = np.split(key, starts[1:-1]), np.split(is_free, starts[1:-1])
    plates = [replace(p, key=k, is_free=f) for p, k, f in zip(plates, keys, free, strict=True)]
    return replace(link(plates, fastest_rad, LARGE_PARALLAX_RAD * motions.parallax), by_id=by_id)


def _without_far_keys(key: Ints, plates: list[Sightings], fastest_rad: float) -> Ints:
    """Return the keys without those whose rows are too far apart for one star, as after a mistake.

    Their rows are left to be linked by position.
    """
    rows = np.flatnonzero(key >= 0)
    direction = np.concatenate([plate.direction for plate in plates])[rows]
    variance = np.concatenate([plate.variance for plate in plates])[rows]
    of_key, of_key_variance = np.zeros((key.max() + 1, 3)), np.zeros(key.max() + 1)
    of_key[key[rows]], of_key_variance[key[rows]] = direction, variance
    allowed_rad = gross_distance_rad(variance + of_key_variance[key[rows]])
    allowed_rad += fastest_rad * np.ptp([plate.year for plate in plates])
    is_far = length(direction - of_key[key[rows]]) > allowed_rad
    return np.where(np.isin(key, key[rows[is_far]]), -1, key)


def gross_distance_rad(variance: Floats) -> Floats:
    """Return the distance beyond which two positions with this variance are of different stars."""
    return np.asarray(_GROSS_RAD + _GROSS_SIGMAS * np.sqrt(variance))


def _sightings(plate: PlacedPlate, usual_year: float) -> Sightings:
    measures, year = plate.exposure.measures, plate.exposure.year
    return Sightings(
        year=usual_year if year is None else year,
        direction=plate.direction,
        variance=plate.variance,
        magnitude=measures.points.magnitude,
        is_non_star=measures.is_non_star,
        key=np.broadcast_to(-1, len(measures)),
        is_free=np.broadcast_to(True, len(measures)),
    )


def _catalogue_pairs(placed: Sequence[PlacedPlate], starts: Ints) -> list[Ints]:
    """Return the pairs of rows, (2, n), that show one catalogue star: by id, and by position.

    An id alone proves nothing, since it may be a row number in one plate's own extract or list.
    """
    pairings = [(k, plate.pairing) for k, plate in enumerate(placed) if plate.pairing is not None]
    if not pairings:
        return []
    rows = np.concatenate([starts[k] + pairing.rows for k, pairing in pairings])
    direction = np.concatenate([pairing.stars.direction for _, pairing in pairings])
    name = np.concatenate(keys_of_names(pairing.stars.id for _, pairing in pairings))
    return [
        rows[_coincident(direction, name, _SAME_ID_RAD)],
        rows[_coincident(direction, np.zeros_like(name), _SAME_ENTRY_RAD)],
    ]


def _coincident(direction: Floats, name: Ints, tolerance_rad: float) -> Ints:
    """Return pairs of indices, (2, n), that chain together the entries of one name and place."""
    order = np.lexsort((np.sum(direction * _SORTING_AXIS, axis=1), name))
    a, b = order[:-1], order[1:]
    is_same = (name[a] == name[b]) & (name[a] >= 0)
    is_same &= length(direction[a] - direction[b]) < tolerance_rad
    return np.array([a[is_same], b[is_same]])


def _merged(key: Ints, pairs: Ints, starts: Ints) -> Ints:
    """Return the rows' keys, merged so that the two rows of each pair share one.

    A group that would have two rows on one plate holds a false pair. It keeps the keys that it had,
    and its other rows are left to be linked by position.
    """
    if not pairs.size:
        return key
    node, n_keys = key.copy(), int(key.max()) + 1
    is_fresh: Bools = np.zeros(len(key), dtype=bool)
    is_fresh[pairs[key[pairs] < 0]] = True
    n_nodes = n_keys + np.count_nonzero(is_fresh)
    node[is_fresh] = np.arange(n_keys, n_nodes)
    graph = coo_array((np.ones(pairs.shape[1], dtype=bool), tuple(node[pairs])), (n_nodes, n_nodes))
    n_groups, group = connected_components(graph, directed=False)

    is_false = np.zeros(n_groups, dtype=bool)
    for own in np.split(node, starts[1:-1]):
        groups = np.sort(group[own[own >= 0]])
        is_false[groups[1:][groups[1:] == groups[:-1]]] = True
    former = np.where(np.arange(n_nodes) < n_keys, n_groups + np.arange(n_nodes), -1)
    return np.append(np.where(is_false[group], former, group), -1).astype(np.int32)[node]
