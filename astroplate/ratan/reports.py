"""The tables, the summary and the sketch of the disc that `ratan-eph` makes from an ephemeris."""

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from astroplate.arrays import TEXT, Floats, normalised
from astroplate.errors import count, listed
from astroplate.messages import Notes
from astroplate.ratan.circumstances import azimuth_altitude_rad
from astroplate.ratan.discs import SurfaceFeature
from astroplate.ratan.ephemeris import Ephemeris
from astroplate.ratan.transits import REASONS
from astroplate.sky.timekeeping import as_iso
from astroplate.tables.result_table import Column, ResultTable
from astroplate.tables.table import text_array
from astroplate.units import ARCSEC, DEG

# These are the `REASONS` as clauses, in the same order.
_EXPLANATIONS = (
    "the source is below the horizon",
    "the feature is on the far side",
    "the source does not reach this azimuth",
    "the nearest transits fall on other days",
    "the time is outside the table",
)


def transit_table(ephemeris: Ephemeris) -> ResultTable:
    """Return a table with a row for each transit, with more columns for a disc or a feature."""
    at, keeper, transits = ephemeris.at, ephemeris.keeper, ephemeris.transits
    clock, (mean_rad, equation_rad) = keeper.clock(at.ut), at.sidereal_rad
    azimuth_rad, altitude_rad = azimuth_altitude_rad(at.seen)
    azimuth_deg = np.round(azimuth_rad / DEG, 6)

    def degrees(angle_rad: Floats, description: str = "", decimals: int = 6) -> Column:
        return Column(angle_rad / DEG, "deg", description, decimals)

    def rate(rate_rad: Floats) -> Column:
        return Column(rate_rad / ARCSEC, "arcsec / s", "Rate per sidereal second", 3)

    ra_rad, dec_rad = at.ra_dec_rad
    columns = {
        "object": Column(np.full(len(clock), at.view.source.name, TEXT)),
        "time": Column(as_iso(clock), description="UTC" if keeper.is_utc else "UT1"),
        "local_time": Column(keeper.local_iso(clock)),
        "azimuth": Column(
            ephemeris.azimuths_deg[transits.azimuth],
            "deg",
            "Requested azimuth of the beam",
            digits=9,
        ),
        "source_azimuth": Column(
            azimuth_deg if at.beam.is_periscope else azimuth_deg % 360,
            "deg",
            "Azimuth of the source, from south through west",
            6,
        ),
        "source_altitude": degrees(altitude_rad, "Altitude of the source, with refraction"),
        "mirror_altitude": degrees(
            at.mirror_altitude_rad, "Twice the tilt of the flat mirror's normal"
        ),
        "ra": degrees(ra_rad, "Apparent topocentric RA of date", 7),
        "dec": degrees(dec_rad, "Apparent topocentric Dec of date", 7),
        "sidereal_time": Column(mean_rad / DEG / 15, "h", "Local mean sidereal time", 7),
        "refraction": Column(at.refraction_rad / ARCSEC, "arcsec", decimals=2),
        "nutation": Column(equation_rad / ARCSEC / 15, "s", "Equation of the equinoxes", 3),
        "motion_angle": degrees(at.motion_angle_rad, "Direction of motion, from the vertical", 3),
        "beam_angle": degrees(at.beam_angle_rad, "Angle from the beam eastward to the north", 3),
        "azimuth_rate": rate(at.rates_rad[0]),
        "altitude_rate": rate(at.rates_rad[1]),
    }
    if at.disc:
        contacts_s = np.array(at.contacts_s(at.disc.radius_rad))
        if at.view.source.feature or ephemeris.mode == "tracking":
            contacts_s *= np.nan
        pole_angle_rad, pole_distance_rad = at.disc.pole_rad()
        longitude_rad, latitude_rad = at.disc.centre_rad()
        columns |= {
            "first_contact": Column(contacts_s[0], "s", "First limb contact minus transit time", 3),
            "last_contact": Column(contacts_s[1], "s", "Last limb contact minus transit time", 3),
            "radius": Column(at.disc.radius_rad / ARCSEC, "arcsec", "Equatorial radius", 3),
            "centre_longitude": degrees(longitude_rad, "Planetographic longitude of the centre", 3),
            "centre_latitude": degrees(latitude_rad, "Planetographic latitude of the centre", 3),
            "pole_angle": degrees(pole_angle_rad, "Position angle of the north pole, of date", 3),
            "pole_distance": Column(
                pole_distance_rad / ARCSEC,
                "arcsec",
                "Distance of the north pole from the centre, negative if hidden",
                3,
            ),
        }
    if at.disc and (feature := at.view.source.feature):
        east, north = at.disc.on_sky_rad(feature.offset_km(at.disc, at.ut)).T / ARCSEC
        columns |= {
            "feature_longitude": degrees(feature.longitudes_rad(at.ut), decimals=3),
            "feature_latitude": degrees(np.full(len(east), feature.latitude_rad), decimals=3),
            "feature_x": Column(-east, "arcsec", "Offset west of the centre of the disc", 2),
            "feature_y": Column(north, "arcsec", "Offset north of the centre of the disc", 2),
        }
    return ResultTable(columns, ephemeris.meta)


def refusal_table(ephemeris: Ephemeris) -> ResultTable:
    """Return a table of the days and azimuths that have no transit, with the reason for each."""
    refusals = ephemeris.refusals
    dates = (np.datetime64(ephemeris.first_day) + refusals.day).astype("S10").astype(TEXT)
    columns = {
        "date": Column(dates),
        "azimuth": Column(ephemeris.azimuths_deg[refusals.azimuth], "deg", digits=9),
        "reason": Column(text_array(REASONS)[refusals.reason]),
    }
    return ResultTable(columns, ephemeris.meta)


def account(ephemeris: Ephemeris) -> Notes:
    """Return the summary for the user, which names days and azimuths with no transit or several."""
    notes, transits, refusals = ephemeris.notes, ephemeris.transits, ephemeris.refusals

    def cases(pairs: list[tuple[int, int]]) -> str:
        by_day: dict[int, list[str]] = {}
        for day, k in pairs[:2000]:
            by_day.setdefault(day, []).append(f"{ephemeris.azimuths_deg[k]:g}°")
        days = [f"{ephemeris.date_of(day)} at {listed(az, 12)}" for day, az in by_day.items()]
        return "; ".join(days[:4]) + ("; and later days" if len(days) > 4 else "")

    lines, missing = [], "position" if ephemeris.mode == "tracking" else "transit"
    for reason in np.unique(refusals.reason).tolist():
        some = refusals[refusals.reason == reason]
        pairs = list(zip(some.day.tolist(), some.azimuth.tolist(), strict=True))
        lines.append(f"No {missing} on {cases(pairs)}: {_EXPLANATIONS[reason]}.")
    if ephemeris.mode != "tracking":
        counts = Counter(zip(transits.day.tolist(), transits.azimuth.tolist(), strict=True))
        if twice := [pair for pair, n in counts.items() if n > 1]:
            lines.append(f"Two or more transits on {cases(twice)}.")
    name = ephemeris.at.view.source.name
    if not len(transits):
        return Notes(notes.remarks, notes.warnings + [f"{name}: {line}" for line in lines])
    heading = f"{name}: {count(len(transits), 'row')}."
    return Notes([heading, *(f"  {line}" for line in [*notes.remarks, *lines])], notes.warnings)


@dataclass(frozen=True)
class DiscSketch:
    """The lines and points of a picture of the disc at one transit.

    Each point is in arcsec east and north of the centre of the disc, and is NaN if it is hidden.
    """

    radius_arcsec: float
    limb: Floats
    parallels: dict[int, Floats]  # by latitude in degrees
    axis: Floats  # the southern and northern ends of the axis of rotation, just beyond the limb
    pole: Floats  # the north pole, even if it is on the far side
    is_pole_visible: bool
    feature: Floats | None
    beam: Floats  # two points on the fan beam, far beyond the limb


def disc_sketch(ephemeris: Ephemeris, row: int) -> DiscSketch:
    """Return the disc, pole, feature and beam for one row. The source must have a disc."""
    whole = ephemeris.at
    at = replace(whole, ut=whole.ut[[row]], azimuth_rad=whole.azimuth_rad[[row]])
    disc, feature = at.disc, at.view.source.feature
    assert disc is not None

    def towards(position_angle_rad: float) -> Floats:
        return np.array([np.sin(position_angle_rad), np.cos(position_angle_rad)])

    def visible(point: SurfaceFeature, ut: Floats) -> Floats:
        offsets = disc.on_sky_rad(point.offset_km(disc, ut)) / ARCSEC
        return np.where(point.is_visible(disc, ut)[:, None], offsets, np.nan)

    radius, turn = float(disc.radius_rad[0] / ARCSEC), np.linspace(0, 2 * np.pi, 181)
    (pole_angle_rad,), (pole_distance_rad,) = disc.pole_rad()
    along, across = towards(pole_angle_rad), towards(pole_angle_rad + np.pi / 2)
    # A flattened body looks rounder when its axis is tilted towards the observer.
    x, y, z = normalised(disc.observer_km)[0]
    squash = np.hypot(np.hypot(x, y) * disc.body.radii_km[1] / disc.body.radii_km[0], z)
    spot = visible(feature, at.ut)[0] if feature else None
    beam = np.outer([-2.5, 2.5], radius * towards(-at.beam_angle_rad[0]))
    return DiscSketch(
        radius_arcsec=radius,
        limb=radius * (np.outer(squash * np.cos(turn), along) + np.outer(np.sin(turn), across)),
        parallels={
            latitude: visible(SurfaceFeature(0, latitude * DEG, drift_rad_day=1), turn)
            for latitude in range(-60, 61, 30)
        },
        axis=np.outer([-1.1, 1.1], radius * along),
        pole=abs(pole_distance_rad) / ARCSEC * along,
        is_pole_visible=bool(pole_distance_rad >= 0),
        feature=spot,
        beam=beam if spot is None else beam + spot,
    )
