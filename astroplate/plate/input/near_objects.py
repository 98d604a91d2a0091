"""The targets that are too near to be treated as stars: satellites and objects with a distance."""

import re
from dataclasses import dataclass

import numpy as np

from astroplate.arrays import Bools, Floats, or_zero
from astroplate.messages import Notes
from astroplate.sky.apparent import AU_KM
from astroplate.tables.columns import Columns
from astroplate.tables.headings import units

_SATELLITE = "satellite"
_FARTHEST_UNIT_KM = 2 * AU_KM
# A nearer object is inside the atmosphere, where our model of refraction does not hold.
_LEAST_DISTANCE_KM = 50


@dataclass(frozen=True)
class NearObjects:
    """Which rows are Earth satellites, and how far away each near object is."""

    is_satellite: Bools
    distance_km: Floats  # from the site; NaN where unknown
    distance_error_km: Floats

    @classmethod
    def of(
        cls, columns: Columns, is_target: Bools, targets: str | None, notes: Notes
    ) -> "NearObjects":
        """Read the marks and distances of the targets. `targets` is the setting plate.targets."""
        for word in _misspelt_satellite_marks(columns):
            notes.warn(f"'{word}' is not taken for an Earth satellite. If it is, write satellite.")
        is_satellite = marked_satellites(columns) | (targets == _SATELLITE)
        distance, error = (_kilometres(columns, name) for name in ("distance", "distance_error"))
        distance = np.where(is_target, distance, np.nan)
        complaint = (
            f"is under {_LEAST_DISTANCE_KM} km; head the column 'distance [au]' if it is in au"
        )
        columns.refuse(distance < _LEAST_DISTANCE_KM, "distance", complaint)
        return cls(is_satellite & is_target, distance, or_zero(error))


def marked_satellites(columns: Columns) -> Bools:
    """Return which rows the columns `role` and `kind` mark as Earth satellites."""
    marked = np.zeros(len(columns.table), dtype=bool)
    for name in (name for name in ("role", "kind") if name in columns):
        marked |= np.strings.lower(columns.text(name)) == _SATELLITE
    return marked


def _misspelt_satellite_marks(columns: Columns) -> list[str]:
    """Return the words under `role` and `kind` that look like a misspelling of "satellite".

    Users may write anything in these columns, so other words cause no warning.
    """
    marks = (columns.text(name).tolist() for name in ("role", "kind") if name in columns)
    words = {word.lower() for column in marks for word in column} - {_SATELLITE}
    return sorted(word for word in words if re.search(r"\bsat(\b|s\b|t?el)", word))


def _kilometres(columns: Columns, name: str) -> Floats:
    """Return a column of distances in km. An unknown unit raises `InputError`.

    A distance in parsecs, or an angular distance, is not that of a near object, and gives NaN.
    """
    declared = (columns.unit(which) for which in (name, "distance") if which in columns)
    unit = next(filter(None, declared), "km")
    if name in columns and not units.is_known_unit(unit):
        raise columns.unknown_unit(name, "km, m, au")
    size_km = units.size_of(unit, units.LENGTH) or np.inf
    return columns.numbers(name) * (size_km if size_km < _FARTHEST_UNIT_KM else np.nan)
