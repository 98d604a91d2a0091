"""Times, quantities and coordinates as arguments, with astropy as the authority."""

import warnings
from datetime import date, datetime, timedelta, timezone

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import FK4, GCRS, Angle, EarthLocation, SkyCoord
from astropy.table import Table
from astropy.time import Time, TimeDelta
from astropy.units import cds, imperial
from astropy.utils import iers

import astroplate
from astroplate.api.arguments import request_of
from astroplate.settings import as_text
from astroplate.settings.fields import FIELDS
from astroplate.settings.units import unit_of
from tests.support.paths import SAMPLES

PLEIADES = SAMPLES / "simulated_pleiades_1905.csv"


def in_force(settings):
    return request_of(None, settings, {}, None, None)[0].settings()


def parsed(key, value):
    section, _, name = key.partition(".")
    return getattr(getattr(in_force({key: value}), section), name)


def same(first, second):
    return first.pformat(-1, -1) == second.pformat(-1, -1)


def quietly(make):
    """Return what `make` gives, without astropy's own warnings and downloads."""
    with warnings.catch_warnings(action="ignore"), iers.conf.set_temp("auto_download", False):
        return make()


@pytest.mark.parametrize("scale", ["utc", "tt", "tdb", "tai", "tcb", "ut1"])
def test_a_time_in_any_scale_is_the_same_instant(scale):
    utc = Time("1990-12-18T21:10:30")
    moment = parsed("plate.time", quietly(lambda: getattr(utc, scale)))
    assert abs(moment.jd - utc.jd) * 86400 < 0.002
    assert moment.has_time_of_day


@pytest.mark.parametrize(
    ("make", "text"),
    [
        (lambda: Time("1905-12-18T18:30"), "1905-12-18T18:30"),
        (lambda: Time("1905-12-18T18:30", scale="ut1"), "1905-12-18T18:30"),
        (lambda: Time("1905-12-18T18:30", scale="tt"), "1905-12-18T18:30 TT"),
        (lambda: Time("1965-03-01T00:00"), "1965-03-01T00:00"),
        (lambda: Time(2417198.25, format="jd"), "JD 2417198.25"),
        (lambda: Time("1910-04-01"), "1910-04-01"),
        (lambda: Time("1910-04-01", scale="tt"), "1910-04-01"),
        (lambda: Time("1910-04-01T21:00", out_subfmt="date"), "1910-04-01"),
        (lambda: Time(1910.25, format="jyear"), "1910.25"),
        (lambda: Time("B1950"), "B1950"),
        (lambda: 1910.25 * u.yr, "1910.25"),
        (lambda: date(1910, 4, 1), "1910-04-01"),
        (lambda: datetime(1910, 4, 1), "1910-04-01T00:00"),
        (lambda: datetime(1990, 4, 1, 3, tzinfo=timezone(timedelta(hours=-5))), "1990-04-01T08:00"),
        (lambda: np.datetime64("1910-04-01"), "1910-04-01"),
        (lambda: np.datetime64("1910-04-01T21"), "1910-04-01T21:00"),
        (lambda: np.datetime64("1910-04-01T21:00:01.5", "ns"), "1910-04-01T21:00:01.5"),
    ],
)
def test_a_time_keeps_whether_its_time_of_day_is_known(make, text):
    found, expected = parsed("plate.time", quietly(make)), parsed("plate.time", text)
    assert found.jd == pytest.approx(expected.jd, abs=2e-9)
    assert found.has_time_of_day == expected.has_time_of_day


@pytest.mark.parametrize(
    ("key", "value", "plain"),
    [
        ("plate.scale", 1030 * u.mas, 1.03),
        ("plate.scale", np.float32(1.03), 1.03),
        ("plate.scale", (19.8 * u.arcsec, 4 * u.mas), "19.8+-0.004"),
        ("plate.rotation", np.pi / 2 * u.rad, 90),
        ("plate.image_size", np.array([4096, 2048]), "4096 2048"),
        ("plate.centre", (Angle("8h40m"), 19.5 * u.deg), "130 19.5"),
        ("plate.centre", [130, 19.5] * u.deg, "130 19.5"),
        ("plate.centre", np.array([130, -19.5]), "130 -19.5"),
        ("weather.temperature", 268.15 * u.K, -5),
        ("weather.temperature", 50 * imperial.deg_F, 10),
        ("weather.pressure", 100.5 * u.kPa, 1005),
        ("weather.pressure", 1 * cds.atm, 1013.25),
        ("weather.humidity", 60 * u.percent, 0.6),
        ("weather.wavelength", 4300 * u.AA, 0.43),
        ("site.longitude", Angle("-2h"), -30),
        ("station.height", [0.208, 0.002] * u.km, "208+-2"),
        ("station.polar_motion", [100, 300] * u.mas, "0.1 0.3"),
        ("doubles.parallax", (0.296 * u.arcsec, 6 * u.mas), "296+-6"),
        ("doubles.parallax", (296, 6), "296+-6"),
        ("doubles.mass", (2 * u.M_sun).to(u.kg), 2),
        ("doubles.rv", -800 * u.m / u.s, -0.8),
        ("ratan.azimuth", [-0.5, 1] * u.hourangle, "-7.5,15"),
        ("ratan.azimuth", np.arange(3), "0,1,2"),
        ("ratan.days", timedelta(weeks=1), 7),
        ("ratan.step", TimeDelta(2 * u.min), 120),
        ("feature.polar", (2 * u.arcmin, 30 * u.deg), "120 30"),
        ("fit.radius", 30 * u.arcmin, 0.5),
        ("measure.fwhm", 3 * u.pix, 3),
        ("forecast.wavelength", 20.8 * u.mm, 2.08),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_quantity_gives_the_setting_of_the_plain_number(key, value, plain):
    assert str(parsed(key, value)) == str(parsed(key, plain))


@pytest.mark.parametrize(
    ("key", "value", "remedy"),
    [
        ("plate.scale", 3 * u.kg, "kg does not suit; give it in arcsec or arcsec/pix"),
        ("doubles.parallax", 3 * u.pc, "pc does not suit; give it in a unit like mas"),
        ("fit.clip", 3 * u.m, "give a number with no unit"),
        ("weather.temperature", 10 * u.K, "out of range"),
        ("plate.centre", (3 * u.deg, 4), "a unit to all the values"),
        ("plate.centre", (3 * u.deg, 4 * u.m), "differ in dimension"),
        ("plate.centre", SkyCoord([1, 2], [3, 4], unit="deg"), "one position, not 2"),
        ("plate.time", Time([2000, 2001], format="jyear"), "not a time"),
        ("ratan.azimuth", np.ones((2, 2)), "flat list"),
        ("plate.centre", EarthLocation(0, 0), "under the key 'site'"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_wrong_value_is_refused_with_the_remedy(key, value, remedy):
    with pytest.raises(astroplate.InputError, match=f"settings: {key}: .*{remedy}"):
        parsed(key, value)


def test_astropy_knows_the_unit_of_every_setting():
    declared = {key: unit_of(key, field.metadata["parse"]) for key, field in FIELDS.items()}
    assert u.Unit(declared["radar.frequency"]) == u.MHz
    for unit in " ".join(filter(None, declared.values())).split():
        assert u.Unit(unit) != u.one


@pytest.mark.parametrize("frame", ["icrs", "fk5", "galactic", FK4(equinox="B1900")], ids=str)
def test_a_position_in_any_frame(frame):
    centre = parsed("plate.centre", SkyCoord(130, 19.5, unit="deg").transform_to(frame))
    assert (centre.ra_deg, centre.dec_deg) == pytest.approx((130, 19.5), abs=1e-8)
    assert centre.frame == "icrs"


def test_a_planet_keeps_its_direction_from_the_earth():
    seen = SkyCoord(130 * u.deg, 19.5 * u.deg, 0.5 * u.au, frame=GCRS(obstime="J1950"))
    centre = parsed("plate.centre", seen)
    assert (centre.ra_deg, centre.dec_deg) == pytest.approx((130, 19.5), abs=25 / 3600)


def test_a_frame_that_lacks_its_place_and_time_is_refused():
    with pytest.raises(astroplate.InputError, match="from the frame altaz"):
        parsed("plate.centre", SkyCoord(0, 45, unit="deg", frame="altaz"))


def test_a_site_may_be_an_earth_location():
    site = in_force({"site": EarthLocation(30.3274 * u.deg, 59.7719 * u.deg, 75 * u.m)}).site
    assert (site.longitude, site.latitude, site.height) == pytest.approx((30.3274, 59.7719, 75))


def test_a_scale_with_its_unit_reads_back_from_its_text():
    settings = in_force({"plate.scale": [59.6, 0.1] * u.arcsec / u.um})
    assert as_text(in_force(as_text(settings)))["plate.scale"] == "59.6+-0.1 [arcsec/um]"


def test_a_reduction_with_astropy_values_is_that_with_plain_values():
    plain = astroplate.reduce(
        PLEIADES, model="six", time="1905-12-18T19:00", settings={"weather.temperature": 3}
    )
    typed = astroplate.reduce(
        PLEIADES,
        model="six",
        time=quietly(lambda: Time("1905-12-18T19:00")),
        settings={"weather": {"temperature": 276.15 * u.K}},
    )
    assert same(plain, typed)
    assert plain.meta["SETTINGS"] == typed.meta["SETTINGS"]


def test_a_moving_source_is_a_skycoord():
    place = {"ra": 83.6 * u.deg, "dec": 22 * u.deg, "obstime": Time("J1990")}
    star = SkyCoord(**place, pm_ra_cosdec=2 * u.arcsec / u.yr, pm_dec=-900 * u.mas / u.yr)
    motion = {"ratan.pmra": 2000, "ratan.pmdec": -900, "ratan.epoch": 1990}
    plain = astroplate.ratan_eph(
        "source", "2024-06-21", azimuth=30, position="83.6 22", settings=motion
    )
    assert same(astroplate.ratan_eph(star, Time("2024-06-21"), azimuth=2 * u.hourangle), plain)
    assert not same(astroplate.ratan_eph(SkyCoord(**place), date(2024, 6, 21), azimuth=30), plain)


def test_epochs_may_be_times_or_quantities():
    orbit = {"period": [50], "a": [1], "e": [0.3], "i": [9], "node": [0], "omega": [0]}
    orbit["t_peri"] = [2000]
    plain = astroplate.doubles_ephem(orbit, [2030, 2040.5])
    years = np.array([2030, 2040.5])
    for epochs in (Time(years, format="jyear"), years * u.yr, years, iter(years)):
        assert same(astroplate.doubles_ephem(orbit, epochs), plain)
    assert same(astroplate.doubles_ephem(orbit, Time("J2030")), plain[:1])
    assert same(astroplate.doubles_ephem(Table(orbit)[0], years), plain)


def test_the_options_of_a_forecast_may_be_quantities():
    plain = astroplate.forecast_reduction(field=3, tilt=30, focal_length=2000, distortion=5e-8)
    plan = {"field": 180 * u.arcmin, "tilt": 0.5 * u.deg, "focal_length": 2 * u.m}
    assert same(astroplate.forecast_reduction(**plan, distortion=0.05 / u.m**2), plain)
    with pytest.raises(astroplate.InputError, match="a unit to both"):
        astroplate.forecast_reduction(**plan, distortion=0.05)


def test_the_limits_of_the_cache_may_be_quantities(tmp_path):
    settings = {"cache": tmp_path}
    assert not len(
        astroplate.cache_prune(older_than=u.yr * 1, max_size=u.GB * 5, settings=settings)
    )
    with pytest.raises(astroplate.InputError, match=r"max_size is .* m"):
        astroplate.cache_prune(max_size=5 * u.m, settings=settings)
