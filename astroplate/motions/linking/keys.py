"""The keys that tie rows of different plates by name, and the test of whether ids are names."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from astroplate.arrays import Array, Ints, length
from astroplate.motions.linking.fields import is_covered, neighbours_of
from astroplate.motions.linking.sightings import Sightings
from astroplate.notation.names import plain_names
from astroplate.plate.input.measurements import Measurements

_AGREEING_SHARE, _POSITION_SIGMAS = 0.8, 5.0


def keys_of_names(names: Iterable[Array]) -> list[Ints]:
    """Return a key for each row of each plate: equal for equal texts, and −1 for a blank."""
    known: dict[str, int] = {"": -1}
    return [
        np.array([known.setdefault(name, len(known) - 1) for name in own.tolist()], dtype=np.int32)
        for own in names
    ]


def ids_as_keys(
    plates: Sequence[Sightings], measures: Sequence[Measurements], match_by: str, fastest_rad: float
) -> list[Ints] | None:
    """Return the keys of the rows' ids, or None if the rows are not to be linked by id.

    `match_by` is the setting match.by. Under auto, ids are used if they prove to be names.
    """
    if match_by == "pattern" or (match_by == "auto" and not all(m.has_ids for m in measures)):
        return None
    keys = keys_of_names(plain_names(own.id) for own in measures)
    keyed = [replace(plate, key=key) for plate, key in zip(plates, keys, strict=True)]
    return keys if match_by == "id" or keys_are_names(keyed, fastest_rad) else None


def keys_are_names(plates: Sequence[Sightings], fastest_rad: float) -> bool:
    """Return whether equal keys lie at nearly equal positions, which running numbers do not.

    Each row is compared with the first row that has its key. Plates that overlap must also share
    keys, directly or through other plates, or else they name their stars in different ways.
    """
    plates = [usable for plate in plates if len(usable := plate.usable())]
    keys, n_keys = compact_keys(plates)
    home, direction = np.full(n_keys, -1), np.empty((n_keys, 3))
    years, spacing, largest_variance = (
        np.array([plate.year for plate in plates]),
        np.zeros(len(plates)),
        np.array([plate.variance.max() for plate in plates]),
    )
    group = np.arange(len(plates))  # of the plates that share keys
    for k, (plate, key) in enumerate(zip(plates, keys, strict=True)):
        spacing[k], rows = plate.footprint.spacing_rad, np.flatnonzero(key >= 0)
        old, new = rows[home[key[rows]] >= 0], rows[home[key[rows]] < 0]
        home[key[new]], direction[key[new]] = k, plate.direction[new]
        if len(old):
            other = home[key[old]]
            sigma = np.sqrt(np.maximum(largest_variance[k], largest_variance[other]))
            allowed = fastest_rad * np.abs(plate.year - years[other]) + _POSITION_SIGMAS * sigma
            apart = length(plate.direction[old] - direction[key[old]])
            if np.mean(apart < np.minimum(allowed, spacing[other] / 4)) < _AGREEING_SHARE:
                return False
            group[np.isin(group, group[np.unique(other)])] = k
    n_groups = len(np.unique(group))
    return n_groups < len(plates) and (n_groups == 1 or not _groups_overlap(plates, group))


def compact_keys(plates: Sequence[Sightings]) -> tuple[list[Ints], int]:
    """Return the plates' keys as numbers that can index an array, and the length of that array."""
    keys = [plate.key for plate in plates]
    n_keys = max((int(key.max(initial=-1)) for key in keys), default=-1) + 1
    if n_keys <= sum(map(len, keys)):
        return keys, n_keys
    used = np.unique(np.concatenate([key[key >= 0] for key in keys]))
    return [np.where(key >= 0, np.searchsorted(used, key), -1) for key in keys], len(used)


def _groups_overlap(plates: Sequence[Sightings], group: Ints) -> bool:
    """Return whether any plate has images within a plate of another group."""
    footprints = [plate.footprint for plate in plates]
    for k, near in enumerate(neighbours_of(footprints, np.zeros(len(plates)))):
        others = [footprints[other] for other in near[group[near] != group[k]]]
        if others and is_covered(plates[k].direction, others).any():
            return True
    return False
