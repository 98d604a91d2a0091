"""The pairing of a plate's rows with catalogue stars by id."""

import math
from itertools import repeat

import numpy as np

from astroplate.arrays import Array, Bools, Floats, Ints, inverse, length, rms
from astroplate.catalogs.catalogue import Catalogue
from astroplate.catalogs.gaia_releases import release_in, share_ids
from astroplate.errors import InputError, UntrustedError
from astroplate.plate.models.linear_solution import fit_affine, is_collinear
from astroplate.sky.projection import EQUIDISTANT, TangentPlane
from astroplate.sky.sphere import median_direction
from astroplate.solver import Rejection

_LONGEST_RUNNING_NUMBER = 3  # times the number of rows
_MOST_RELATIVE_RMS = 0.2  # in radii of the field; a linear map leaves this much on the widest lens
_MOST_FALSE_ALARM = 1e-4


def pair_by_id(ids: Array, catalogue: Catalogue) -> tuple[Ints, Ints]:
    """Return the rows whose ids are in the catalogue, and the indices of their stars.

    Raises `InputError` if one of these ids belongs to two stars at different positions.
    """
    last, direction = catalogue.index, catalogue.stars.direction
    names, is_number = ids.tolist(), np.strings.isdecimal(ids)
    for row in np.flatnonzero(~is_number).tolist():
        names[row] = catalogue.bare(names[row])
    found = np.fromiter(map(last.get, names, repeat(-1)), int, len(names))
    # A catalogue may mix the names of Gaia's releases, whose equal numbers are not one star.
    for row in np.flatnonzero((found >= 0) & ~is_number).tolist():
        wanted_release, release = release_in(ids[row]), release_in(catalogue.stars.id[found[row]])
        if wanted_release and release and not share_ids(wanted_release, release):
            found[row] = -1
    rows = np.flatnonzero(found >= 0)
    if len(last) < len(direction):
        wanted = {names[row] for row in rows.tolist()}
        for index, name in enumerate(map(catalogue.bare, catalogue.stars.id.tolist())):
            if name in wanted and np.any(direction[index] != direction[last[name]]):
                raise InputError(
                    f"{catalogue.table.where(catalogue.rows[index])}: the id '{name}' belongs to "
                    "two stars. Keep one, or set match.by to pattern."
                )
    return rows, found[rows]


def ids_of_other_releases(ids: Array, heading: str, catalogue: Catalogue) -> tuple[Bools, str]:
    """Return which ids are from another Gaia release than the catalogue, and a sentence on them.

    An id states its release by a prefix, or else by the `heading` of its column.
    """
    is_other = np.zeros(len(ids), dtype=bool)
    own = release_in(" ".join([*catalogue.stars.id[:1].tolist(), catalogue.survey or ""]))
    if not own:
        return is_other, ""
    of_column = release_in(heading)
    stated = [of_column if name.isdecimal() else release_in(name) for name in ids.tolist()]
    others = sorted(name for name in set(stated) if name and not share_ids(name, own))
    if others:
        is_other[:] = [release in others for release in stated]
        listed_names = {name for name in catalogue.stars.id.tolist() if not name.isdecimal()}
        is_other &= [name not in listed_names for name in ids.tolist()]
    return is_other, (
        f"{is_other.sum()} of the plate's ids are from {' and '.join(others)}, and may belong to "
        f"other stars in {own}."
    )


def catalogue_names_among(ids: Array, catalogue: Catalogue) -> list[str]:
    """Return the ids that have the form of this catalogue's names, such as 'HIP 123'."""
    pattern = catalogue.naming
    return [name for name in ids.tolist() if name[:1].isalpha() and pattern.fullmatch(name)]


def look_like_running_numbers(ids: Array, n_rows: int) -> bool:
    """Return whether all the ids are integers small enough to be row numbers of the plate."""
    limit = _LONGEST_RUNNING_NUMBER * n_rows + 10
    return all(name.isdecimal() and int(name) <= limit for name in ids.tolist())


def pairs_agree(xy: Floats, direction: Floats) -> bool:
    """Return whether one linear map fits these pairs far better than it would fit random pairs.

    The result is False for fewer than four pairs, and for images on one line.
    """
    if len(xy) < 4 or is_collinear(xy):
        return False
    standard = TangentPlane(median_direction(direction), EQUIDISTANT).project(direction)
    try:
        affine = fit_affine(xy, standard, Rejection())
    except UntrustedError:
        return False
    n, k = len(xy), int(affine.kept.sum())
    residuals = length((standard - affine(xy))[affine.kept] @ inverse(affine.jacobian).T)
    radius = rms(xy[affine.kept] - xy[affine.kept].mean(axis=0))
    relative_rms = max(float(np.sqrt(np.sum(residuals**2) / (k - 3))) / radius, 1e-12)
    # Three stars define the map. Each further star falls this near by accident with a probability
    # of relative_rms².
    log_choices = math.lgamma(n + 1) - math.lgamma(k + 1) - math.lgamma(n - k + 1)
    log_false_alarm = log_choices + 2 * (k - 3) * math.log(relative_rms)
    return relative_rms < _MOST_RELATIVE_RMS and log_false_alarm < math.log(_MOST_FALSE_ALARM)
