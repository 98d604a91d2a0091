"""Corrections for Earth satellites and other near objects, and their geocentric positions."""

from dataclasses import dataclass, replace

import numpy as np

from astroplate.arrays import Bools, Floats, diagonal, length, normalised, outer, propagate
from astroplate.errors import InputError
from astroplate.messages import Notes
from astroplate.notation.times import Moment
from astroplate.plate.input.near_objects import NearObjects
from astroplate.plate.input.observing_conditions import ObservingConditions, observer_at
from astroplate.plate.reduction.positions import Positions
from astroplate.settings import Settings
from astroplate.sky import frames
from astroplate.sky.apparent import comoving_with_earth
from astroplate.sky.sphere import east_north


@dataclass(frozen=True)
class GeocentricPositions:
    """Near objects as seen from the Earth's centre, in the output frame."""

    rows: Bools  # marks the rows of the plate that have a distance
    direction: Floats  # (m, 3), for the marked rows only
    sigma_rad: Floats  # (m, 2), east and north
    distance_km: Floats


def correct_near_objects(
    positions: Positions,
    near: NearObjects,
    jd: Floats,
    settings: Settings,
    conditions: ObservingConditions,
    notes: Notes,
) -> tuple[Positions, GeocentricPositions | None]:
    """Return the positions with near objects corrected, and their geocentric positions if any.

    A satellite moves with the Earth, so the annual aberration that the reduction removed is put
    back. An object with a known distance is also corrected for parallactic refraction. `jd` is the
    time of each row, and `settings` give the site and the weather.
    """
    has_distance = ~np.isnan(near.distance_km)
    if np.any(near.is_satellite & np.isnan(jd)):
        raise InputError(
            "a satellite needs its time of day, to undo the annual aberration. Give --time "
            "like 1984-09-20T21:14:07.250, or a time column."
        )
    if has_distance.any() and (conditions.observer is None or np.isnan(jd[has_distance]).any()):
        notes.warn(
            "the distances were not used, because they need a site and a time of day. Give both."
        )
        has_distance[:] = False
    _note_satellites(near.is_satellite, has_distance, notes)
    is_near = near.is_satellite | has_distance
    if not is_near.any():
        return positions, None

    frame, year = conditions.output_frame, conditions.frame_year
    site, weather = settings.site, settings.weather
    direction, geocentric_km = positions.direction.copy(), np.full((len(jd), 3), np.nan)
    for when in set(jd[is_near].tolist()):
        rows = (jd == when) & is_near
        icrs, distance_km = frames.to_icrs(direction[rows], frame, year), near.distance_km[rows]
        observer = observer_at(site, weather, Moment(when)) if has_distance.any() else None
        if observer:
            icrs = observer.nearer(icrs, np.nan_to_num(distance_km, nan=np.inf))
        icrs = np.where(near.is_satellite[rows, None], comoving_with_earth(icrs, when), icrs)
        direction[rows] = frames.from_icrs(icrs, frame, year)
        if observer:
            geocentric_km[rows] = distance_km[:, None] * icrs + observer.geocentric_km
    positions = replace(positions, direction=direction)
    if not has_distance.any():
        return positions, None
    return positions, _geocentric(positions, near, geocentric_km, conditions)


def _note_satellites(is_satellite: Bools, has_distance: Bools, notes: Notes) -> None:
    """Tell the user which corrections the satellites did and did not get."""
    if is_satellite.any():
        notes.inform(
            "Satellites move with the Earth, so their positions are corrected for the stars' "
            "annual aberration."
        )
    if np.any(is_satellite & ~has_distance):
        notes.inform(
            "A satellite with no distance is not corrected for parallactic refraction. At 45° from "
            "the zenith, that is 0.7″ at 1000 km and 0.02″ at the geostationary orbit."
        )


def _geocentric(
    positions: Positions, near: NearObjects, vectors_km: Floats, conditions: ObservingConditions
) -> GeocentricPositions:
    """Turn geocentric ICRS vectors into directions with errors (Kiselev 1989, 2.37).

    The errors include the error of the distance, which acts along the line of sight from the site.
    """
    rows = ~np.isnan(vectors_km[:, 0])
    seen, radius_km = positions.direction[rows], length(vectors_km[rows])
    direction = frames.from_icrs(
        normalised(vectors_km[rows]), conditions.output_frame, conditions.frame_year
    )
    across = east_north(seen).swapaxes(1, 2) * near.distance_km[rows, None, None]
    along = seen * near.distance_error_km[rows, None]
    in_space = propagate(across, positions.covariance[rows]) + outer(along)
    sigma_rad = np.sqrt(diagonal(propagate(east_north(direction), in_space))) / radius_km[:, None]
    return GeocentricPositions(rows, direction, sigma_rad, radius_km)
