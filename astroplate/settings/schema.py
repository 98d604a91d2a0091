"""Every setting, with its default and its parser.

A section is a frozen dataclass, whose fields have the names that users write. Values are in the
units that users write too, not in radians. `docs/settings.md` describes each setting.
"""

from dataclasses import dataclass, field
from typing import ClassVar

from astroplate.notation.angles import Position, parse_any_position, parse_position
from astroplate.notation.numbers import Measured
from astroplate.notation.text import parse_encoding
from astroplate.notation.times import Moment, parse_time
from astroplate.settings import values
from astroplate.settings.geodesy import StationSettings
from astroplate.settings.measuring import MeasureSettings
from astroplate.settings.section import Section
from astroplate.settings.values import (
    Series,
    choice,
    measured,
    number,
    positive,
    setting,
    unless_off,
)
from astroplate.units import MAS

CONFIG_FORMAT = 1
# These settings take a path, or one of these words for something that is built in.
BUILT_IN = {
    "catalog.file": ("tycho2", "hipparcos", "gaia"),
    "cache": ("off",),
    "catalog.passport": ("tycho2", "ucac4", "sao", "ppm", "hip2"),
    "forecast.layout": ("disc", "ring"),
}


class PlateSettings(Section):
    """What is known about a plate before it is reduced, and how to read its file."""

    SECTION: ClassVar[str] = "plate"

    time: Moment | None = setting(None, parse_time)
    centre: Position | None = setting(None, parse_position)
    scale: Measured | None = setting(None, measured(positive))
    tangent_point: Position | None = setting(None, parse_position)
    rotation: float | None = setting(None, number(-360, 360, "degrees"))
    mirrored: bool | None = setting(None, values.switch)
    measuring_error: float | None = setting(None, positive)
    pixel_origin: float | None = setting(None, choice({"0": 0, "0.5": 0.5, "1": 1}))
    image_size: Series | None = setting(None, values.image_size)
    passport: str | None = setting(None, str, is_path=True)
    encoding: str | None = setting(None, parse_encoding)
    table: str | None = setting(None, str)
    date_order: str | None = setting(None, choice(("dmy", "mdy")))
    pointings: bool = setting(False, choice({"average": True} | values.SWITCH))
    targets: str | None = setting(None, choice(("satellite",)))
    exposures: int | None = setting(None, values.unless_auto(values.whole(1, 100)))
    camera_name: str | None = setting(None, str)  # Plates with one name share their distortion.


class SiteSettings(Section):
    """The observing site: east longitude and latitude in degrees, and height in metres."""

    longitude: float | None = setting(None, values.terrestrial_angle(360, "E", "W"))
    latitude: float | None = setting(None, values.terrestrial_angle(90, "N", "S"))
    height: float = setting(0.0, number(-500, 11_000, "metres"))


class WeatherSettings(Section):
    """The conditions for refraction: °C, hPa, relative humidity from 0 to 1, and µm."""

    temperature: float | None = setting(None, number(-100, 60, "°C"))
    pressure: float | None = setting(None, number(0, 1200, "hPa"))
    humidity: float | None = setting(None, number(0, 1, "(a fraction)"))
    wavelength: float = setting(0.55, number(0.1, 30, "µm"))


class CatalogSettings(Section):
    """The catalogue of reference stars, and how to read its file."""

    SECTION: ClassVar[str] = "catalog"

    file: str | None = setting(None, str, is_path=True)
    frame: str | None = setting(None, values.frame)
    epoch: float | None = setting(None, values.epoch_year)
    passport: str | None = setting(None, str, is_path=True)
    encoding: str | None = setting(None, parse_encoding)
    table: str | None = setting(None, str)


class GaiaSettings(Section):
    """The TAP service and table that `--catalog gaia` queries, and the limits of a query."""

    service: str = setting(
        "https://gea.esac.esa.int/tap-server/tap",
        values.matching(r"https?://[^\s/]+\S*", "an address that begins with https:// or http://"),
    )
    stars: int = setting(200_000, values.whole(10, 3_000_000))
    timeout: float = setting(300.0, number(0.01, 86_400, "seconds"))
    retries: int = setting(3, values.whole(0, 20))
    table: str = setting(
        "gaiadr3.gaia_source",
        values.matching(r"\w+(\.\w+){0,2}", "the name of a table, such as gaiadr3.gaia_source"),
    )


class MatchSettings(Section):
    """How the rows of a plate are matched with the stars of the catalogue."""

    by: str = setting("auto", choice(("auto", "id", "pattern")))
    blind: bool | None = setting(None, values.unless_auto(values.switch))


class FitSettings(Section):
    """Outlier rejection, extra terms of the model, local solutions, and the quality limits."""

    clip: float | None = setting(3.5, unless_off(number(2, 30, "sigmas, or off")))
    # If unset, these four are auto with `model: auto`, and off with a named model.
    magnitude: str | None = setting(None, values.switch_or_auto)
    colour: str | None = setting(None, values.switch_or_auto)
    field: str | None = setting(None, values.switch_or_auto)
    step: str | None = setting(None, values.switch_or_auto)
    nearest: int | None = setting(None, unless_off(values.whole(3, 10_000)))
    radius: float | None = setting(None, number(1e-6, 180, "degrees"))
    max_aspect: float = setting(1.5, number(1, 100))
    min_cover: float = setting(0.15, number(0, 1, "(a fraction)"))

    # A residual below this, in radians, is never an outlier: no plate is measured so precisely.
    harmless: ClassVar[float] = 1 * MAS


class CameraSettings(Section):
    """The camera file to use, and the terms to fit when a camera is calibrated."""

    file: str | None = setting(None, str, is_path=True)
    distortion: str = setting(
        "auto", choice({w: w for w in ("auto", "off", "3", "5", "7")} | {"on": "3"})
    )
    aspect: str = setting("auto", values.switch_or_auto)
    skew: str = setting("auto", values.switch_or_auto)
    decentring: str = setting("auto", values.switch_or_auto)
    tangential: str = setting("auto", values.switch_or_auto)
    magnitude: str = setting("auto", choice(("auto", "off")))
    map: str = setting("auto", choice(("auto", "off")))


class ViaSettings(Section):
    """The wide-field plate of a two-step reduction, and the config file for that plate."""

    file: str | None = setting(None, str, is_path=True)
    config: str | None = setting(None, str, is_path=True)


class AdesSettings(Section):
    """The observatory, people and telescope that an ADES report names."""

    station: str | None = setting(None, values.matching(r"\w{3,4}", "an observatory code like 084"))
    submitter: str | None = setting(None, values.label(100))
    observers: str | None = setting(None, values.label(100), is_list=True)
    measurers: str | None = setting(None, values.label(100), is_list=True)
    telescope: str | None = setting(None, values.label(35))
    aperture: float | None = setting(None, number(0.001, 99, "metres"))
    detector: str | None = setting(None, values.label(25))
    mode: str | None = setting(None, values.matching(r"[A-Z]{3}", "a mode like PHO or CCD"))
    catalog: str | None = setting(None, values.matching(r"[\w.]{1,8}", "a code like Gaia3"))
    band: str | None = setting(None, values.matching(r"[A-Za-z0-9]{1,3}", "a band like V or G"))
    site_source: str | None = setting(None, values.label(40))


class ForecastSettings(Section):
    """The planned observations whose accuracy `astroplate forecast` predicts."""

    stars: int | None = setting(None, values.whole(1, 10**9))
    layout: str = setting("disc", str, is_path=True)
    field: float = setting(2.0, number(1e-3, 60, "degrees"))
    error: float = setting(0.3, number(0, 1e5, "arcsec"))
    catalog_error: float = setting(0.0, number(0, 1e5, "arcsec"))
    tilt: float = setting(0.0, number(0, 600, "arcmin"))
    distortion: float = setting(0.0, number(-1, 1))
    focal_length: float | None = setting(None, positive)
    offset: float = setting(0.0, number(0, 30, "degrees"))
    zenith: float | None = setting(None, number(0, 80, "degrees"))
    refraction: float = setting(61.05, number(0, 100, "arcsec"))
    years: float = setting(30.0, number(0.01, 1000, "years"))
    dispersion: float = setting(15.0, number(0, 1e4, "mas/yr"))
    controls: int = setting(0, values.whole(0, 10**9))
    control_error: float = setting(0.0, number(0, 1e4, "mas/yr"))
    galaxies: int = setting(0, values.whole(0, 10**9))
    galaxy_error: float | None = setting(None, number(0, 1e5, "arcsec"))
    dec: Series | None = setting(None, values.series)
    transit_error: float = setting(0.5, number(1e-6, 1e4, "arcsec"))
    wavelength: float = setting(2.08, number(0.1, 100, "cm"))


class MotionsSettings(Section):
    """How `astroplate propmotion` matches stars and makes their proper motions absolute."""

    absolute: str | None = setting(
        None, choice(("catalog", "direct", "indirect", "galaxies", "none"))
    )
    parallax: bool = setting(False, values.switch)
    catalog_position: bool = setting(False, values.switch)
    ordinary: float = setting(100.0, number(0, 1e5, "mas/yr"))
    fastest: float = setting(2500.0, number(0, 1e5, "mas/yr"))
    joint: bool = setting(False, values.switch)


class DoublesSettings(Section):
    """What is known about a double star, and how to measure it and compute its orbit."""

    name: str | None = setting(None, str)
    position: Position | None = setting(None, parse_position)
    primary: str | None = setting(None, str)
    pair: str | None = setting(None, values.matching(r"[^,]+,[^,]+", "two ids"), is_list=True)
    pair_theta: Measured | None = setting(None, measured(number(-360, 720, "degrees")))
    scale_temperature: float | None = setting(None, number(-100, 60, "°C"))
    scale_coefficient: Measured | None = setting(None, measured(number(-1e-3, 1e-3, "per °C")))
    drift_north: float = setting(0.0, number(-2000, 2000, "arcsec an hour"))
    by: str = setting("plate", choice(("exposure", "plate", "year")))
    method: str = setting("auto", choice(("auto", "amp", "fit", "posterior")))
    parallax: Measured | None = setting(None, measured(number(1e-3, 1000, "mas")))
    mass: Measured | None = setting(None, measured(number(1e-4, 1e10, "solar masses")))
    rv: Measured | None = setting(None, measured(number(-1e4, 1e4, "km/s")))
    rv_epoch: float | None = setting(None, values.epoch_year)
    equinox: str | None = setting(None, values.equinox)
    besselian: bool = setting(False, values.switch)
    shortest_period: float | None = setting(None, positive)
    draws: int = setting(10_000, values.whole(10_000, 1_000_000))
    epochs: str | None = setting(None, str, is_list=True)


class AmpSettings(Section):
    """The apparent motion parameters (AMP) of a double star at one epoch.

    `rho` and `curvature_radius` are in arcsec, `theta` and `psi` in degrees, and `mu` in arcsec a
    year. If the parameters are fitted to measures instead, the arc starts at the year `since`.
    """

    epoch: float | None = setting(None, values.epoch_year)
    rho: Measured | None = setting(None, measured(positive))
    theta: Measured | None = setting(None, measured(number(-360, 720, "degrees")))
    mu: Measured | None = setting(None, measured(positive))
    psi: Measured | None = setting(None, measured(number(-360, 720, "degrees")))
    curvature_radius: Measured | None = setting(None, measured(number(-1e9, 1e9, "arcsec")))
    since: float | None = setting(None, values.epoch_year)


class RatanSettings(Section):
    """The days, mode, azimuths, source, refraction and clock of a RATAN-600 ephemeris."""

    date: Moment | None = setting(None, parse_time)
    days: int = setting(1, values.whole(1, 3660))
    mode: str = setting("periscope", choice(("periscope", "azimuth", "tracking")))
    azimuth: Series | None = setting(None, values.series)
    step: float = setting(60.0, number(0.001, 43_200, "sidereal seconds"))
    steps: int = setting(5, values.whole(0, 100_000))
    position: Position | None = setting(None, parse_any_position)
    pmra: float = setting(0.0, number(-2e4, 2e4, "mas/yr"))
    pmdec: float = setting(0.0, number(-2e4, 2e4, "mas/yr"))
    epoch: float | None = setting(None, values.epoch_year)
    refraction: str = setting("efrat", choice(("efrat", "full", "none")))
    refraction_constant: float = setting(69.14, number(0, 200, "arcsec"))
    diurnal_aberration: bool = setting(False, values.switch)
    computed_times: str | None = setting(None, choice(("efrat", "full")))
    clock: str = setting("utc", choice(("utc", "ut1")))
    zone: str = setting("UTC", str)


class FeatureSettings(Section):
    """A feature on the disc of the Sun, the Moon or a planet, for a RATAN-600 ephemeris.

    `place` is its longitude and latitude in degrees, `offset` is in arcsec west and north of the
    centre, and `polar` is its distance from the centre in arcsec and its position angle.
    """

    place: Series | None = setting(None, values.two_numbers)
    offset: Series | None = setting(None, values.two_numbers)
    polar: Series | None = setting(None, values.two_numbers)
    time: Moment | None = setting(None, parse_time)
    rotation: str = setting("rigid", choice(("rigid", "differential")))


class RadarSettings(Section):
    """The target and the signal of the radar echoes that `astroplate radar-au` reads."""

    target: str = setting("Venus", str)
    orbit: str | None = setting(None, str, is_path=True)
    radius: float | None = setting(None, number(0, 1e5, "km"))
    frequency: float | None = setting(None, number(1, 1e6, "MHz"))
    tag: str = setting("reception", choice(("reception", "emission")))
    ambiguity: float = setting(0.0, number(0, 100, "seconds"))
    assumed_au: float | None = setting(None, number(1.4e8, 1.6e8, "km"))
    near_au: float | None = setting(None, number(1.4e8, 1.6e8, "km"))


_ERROR_KM = number(0, 1e7, "km")


class BudgetSettings(Section):
    """The systematic errors of the astronomical unit from radar, in km, by their cause."""

    equipment: float | None = setting(None, _ERROR_KM)
    surface: float | None = setting(None, _ERROR_KM)
    medium: float | None = setting(None, _ERROR_KM)
    light_speed: float | None = setting(None, _ERROR_KM)
    radius: float | None = setting(None, _ERROR_KM)
    constants: float | None = setting(None, _ERROR_KM)
    ephemeris: float | None = setting(None, _ERROR_KM)
    formula: float | None = setting(None, _ERROR_KM)


class OutputSettings(Section):
    """The reference frame and the notation of RA and Dec in a result, and the form of its WCS."""

    frame: str = setting("icrs", values.frame)
    sexagesimal: bool = setting(False, values.switch)
    wcs: str | None = setting(None, choice(("tpv", "sip")))  # If unset, it is tpv.


@dataclass(frozen=True)
class Settings:
    """All the settings. A step should take only the section or the values that it uses."""

    format: int = setting(CONFIG_FORMAT, values.format_number(CONFIG_FORMAT))
    model: str = setting("auto", str.lower)
    # This default is for a named model. Under model auto, an unset projection is auto too.
    projection: str = setting("gnomonic", choice(("auto", "gnomonic", "equidistant", "equisolid")))
    cache: str | None = setting(None, str, is_path=True)
    plate: PlateSettings = field(default_factory=PlateSettings)
    site: SiteSettings = field(default_factory=SiteSettings)
    weather: WeatherSettings = field(default_factory=WeatherSettings)
    catalog: CatalogSettings = field(default_factory=CatalogSettings)
    gaia: GaiaSettings = field(default_factory=GaiaSettings)
    measure: MeasureSettings = field(default_factory=MeasureSettings)
    match: MatchSettings = field(default_factory=MatchSettings)
    fit: FitSettings = field(default_factory=FitSettings)
    camera: CameraSettings = field(default_factory=CameraSettings)
    via: ViaSettings = field(default_factory=ViaSettings)
    ades: AdesSettings = field(default_factory=AdesSettings)
    forecast: ForecastSettings = field(default_factory=ForecastSettings)
    motions: MotionsSettings = field(default_factory=MotionsSettings)
    doubles: DoublesSettings = field(default_factory=DoublesSettings)
    amp: AmpSettings = field(default_factory=AmpSettings)
    ratan: RatanSettings = field(default_factory=RatanSettings)
    feature: FeatureSettings = field(default_factory=FeatureSettings)
    radar: RadarSettings = field(default_factory=RadarSettings)
    budget: BudgetSettings = field(default_factory=BudgetSettings)
    station: StationSettings = field(default_factory=StationSettings)
    output: OutputSettings = field(default_factory=OutputSettings)
