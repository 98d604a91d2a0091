"""The satellites and other near objects among the rows of a table, and the times of the rows."""

from dataclasses import replace

import numpy as np

from astroplate.arrays import Floats, normalised
from astroplate.messages import Notes
from astroplate.notation.times import CLOCK_RESOLUTION_DAYS
from astroplate.plate.input.exposures import row_times
from astroplate.plate.input.near_objects import NearObjects, marked_satellites
from astroplate.plate.locating.parts import RowParts
from astroplate.plate.reduction.positions import Positions
from astroplate.plate.reduction.satellites import correct_near_objects
from astroplate.plate.solutions.exposure_solution import ExposureSolution
from astroplate.settings import Settings
from astroplate.tables.columns import Columns

_ROUNDS = 3  # Each leaves 10⁻⁴ of a correction, which is at most about 20″.


def near_objects(
    parts: RowParts, settings: Settings, notes: Notes, *, only_satellites: bool = False
) -> NearObjects:
    """Return the near objects that a table marks, or that an earlier result flags."""
    columns, targets = parts.columns, settings.plate.targets
    is_flagged, is_target = parts.flagged("satellite"), np.ones(len(columns.table), dtype=bool)
    if "role" in columns:
        is_target = ~np.isin(np.strings.lower(columns.text("role")), ("reference", "rejected"))
    is_satellite = is_target & (is_flagged | marked_satellites(columns) | (targets == "satellite"))
    if parts.solution.document["settings"].get("plate.targets") and not is_satellite.any():
        notes.warn(
            "the plate's targets were reduced as satellites, but these rows are taken as stars, "
            "which makes a difference of up to 20″. For satellites, set plate.targets to satellite."
        )
    if only_satellites and not is_satellite.any():
        return NearObjects(is_satellite, *np.full((2, len(is_satellite)), np.nan))
    near = NearObjects.of(columns, is_satellite if only_satellites else is_target, targets, notes)
    return replace(near, is_satellite=is_satellite)


def row_jd(columns: Columns, part: ExposureSolution) -> tuple[Floats, Floats]:
    """Return each row's Julian date if its time of day is known, and the date that it states."""
    own_jd, resolution_days = row_times(columns, part.time)
    usual = part.time.jd if part.time and part.time.has_time_of_day else np.nan
    precise = np.where(resolution_days < CLOCK_RESOLUTION_DAYS, own_jd, np.nan)
    return np.where(np.isnan(own_jd), usual, precise), own_jd


def among_the_stars(
    direction: Floats, near: NearObjects, jd: Floats, part: ExposureSolution, notes: Notes
) -> Floats:
    """Return the directions of the stars on which near objects in these directions are seen."""
    guess, exact = direction, np.zeros((len(direction), 2, 2))
    for _ in range(_ROUNDS):
        positions = Positions(guess, exact, exact)
        found = correct_near_objects(positions, near, jd, part.settings, part.conditions, notes)[0]
        guess = normalised(guess + direction - found.direction)
    return guess
