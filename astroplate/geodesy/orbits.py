"""The satellite's geocentric position for each observation, from the table or from TLEs."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from astroplate.arrays import (
    Floats,
    Ints,
    RowWise,
    apply,
    diagonal_matrices,
    has_nan,
    propagate,
    transposed,
)
from astroplate.errors import InputError, count, listed
from astroplate.geodesy.earth import SEMI_AXES_M, EarthFixedFrame
from astroplate.geodesy.elements import ElementSet, name_key, read_elements
from astroplate.geodesy.observations import (
    SatelliteObservations,
    frame_of,
    stated_errors,
    warn_of_rows,
)
from astroplate.messages import Notes
from astroplate.settings import Settings
from astroplate.settings.geodesy import StationSettings
from astroplate.sky import frames
from astroplate.sky.sphere import east_north, to_direction
from astroplate.tables import Passport
from astroplate.tables.columns import Columns
from astroplate.tables.headings import units
from astroplate.units import DAYS_PER_YEAR, J2000_JD

GEOCENTRIC = ("ra_geocentric", "dec_geocentric", "distance_geocentric")

# These errors of a TLE are assumed, because a TLE states none.
_TLE_ERROR_M = 600.0  # on each axis, which makes a kilometre in space
_DEEP_SPACE_FACTOR = 3  # for a period over 225 minutes
_ALONG_TRACK_FACTOR, _ALONG_TRACK_GROWTH_PER_DAY = 2, 3  # in units of the error on one axis
_OLD_DAYS = 3
_FARTHEST_M = 6e9  # Any distance in metres that is read as km is larger than this.


@dataclass(frozen=True)
class SatelliteStates(RowWise):
    """The satellite of each observation, on Earth-fixed axes.

    A tabulated position is the one at which the light left the satellite. It has a velocity of
    zero, so that neither the light time nor an error of the time moves it.
    """

    position_m: Floats  # (n, 3); NaN if it is not known
    velocity_m_s: Floats  # (n, 3), relative to axes that do not rotate
    covariance_m2: Floats  # (n, 3, 3), of the errors that are independent from row to row
    orbit: Ints  # Rows with one number have the same orbit, and so share its errors.
    orbit_error_m: Floats  # on each axis
    along_track_error_m: Floats  # a further error along the velocity


def tabulated_states(
    columns: Columns,
    observed: SatelliteObservations,
    earth: EarthFixedFrame,
    settings: Settings,
    notes: Notes,
) -> SatelliteStates:
    """Return the positions that the geocentric columns of the table give."""
    if missing := [name for name in GEOCENTRIC if name not in columns]:
        raise InputError(
            f"{columns.table.source} does not say where the satellite was: it has no column "
            f"{' or '.join(missing)}. Add the geocentric position, or give --tle."
        )
    own = Columns(columns.table[observed.row], columns.passport, columns.spellings)
    # Under the names ra and dec, the columns are read in every notation of a position.
    renamed = Passport(
        columns={name: own.headings[f"{name}_geocentric"] for name in ("ra", "dec")},
        units={name: own.unit(f"{name}_geocentric") for name in ("ra", "dec")},
    )
    ra_rad, dec_rad = Columns(own.table, renamed, {}).positions_rad()
    radius_m = own.in_unit("distance_geocentric", units.LENGTH, "km") * 1000
    own.refuse(
        radius_m < SEMI_AXES_M[2], "distance_geocentric", "is inside the Earth; give it in km"
    )
    own.refuse(
        radius_m > _FARTHEST_M, "distance_geocentric", "is too far for a satellite; give it in km"
    )
    if np.any(is_ranged := ~np.isnan(observed.range_m + radius_m)):
        is_far = observed.range_m > 2 * radius_m
        if is_far[is_ranged].all():  # A few such rows are only outliers.
            own.refuse(is_far, "distance", "is far beyond distance_geocentric; give it in km")
    errors = {
        "ra": own.angles_rad("ra_geocentric_error", "mas", np.cos(dec_rad)) * radius_m,
        "dec": own.angles_rad("dec_geocentric_error", "mas") * radius_m,
        "distance": own.errors_in_unit("distance_geocentric", units.LENGTH, "km") * 1000,
    }
    sigma_m = np.nan_to_num(
        [stated_errors(own, f"{name}_geocentric_error", error) for name, error in errors.items()]
    ).T
    if not sigma_m.any() and settings.station.orbit_error is None:
        notes.inform("The satellite's positions are taken as exact, as --orbit-error is not given.")

    is_blank = np.isnan(ra_rad + radius_m)
    if is_blank.all():
        raise InputError(
            f"{columns.table.source}: no satellite has a geocentric position. Fill in "
            f"{listed(GEOCENTRIC)}, or give --tle."
        )
    warn_of_rows(columns, observed.row[is_blank], "with no geocentric position", notes)
    frame, n = frame_of(columns, settings), len(observed)
    direction = to_direction(np.nan_to_num(ra_rad), np.nan_to_num(dec_rad))
    icrs = frames.to_icrs(direction, frame, 2000 + observed.day / DAYS_PER_YEAR)
    axes = np.concatenate([east_north(direction), direction[:, None]], axis=1)
    to_fixed = earth.from_icrs @ transposed(axes @ frames.rotation_from_icrs(frame))
    # An id may label the row and not the satellite, so only repeated names tell orbits apart.
    _, orbit, n_rows = np.unique(observed.name, return_inverse=True, return_counts=True)
    return SatelliteStates(
        apply(earth.from_icrs, icrs) * np.where(is_blank, np.nan, radius_m)[:, None],
        np.zeros((n, 3)),
        propagate(to_fixed, diagonal_matrices(sigma_m**2)),
        np.where(n_rows[orbit] > 1, orbit, -1),
        np.full(n, settings.station.orbit_error or 0.0),
        np.zeros(n),
    )


def propagated_states(
    columns: Columns,
    observed: SatelliteObservations,
    earth: EarthFixedFrame,
    settings: StationSettings,
    notes: Notes,
) -> SatelliteStates:
    """Return the states that SGP4 gives from the TLE whose epoch is nearest to each row's time."""
    sets, n = read_elements(str(settings.tle), notes), len(observed)
    chosen = _choose_sets(sets, observed, settings, notes)
    age_days = np.abs(observed.day - np.array([elements.epoch_day for elements in sets])[chosen])
    teme_km, is_deep = np.full((2, n, 3), np.nan), np.zeros(n, dtype=bool)
    for index in set(chosen.tolist()) - {-1}:
        rows, model = np.flatnonzero(chosen == index), sets[index].model
        status, *state = model.sgp4_array(np.full(len(rows), J2000_JD), observed.day[rows])
        teme_km[:, rows] = np.where(status[:, None] == 0, state, np.nan)
        is_deep[rows] = model.method == "d"

    is_stale = (chosen >= 0) & (age_days > settings.max_age)
    has_failed = (chosen >= 0) & ~is_stale & has_nan(teme_km[0])
    is_usable = (chosen >= 0) & ~is_stale & ~has_failed
    if is_stale.any() and not is_usable.any():
        raise InputError(
            f"{settings.tle}: the nearest epoch is {age_days[is_stale].min():.0f} days from the "
            "observations. Give a TLE of their date, or raise station.max_age."
        )
    if not is_usable.any():
        raise InputError(
            f"{settings.tle}: SGP4 fails at the times of the observations, as it does if the "
            "satellite has decayed. Give a TLE of their date."
        )
    for rows_left_out, reason in (
        (chosen < 0, f"whose satellite is not in {settings.tle}"),
        (is_stale, f"with no TLE within {settings.max_age:g} days"),
        (has_failed, "for which SGP4 fails"),
    ):
        warn_of_rows(columns, observed.row[rows_left_out], reason, notes)
    _describe(len(set(chosen[is_usable].tolist())), float(age_days[is_usable].max()), notes)

    error_m = _TLE_ERROR_M * np.where(is_deep, _DEEP_SPACE_FACTOR, 1.0)
    if settings.orbit_error is not None:
        error_m[:] = settings.orbit_error
    teme_km[:, ~is_usable] = np.nan
    return SatelliteStates(
        apply(earth.from_teme, teme_km[0]) * 1000,
        apply(earth.from_teme, teme_km[1]) * 1000,
        np.zeros((n, 3, 3)),
        chosen,
        error_m,
        error_m * np.hypot(_ALONG_TRACK_FACTOR, _ALONG_TRACK_GROWTH_PER_DAY * age_days),
    )


def _describe(n_sets: int, oldest_days: float, notes: Notes) -> None:
    notes.inform(
        f"The orbits come from {count(n_sets, 'TLE')}, at most {oldest_days:.1f} days from the "
        "epoch. A TLE limits the result to about a kilometre; the errors include this."
    )
    if oldest_days > _OLD_DAYS:
        notes.warn(
            f"a TLE is used {oldest_days:.0f} days from its epoch, where drag or a manoeuvre can "
            "exceed the errors that are assumed. Give a TLE of the date of the observations."
        )


def _choose_sets(
    sets: list[ElementSet], observed: SatelliteObservations, settings: StationSettings, notes: Notes
) -> Ints:
    """Return the index of each row's element set, or -1 if the row's satellite has none."""
    numbers_by_key, sets_by_number = defaultdict(set), defaultdict(list)
    for index, elements in enumerate(sets):
        sets_by_number[elements.number].append(index)
        for key in elements.keys:
            numbers_by_key[key].add(elements.number)
    names = np.array([settings.satellite or name for name in observed.name.tolist()])
    found = {name: numbers_by_key[name_key(name)] for name in dict.fromkeys(names.tolist())}
    if not any(found.values()):
        known = listed(dict.fromkeys(f"{s.number} {s.name}".strip() for s in sets), 4)
        if len(sets_by_number) > 1 or settings.satellite:
            wanted = f"none is named '{names[0]}'" if names[0] else "the table names none"
            raise InputError(
                f"{settings.tle} has the satellites {known}, and {wanted}. Give the number or the "
                "name in a column satellite, or with --satellite."
            )
        notes.inform(f"Every row is taken to be {known}, the only satellite in {settings.tle}.")
        found = {name: set(sets_by_number) for name in found}

    chosen = np.full(len(observed), -1)
    for name, numbers in found.items():
        if len(numbers) > 1:
            raise InputError(
                f"{settings.tle}: '{name}' is the name of the satellites "
                f"{listed(sorted(numbers), 4)}. Give the number instead."
            )
        for number in numbers:
            # In reverse, so that a later set with the same epoch, which is a correction, wins.
            indices, rows = np.array(sets_by_number[number][::-1]), names == name
            epochs = np.array([sets[index].epoch_day for index in indices])
            chosen[rows] = indices[np.abs(observed.day[rows, None] - epochs).argmin(axis=1)]
    return chosen
