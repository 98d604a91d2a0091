"""The options that are short for a setting, such as `--time T` for `--set plate.time=T`."""

from typing import NamedTuple


class Shortcut(NamedTuple):
    """The declaration of an option that gives one setting."""

    setting: str
    metavar: str | None  # The name of the value in --help. None declares an on/off flag.
    help: str
    flag: str | None = None  # It is needed if the same flag gives another setting elsewhere.
    is_repeatable: bool = False  # If True, the values are joined by commas.


SHORTCUTS = {
    # reduce, and the other commands that read plates
    "catalog": Shortcut(
        "catalog.file",
        "FILE|tycho2|hipparcos|gaia",
        "Take the reference stars from a file, such as stars.csv, or a folder of files, from the "
        "built-in Tycho-2 (the default) or Hipparcos, or from Gaia over the network.",
    ),
    "time": Shortcut(
        "plate.time",
        "T",
        "Give the time of mid-exposure in UT, such as 1910-04-01T21:00. A Julian date or a "
        "decimal year is also accepted.",
    ),
    "centre": Shortcut(
        "plate.centre",
        '"RA DEC"',
        'Give the approximate centre of the plate for star matching, such as "08:40 +19:40", or '
        '"130.0 +19.7" in degrees.',
    ),
    "scale": Shortcut(
        "plate.scale",
        "ARCSEC",
        "Give the approximate scale for star matching, in arcsec per unit of x, such as 59.6.",
    ),
    "model": Shortcut(
        "model",
        "NAME",
        "Choose the plate model, such as six. The models are four, six, eight, projective, ten, "
        "twelve, tilt-distortion, poly3 to poly7, geometric, dependences, interpolation and "
        "homographic. The default, auto, selects a model from the data.",
    ),
    "camera": Shortcut(
        "camera.file",
        "FILE",
        "Use a camera file that `astroplate calibrate` wrote, such as camera.yaml.",
    ),
    "via": Shortcut(
        "via.file",
        "WIDE_PLATE",
        "Reduce in two steps: reduce this wide-field plate first, such as wide.csv, and use its "
        "stars as the reference stars.",
    ),
    "target_ids": Shortcut(
        "plate.target_ids",
        "ID[=NAME]",
        "Mark the row with this id as a target, and give it a new id if there is a NAME, such as "
        "33=AST001. In a list with no ids, give the number of the row. The option may be repeated.",
        flag="--target",
        is_repeatable=True,
    ),
    # station
    "tle": Shortcut(
        "station.tle",
        "FILE",
        "Take the satellite's position from a file of two-line element sets, such as orbits.tle. "
        "This limits the result to about a kilometre.",
    ),
    "satellite": Shortcut(
        "station.satellite",
        "NAME",
        "Use this satellite of the TLE file for every row, such as 8820 or 1976-039A.",
    ),
    "height": Shortcut(
        "station.height",
        "METRES",
        "Give the known height of the station above the WGS84 ellipsoid, such as 215 or 215+-30. "
        "One direction is then enough.",
    ),
    "polar_motion": Shortcut(
        "station.polar_motion",
        '"X Y"|iers',
        'Give the coordinates of the pole in arcsec, such as "0.12 0.35", or take them from the '
        "installed IERS tables. Otherwise the errors include up to 6 m on each axis for polar "
        "motion.",
    ),
    "orbit_error": Shortcut(
        "station.orbit_error",
        "METRES",
        "Give the error of the orbit on one axis, which the rows share, such as 20. The default "
        "is 0 for positions in the table, and 600 for the TLE of a low satellite.",
    ),
    # propmotion
    "absolute": Shortcut(
        "motions.absolute",
        "METHOD",
        "Choose how the motions are made absolute, such as direct. The methods are catalog "
        "(reduce each plate to the catalogue), direct (fit a plane to objects of known motion), "
        "indirect (use the mean of those objects), galaxies, and none (relative motions). The "
        "default is catalog if there is a catalogue, and otherwise none.",
    ),
    "parallax": Shortcut(
        "motions.parallax", None, "Also fit a trigonometric parallax for each object."
    ),
    # doubles
    "exact_scale": Shortcut(
        "plate.scale",
        "ARCSEC",
        "Give the exact scale and its error, in arcsec per unit of x, such as 19.8078+-0.0004.",
        flag="--scale",
    ),
    "known_stars": Shortcut(
        "catalog.file",
        "FILE|tycho2|hipparcos|gaia",
        "Identify the stars around the pair in a catalogue, such as stars.csv, and take the scale "
        "and north from them.",
        flag="--catalog",
    ),
    "position": Shortcut(
        "doubles.position",
        '"RA DEC"',
        'Give the position of the primary star, such as "21:06:53 +38:45:00". It is needed to '
        "correct for precession and, on a plate, for refraction.",
    ),
    "name": Shortcut(
        "doubles.name",
        "NAME",
        'Give the name of the pair, such as "61 Cyg". If the file holds several pairs, only this '
        "pair is used.",
    ),
    "by": Shortcut(
        "doubles.by",
        "exposure|plate|year",
        "Write one row for each exposure, for the mean of each plate, or for the mean of each "
        "calendar year. The default is plate.",
    ),
    "method": Shortcut(
        "doubles.method",
        "NAME",
        "Choose how the orbit is found: amp (apparent motion parameters), fit (least squares) or "
        "posterior (Bayesian sampling, for a short arc). The default, auto, selects a method from "
        "the data.",
    ),
    "orbit_parallax": Shortcut(
        "doubles.parallax",
        "MAS",
        "Give the parallax and its error, in mas, such as 296+-6.",
        flag="--parallax",
    ),
    "mass": Shortcut(
        "doubles.mass",
        "MSUN",
        "Give the total mass of the two stars and its error, in solar masses, such as 1.3+-0.1.",
    ),
    "rv": Shortcut(
        "doubles.rv",
        "KM_S",
        "Give the relative radial velocity, companion minus primary, and its error, in km/s, such "
        "as 1.1+-0.2.",
    ),
    "besselian": Shortcut(
        "doubles.besselian", None, "Treat decimal years as Besselian years instead of Julian years."
    ),
    "epochs": Shortcut(
        "doubles.epochs",
        "FIRST:LAST:STEP",
        "Give the epochs as a range of years, such as 2030:2050:10, or as years and dates "
        "separated by commas, such as 2030.5,2031-01-15.",
    ),
    # ratan-eph and ratan-offsets
    "date": Shortcut(
        "ratan.date", "DATE", "Give the first day, in the time zone of --zone, such as 2024-06-21."
    ),
    "days": Shortcut("ratan.days", "N", "Give the number of days, such as 7. The default is 1."),
    "mode": Shortcut(
        "ratan.mode",
        "NAME",
        "Choose the observing mode: periscope (the southern sector with the flat mirror), azimuth "
        "(transits through fixed azimuths) or tracking (a series of positions around each such "
        "transit). The default is periscope.",
    ),
    "azimuth": Shortcut(
        "ratan.azimuth",
        "LIST",
        "Give the azimuths in degrees, as FIRST:LAST:STEP, such as 0:90:30, or separated by "
        "commas, such as 30,60,90. They run from south through west, except in the periscope "
        "mode, where they are azimuths of the feed and are positive before culmination.",
    ),
    "step": Shortcut(
        "ratan.step",
        "SECONDS",
        "Give the interval between rows in the tracking mode, in sidereal seconds, such as 30. "
        "The default is 60.",
    ),
    "steps": Shortcut(
        "ratan.steps",
        "N",
        "Give the number of rows on each side of the transit in the tracking mode, such as 10. "
        "The default is 5.",
    ),
    "source_position": Shortcut(
        "ratan.position",
        '"RA DEC"',
        'Give the position of a fixed source, such as "05:34:32 +22:00:52". It is in the ICRS, '
        "unless it ends in an equinox such as B1950, or in the word galactic.",
        flag="--position",
    ),
    "source_catalog": Shortcut(
        "catalog.file",
        "FILE",
        "Look up OBJECT by name in this catalogue, such as sources.csv.",
        flag="--catalog",
    ),
    "feature": Shortcut(
        "feature.place",
        '"LON LAT"',
        "Follow a feature on the disc of the object. Give its planetographic longitude and "
        'latitude in degrees, such as "150 -11".',
    ),
    "offset_on_disc": Shortcut(
        "feature.offset",
        '"X Y"',
        "Follow a feature that was this far west and north of the centre of the disc at "
        '--feature-time, in arcsec, such as "300 -120".',
        flag="--offset",
    ),
    "feature_time": Shortcut(
        "feature.time",
        "T",
        "Give the time at which the position of the feature was measured, such as "
        "2024-06-20T09:00.",
    ),
    "rotation": Shortcut(
        "feature.rotation",
        "NAME",
        "Choose how a feature moves with the rotation of the body: rigid, or differential for the "
        "Sun. The default is rigid.",
    ),
    "refraction": Shortcut(
        "ratan.refraction",
        "NAME",
        "Choose how refraction is applied: efrat (as in the program EFRAT-2, which refracts only "
        "the declination in the periscope mode), full or none. The default is efrat.",
    ),
    "clock": Shortcut(
        "ratan.clock", "utc|ut1", "Choose the time scale of the transit times. The default is utc."
    ),
    "zone": Shortcut(
        "ratan.zone",
        "NAME",
        "Give the time zone of the days and local times, such as Europe/Moscow or +03:00. The "
        "default is UTC.",
    ),
    # radar-au
    "target": Shortcut(
        "radar.target",
        "NAME",
        "Name the planet that reflected the signal: Venus, Mercury or Mars. The default is Venus.",
    ),
    "orbit": Shortcut(
        "radar.orbit",
        "FILE",
        "For any other target, give a table of its barycentric positions in km and velocities in "
        "km/s, such as states.csv.",
    ),
    "frequency": Shortcut(
        "radar.frequency", "MHZ", "Give the frequency of the transmitter, in MHz, such as 700."
    ),
    "ambiguity": Shortcut(
        "radar.ambiguity",
        "SECONDS",
        "If the delays are known only modulo a period, give that period in seconds, such as 0.256.",
    ),
    "assumed_au": Shortcut(
        "radar.assumed_au",
        "KM",
        "If the file holds residuals, give the astronomical unit with which they were computed, "
        "in km, such as 149600000.",
    ),
    "near_au": Shortcut(
        "radar.near_au",
        "KM",
        "Resolve the ambiguity of the delays so that the result is nearest to this value, in km, "
        "such as 149598000.",
    ),
    # forecast
    "dec": Shortcut(
        "forecast.dec",
        "DEG",
        "Give the declination of the source in degrees, such as 20, or a range FIRST:LAST:STEP, "
        "such as 0:40:20.",
    ),
    "azimuth_pairs": Shortcut(
        "ratan.azimuth",
        "LIST",
        "Give the azimuths in degrees from south, such as 30,60,90, or a range FIRST:LAST:STEP. "
        "Each azimuth A stands for the pair +A and -A.",
        flag="--azimuth",
    ),
    "transit_error": Shortcut(
        "forecast.transit_error",
        "ARCSEC",
        "Give the error of one meridian transit at declination 0° and wavelength 2.08 cm, in "
        "arcsec, such as 0.8. The default is 0.5.",
        flag="--error",
    ),
    "wavelength": Shortcut(
        "forecast.wavelength", "CM", "Give the wavelength in cm, such as 3.9. The default is 2.08."
    ),
    "years": Shortcut(
        "forecast.years",
        "YEARS",
        "Give the interval between the two plates, in years, such as 40. The default is 30.",
    ),
    "dispersion": Shortcut(
        "forecast.dispersion",
        "MAS_YR",
        "Give the dispersion of the reference stars' proper motions on one axis, in mas/yr, such "
        "as 10. The default is 15.",
    ),
    "controls": Shortcut(
        "forecast.controls",
        "N",
        "Give the number of control objects, whose proper motions are known, such as 8. The "
        "default is 0.",
    ),
    "control_error": Shortcut(
        "forecast.control_error",
        "MAS_YR",
        "Give the error of the control objects' known proper motions, in mas/yr, such as 1.5. The "
        "default is 0.",
    ),
    "galaxies": Shortcut(
        "forecast.galaxies",
        "N",
        "Give the number of galaxies that are measured, such as 10. The default is 0.",
    ),
    "galaxy_error": Shortcut(
        "forecast.galaxy_error",
        "ARCSEC",
        "Give the measuring error of a galaxy on one axis, in arcsec, such as 0.2. The default is "
        "the value of --error.",
    ),
    "stars": Shortcut(
        "forecast.stars",
        "N",
        "Give the number of reference stars, such as 25. The default is 30, or the number on the "
        "plate that --layout names.",
    ),
    "layout": Shortcut(
        "forecast.layout",
        "disc|ring|PLATE",
        "Spread the reference stars evenly over a disc or around a ring, or arrange them as on a "
        "real plate, such as plate.csv. The default is disc.",
    ),
    "field": Shortcut(
        "forecast.field",
        "DEG",
        "Give the diameter of the field of reference stars, in degrees, such as 5. The default is "
        "2.",
    ),
    "error": Shortcut(
        "forecast.error",
        "ARCSEC",
        "Give the measuring error on one axis, in arcsec, such as 0.12. The default is 0.3.",
    ),
    "catalog_error": Shortcut(
        "forecast.catalog_error",
        "ARCSEC",
        "Give the error of the catalogue positions on one axis, in arcsec, such as 0.05. The "
        "default is 0.",
    ),
    "tilt": Shortcut(
        "forecast.tilt",
        "ARCMIN",
        "Give the distance from the true optical centre to the assumed one, in arcmin, such as "
        "10. The default is 0.",
    ),
    "distortion": Shortcut(
        "forecast.distortion",
        "D3",
        "Give the coefficient of cubic distortion, in the unit of --focal-length to the power -2, "
        "such as 5e-8 for millimetres. The default is 0.",
    ),
    "focal_length": Shortcut(
        "forecast.focal_length",
        "F",
        "Give the focal length, in the unit of length that --distortion uses, such as 2000 for "
        "millimetres.",
    ),
    "offset": Shortcut(
        "forecast.offset",
        "DEG",
        "Give the angle from the optical axis to the centre of the reference stars, in degrees, "
        "such as 1.5. The default is 0.",
    ),
    "zenith": Shortcut(
        "forecast.zenith",
        "DEG",
        "Give the zenith distance in degrees, such as 60, to see the error that uncorrected "
        "refraction leaves.",
    ),
}


def flag_of(name: str) -> str:
    """Return the flag that a user types for a key of `SHORTCUTS`, such as `--near-au`."""
    return SHORTCUTS[name].flag or "--" + name.replace("_", "-")
