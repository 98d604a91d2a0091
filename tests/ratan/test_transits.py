"""`ratan-eph` against checked values, JPL Horizons, and astropy."""

import erfa
import numpy as np
import pytest
from astropy import units as u
from astropy.coordinates import FK4, FK5, SkyCoord
from astropy.table import Table

from astroplate import ratan_eph
from astroplate.ratan.discs import Disc, planetographic_rad
from astroplate.ratan.site import TelescopeSite, refraction_rad
from astroplate.ratan.sources import body_source
from astroplate.ratan.view import EarthOrientation, View, switch_axes
from astroplate.sky.bodies import BODIES
from astroplate.sky.sphere import to_direction
from astroplate.sky.timekeeping import Timekeeper
from astroplate.units import ARCSEC, DEG
from tests.support.efrat import seconds_after

UT1 = {"ratan.clock": "ut1"}
CRAB = "05:34:32.0 +22:00:52"


def sun(settings=(), **options):
    return ratan_eph("Sun", "2017-09-03", settings=UT1 | dict(settings), **options)


def days_of(times):
    return seconds_after_each(times, "2000-01-01T12:00") / 86400


def seconds_after_each(times, starts):
    later, earlier = (np.array(np.asarray(t).tolist(), "datetime64[ms]") for t in (times, starts))
    return (later - earlier) / np.timedelta64(1, "s")


def test_the_periscope_on_a_checked_day():
    early, noon = sun(azimuth=[0, 24])
    assert seconds_after(early["time"], "2017-09-03T07:36:06.61") == pytest.approx(0, abs=0.02)
    assert seconds_after(noon["time"], "2017-09-03T09:12:57.33") == pytest.approx(0, abs=0.02)
    assert early["source_azimuth"] == pytest.approx(-37.364663, abs=3e-5)
    assert early["mirror_altitude"] == pytest.approx(54.33255, abs=2e-5)
    assert early["beam_angle"] == pytest.approx(-3.34, abs=0.005)
    assert (noon["radius"], noon["pole_angle"]) == pytest.approx((951.46, 21.7), abs=0.05)
    (whole,) = sun({"ratan.refraction": "full"}, azimuth=24)
    assert seconds_after(whole["time"], early["time"]) == pytest.approx(-1.88, abs=0.02)


def test_a_fixed_azimuth_and_a_tracking_about_it():
    (row,) = sun(mode="azimuth", azimuth=30)
    assert seconds_after(row["time"], "2017-09-03T10:28:36.15") == pytest.approx(0, abs=0.02)
    assert row["source_altitude"] == pytest.approx(50.000883, abs=3e-5)
    track = sun({"ratan.step": 30, "ratan.steps": 2}, mode="tracking", azimuth=30)
    assert (len(track), track["time"][2]) == (5, row["time"])
    assert np.diff(track["sidereal_time"]) * 3600 == pytest.approx(30, abs=0.001)
    moved = track["source_azimuth"][3] - track["source_azimuth"][1]
    assert moved * 3600 / 60 == pytest.approx(row["azimuth_rate"], abs=0.002)


def test_defaults_clocks_and_summer_time():
    assert list(sun()["azimuth"]) == list(range(30, -31, -1))
    on_utc = ratan_eph("Sun", "2017-09-03", azimuth=0)["time"][0]
    assert seconds_after(sun(azimuth=0)["time"][0], on_utc) == pytest.approx(0.338, abs=0.003)
    berlin = ratan_eph(
        "Sun", "2024-03-30", days=2, azimuth=0, settings={"ratan.zone": "Europe/Berlin"}
    )
    assert [(t[11:13], t[-6:]) for t in berlin["local_time"]] == [
        ("10", "+01:00"),
        ("11", "+02:00"),
    ]


def test_contacts_and_refraction():
    # At the solstice the guide's R = 960″ gives −72.269 and +72.217 sidereal seconds.
    (row,) = ratan_eph("Sun", "2024-06-21", azimuth=30, settings={"ratan.refraction": "none"})
    scale = 960 / row["radius"] / 0.997270
    contacts = row["first_contact"] * scale, row["last_contact"] * scale
    assert contacts == pytest.approx((-72.269, 72.217), abs=0.02)
    lift = refraction_rad(np.radians([22.899343, 53.108429]), 1) / ARCSEC
    assert lift == pytest.approx([163.75, 52.29], abs=0.03)
    thin = sun({"weather.pressure": 900, "weather.temperature": 30}, azimuth=0)["refraction"][0]
    assert thin / sun(azimuth=0)["refraction"][0] == pytest.approx(0.8296, abs=0.001)


def test_days_with_no_transit_or_two_are_explained(cli):
    common = ("--azimuth", 0, "--zone", "+04:00")
    moon = cli("ratan-eph", "Moon", "--date", "2024-03-22", "--days", 3, *common)
    assert len(moon.rows) == 2
    assert "No transit on 2024-03-23 at 0°: the nearest transits fall on other days" in moon.err
    crab = cli("ratan-eph", "Crab", "--position", CRAB, "--date", "2025-01-02", *common)
    assert [row["local_time"][11:19] for row in crab.rows] == ["00:02:48", "23:58:52"]
    assert "Two or more transits" in crab.err
    south = cli("ratan-eph", "X", "--position", "80 -60", "--date", "2025-01-02", *common)
    assert south.rows == []
    assert "below the horizon" in south.err
    north = ratan_eph("X", "2025-01-02", position="80 70", azimuth=[0, 25])
    assert "does not reach" in north.meta["refusals"]["reason"][0]


def test_two_crossings_a_minute_apart_are_both_found():
    """A source that barely reaches the azimuth, at its greatest elongation."""
    options = {"mode": "azimuth", "position": "100 60"}
    dec = ratan_eph("X", "2024-06-01", azimuth=140, **options)["dec"][-1]
    farthest = 180 - np.degrees(np.arcsin(np.cos(dec * DEG) / np.cos(TelescopeSite().latitude_rad)))
    first, second = ratan_eph("X", "2024-06-01", azimuth=farthest + 1e-4, **options)["time"]
    assert 10 < seconds_after(second, first) < 120
    assert not len(ratan_eph("X", "2024-06-01", azimuth=farthest - 1e-4, **options))


def test_a_source_in_any_frame_by_name_or_moving(tmp_path):
    def place(name="Crab", **options):
        row = ratan_eph(name, "2024-06-01", azimuth=0, **options)[0]
        return np.array([row["ra"] * np.cos(row["dec"] * DEG), row["dec"]]) * 3600

    crab, expected = SkyCoord(CRAB, unit=("hourangle", "deg")), place(position=CRAB)
    for frame, name in (
        (FK4(equinox="B1950"), "B1950"),
        (FK4(equinox="B1900", obstime="B1900"), "B1900"),
        (FK5(equinox="J1975"), "J1975"),
        ("galactic", "galactic"),
    ):
        other = crab.transform_to(frame).spherical
        found = place(position=f"{other.lon.deg:.8f} {other.lat.deg:.8f} {name}")
        assert found == pytest.approx(expected, abs=0.1), name
    (tmp_path / "list.csv").write_text(f"id,ra,dec\n3C 84,50,41\n3C 144,{CRAB.replace(' ', ',')}\n")
    listed = place("3c144", settings={"catalog.file": tmp_path / "list.csv"})
    assert listed == pytest.approx(expected, abs=0.01)
    moved = place(position=CRAB, settings={"ratan.pmdec": 1000})
    assert moved[1] - expected[1] == pytest.approx(24.42, abs=0.02)


def test_proper_motion_in_ra_is_eastward_and_includes_cos_dec():
    """At 10″ a year, the source is 245″ east of its J2000 position on 2 July 2024."""
    start = SkyCoord(100, 40, unit="deg")
    end = start.directional_offset_by(90 * u.deg, 245 * u.arcsec)
    options = {"date": "2024-07-02", "azimuth": 0}
    # The range is long because a source is propagated from the middle of the range.
    moving = ratan_eph("X", position="100 40", days=60, settings={"ratan.pmra": 10_000}, **options)[
        0
    ]
    (fixed,) = ratan_eph("X", position=f"{end.ra.deg:.8f} {end.dec.deg:.8f}", **options)
    assert (moving["ra"], moving["dec"]) == pytest.approx((fixed["ra"], fixed["dec"]), abs=1e-5)


def test_a_fixed_source_moves_at_right_angles_to_its_hour_circle():
    """Westward motion has position angle 270°, and the vertical has the parallactic angle."""
    rows = ratan_eph("Crab", "2024-06-01", position=CRAB, mode="azimuth", azimuth=[60, 330])
    hour_angle = np.radians(15 * (rows["sidereal_time"].data + rows["nutation"].data / 3600))
    hour_angle -= np.radians(rows["ra"].data)
    parallactic = erfa.hd2pa(hour_angle, np.radians(rows["dec"].data), 43.831264 * DEG)
    assert list(rows["motion_angle"]) == pytest.approx(270 - parallactic / DEG, abs=0.002)


def test_humid_air_refracts_as_smith_and_weintraub_give():
    """The radio refractivity is 77.6 P/T + 373000 e/T², and saturation at 20 °C is 23.4 hPa."""
    weather = {"weather.pressure": 900, "weather.temperature": 20, "weather.humidity": 0.8}
    (row,) = sun(weather, azimuth=0)
    refractivity = 1e-6 * (77.6 * 900 / 293.15 + 3.73e5 * 0.8 * 23.4 / 293.15**2)
    expected_rad = refractivity / np.tan(row["source_altitude"] * DEG)
    assert row["refraction"] == pytest.approx(expected_rad / ARCSEC, rel=0.005)


def test_planetographic_coordinates_on_saturn_are_erfas_geodetic_ones():
    point_km = erfa.gd2gce(60268, 1 - 54364 / 60268, 70 * DEG, 25 * DEG, 0)
    west_longitude, latitude = np.degrees(planetographic_rad(BODIES["saturn"], point_km))
    assert (west_longitude, latitude) == pytest.approx((290, 25))


def test_a_feature_is_where_it_was_seen_and_then_turns_away():
    seen = {"feature.offset": "300 200", "feature.time": "2017-09-03T09:12:37"}
    rigid = sun(seen, azimuth=0, days=8)
    assert (rigid["feature_x"][0], rigid["feature_y"][0]) == pytest.approx((300, 200), abs=0.002)
    earlier_s = seconds_after(sun(azimuth=0)["time"][0], rigid["time"][0])
    assert earlier_s == pytest.approx(300 / 15 / np.cos(7.41 * DEG), abs=0.02)
    assert set(rigid.meta["refusals"]["reason"]) == {"the feature is on the far side"}
    polar = sun({"feature.polar": "300 60", "feature.time": "2017-09-03"}, azimuth=0)[0]
    place = polar["feature_longitude"], polar["feature_latitude"]
    assert place == pytest.approx((116.4, 21.4), abs=0.15)
    high = {"feature.place": "120 45", "feature.time": "2017-09-03"}
    lagging = sun(high | {"feature.rotation": "differential"}, azimuth=0, days=2)
    assert np.diff(lagging["feature_longitude"]) == pytest.approx(-1.375, abs=0.01)


@pytest.mark.parametrize("name", ["Sun", "Moon", "Mercury", "Venus", "Mars", "Jupiter", "Saturn"])
def test_places_are_those_of_horizons(ratan, name):
    rows = Table.read(ratan / "horizons-planets/topocentric.csv")
    rows = rows[(rows["body"] == name) & (rows["ut"] < "2018")]
    clock = days_of(rows["ut"])
    ut = np.where(rows["ut"] < "1962", clock, Timekeeper(True).ut(clock))
    site, earth = TelescopeSite(279 * DEG, 29 * DEG, 10), EarthOrientation.near(ut)
    view = View(body_source(BODIES[name.lower()], ut), site, earth, has_diurnal_aberration=True)
    found = switch_axes(view.direction(ut), np.add(*earth.sidereal_rad(ut, site)))
    if rows["refracted"].any():  # Then only the astrometric place is airless.
        found = astrometric(found, view, ut)
    kind = "icrf" if rows["refracted"].any() else "app"
    theirs = to_direction(*(np.radians(rows[f"{axis}_{kind}_deg"].data) for axis in ("ra", "dec")))
    limit_arcsec = 0.4 if name in ("Moon", "Jupiter") else 0.1
    assert np.linalg.norm(found - theirs, axis=1).max() / ARCSEC < limit_arcsec


def astrometric(apparent, view, ut):
    """Precession, aberration and the bending of light undone, by ERFA."""
    earth, site = view.earth, view.site
    tt = ut + earth.frame(ut)[:, 0]
    spin_km_s = np.cross([0, 0, 7.292115e-5], earth.site_km(ut, site))
    on_icrs = np.swapaxes(erfa.pnm06a(2451545.0, tt), 1, 2)
    velocity = (
        erfa.epv00(2451545.0, tt)[1]["v"] / erfa.DC + erfa.rxp(on_icrs, spin_km_s) / 299792.458
    )
    bent = erfa.ab(erfa.rxp(on_icrs, apparent), -velocity, 1.0, 1.0)
    if view.source.name == "Sun":
        return bent
    earth_au = erfa.epv00(2451545.0, tt)[0]["p"]
    body_au = earth_au + bent * erfa.pm(view.source.path(ut))[:, None] * 1000 / erfa.DAU
    return erfa.ld(-1, bent, erfa.pn(body_au)[1], erfa.pn(earth_au)[1], erfa.pm(earth_au), 1e-9)


def test_librations_and_poles(ratan):
    rows = Table.read(ratan / "moon-libration/libration.csv")
    ut = days_of(rows["utc"])
    moon, earth = BODIES["moon"], EarthOrientation.near(ut)
    centre_km = body_source(moon, ut).path(ut)
    disc = Disc(moon, centre_km, earth.from_icrs(ut) @ moon.axes(ut + 68 / 86400))
    longitude, latitude = np.degrees(disc.centre_rad())
    assert np.abs((longitude - rows["sub_earth_lon_deg"] + 180) % 360 - 180).max() < 0.005
    assert np.abs(latitude - rows["sub_earth_lat_deg"]).max() < 0.005
    for own in Table.read(ratan / "horizons-planets/poles.csv").group_by("body").groups:
        pole = BODIES[own["body"][0].lower()].axes(days_of(own["ut"]))[:, :, 2]
        theirs = to_direction(*np.radians([own["pole_ra_deg"], own["pole_dec_deg"]]))
        assert np.linalg.norm(pole - theirs, axis=1).max() / DEG < 0.006, own["body"][0]


@pytest.mark.parametrize(
    "columns", [("ra_icrf_deg", "dec_icrf_deg"), ("ra_app_deg", "dec_app_deg")]
)
def test_every_crossing_of_apophis_that_a_dense_search_finds(ratan, columns):
    from scipy.interpolate import CubicSpline

    table = Table.read(ratan / "apophis-2029/integrated_5min.csv")
    azimuth, altitude = np.radians([table["ratan_az_south_deg"], table["ratan_el_deg"]])
    seconds = np.arange(0, 2 * 86400, 0.5)
    horizon = CubicSpline(300 * np.arange(len(table)), to_direction(azimuth, altitude))
    south, west, up = horizon(seconds).T
    expected = []
    for degrees in range(0, 360, 5):
        turn = np.exp(-1j * degrees * DEG) * (south + 1j * west)
        crosses = (np.diff(turn.imag > 0) != 0) & (turn.real[1:] > 0) & (up[1:] > 0)
        expected += [(time + 0.25, degrees) for time in seconds[:-1][crosses]]
    given = table["utc", *columns, "delta_km"]
    found = ratan_eph(given, "2029-04-13", days=2, mode="azimuth", azimuth="0:355:5")
    times_s, azimuths = np.transpose(sorted(expected))
    assert list(found["azimuth"]) == list(azimuths)
    assert len(found) > 60
    assert seconds_after_each(found["time"], "2029-04-13") == pytest.approx(times_s, abs=0.5)


def horizons_text(has_commas):
    """The Moon from Flagstaff, by Skyfield, laid out as Horizons does."""
    from skyfield.api import wgs84

    from astroplate.notation.time_scales import timescale
    from astroplate.sky import de440

    times = timescale().utc(2021, 2, 2, range(72))
    site = de440.kernel()[399] + wgs84.latlon(35.1844866, 248.3473, 2106.9)
    ra, dec, distance = site.at(times).observe(de440.kernel()[301]).radec()
    titles = " Date__(UT)__HR:MN     R.A.___(ICRF)___DEC             delta"
    form = " {} *m  {:9.5f} {:9.5f}  {:.14f}"
    if has_commas:
        titles = " Date__(UT)__HR:MN, , , R.A._(ICRF), DEC_(ICRF),             delta,"
        form = " {},*,m,{:.5f},{:.5f},{:.14f},"
    rows = map(
        form.format, times.utc_strftime("%Y-%b-%d %H:%M"), ra.hours * 15, dec.degrees, distance.au
    )
    head = [
        "Target body name: Moon (301)    {source: DE440}",
        "Center body name: Earth (399)",
        "Center geodetic : 248.347300,35.1844866,2.1069 {E-lon(deg),Lat(deg),Alt(km)}",
    ]
    return "\n".join([*head, titles, "*" * 60, "$$SOE", *rows, "$$EOE", ""])


@pytest.mark.parametrize("has_commas", [False, True])
def test_a_horizons_table_for_another_site(cli, tmp_path, has_commas):
    (tmp_path / "moon.txt").write_text(horizons_text(has_commas).replace("Center ", "Center\xa0"))
    rows = cli("ratan-eph", "moon.txt", "--date", "2021-02-03").rows
    expected = ratan_eph("Moon", "2021-02-03")["time"]
    assert rows[0]["object"] == "Moon"
    assert np.abs(seconds_after_each([row["time"] for row in rows], expected)).max() < 0.01
    cli("ratan-eph", "moon.txt", "--date", "2021-02-09").refused(2, "runs only from 2021-02-02")


def test_a_table_too_sparse_gives_no_answer(cli, ratan):
    sparse = ratan / "horizons-planets/raw/topo_Mars.txt"
    cli("ratan-eph", sparse, "--date", "2001-02-03").refused(1, "shorter step")


def test_the_plot_and_the_refusals_are_written(cli, tmp_path):
    files = ("--plot", "day.png", "--refusals", "none.csv", "-o", "sun.fits")
    feature = ("--feature", "150 11", "--mode", "azimuth")
    assert cli("ratan-eph", "Sun", "--date", "2017-09-03", *feature, *files).code == 0
    assert (tmp_path / "day.png").read_bytes()[1:4] == b"PNG"
    assert len(Table.read(tmp_path / "sun.fits")) + len(Table.read(tmp_path / "none.csv")) == 12


@pytest.mark.parametrize(
    ("arguments", "phrase"),
    [
        ("Sun", "--date"),
        ("Sun --date 2024-01-01 --azimuth=-05:23:28", "sexagesimal"),
        ("Jupter --date 2024-01-01", "jupiter"),
        ("Sun --date 2700-01-01", "1550 and 2650"),
        ("Sun --date 2024-01-01 --azimuth 120", "--mode azimuth"),
        ("Sun --date 2024-01-01 --zone Europe/Moskow", "Europe/Moscow"),
        ("Sun --date 2024-01-01 --offset 300,200", "--feature-time"),
        ("Sun --date 2024-01-01 --offset 900,900 --feature-time 2024-01-01", "outside a disc"),
        ("Mars --date 2024-01-01 --position 10,10", "own ephemeris"),
    ],
)
def test_mistakes_get_their_remedy(cli, arguments, phrase):
    cli("ratan-eph", *arguments.split()).refused(2, phrase)
