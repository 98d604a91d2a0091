"""The conditions of one exposure: its date, its observer, and the input and output frames."""

from dataclasses import dataclass, replace

import numpy as np

from astroplate.arrays import Floats, median
from astroplate.errors import InputError
from astroplate.messages import Notes
from astroplate.notation.angles import Position
from astroplate.notation.times import Moment
from astroplate.plate.input.exposures import Exposure
from astroplate.settings.schema import SiteSettings, WeatherSettings
from astroplate.sky import frames
from astroplate.sky.apparent import Air, Observer, earth_position_au, standard_pressure_hpa
from astroplate.sky.clock import read_clock
from astroplate.sky.sphere import median_direction, to_direction
from astroplate.sky.stars import Places, Stars, propagate_stars
from astroplate.units import DEG

# A date coarser than this does not fix the Earth's position, so no parallax is applied.
_SEASON_DAYS = 40
_USUAL_TEMPERATURE_C, _USUAL_HUMIDITY = 10.0, 0.5
_HORIZON_ZENITH_DEG, _LOW_FIELD_ZENITH_DEG = 91, 80


@dataclass(frozen=True)
class ObservingConditions:
    """The conversions between catalogue positions and the directions seen in one exposure.

    Directions are unit vectors. Apparent directions include aberration and refraction only if there
    is an `observer`; otherwise they equal the astrometric ICRS directions.
    """

    year: float | None  # Julian; the catalogue's if the plate has no date, and None if neither has
    is_dated: bool
    earth_au: Floats | None  # barycentric; None if the date is too coarse for parallax
    observer: Observer | None  # None if the site or the time of day is unknown
    input_frame: str
    output_frame: str

    @property
    def frame_year(self) -> float:
        """The Julian year to which stars and frames are referred; B1950 if no epoch is known."""
        return self.year or frames.B1950_YEAR

    def places(self, stars: Stars) -> Places:
        """Propagate stars to the date, and return their apparent directions and covariances."""
        places = propagate_stars(stars, self.frame_year, self.earth_au)
        return replace(places, direction=self.apparent(places.direction))

    def apparent(self, icrs: Floats) -> Floats:
        """Return the apparent directions that correspond to astrometric ICRS directions."""
        return self.observer.apparent(icrs) if self.observer else icrs

    def astrometric(self, apparent: Floats) -> Floats:
        """Return the astrometric ICRS directions that correspond to apparent directions."""
        return self.observer.astrometric(apparent) if self.observer else apparent

    def direction_of(self, position: Position) -> Floats:
        """Return the apparent direction of a position that the user typed."""
        typed = to_direction(position.ra_deg * DEG, position.dec_deg * DEG)
        frame = position.frame or self.input_frame
        return self.apparent(frames.to_icrs(typed, frame, self.frame_year))

    def published(self, apparent: Floats) -> Floats:
        """Convert apparent directions to astrometric directions in the output frame."""
        return frames.from_icrs(self.astrometric(apparent), self.output_frame, self.frame_year)


def observing_conditions(
    exposure: Exposure, stars: Stars, input_frame: str, output_frame: str, notes: Notes
) -> ObservingConditions:
    """Return the date, the observer and the frames of an exposure whose catalogue has `stars`."""
    time = exposure.time
    epochs = stars.epoch_year[~np.isnan(stars.epoch_year)]
    year = time.julian_year if time else float(median(epochs)) if len(epochs) else None
    if time is None and year is not None:
        remedy = "a header line '# time: …'"
        if exposure.columns.table.is_measured:
            remedy = "--log, a table with the columns plate and time"
        notes.warn(
            f"the plate has no date, so the stars stay at their catalogue's epoch, {year:.2f}. "
            "Their motion since that epoch is in neither the positions nor the errors. "
            f"Give --time, or {remedy}."
        )
    elif time is None and "fk4" in (input_frame, output_frame):
        notes.warn("the plate has no date, so FK4 positions are for epoch B1950. Give --time.")
    observer = _observer(exposure.settings.site, exposure.settings.weather, time, notes)
    return ObservingConditions(
        year, time is not None, earth_at(time), observer, input_frame, output_frame
    )


def earth_at(time: Moment | None) -> Floats | None:
    """Return the Earth's barycentric position in au, or None if the date is too coarse for it."""
    return earth_position_au(time.jd) if time and time.resolution_days < _SEASON_DAYS else None


def is_below_horizon(conditions: ObservingConditions, stars: Stars) -> bool:
    """Return whether there is an observer for whom the middle of these stars had set."""
    return bool(
        conditions.observer and _zenith_deg(conditions.observer, stars) > _HORIZON_ZENITH_DEG
    )


def _zenith_deg(observer: Observer, stars: Stars) -> float:
    return float(observer.zenith_distance_rad(median_direction(stars.direction))) / DEG


def check_altitude(conditions: ObservingConditions, stars: Stars, notes: Notes) -> None:
    """Refuse a field below the horizon, and warn of a field more than 80° from the zenith.

    The zenith distance is added to the remarks. Without an observer, nothing is checked.
    """
    if conditions.observer is None:
        return
    zenith_deg = _zenith_deg(conditions.observer, stars)
    if zenith_deg > _HORIZON_ZENITH_DEG:
        raise InputError(
            f"the field was {zenith_deg - 90:.0f}° below the horizon at that time and site. Check "
            "that the time is UT and that site.longitude is positive east."
        )
    notes.inform(
        f"Aberration and refraction removed at zenith distance {zenith_deg:.1f}° "
        f"({conditions.observer.clock.assumption})."
    )
    if zenith_deg > _LOW_FIELD_ZENITH_DEG:
        notes.warn(
            "the field is near the horizon, where refraction is uncertain. Use --model auto or "
            "a cubic model."
        )


def _observer(
    site: SiteSettings, weather: WeatherSettings, time: Moment | None, notes: Notes
) -> Observer | None:
    """Return the observer, or None if the site or the time of day is unknown."""
    if site.longitude is None and site.latitude is None:
        return None
    if site.longitude is None or site.latitude is None:
        raise InputError("a site needs both site.longitude and site.latitude. Give the other one.")
    if time is None or not time.has_time_of_day:
        notes.warn(
            "a site is given but no time of day, so aberration and refraction are left to the "
            "model. Give a time like 1910-04-01T21:00."
        )
        return None
    return observer_at(site, weather, time)


def observer_at(site: SiteSettings, weather: WeatherSettings, time: Moment) -> Observer:
    """Return the observer at a site and time. Usual values stand in for unknown weather."""
    assert site.longitude is not None and site.latitude is not None
    pressure = standard_pressure_hpa(site.height) if weather.pressure is None else weather.pressure
    temperature_c = _USUAL_TEMPERATURE_C if weather.temperature is None else weather.temperature
    humidity = _USUAL_HUMIDITY if weather.humidity is None else weather.humidity
    air = Air(pressure, temperature_c, humidity, weather.wavelength)
    return Observer.at(
        read_clock(time), site.longitude * DEG, site.latitude * DEG, site.height, air
    )
