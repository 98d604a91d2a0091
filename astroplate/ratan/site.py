"""The position of the telescope, and the atmospheric refraction there."""

from dataclasses import dataclass
from functools import cached_property

import erfa
import numpy as np

from astroplate.arrays import Floats
from astroplate.errors import InputError
from astroplate.settings.schema import RatanSettings, SiteSettings, WeatherSettings
from astroplate.units import ARCSEC, DEG

EFRAT_CONSTANT_ARCSEC = 69.14
SEA_LEVEL_HPA, DEFAULT_TEMPERATURE_C = 1013.25, 10.0
HPA_PER_MMHG = SEA_LEVEL_HPA / 760

_TAN_TERMS_ARCSEC = (69.721, -0.10138, 0.000224)  # coefficients of tan z, tan³ z and tan⁵ z
_LOWEST_FITTED_RAD = 4.2 * DEG
_RADIO_WAVELENGTH_UM = 2e4


@dataclass(frozen=True)
class TelescopeSite:
    """The east longitude, geodetic latitude and height of a telescope, by default RATAN-600."""

    longitude_rad: float = 41.592083 * DEG
    latitude_rad: float = 43.831264 * DEG
    height_m: float = 969.0

    @classmethod
    def of(cls, site: SiteSettings) -> "TelescopeSite":
        """Return the site that the settings give, or RATAN-600 if they give none."""
        if site.longitude is None and site.latitude is None:
            return cls()
        if site.longitude is None or site.latitude is None:
            raise InputError("a site needs both site.longitude and site.latitude. Set both.")
        return cls(site.longitude * DEG, site.latitude * DEG, site.height)

    @cached_property
    def meridian_km(self) -> Floats:
        """The geocentric position of the site (WGS 84), in km in the meridian axes."""
        return np.asarray(erfa.gd2gc(1, 0.0, self.latitude_rad, self.height_m) / 1000)

    @cached_property
    def to_horizon(self) -> Floats:
        """The rotation matrix from the meridian axes to the horizon axes (south, west, up)."""
        sin, cos = np.sin(self.latitude_rad), np.cos(self.latitude_rad)
        return np.array([[sin, 0, -cos], [0, 1, 0], [cos, 0, sin]])


def _efrat_scale(temperature_c: float, pressure_hpa: float, constant_arcsec: float) -> float:
    """Return the ratio of the refraction in this weather to that in EFRAT-2's default weather."""
    density = pressure_hpa / SEA_LEVEL_HPA * (273 + DEFAULT_TEMPERATURE_C) / (273 + temperature_c)
    return density * constant_arcsec / EFRAT_CONSTANT_ARCSEC


def refraction_scale_of(weather: WeatherSettings, ratan: RatanSettings) -> float:
    """Return the refraction relative to EFRAT-2's default, or 0 if refraction is turned off.

    If a humidity is set, the refractivity is ERFA's for radio waves. Otherwise EFRAT-2's refraction
    constant is scaled by the density of the air.
    """
    temperature_c, pressure_hpa = _air(weather)
    if ratan.refraction == "none":
        return 0.0
    if weather.humidity is None:
        return _efrat_scale(temperature_c, pressure_hpa, ratan.refraction_constant)
    first_term, _ = erfa.refco(pressure_hpa, temperature_c, weather.humidity, _RADIO_WAVELENGTH_UM)
    return float(first_term / ARCSEC / _TAN_TERMS_ARCSEC[0])


def efrat_weather(weather: WeatherSettings, ratan: RatanSettings) -> tuple[float, float, float]:
    """Return the °C, hPa and constant in arcsec with which EFRAT-2 gives the same refraction."""
    temperature_c, pressure_hpa = _air(weather)
    per_arcsec = _efrat_scale(temperature_c, pressure_hpa, 1.0)
    if not per_arcsec:  # With no air, every constant gives the same refraction.
        return temperature_c, pressure_hpa, ratan.refraction_constant
    return temperature_c, pressure_hpa, refraction_scale_of(weather, ratan) / per_arcsec


def _air(weather: WeatherSettings) -> tuple[float, float]:
    """Return the temperature in °C and the pressure in hPa, which are EFRAT-2's if not given."""
    return (
        DEFAULT_TEMPERATURE_C if weather.temperature is None else weather.temperature,
        SEA_LEVEL_HPA if weather.pressure is None else weather.pressure,
    )


def refraction_rad(altitude_rad: Floats, scale: float) -> Floats:
    """Return the refraction at a true altitude, in radians, multiplied by `scale`.

    It is a series in tan z that follows EFRAT-2 to 0.03″ above 10°. Below 4.2°, where EFRAT-2's
    formula fails, the series is continued with the shape of Sæmundsson's (1986) formula. Below −1°
    the refraction is constant.
    """
    tan_z = 1 / np.tan(np.maximum(altitude_rad, _LOWEST_FITTED_RAD))
    first, third, fifth = _TAN_TERMS_ARCSEC
    fitted = tan_z * (first + tan_z**2 * (third + tan_z**2 * fifth))

    def shape(low_rad: Floats | float) -> Floats:
        degrees = np.clip(low_rad / DEG, -1, _LOWEST_FITTED_RAD / DEG)
        return np.asarray(1 / (degrees + 10.3 / (degrees + 5.11)))

    return np.asarray(scale * ARCSEC * fitted * shape(altitude_rad) / shape(_LOWEST_FITTED_RAD))
