"""The table that EFRAT-2 prints, reproduced column for column."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from astroplate.arrays import Floats, length
from astroplate.notation.times import Moment
from astroplate.ratan.circumstances import Circumstances, azimuth_altitude_rad
from astroplate.ratan.efrat.job import EfratZone, Job, read_job
from astroplate.ratan.ephemeris import Ephemeris, compute
from astroplate.ratan.site import HPA_PER_MMHG, efrat_weather, refraction_rad
from astroplate.ratan.transits import FAR_SIDE
from astroplate.settings import Request, Settings
from astroplate.settings.schema import FeatureSettings
from astroplate.sky.timekeeping import DAY_S, SIDEREAL_RATE, Timekeeper
from astroplate.units import ARCSEC, DEG

_MOON_RADIUS_KM = 1738  # EFRAT-2's value
_HMS = "  h  m  s   "


@dataclass(frozen=True)
class _ColumnGroup:
    """Adjacent columns of the table: their two heading lines, and the text of each row."""

    title: str
    units: str
    cells: list[str]


def run_job(text: str, source: str, request: Request) -> tuple[str, Ephemeris]:
    """Run an EFRAT-2 job, and return the printed table and the ephemeris behind it.

    Command-line options override the job, but the clock is always EFRAT-2's.
    """
    job = read_job(text, source)
    settings = replace(request, config=(*request.config, *job.entries.values())).settings()
    return print_job(job, job.name, settings)


def print_job(job: Job, what: Any, settings: Settings) -> tuple[str, Ephemeris]:
    """Compute the transits of `what` by EFRAT-2's clock, and print them as the job asks."""
    ephemeris = compute(what, settings, Timekeeper(False, EfratZone()))
    groups = _column_groups(job, ephemeris)
    lines = _title(job.name, settings, ephemeris, groups) if "title" in job.switches else []
    lines += map("".join, zip(*(group.cells for group in groups), strict=True))
    return "".join(line + "\n" for line in [*lines, *_refusals(ephemeris)]), ephemeris


def _numbers(*columns: tuple[str, Floats]) -> list[str]:
    """Format columns of numbers as rows of text. A space precedes even a very wide number."""
    cells = [[" " + format(v, form) for v in values.tolist()] for form, values in columns]
    return list(map("".join, zip(*cells, strict=True)))


def _split(seconds: Floats, decimals: int) -> Iterable[tuple[int, int, float]]:
    """Split seconds into whole units, minutes and seconds, rounding first to avoid 60.00."""
    ticks = np.rint(np.nan_to_num(seconds) * 10**decimals).astype(np.int64)
    whole, rest = np.divmod(ticks, 3600 * 10**decimals)
    minutes, rest = np.divmod(rest, 60 * 10**decimals)
    return zip(whole.tolist(), minutes.tolist(), (rest / 10**decimals).tolist(), strict=True)


def _hours(seconds: Floats) -> list[str]:
    return [f"{h % 24:3d} {m:02d} {s:05.2f}" for h, m, s in _split(seconds % DAY_S, 2)]


def _degrees(angle_rad: Floats, width: int = 2) -> list[str]:
    """Format angles as degrees, minutes and seconds, with the sign set apart as in EFRAT-2."""
    parts = zip(angle_rad.tolist(), _split(np.abs(angle_rad) / ARCSEC, 1), strict=True)
    return [f" {'-' if a < 0 else ' '}{d:{width}d} {m:02d} {s:04.1f}" for a, (d, m, s) in parts]


def _column_groups(job: Job, ephemeris: Ephemeris) -> list[_ColumnGroup]:
    at, mode = ephemeris.at, ephemeris.mode
    local_s = np.round((at.ut + ephemeris.keeper.offsets_days(at.ut) + 0.5) * DAY_S, 2)
    dates = np.datetime64("2000-01-01") + (local_s // DAY_S).astype(int)
    times = [
        f"{day.year:5d}{day.month:3d}{day.day:3d}{h:3d} {m:02d} {s:5.2f}"
        for day, (h, m, s) in zip(dates.tolist(), _split(local_s % DAY_S, 2), strict=True)
    ]
    # EFRAT-2 adds refraction twice to the periscope's altitudes. Antenna settings rely on that.
    is_periscope, (azimuth_rad, seen_rad) = at.beam.is_periscope, azimuth_altitude_rad(at.seen)
    before_rad = seen_rad if is_periscope else at.true_altitude_rad
    lift_rad = refraction_rad(before_rad, at.beam.refraction_scale)
    altitude_rad = before_rad + lift_rad

    def angles(title: str, units: str, *columns: tuple[str, Floats]) -> _ColumnGroup:
        if job.is_decimal:
            return _ColumnGroup(title, units, _numbers(*((form, a / DEG) for form, a in columns)))
        cells = zip(*(_degrees(angle, 3) for _, angle in columns), strict=True)
        titles = "".join(f"{word:>10}   " for word in title.strip().split("  ") if word)
        return _ColumnGroup(titles, "    d  '  \"  " * len(columns), list(map("".join, cells)))

    groups = [_ColumnGroup(" Date       Mean Time  ", "     y  m  d  h  m  s  ", times)]
    asked_deg, (ra_rad, dec_rad) = at.azimuth_rad / DEG, at.ra_dec_rad
    if is_periscope:
        mirror_rad = (at.mirror_altitude_rad + lift_rad) / (
            1 if "double_alt" in job.switches else 2
        )
        azimuth_rad = np.copysign(azimuth_rad, -asked_deg)
        groups.append(_ColumnGroup("  A      ", "     d   ", _numbers(("8.3f", asked_deg))))
        columns = (("10.6f", mirror_rad), ("11.6f", azimuth_rad), ("9.6f", altitude_rad))
        groups.append(
            angles(
                " h per      A obj       h obj    ", "    d           d         d      ", *columns
            )
        )
    else:
        is_tracking = mode == "tracking"
        shown = np.round(azimuth_rad / DEG, 3) % 360 if is_tracking else asked_deg
        title, units = (" A      ", "    d   ") if is_tracking else (" A    ", "    d ")
        groups.append(
            _ColumnGroup(title, units, _numbers(("7.3f" if is_tracking else "5.1f", shown)))
        )
        groups.append(angles(" h        ", "   d      ", ("9.6f", altitude_rad)))
    sidereal_s = at.sidereal_rad[0] / ARCSEC / 15
    groups += [
        _ColumnGroup(" RA         ", " " + _HMS[:-1], _hours(ra_rad / ARCSEC / 15)),
        _ColumnGroup(" Dec        ", "    d  '  \" ", _degrees(dec_rad)),
        _ColumnGroup(" SidTime    ", " " + _HMS[:-1], _hours(sidereal_s)),
        *_motion_columns(at, lift_rad, altitude_rad),
    ]
    return groups + _disc_columns(job, at, sidereal_s, local_s)


def _motion_columns(
    at: Circumstances, lift_rad: Floats, altitude_rad: Floats
) -> list[_ColumnGroup]:
    """Return the columns of refraction, nutation, position angles and rates.

    As in EFRAT-2, the rates come from the Earth's rotation alone, without the body's own motion.
    """
    q_rad, speed = at.parallactic_rad, 15 * np.cos(at.ra_dec_rad[1])
    air = _numbers(("6.1f", lift_rad / ARCSEC), ("6.2f", at.sidereal_rad[1] / ARCSEC / 15))
    motion = ("6.2f", np.round(270 - q_rad / DEG, 2) % 360)
    angles = _ColumnGroup(" P     ", "    d  ", _numbers(motion))
    if at.beam.is_periscope:
        both = _numbers(motion, ("6.2f", at.beam_angle_rad / DEG))
        angles = _ColumnGroup(" P obj  P diag", "    d      d  ", both)
    rates = _numbers(
        ("8.2f", speed * np.cos(q_rad) / np.cos(altitude_rad)), ("8.2f", -speed * np.sin(q_rad))
    )
    return [
        _ColumnGroup(" Refr   NutRA ", '     "     s  ', air),
        angles,
        _ColumnGroup(" Va       Vh      ", '     "/s      "/s ', rates),
    ]


def _disc_columns(
    job: Job, at: Circumstances, sidereal_s: Floats, local_s: Floats
) -> list[_ColumnGroup]:
    """Return the columns of limb contacts and of the physical ephemeris, if the job wants them."""
    if at.disc is None:
        return []
    groups, body = [], at.disc.body
    radius_km = _MOON_RADIUS_KM if body.name == "Moon" else body.radii_km[0]
    radius_rad = np.arcsin(radius_km / length(at.disc.centre_km))
    if "f_l_contact" in job.switches:
        contacts = at.contacts_s(radius_rad, is_symmetric=True)
        for clock, now, rate in (("ST", sidereal_s, SIDEREAL_RATE), ("MT", local_s, 1)):
            groups += [
                _ColumnGroup(f" {clock}{k}        ", " " + _HMS[:-1], _hours(now + rate * contact))
                for k, contact in enumerate(contacts, 1)
            ]
    if "phys_par" in job.switches:
        longitude_rad, latitude_rad = at.disc.centre_rad()
        if feature := at.view.source.feature:
            longitude_rad = feature.longitudes_rad(at.ut)
            latitude_rad = np.full(len(at.ut), feature.latitude_rad)
        longitude_deg = longitude_rad / DEG - 360 * (body.name == "Moon") * (longitude_rad > np.pi)
        angle_rad, distance_rad = at.disc.pole_rad()
        cells = _numbers(
            ("7.2f", radius_rad / ARCSEC),
            *(
                ("5.1f", degrees)
                for degrees in (longitude_deg, latitude_rad / DEG, angle_rad / DEG)
            ),
            ("7.2f", distance_rad * radius_km / body.radii_km[0] / ARCSEC),
        )
        title, units = " AngRad  ObLon ObLat PosAng&AngDist", '     "      d     d     d      "'
        groups.append(_ColumnGroup(title, units, cells))
    return groups


def _feature_title(feature: FeatureSettings) -> str:
    """Return the part of the title that states the surface feature, or nothing if there is none."""
    day = f" t={Moment(feature.time.jd, 1)}".replace("-", "") if feature.time else ""
    for numbers, form in (
        (feature.place, "Planetographic coordinates : Long={:17.6f} Lat={:10.6f}"),
        (feature.offset, 'Planetocentric coordinates : X={:10.3f}" Y={:10.3f}"'),
        (feature.polar, 'Planetocentric coordinates : Rho={:10.3f}" Theta={:10.3f}'),
    ):
        if numbers:
            return form.format(*numbers) + day
    return ""


def _title(
    name: str, settings: Settings, ephemeris: Ephemeris, groups: list[_ColumnGroup]
) -> list[str]:
    """Return the lines of the title. They follow the settings, which may override the job."""
    first = f" Object {name.capitalize():11}{_feature_title(settings.feature)}".rstrip()
    site = ephemeris.at.view.site
    temperature_c, pressure_hpa, constant = efrat_weather(settings.weather, settings.ratan)
    second = (
        f" Site: Long={site.longitude_rad / DEG:10.5f} Lat={site.latitude_rad / DEG:10.5f} "
        f"Alt={site.height_m:5.0f}. nh=  3 Refr: t={temperature_c:5.1f}  "
        f"P={pressure_hpa / HPA_PER_MMHG:5.1f} mmHg  C={constant:6.2f}"
    )
    titles, units = (
        "".join(getattr(p, line) for p in groups).rstrip() for line in ("title", "units")
    )
    return [first, second, titles, units, "_" * max(len(titles), len(units))]


def _refusals(ephemeris: Ephemeris) -> list[str]:
    """Return the lines for missing transits: hidden features by day, then the rest by azimuth."""
    refusals, lines = ephemeris.refusals, []
    is_hidden = refusals.reason == FAR_SIDE
    order = np.argsort(np.where(is_hidden, -1, refusals.azimuth), kind="stable")
    for k in order.tolist():
        day, azimuth = (
            ephemeris.date_of(refusals.day[k]),
            ephemeris.azimuths_deg[refusals.azimuth[k]],
        )
        shown = f"{azimuth:8.3f}" if ephemeris.at.beam.is_periscope else f"{azimuth:5.1f}"
        text = f"{shown}  The object is not observable at this azimuth"
        text = f"{azimuth % 360:5.1f}  The object is invisible !" if is_hidden[k] else text
        lines.append(f"{day.year:5d}{day.month:3d}{day.day:3d}           A={text}")
    return lines
