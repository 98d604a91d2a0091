"""The steps of `ratan-eph`, from the settings to the transits and their circumstances."""

from dataclasses import dataclass, replace
from datetime import date, timedelta
from typing import Any

import numpy as np

from astroplate.arrays import Floats
from astroplate.errors import InputError
from astroplate.messages import Notes
from astroplate.notation.times import Moment
from astroplate.ratan.beam import Beam
from astroplate.ratan.circumstances import Circumstances
from astroplate.ratan.discs import SurfaceFeature
from astroplate.ratan.phrases import Phrase, mistake
from astroplate.ratan.site import TelescopeSite, refraction_scale_of
from astroplate.ratan.sources import find_source
from astroplate.ratan.tabulated import check_interpolation
from astroplate.ratan.transits import Refusals, Transits, find_transits
from astroplate.ratan.view import EarthOrientation, View
from astroplate.settings import Settings, as_text
from astroplate.settings.schema import FeatureSettings, RatanSettings
from astroplate.sky import de440
from astroplate.sky.clock import read_clock
from astroplate.sky.timekeeping import DAY_S, SIDEREAL_RATE, Timekeeper, as_iso, zone_named
from astroplate.tables.result_table import provenance
from astroplate.units import ARCSEC, DEG, J2000_JD

_MAX_ROWS = 2_000_000

_DEFAULT_AZIMUTHS_DEG = {
    "periscope": range(30, -31, -1),
    "azimuth": range(0, 360, 30),
    "tracking": [0],
}


@dataclass(frozen=True)
class Ephemeris:
    """The transits of one source over a range of days, with the reasons for those missing."""

    mode: str
    settings_text: dict[str, str]  # the settings that the tables record
    keeper: Timekeeper
    first_day: date
    azimuths_deg: Floats
    midnights: Floats
    transits: Transits  # In tracking mode, this has every row around each crossing.
    refusals: Refusals
    at: Circumstances
    notes: Notes

    def date_of(self, day: int) -> date:
        """Return the calendar date of a day that is counted from the first day."""
        return self.first_day + timedelta(int(day))

    @property
    def meta(self) -> dict[str, Any]:
        """The provenance that is written into each result table."""
        return provenance(self.settings_text)


def compute(what: Any, settings: Settings, keeper: Timekeeper | None = None) -> Ephemeris:
    """Find every transit of a source on the days and at the azimuths that the settings give.

    `what` is a name, a `SourceName`, or an ephemeris as a table or a path. `keeper` overrides the
    clock and the time zone of the settings.
    """
    given, notes = settings.ratan, Notes()
    if given.date is None:
        raise mistake("no date is given. Give --date, such as 2024-06-21.", "no_date")
    keeper = keeper or Timekeeper(given.clock == "utc", zone_named(given.zone))
    first_day = date.fromisoformat(str(Moment(given.date.jd + 1e-6, 1))[:10])
    azimuths_deg = _azimuths_deg(given)
    if abs(given.date.jd % 1 - 0.5) > 1e-6:
        text = f"The time of day is ignored, so the search covers all of {first_day}."
        notes.inform(Phrase(text, "whole_day", day=first_day))
    if given.mode != "tracking" and (given.step, given.steps) != (
        RatanSettings.step,
        RatanSettings.steps,
    ):
        text = "--step and --steps are ignored in this mode. Add --mode tracking to use them."
        notes.warn(Phrase(text, "steps_ignored"))
    if given.position is None and (given.pmra or given.pmdec or given.epoch):
        text = "ratan.pmra, ratan.pmdec and ratan.epoch are ignored. They apply only to --position."
        notes.warn(Phrase(text, "motion_ignored"))
    _check_covered(given.date.jd - J2000_JD + np.array([0, given.days]), "days_not_covered")
    midnights = keeper.midnights(first_day, given.days)

    seen_at = settings.feature.time
    near = np.append(midnights, [] if seen_at is None else seen_at.jd - J2000_JD)
    _check_covered(near, "days_not_covered" if seen_at is None else "time_not_covered")
    site = TelescopeSite.of(settings.site)
    source = find_source(what, given, settings.catalog, site, near, notes)
    view = View(source, site, EarthOrientation.near(near), given.diurnal_aberration)
    _check_table_covers(view, midnights, notes)
    view = _with_feature(view, settings.feature, keeper)
    scale = refraction_scale_of(settings.weather, given)
    beam = Beam(given.mode == "periscope", site, scale, given.refraction == "efrat")
    transits, refusals = find_transits(view, beam, azimuths_deg * DEG, midnights)
    if given.mode == "tracking":
        transits = _tracking_rows(transits, given.step, given.steps, view)
    if view.source.is_tabulated:
        check_interpolation(view, transits.ut, notes)
    if keeper.is_utc:
        notes.inform(_clock_remark(given.date.jd))
    at = Circumstances(view, beam, transits.ut, azimuths_deg[transits.azimuth] * DEG)
    return Ephemeris(
        mode=given.mode,
        settings_text=as_text(settings, ("ratan.", "feature.", "site.", "weather.")),
        keeper=keeper,
        first_day=first_day,
        azimuths_deg=azimuths_deg,
        midnights=midnights,
        transits=transits,
        refusals=refusals,
        at=at,
        notes=notes,
    )


def planned_rows(given: RatanSettings) -> int:
    """Return the number of rows if there is one transit a day at each azimuth, with no search."""
    n_azimuths = len(set(given.azimuth or _DEFAULT_AZIMUTHS_DEG[given.mode]))
    return n_azimuths * given.days * (2 * given.steps + 1 if given.mode == "tracking" else 1)


def _check_covered(ut: Floats, key: str) -> None:
    """Refuse times outside DE440, with a `Phrase` that has this key."""
    try:
        de440.check_covered(ut)
    except InputError as error:
        raise mistake(str(error), key) from None


def _clock_remark(jd: float) -> Phrase:
    """Return the remark that says how UTC was found from UT1."""
    clock = read_clock(Moment(jd))
    key = "clock_assumed" if clock.ut1_jd == jd else "clock_known"
    text = f"The clock is UTC ({clock.assumption})."
    return Phrase(text, key, seconds=(clock.ut1_jd - jd) * DAY_S)


def _azimuths_deg(given: RatanSettings) -> Floats:
    """Return the azimuths to search, after checking their range and the size of the result."""
    azimuths = np.array(
        list(dict.fromkeys(given.azimuth or _DEFAULT_AZIMUTHS_DEG[given.mode])), float
    )
    limit = 89.999 if given.mode == "periscope" else 360
    if (beyond := azimuths[np.abs(azimuths) > limit]).size:
        raise mistake(
            f"the azimuth {beyond[0]:g}° is out of range in {given.mode} mode. Give a value within "
            f"±{round(limit)}°" + (", or use --mode azimuth." if limit < 90 else "."),
            "azimuth_range",
            azimuth=beyond[0],
            limit=round(limit),
        )
    if (n_rows := planned_rows(given)) > _MAX_ROWS:
        raise InputError(
            f"the table would have {n_rows} rows, and the limit is {_MAX_ROWS}. Ask for fewer days."
        )
    return azimuths


def _check_table_covers(view: View, midnights: Floats, notes: Notes) -> None:
    """Refuse days wholly outside a tabulated ephemeris, and warn of days partly outside."""
    if not view.source.is_tabulated:
        return
    first, last = ends = view.source.path.times[[0, -1]]
    start, end = (text[:16] for text in as_iso(ends + 2 / DAY_S).tolist())
    slack = 2 / DAY_S
    if midnights[1] <= first + slack or midnights[-2] >= last - slack:
        raise InputError(f"the table runs only from {start} to {end} UT. Ask for days within it.")
    if midnights[0] < first - slack or midnights[-1] > last + slack:
        notes.warn(f"the table runs only from {start} to {end} UT, so transits may be missing.")


def _with_feature(view: View, given: FeatureSettings, keeper: Timekeeper) -> View:
    """Return the view of the surface feature that the settings describe, if there is one."""
    body = view.source.body
    ways = [way for way in (given.place, given.offset, given.polar) if way is not None]
    if not ways:
        if given.rotation != "rigid" or given.time:
            raise mistake(
                "the feature has a time or rotation but no position. Give --feature or --offset.",
                "no_feature",
            )
        return view
    if body is None or len(ways) > 1:
        raise mistake(
            "a feature must be on the Sun, the Moon or a planet. Name such a body, and give only "
            "one of --feature, --offset and feature.polar.",
            "no_disc" if body is None else "two_features",
        )
    if given.time is None and (given.place is None or given.rotation != "rigid"):
        raise mistake(
            "the feature's position needs a time of observation. Give --feature-time.",
            "no_feature_time",
        )
    ut = keeper.ut(np.array([given.time.jd - J2000_JD if given.time else 0.0]))
    first, second = ways[0]
    if given.place is not None:
        if abs(second) > 90:
            raise mistake(
                f"{second:g}° is not a valid latitude. Give the longitude first.", "latitude"
            )
        feature = SurfaceFeature(first * DEG, second * DEG, float(ut[0]))
    else:
        east, north = -first, second
        if given.polar is not None:
            east, north = first * np.sin(second * DEG), first * np.cos(second * DEG)
        feature = SurfaceFeature.seen_at(view.disc(ut), float(ut[0]), east * ARCSEC, north * ARCSEC)
    if given.rotation == "differential":
        if body.name != "Sun":
            raise mistake(
                "differential rotation is known only for the Sun. Leave out --rotation.", "not_sun"
            )
        feature = replace(feature, drift_rad_day=feature.solar_drift_rad_day(body))
    return view.with_feature(feature)


def _tracking_rows(crossings: Transits, step_s: float, n_steps: int, view: View) -> Transits:
    """Return 2 `n_steps` + 1 rows about each crossing, `step_s` sidereal seconds apart.

    Rows below the horizon, or outside a tabulated ephemeris, are left out.
    """
    offsets = np.arange(-n_steps, n_steps + 1) * step_s / SIDEREAL_RATE / DAY_S
    if offsets[-1] > 0.5:
        raise mistake(
            "tracking can extend at most half a day from the crossing. Reduce --steps or --step.",
            "long_tracking",
        )
    rows = crossings[np.repeat(np.arange(len(crossings)), len(offsets))]
    rows = replace(rows, ut=rows.ut + np.tile(offsets, len(crossings)))
    first, last = view.source.path.times[[0, -1]]
    return rows[(view.horizon(rows.ut)[:, 2] >= 0) & (rows.ut >= first) & (rows.ut <= last)]
