"""Every setting, with its default and its parser.

A section is a frozen dataclass, whose fields have the names that users write. Values are in the
units that users write too, not in radians.

`python -m scripts.reference` builds `docs/settings.md` from this package. The text under a field is
the setting's meaning, and a field with no text takes the help of its option in `cli/shortcuts.py`.
A last line `Default:` says what the program does if that differs from the field's default value.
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
    """The [time](conventions.md#time) of mid-exposure, in UT."""
    centre: Position | None = setting(None, parse_position)
    """The approximate RA and Dec of the plate's centre, for star matching."""
    scale: Measured | None = setting(None, measured(positive))
    """The approximate scale in arcsec per unit of x, for star matching. It is taken as exact for
    proper motions with no catalogue, and by `doubles measure`, which can also
    [find the scale from stars](doubles.md#the-scale-from-known-stars).
    """
    tangent_point: Position | None = setting(None, parse_position)
    """The RA and Dec of the optical centre.

    Default: the middle of the field
    """
    rotation: float | None = setting(None, number(-360, 360, "degrees"))
    """The position angle of +y in degrees, for [proper motions](propmotion.md) with no catalogue.

    Default: found
    """
    mirrored: bool | None = setting(None, values.switch)
    """Whether the plate is a [mirror image of the sky](conventions.md#on-the-plate). It is needed
    only if the reference stars lie on a line, or if there are none.

    Default: found
    """
    measuring_error: float | None = setting(None, positive)
    """The measuring error on one axis, in the unit of x, for rows that have no `x_error`.

    Default: found
    """
    pixel_origin: float | None = setting(None, choice({"0": 0, "0.5": 0.5, "1": 1}))
    """The x and y of the centre of the [first pixel](files.md#the-first-pixel). It matters only for
    a WCS.

    Default: found
    """
    image_size: Series | None = setting(None, values.image_size)
    """The width and height of the image in pixels, such as `4096 2048`, for the
    [WCS header](wcs.md#the-size-and-the-date).

    Default: from the header
    """
    passport: str | None = setting(None, str, is_path=True)
    """A [passport](files.md#passports), which is a YAML file that describes the plate's columns."""
    encoding: str | None = setting(None, parse_encoding)
    """The encoding of a text file, such as `cp1251` or `koi8-r`.

    Default: found
    """
    table: str | None = setting(None, str)
    """The table, sheet or ASTROM plate to read from a file that has several. Give its name, or its
    number from 1.

    Default: the first, or every chip of a mosaic
    """
    date_order: str | None = setting(None, choice(("dmy", "mdy")))
    """The order of the day and the month in dates such as 03/04/1975, in a table or a log. An
    ambiguous date is refused without it.

    Default: found
    """
    pointings: bool = setting(False, choice({"average": True} | values.SWITCH))
    """With `average`, rows that have the same id are
    [repeated pointings](moving-objects.md#repeated-pointings) on one image.
    """
    targets: str | None = setting(None, choice(("satellite",)))
    """With `satellite`, every target is an Earth satellite."""
    target_ids: values.TargetIds | None = setting(None, values.target_ids, is_list=True)
    """The rows to [mark as targets](moving-objects.md#marking-targets), by id and separated by
    commas. `33=AST001` also gives the row 33 a new id. In a list with no ids, give row numbers.
    """
    exposures: int | None = setting(None, values.unless_auto(values.whole(1, 100)))
    """The number of [exposures](exposures.md) in a list that has no times. `1` turns off the search
    for repeated images.
    """
    camera_name: str | None = setting(None, str)
    """Any label for the camera. A log gives it in the column `camera`. Plates with the same label
    share their distortion in [`overlap`](overlap.md#plates-from-one-camera), and form one series in
    a [report](report.md#series).
    """


class SiteSettings(Section):
    """The observing site."""

    longitude: float | None = setting(None, values.terrestrial_angle(360, "E", "W"))
    """The longitude in degrees, positive to the east. It may end in a letter: `116:51:48 W`."""
    latitude: float | None = setting(None, values.terrestrial_angle(90, "N", "S"))
    """The latitude in degrees, positive to the north. It may end in `N` or `S`."""
    height: float = setting(0.0, number(-500, 11_000, "metres"))
    """The height in metres."""


class WeatherSettings(Section):
    """The conditions for which refraction is computed."""

    temperature: float | None = setting(None, number(-100, 60, "°C"))
    """The temperature of the air, in °C.

    Default: 10 for refraction
    """
    pressure: float | None = setting(None, number(0, 1200, "hPa"))
    """The air pressure in hPa. 0 turns refraction off.

    Default: standard for the height
    """
    humidity: float | None = setting(None, number(0, 1, "(a fraction)"))
    """The relative humidity, from 0 to 1.

    Default: 0.5 for plates
    """
    wavelength: float = setting(0.55, number(0.1, 30, "µm"))
    """The effective wavelength in µm. It is about 0.43 for a blue plate."""


class CatalogSettings(Section):
    """The catalogue of reference stars, and how to read its file."""

    SECTION: ClassVar[str] = "catalog"

    file: str | None = setting(None, str, is_path=True)
    """The [catalogue](catalogues.md): a file, a folder of files, the built-in `tycho2` or
    `hipparcos`, or [`gaia`](gaia.md) over the network.

    Default: `tycho2`
    """
    frame: str | None = setting(None, values.frame)
    """The frame of the catalogue's positions, and of those in a plate's own rows. `fk5` is for the
    equinox J2000, and `fk4` for B1950.

    Default: as the file declares, or `icrs`
    """
    epoch: float | None = setting(None, values.epoch_year)
    """The epoch of positions that have no `ref_epoch`."""
    passport: str | None = setting(None, str, is_path=True)
    """A passport for the catalogue: a YAML file, or the built-in `tycho2`, `ucac4`, `sao`, `ppm` or
    `hip2`.
    """
    encoding: str | None = setting(None, parse_encoding)
    """The encoding of a text file, such as `cp1251` or `koi8-r`.

    Default: found
    """
    table: str | None = setting(None, str)
    """The table or sheet to read from a file that has several. Give its name, or its number from 1.

    Default: the first
    """


class GaiaSettings(Section):
    """The TAP service and table that `--catalog gaia` queries, and the limits of a query."""

    service: str = setting(
        "https://gea.esac.esa.int/tap-server/tap",
        values.matching(r"https?://[^\s/]+\S*", "an address that begins with https:// or http://"),
    )
    """The address of the TAP service, or of a [mirror](gaia.md#mirrors)."""
    stars: int = setting(200_000, values.whole(10, 3_000_000))
    """The largest number of stars to fetch for one field."""
    timeout: float = setting(300.0, number(0.01, 86_400, "seconds"))
    """The longest wait for a query or a job, in seconds."""
    retries: int = setting(3, values.whole(0, 20))
    """How many more times a failed query is tried."""
    table: str = setting(
        "gaiadr3.gaia_source",
        values.matching(r"\w+(\.\w+){0,2}", "the name of a table, such as gaiadr3.gaia_source"),
    )
    """The table of stars, which chooses the [data release](gaia.md#other-releases)."""


class MatchSettings(Section):
    """How the rows of a plate are matched with the stars of the catalogue."""

    by: str = setting("auto", choice(("auto", "id", "pattern")))
    """Whether to [identify the reference stars](reduce.md#reference-stars) by their ids or by their
    pattern.
    """
    blind: bool | None = setting(None, values.unless_auto(values.switch))
    """Whether to [search the whole sky](blind.md). `auto` does so if there is no centre, or if the
    stars are not found there.
    """


class FitSettings(Section):
    """Outlier rejection, extra terms of the model, local solutions, and the quality limits."""

    clip: float | None = setting(3.5, unless_off(number(2, 30, "sigmas, or off")))
    """A star is rejected if its residual is as improbable as this number of sigmas. `off` keeps
    every star.
    """
    magnitude: str | None = setting(None, values.switch_or_auto)
    """Whether to fit a [magnitude equation](reduce.md#models).

    Default: `auto`; `off` with a named model
    """
    colour: str | None = setting(None, values.switch_or_auto)
    """Whether to fit a colour equation.

    Default: `auto`; `off` with a named model
    """
    field: str | None = setting(None, values.switch_or_auto)
    """Whether to fit a residual field.

    Default: `auto`; `off` with a named model
    """
    step: str | None = setting(None, values.switch_or_auto)
    """Whether to fit a [step](seams.md), which shifts all that lies beyond a straight line.

    Default: `auto`; `off` with a named model
    """
    nearest: int | None = setting(None, unless_off(values.whole(3, 10_000)))
    """Reduce each target with this number of
    [the nearest stars](few-stars.md#local-reference-stars).
    """
    radius: float | None = setting(None, number(1e-6, 180, "degrees"))
    """The largest distance of those stars from the target, in degrees."""
    max_aspect: float = setting(1.5, number(1, 100))
    """The largest ratio of the scales on the two axes. A warning is given at four fifths of it."""
    min_cover: float = setting(0.15, number(0, 1, "(a fraction)"))
    """The smallest [cover](glossary.md#cover) that is accepted when most rows are outside the
    reference stars.
    """

    # A residual below this, in radians, is never an outlier: no plate is measured so precisely.
    harmless: ClassVar[float] = 1 * MAS


class CameraSettings(Section):
    """The camera file to use, and the terms that `calibrate` and the model `geometric` fit."""

    file: str | None = setting(None, str, is_path=True)
    """A [camera file](calibrate.md#the-camera-file) that `calibrate` wrote."""
    distortion: str = setting(
        "auto", choice({w: w for w in ("auto", "off", "3", "5", "7")} | {"on": "3"})
    )
    """The highest power of the radial distortion to fit."""
    aspect: str = setting("auto", values.switch_or_auto)
    """Whether to fit different scales on the two axes."""
    skew: str = setting("auto", values.switch_or_auto)
    """Whether to fit the departure of the axes from a right angle."""
    decentring: str = setting("auto", values.switch_or_auto)
    """Whether to fit decentring distortion."""
    tangential: str = setting("auto", values.switch_or_auto)
    """Whether to fit tangential distortion."""
    magnitude: str = setting("auto", choice(("auto", "off")))
    """`off` keeps `calibrate` from saving a magnitude equation."""
    map: str = setting("auto", choice(("auto", "off")))
    """`off` keeps `calibrate` from saving a correction map."""


class ViaSettings(Section):
    """The wide-field plate of a two-step reduction, and the config file for that plate."""

    file: str | None = setting(None, str, is_path=True)
    """The wide-field plate of a [two-step reduction](few-stars.md#two-step-reduction)."""
    config: str | None = setting(None, str, is_path=True)
    """The config file of the wide-field plate."""


class AdesSettings(Section):
    """The observatory, people and telescope that an ADES report names."""

    station: str | None = setting(None, values.matching(r"\w{3,4}", "an observatory code like 084"))
    """The observatory code, such as `084`. An [ADES report](moving-objects.md#ades-reports) needs
    it.
    """
    submitter: str | None = setting(None, values.label(100))
    """The name of the person who submits the report. It is required."""
    observers: str | None = setting(None, values.label(100), is_list=True)
    """The names of the observers. They are optional."""
    measurers: str | None = setting(None, values.label(100), is_list=True)
    """The names of the measurers. They are required."""
    telescope: str | None = setting(None, values.label(35))
    """The design of the telescope, such as `refractor`. It is required."""
    aperture: float | None = setting(None, number(0.001, 99, "metres"))
    """The aperture in metres. It is required."""
    detector: str | None = setting(None, values.label(25))
    """The detector, such as `CCD`. It is required."""
    mode: str | None = setting(None, values.matching(r"[A-Z]{3}", "a mode like PHO or CCD"))
    """The Minor Planet Center's [code](moving-objects.md#catalogue-and-mode-codes) for the mode of
    observation, such as `PHO` or `CCD`.

    Default: from the detector, or `UNK`
    """
    catalog: str | None = setting(None, values.matching(r"[\w.]{1,8}", "a code like Gaia3"))
    """The Minor Planet Center's code for the catalogue, such as `Gaia3`.

    Default: from the catalogue, or `UNK`
    """
    band: str | None = setting(None, values.matching(r"[A-Za-z0-9]{1,3}", "a band like V or G"))
    """The code for the [band of the magnitudes](magnitudes.md#ades-reports), such as `V` or `G`.

    Default: from the catalogue
    """
    site_source: str | None = setting(None, values.label(40))
    """How the site was measured, such as `GPS`, for
    [a new observatory code](moving-objects.md#a-new-observatory-code).
    """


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
    """The constant of refraction, in arcsec."""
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
    """Whether to fit a trigonometric parallax for each object. It applies to `overlap` too."""
    catalog_position: bool = setting(False, values.switch)
    """Whether to use a star's catalogue position as one more epoch."""
    ordinary: float = setting(100.0, number(0, 1e5, "mas/yr"))
    """A reference star that is slower than this, in mas/yr, is never rejected."""
    fastest: float = setting(2500.0, number(0, 1e5, "mas/yr"))
    """The largest proper motion to look for, in mas/yr."""
    joint: bool = setting(False, values.switch)
    """Whether to [solve all the plates together](propmotion.md#the-joint-solution), as `overlap`
    does.
    """


class DoublesSettings(Section):
    """What is known about a double star, and how to measure it and compute its orbit."""

    name: str | None = setting(None, str)
    position: Position | None = setting(None, parse_position)
    primary: str | None = setting(None, str)
    """The id of the star from which the others are measured.

    Default: `A`, or the first id
    """
    pair: str | None = setting(None, values.matching(r"[^,]+,[^,]+", "two ids"), is_list=True)
    """The ids of two stars whose known position angle gives the direction of north."""
    pair_theta: Measured | None = setting(None, measured(number(-360, 720, "degrees")))
    """The ICRS position angle of the second of those stars from the first, in degrees."""
    scale_temperature: float | None = setting(None, number(-100, 60, "°C"))
    """The temperature at which `plate.scale` holds, in °C."""
    scale_coefficient: Measured | None = setting(None, measured(number(-1e-3, 1e-3, "per °C")))
    """The relative growth of the scale per °C."""
    drift_north: float = setting(0.0, number(-2000, 2000, "arcsec an hour"))
    """The northward motion of a planet that made the trail, in arcsec an hour."""
    by: str = setting("plate", choice(("exposure", "plate", "year")))
    method: str = setting("auto", choice(("auto", "amp", "fit", "posterior")))
    parallax: Measured | None = setting(None, measured(number(1e-3, 1000, "mas")))
    mass: Measured | None = setting(None, measured(number(1e-4, 1e10, "solar masses")))
    rv: Measured | None = setting(None, measured(number(-1e4, 1e4, "km/s")))
    rv_epoch: float | None = setting(None, values.epoch_year)
    """The epoch of `doubles.rv`.

    Default: the mean epoch
    """
    equinox: str | None = setting(None, values.equinox)
    """The [equinox](measures.md#the-equinox) of θ, for rows that have no `equinox`.

    Default: `date`
    """
    besselian: bool = setting(False, values.switch)
    shortest_period: float | None = setting(None, positive)
    """The shortest period that a fit looks for, in years.

    Default: the time span divided by 120, or by three times the number of dates
    """
    draws: int = setting(10_000, values.whole(10_000, 1_000_000))
    """The number of orbits in `--samples`, and the effective sample size that is sought."""
    epochs: str | None = setting(None, str, is_list=True)


class AmpSettings(Section):
    """The apparent motion parameters (AMP) of a double star at one epoch."""

    epoch: float | None = setting(None, values.epoch_year)
    """The epoch of the published [apparent motion parameters](doubles.md#amp)."""
    rho: Measured | None = setting(None, measured(positive))
    """The separation, in arcsec."""
    theta: Measured | None = setting(None, measured(number(-360, 720, "degrees")))
    """The position angle, in degrees."""
    mu: Measured | None = setting(None, measured(positive))
    """The speed of the apparent relative motion, in arcsec a year."""
    psi: Measured | None = setting(None, measured(number(-360, 720, "degrees")))
    """The position angle of that motion, in degrees."""
    curvature_radius: Measured | None = setting(None, measured(number(-1e9, 1e9, "arcsec")))
    """The radius of curvature of the apparent path, in arcsec."""
    since: float | None = setting(None, values.epoch_year)
    """The year at which the arc starts, if the parameters are fitted to measures.

    Default: found
    """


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
    """The proper motion of a fixed source in RA, in mas/yr."""
    pmdec: float = setting(0.0, number(-2e4, 2e4, "mas/yr"))
    """The proper motion of a fixed source in Dec, in mas/yr."""
    epoch: float | None = setting(None, values.epoch_year)
    """The epoch of a fixed source's position.

    Default: the equinox
    """
    refraction: str = setting("efrat", choice(("efrat", "full", "none")))
    refraction_constant: float = setting(69.14, number(0, 200, "arcsec"))
    """The constant of refraction in arcsec, at 10 °C and 1013.25 hPa."""
    diurnal_aberration: bool = setting(False, values.switch)
    """Whether `ratan-eph` includes diurnal aberration. It is up to 0.23″, and the times in the
    observatory's archive leave it out.
    """
    computed_times: str | None = setting(None, choice(("efrat", "full")))
    """For residuals that are given to `ratan-offsets`: `efrat` if the computed times leave out
    diurnal aberration, and `full` if they include it.
    """
    clock: str = setting("utc", choice(("utc", "ut1")))
    zone: str = setting("UTC", str)


class FeatureSettings(Section):
    """A feature on the disc of the Sun, the Moon or a planet, for a RATAN-600 ephemeris."""

    place: Series | None = setting(None, values.two_numbers)
    offset: Series | None = setting(None, values.two_numbers)
    polar: Series | None = setting(None, values.two_numbers)
    """The feature's distance from the centre of the disc in arcsec, and its position angle."""
    time: Moment | None = setting(None, parse_time)
    rotation: str = setting("rigid", choice(("rigid", "differential")))


class RadarSettings(Section):
    """The target and the signal of the radar echoes that `astroplate radar-au` reads."""

    target: str = setting("Venus", str)
    orbit: str | None = setting(None, str, is_path=True)
    radius: float | None = setting(None, number(0, 1e5, "km"))
    """The radius of the target, in km.

    Default: the planet's; 0 with an orbit
    """
    frequency: float | None = setting(None, number(1, 1e6, "MHz"))
    tag: str = setting("reception", choice(("reception", "emission")))
    """Whether the times are those of the signal's reception or of its emission."""
    ambiguity: float = setting(0.0, number(0, 100, "seconds"))
    assumed_au: float | None = setting(None, number(1.4e8, 1.6e8, "km"))
    near_au: float | None = setting(None, number(1.4e8, 1.6e8, "km"))


_ERROR_KM = number(0, 1e7, "km")


class BudgetSettings(Section):
    """The systematic errors of the astronomical unit from radar, in km, by their cause."""

    equipment: float | None = setting(None, _ERROR_KM)
    """The error from the equipment."""
    surface: float | None = setting(None, _ERROR_KM)
    """The error from the reflecting surface."""
    medium: float | None = setting(None, _ERROR_KM)
    """The error from the medium through which the signal passes."""
    light_speed: float | None = setting(None, _ERROR_KM)
    """The error from the adopted speed of light."""
    radius: float | None = setting(None, _ERROR_KM)
    """The error from the target's radius."""
    constants: float | None = setting(None, _ERROR_KM)
    """The error from other constants."""
    ephemeris: float | None = setting(None, _ERROR_KM)
    """The error from the ephemeris."""
    formula: float | None = setting(None, _ERROR_KM)
    """The error from approximations in the formula."""


class OutputSettings(Section):
    """The reference frame and the notation of RA and Dec in a result, and the form of its WCS."""

    frame: str = setting("icrs", values.frame)
    """The frame of RA and Dec in the result."""
    sexagesimal: bool = setting(False, values.switch)
    """Whether to write RA and Dec in the form `12:30:45.00000`."""
    wcs: str | None = setting(None, choice(("tpv", "sip")))
    """The convention of a [WCS header](wcs.md) in a FITS file.

    Default: `tpv`
    """


@dataclass(frozen=True)
class Settings:
    """All the settings. A step should take only the section or the values that it uses."""

    format: int = setting(CONFIG_FORMAT, values.format_number(CONFIG_FORMAT))
    """The number of the config file's format."""
    model: str = setting("auto", str.lower)
    """The [plate model](reduce.md#models), such as `six`. `auto` selects a model from the data."""
    projection: str = setting("gnomonic", choice(("auto", "gnomonic", "equidistant", "equisolid")))
    """The projection of the sky on the plate. `equidistant` suits Schmidt plates and fisheye
    lenses. `auto` chooses the projection for a [wide field](calibrate.md#wide-lenses), and
    otherwise means `gnomonic`.

    Default: `auto`; `gnomonic` with a named model
    """
    cache: str | None = setting(None, str, is_path=True)
    """The folder for [catalogue indexes and Gaia fields](catalogues.md#the-cache), or `off`.

    Default: `~/.cache/astroplate`
    """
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
