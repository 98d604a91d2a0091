"""Reading of a long-focus plate or a CCD frame of a double star (Kiselev 1989, chapter 7).

The scale is known in advance or comes from known stars, and a trail or known stars give the
orientation. On an equatorial mount, the plate keeps a constant angle to the true meridian through
the primary's apparent position. Refraction, aberration and precession are then removed exactly.
"""

import os
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from astroplate.arrays import (
    TEXT,
    Array,
    Bools,
    Complexes,
    Floats,
    RowWise,
    as_complex,
    as_xy,
    normalised,
)
from astroplate.doubles.input.measure_files import HEADER_NAMES
from astroplate.doubles.input.pairs import icrs_direction
from astroplate.errors import InputError, listed
from astroplate.messages import Notes
from astroplate.notation.numbers import Measured
from astroplate.notation.times import Moment
from astroplate.plate.camera.file import read_camera
from astroplate.plate.camera.optics import FOCAL_LENGTH
from astroplate.plate.input.exposures import LOG_IGNORED, column_warnings, row_times
from astroplate.plate.input.measurements import Points, marked_targets, read_measurements
from astroplate.plate.input.measuring_unit import in_measuring_unit
from astroplate.plate.input.observing_conditions import observer_at
from astroplate.plate.input.origins import Origins, origins_of
from astroplate.settings import Request, Settings
from astroplate.settings.schema import SiteSettings, WeatherSettings
from astroplate.settings.sources import ResolvedSettings, qualified
from astroplate.sky.apparent import Observer
from astroplate.sky.projection import TangentPlane
from astroplate.sky.stars import Stars
from astroplate.tables import Table, TableSource, passport_for, read_table
from astroplate.tables.columns import Columns
from astroplate.units import ARCSEC


@dataclass(frozen=True)
class PlateImages(RowWise):
    """The measured images on a plate, one in each row, including the points along a trail."""

    id: Array
    exposure: Array
    jd: Floats
    offset: Complexes  # from the primary's mean image, in radians: y + i(−x) unless mirrored
    sigma_rad: Floats  # on one axis; 0 if unstated
    is_trail: Bools
    is_reference: Bools  # The star is measured only to orient or scale the plate.
    is_marked: Bools  # The row's role says that the star is to be measured.


@dataclass(frozen=True)
class ApparentField:
    """The field around the primary at one time, with refraction, aberration and the pole of date.

    An apparent offset is north + i·east in tangential coordinates, in radians from the primary's
    apparent position. North is towards the true pole of date.
    """

    observer: Observer
    primary: Floats  # the astrometric unit vector

    @cached_property
    def _plane(self) -> TangentPlane:
        return TangentPlane(self.observer.apparent(self.primary))

    @cached_property
    def _north(self) -> complex:
        """The direction of the true pole in the tangent plane, as a complex number of modulus 1."""
        east, north = self._plane.axes @ self.observer.pole
        return complex(north, east) / float(np.hypot(north, east))

    def apparent_offsets(self, apparent: Floats) -> Complexes:
        """Convert apparent unit vectors to apparent offsets."""
        return as_complex(self._plane.project(apparent)[..., ::-1]) / self._north

    def astrometric(self, apparent_offsets: Complexes) -> Floats:
        """Convert apparent offsets to astrometric unit vectors."""
        return self.observer.astrometric(
            self._plane.deproject(as_xy(apparent_offsets * self._north)[..., ::-1])
        )

    def icrs_offsets(self, apparent_offsets: Complexes) -> Complexes:
        """Convert apparent offsets to ρ·exp(iθ) in the ICRS, where ρ is the arc in radians."""
        east, north = TangentPlane(self.primary).project(self.astrometric(apparent_offsets)).T
        return np.asarray(np.arctan(np.hypot(east, north)) * np.exp(1j * np.arctan2(east, north)))


@dataclass(frozen=True)
class LongFocusPlate:
    """A plate whose images are not yet oriented. `primary` is an id.

    Until `is_scaled`, one unit of x counts as an arcsec. Until `is_handed`, the offsets may still
    be a mirror image of the sky.
    """

    columns: Columns
    settings: Settings
    site: SiteSettings  # as used; see `_site_and_weather`
    weather: WeatherSettings
    images: PlateImages
    primary: str
    scale_error: float  # the relative error of the scale
    notes: Notes
    origins: Origins
    is_scaled: bool
    is_handed: bool
    is_mirrored: bool  # whether the offsets are mirrored from x and y; unused with a camera
    catalogued: Stars | None = None  # the stars found in a catalogue, under the plate's own ids

    @property
    def mean_jd(self) -> float:
        """The mean Julian date of the stars' images."""
        return float(self.images.jd[~self.images.is_trail].mean())

    @property
    def source(self) -> str:
        """The name of the plate's file, for messages."""
        return self.columns.table.source

    @property
    def stated_direction(self) -> Floats | None:
        """The primary's ICRS unit vector according to the settings, or None."""
        position = self.settings.doubles.position or self.settings.plate.centre
        return icrs_direction(position) if position else None

    def without_site(self) -> "LongFocusPlate":
        """Return this plate with no site and no atmosphere, and warn that refraction remains."""
        site, weather = _site_and_weather(
            SiteSettings(), self.weather, False, self.is_scaled, self.notes
        )
        return replace(self, site=site, weather=weather)

    def sky(self, jd: float, primary: Floats) -> ApparentField:
        """Return the apparent field at this Julian date, around this astrometric unit vector."""
        return ApparentField(observer_at(self.site, self.weather, Moment(jd)), primary)


def read_long_focus(source: TableSource, request: Request) -> LongFocusPlate:
    """Read a plate, identify its primary, trail and exposures, and apply the known scale."""
    path = Path(source) if isinstance(source, str | os.PathLike) else None
    table = read_table(source, passport_for(request.settings((), path).plate))
    return long_focus_of(table, path, request)[0]


def trail_rows(columns: Columns) -> Bools:
    """Return which rows are points of a star trail, by their id or their role."""
    is_trail: Bools = np.strings.startswith(np.strings.lower(columns.names("id")), "trail")
    if "role" in columns:
        is_trail |= np.strings.lower(columns.text("role")) == "trail"
    return is_trail


def long_focus_of(
    table: Table, path: Path | None, request: Request
) -> tuple[LongFocusPlate, ResolvedSettings]:
    """Interpret the table of a plate, and return the plate with the sources of its settings."""
    resolved = request.resolve(qualified(table.header, HEADER_NAMES), path)
    settings, notes = resolved.settings, Notes(warnings=list(resolved.warnings))
    columns = Columns.of(table, passport_for(settings.plate))
    columns.require("id", "x", "y")
    settings = in_measuring_unit(settings, columns)
    points = read_measurements(columns, settings.plate.measuring_error, ids_may_repeat=True).points
    notes.warnings += column_warnings(columns, settings, "mag", "flux")
    notes.warnings += (
        [*request.log.warnings, *[LOG_IGNORED] * (path is None)] if request.log else []
    )
    notes.remarks += columns.remarks
    ids = columns.names("id")
    role = (
        np.strings.lower(columns.text("role")) if "role" in columns else np.full(len(ids), "", TEXT)
    )
    is_trail = trail_rows(columns)
    columns.refuse((ids == "") & ~is_trail, "id", "is not an id; give each star an id, such as A")
    is_reference = role == "reference"
    primary = _primary(
        ids[~is_trail & ~is_reference],
        ids[role == "primary"],
        settings.doubles.primary,
        table.source,
    )

    jd, resolution_days = row_times(columns, settings.plate.time)
    time = settings.plate.time
    if time is None and np.isnan(jd).all():
        raise InputError(f"{table.source} has no time. Give --time, or a header line '# time: …'.")
    is_timed = bool(time.has_time_of_day if time else np.nanmax(resolution_days) == 0)
    is_timed |= bool(np.any(resolution_days == 0))
    jd = np.where(np.isnan(jd), time.jd if time else np.nanmean(jd), jd)
    is_handed = bool(settings.camera.file) or settings.plate.mirrored is not None
    scale = settings.plate.scale
    # A camera program's header gives only a nominal scale, with no error and no handedness.
    if scale and not (is_handed or scale.error) and "plate.scale" in resolved.from_header:
        notes.inform(f"the header's scale of {scale:.5g}″ is taken as rough.")
        scale = None
    is_scaled = bool(settings.camera.file or scale)
    site, weather = _site_and_weather(settings.site, settings.weather, is_timed, is_scaled, notes)

    is_primary = (ids == primary) & ~is_trail
    offset, scale_rad, scale_error = _offsets(points, is_primary, settings, scale, notes)
    sigma_rad = scale_rad * np.sqrt(np.trace(points.stated_covariance, axis1=1, axis2=2) / 2)
    exposure = _exposures(columns, ids, is_trail, jd)
    is_marked = np.isin(ids, ids[(role == "companion") | marked_targets(columns)])
    images = PlateImages(ids, exposure, jd, offset, sigma_rad, is_trail, is_reference, is_marked)
    origins = origins_of(resolved, is_timed_by_rows=time is None)
    plate = LongFocusPlate(
        *(columns, settings, site, weather, images, primary, scale_error, notes, origins),
        *(is_scaled, is_handed, bool(settings.plate.mirrored)),
    )
    return plate, resolved


def _primary(ids: Array, marked: Array, stated: str | None, source: str) -> str:
    """Return the primary's id: the stated id, or else the marked id, 'A' or the first id."""
    names = list(dict.fromkeys(ids.tolist()))
    if len(names) < 2:
        raise InputError(f"{source}: a pair needs two ids besides the trail. Add the companion.")
    primary = stated or next(iter(marked), "A" if "A" in names else names[0])
    if primary not in names:
        raise InputError(f"{source} has no primary '{primary}'. Choose from: {listed(names)}.")
    return str(primary)


def _site_and_weather(
    site: SiteSettings, weather: WeatherSettings, is_timed: bool, is_scaled: bool, notes: Notes
) -> tuple[SiteSettings, WeatherSettings]:
    """Return the site and weather to use. With no site or time of day, there is no atmosphere.

    Annual aberration and the pole of date need only the date, so any site serves for them.
    """
    if is_timed and site.longitude is not None and site.latitude is not None:
        return site, weather
    effect = (
        "ρ is too small by 3·10⁻⁴ times ρ, or more"
        if is_scaled
        else "ρ may be wrong by about 1.5·10⁻⁴ tan² z times ρ, where z is the zenith distance"
    )
    notes.warn(
        f"refraction is not removed, so {effect}. Give site.longitude, site.latitude and the time "
        "of day."
    )
    return replace(site, longitude=0.0, latitude=0.0), replace(weather, pressure=0.0)


def _offsets(
    points: Points, is_primary: Bools, settings: Settings, scale: Measured | None, notes: Notes
) -> tuple[Complexes, float, float]:
    """Return the offsets from the primary, the scale, and the scale's relative error.

    The offsets are in radians, and the scale is in radians per unit of x and y. With neither a
    camera nor a `scale`, that unit counts as an arcsec.
    """
    given, temperature_c = settings.doubles, settings.weather.temperature
    if settings.camera.file:
        camera = read_camera(settings.camera.file)
        has_term = camera.thermal is not None
        camera = camera.at(temperature_c)
        direction = camera.optics.direction(camera.corrected(points))
        east, north = TangentPlane(normalised(direction[is_primary].mean(0))).project(direction).T
        offset, scale_rad = north + 1j * east, camera.scale_rad
        error = np.sqrt(camera.covariance[FOCAL_LENGTH, FOCAL_LENGTH])
        error /= camera.optics.values[FOCAL_LENGTH]
        if not camera.is_apparent:
            notes.warn(
                "the camera's scale includes refraction. Calibrate the camera again with a site."
            )
    else:
        scale_rad, error = (scale * ARCSEC, scale.error / scale) if scale else (ARCSEC, 0.0)
        has_term = bool(scale) and given.scale_coefficient is not None
        if scale and given.scale_coefficient is not None and temperature_c is not None:
            if given.scale_temperature is None:
                raise InputError(
                    "doubles.scale_coefficient needs the temperature at which the scale was "
                    "measured. Set doubles.scale_temperature."
                )
            warmer = temperature_c - given.scale_temperature
            scale_rad *= 1 + given.scale_coefficient * warmer
            error = np.hypot(error, given.scale_coefficient.error * warmer)
        x, y = (points.xy - points.xy[is_primary].mean(axis=0)).T * scale_rad
        offset = y + 1j * (x if settings.plate.mirrored else -x)
    if has_term and temperature_c is None:
        notes.warn("the scale's temperature term is not applied. Give weather.temperature.")
    return offset, float(scale_rad), float(error)


def _exposures(columns: Columns, ids: Array, is_trail: Bools, jd: Floats) -> Array:
    """Return the label of the exposure to which each image belongs.

    It comes from the exposure column, or else the time, or else the order of each star's images.
    """
    if "exposure" in columns:
        return columns.text("exposure")
    if len(np.unique(jd[~is_trail])) > 1:
        return jd.astype(TEXT)
    numbers = np.zeros(len(ids), dtype=int)
    for name in set(ids[~is_trail].tolist()):
        rows = (ids == name) & ~is_trail
        numbers[rows] = np.arange(1, rows.sum() + 1)
    if len(counts := {int(numbers[ids == n].max()) for n in ids[~is_trail].tolist()} - {1}) > 1:
        raise InputError(
            f"{columns.table.source}: the stars have {' or '.join(map(str, sorted(counts)))} "
            "images each, so the images cannot be paired by their order. Add an exposure column."
        )
    return numbers.astype(TEXT)
