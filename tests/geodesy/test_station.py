"""`station` against a truth made by astropy, with the satellite's positions in the table."""

import re
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from astropy.coordinates import FK4, SkyCoord
from astropy.table import Table
from astropy.time import Time

import astroplate
from astroplate import AstroplateWarning, InputError, UntrustedError
from tests.support import stations as sim
from tests.support.paths import SAMPLES

SAMPLE = SAMPLES / "station" / "simulated_passes.csv"
NAMES = ["longitude", "latitude", "height", "x", "y", "z"]


@cache
def night():
    return sim.scattered(np.random.default_rng(1))


def noisy(seed=2, **options):
    return night().table(np.random.default_rng(seed), **options)


def solve(table, **options):
    return astroplate.station(table, **{"polar_motion": "iers"} | options)


def sigmas(truth, result):
    return np.abs(truth.miss_m(result[0])) / sim.errors_m(result[0])


def rejected(result):
    return np.flatnonzero(np.array(result.meta["residuals"]["role"]) == "rejected").tolist()


def test_the_sample_with_its_residuals_and_plot(cli):
    outcome = cli("station", SAMPLE, "--residuals", "residuals.csv", "--plot", "plot.png")
    (row,) = outcome.rows
    assert list(row) == [*NAMES, *(f"{name}_error" for name in NAMES)]
    assert np.linalg.norm(night().miss_m(row)) < 15
    assert "Rejected as outliers: line 15." in outcome.err
    blunder = Table.read("residuals.csv")[12]
    assert (blunder["role"], blunder["dec_residual"]) == ("rejected", pytest.approx(2e4, abs=1e3))
    assert Path("plot.png").read_bytes().startswith(b"\x89PNG")


def test_the_sample_comes_from_the_simulator(tmp_path):
    sim.write_sample(tmp_path)
    made, shipped = (Table.read(p, comment="#") for p in (tmp_path / SAMPLE.name, SAMPLE))
    assert list(made["time"]) == list(shipped["time"])
    assert np.asarray(made["dec"]) == pytest.approx(np.asarray(shipped["dec"]), abs=1e-5)


@pytest.mark.parametrize(
    ("site", "date"),
    [
        ((-70.73, -29.26, 2400), "1975-03-02T01:00"),
        ((179.99999, -16.8, 10), "1989-12-31T21:00"),  # across a leap second
        ((-155.5, 19.8, 4200), "2024-06-01T07:00"),
        ((12.0, -90.0, 2835), "2010-06-01T07:00"),
        ((35.5, 31.5, -410), "1972-05-20T19:00"),
    ],
)
def test_forty_directions_give_the_station_within_15_m(site, date):
    truth = sim.scattered(rng := np.random.default_rng(3), site, date)
    result = astroplate.station(truth.table(rng))
    assert np.linalg.norm(truth.miss_m(result[0])) < 15
    exact = solve(truth.table())[0]
    assert np.linalg.norm(truth.miss_m(exact)) < 0.05
    assert (exact["latitude"], exact["height"]) == pytest.approx(site[1:], abs=0.02)
    assert abs(site[1]) == 90 or exact["longitude"] == pytest.approx(site[0], abs=1e-6)


def test_polar_motion_is_used_if_given_and_is_an_error_if_not():
    pole = [angle.value for angle in sim.final_values().pm_xy(2445964.4, 0.0)]
    given = solve(night().table(), polar_motion=pole)[0]
    assert np.linalg.norm(night().miss_m(given)) < 0.5
    assert sim.errors_m(given).max() < 1
    assert 7 < np.linalg.norm(sim.errors_m(solve(noisy(), polar_motion=None)[0])) < 12


def test_an_unknown_ut1_goes_into_the_longitude():
    truth = sim.scattered(np.random.default_rng(4), (10, 0, 0), "1968-01-01T18:00")
    result = solve(truth.table())  # UT1 − UTC was 0.098 s.
    assert abs(truth.miss_m(result[0])[0]) == pytest.approx(46, abs=2)
    assert sigmas(truth, result).max() < 2
    known = solve(truth.table(), settings={"station.ut1_utc": 0.098})
    assert np.linalg.norm(truth.miss_m(known[0])) < 2

    table = sim.scattered(np.random.default_rng(4), (10, 0, 0), "2100-01-01T18:00").table()
    with pytest.warns(AstroplateWarning, match="no measured UT1-UTC"):
        assert astroplate.station(table)["longitude_error"][0] > 180


def test_one_row_with_a_range_agrees_with_equation_2_48():
    """ε_Z² = ε_R² (r/ρ)² + ε_D² (d/ρ)², which holds across the plane of the three directions."""
    truth = sim.at_places((0, 0, 0), "1984-09-20T18:00", np.zeros(1), *np.array([[90, 50, 2e3]]).T)
    table = truth.table(range_m=0.01)
    table["ra_geocentric_error"] = table["dec_geocentric_error"] = 100.0
    row = solve(table)[0]
    r, d = table["distance_geocentric"][0], table["distance"][0]
    expected_m = 1000 * np.hypot(0.1 * r, 0.35 * d) * np.pi / 648_000
    assert row["latitude_error"] == pytest.approx(expected_m, rel=1e-3)
    assert np.linalg.norm(truth.miss_m(row)) < 0.05


def test_one_direction_and_a_height_take_the_root_that_sees_the_satellite():
    for k in range(4):
        row = solve(night().table()[k : k + 1], height=208)[0]
        assert np.linalg.norm(night().miss_m(row)) < 0.05
    by_site = solve(night().table()[:1], settings={"site.height": 208})[0]
    assert np.linalg.norm(night().miss_m(by_site)) < 0.05
    rough = solve(night().table()[:1], height="230+-30")
    assert rough["height_error"][0] == pytest.approx(30, rel=1e-3)
    assert sigmas(night(), rough).max() < 1


def test_two_directions_are_enough():
    assert np.linalg.norm(night().miss_m(solve(night().table()[:2])[0])) < 0.1


def test_a_few_ranges_among_directions_are_used():
    table = noisy(range_m=0.1)
    table["distance"][5:] = np.nan
    result = solve(table)
    assert result["height_error"][0] < 0.4 * solve(noisy())["height_error"][0]
    assert sigmas(night(), result).max() < 3
    assert np.isnan(result.meta["residuals"]["distance_residual"]).sum() == 35


def test_blunders_are_rejected():
    table = noisy(range_m=1)
    table["dec"][:4] += [0.002, -0.01, 1, -20]
    table["ra"][4], table["dec"][4] = (table["ra"][4] + 180) % 360, -table["dec"][4]
    table["distance"][5] += 0.05
    table["time"][6] = table["time"][30]
    result = solve(table)
    assert rejected(result) == list(range(7))
    assert sigmas(night(), result).max() < 3


def test_missing_errors_come_from_the_residuals(cli):
    table = noisy(arcsec=3, range_m=200, errors=False)
    table["distance"][12:] = np.nan
    table.write("bare.csv")
    outcome = cli("station", "bare.csv")
    arcsec, metres = map(float, re.findall(r"Their residuals give ([\d.]+)", outcome.err))
    assert (arcsec, metres) == (pytest.approx(3, rel=0.2), pytest.approx(200, rel=0.4))
    with pytest.warns(AstroplateWarning, match="too few to show them, so 1.00″ is assumed"):
        solve(night().table(errors=False)[:1], height=208)


def test_errors_that_are_too_small_are_raised():
    table = noisy()
    table["ra_error"] = table["dec_error"] = 0.35  # arcsec, in a column of mas
    with pytest.warns(AstroplateWarning, match="times too small"):
        result = solve(table)
    assert result["height_error"][0] == pytest.approx(solve(noisy())["height_error"][0], rel=0.2)


def test_the_correlation_of_ra_and_dec_is_used():
    table = night().table(range_m=0.01)[:1]
    table["ra_dec_corr"] = 0.8
    variances = np.linalg.eigvalsh(solve(table, settings={"station.ut1_utc": 0}).meta["covariance"])
    assert variances[2] / variances[1] == pytest.approx(9, rel=0.1)


def test_shared_errors_do_not_average_down():
    assert sim.errors_m(solve(noisy(), orbit_error=50)[0]).min() > 50
    late = solve(noisy(), settings={"station.clock_error": 0.1})
    assert late["longitude_error"][0] == pytest.approx(46.5 * np.cos(np.radians(55.7)), rel=0.01)


def test_fk4_and_sexagesimal_positions():
    table = night().table()
    frame = FK4(obstime="1984-09-20")
    for end in ("", "_geocentric"):
        old = SkyCoord(table["ra" + end], table["dec" + end], unit="deg").transform_to(frame)
        table["ra" + end] = old.ra.to_string("hour", sep=":", precision=6)
        table["dec" + end] = old.dec.to_string(sep=":", precision=5)
    by_setting = solve(table, settings={"output.frame": "fk4"})
    table.meta["RADESYS"] = "FK4"
    assert solve(table)["x"][0] == by_setting["x"][0]
    assert np.linalg.norm(night().miss_m(by_setting[0])) < 0.5


@pytest.mark.parametrize("libration_deg", [0, 0.03, 0.3])
def test_one_geostationary_satellite_leaves_its_line_of_sight_undetermined(cli, libration_deg):
    truth = sim.geostationary(libration_deg)
    truth.table(np.random.default_rng(5)).write("geo.csv")
    cli("station", "geo.csv").refused(1, "line of sight, at azimuth 200°, altitude 25°", "--height")
    (row,) = cli("station", "geo.csv", "--height", 208).rows
    assert sigmas(truth, [row]).max() < 3


def test_one_bare_direction_is_undetermined():
    with pytest.raises(UntrustedError, match="undetermined along the line of sight"):
        solve(night().table()[:1])


def test_impossible_solutions_are_refused():
    table = night().table(range_m=1)[:1]
    table["distance"] -= 100
    with pytest.raises(UntrustedError, match="km above the ellipsoid"):
        solve(table)
    below = sim.at_places(sim.ZVENIGOROD, "1984-09-20", np.zeros(1), *np.array([[9, -9, 5e3]]).T)
    with pytest.raises(UntrustedError, match="9° below the horizon"):
        solve(below.table(range_m=1))
    table = noisy()
    table["time"] = table["time"][::-1]
    with pytest.raises(UntrustedError, match=r"do not meet|disagree"):
        solve(table)
    with pytest.raises(UntrustedError, match="not above sea level"):
        solve(noisy(), height=190)


@pytest.mark.parametrize(
    ("name", "value", "complaint"),
    [
        ("time", "1984-09-20", "has no time of day"),
        ("distance_geocentric", 1.2, "inside the Earth"),
        ("distance_geocentric", np.nan, "no satellite has a geocentric position"),
        ("distance_geocentric", 7.5e6, "too far for a satellite; give it in km"),
        ("distance", 1.5e6, "far beyond distance_geocentric; give it in km"),
        ("time", np.ones((40, 2)), "holds arrays"),
        ("ra_error", -1, "is not a possible error"),
        ("ra_dec_corr", 1, "is not between -1 and 1"),
        ("distance", 3, "is under 50 km"),
        ("ra_geocentric", None, "give --tle"),
        ("time", None, "no column time"),
    ],
)
def test_bad_tables(name, value, complaint):
    table = noisy()
    table[name] = value
    with pytest.raises(InputError, match=complaint):
        solve(table[[n for n in table.colnames if n != name or value is not None]])


@pytest.mark.parametrize("scale", ["utc", "tt"])
def test_a_time_that_astropy_wrote_to_fits_as_two_numbers(tmp_path, scale):
    table = night().table()
    table["time"] = getattr(Time(table["time"]), scale)
    table.write(path := tmp_path / "passes.fits")
    assert np.linalg.norm(night().miss_m(solve(path)[0])) < 0.1


def test_inspect_reads_the_table_as_station_does(cli):
    facts = {row["item"]: row for row in cli("inspect", SAMPLE).rows}
    assert (facts["read as"]["value"], facts["directions"]["value"]) == ("station", "40")
    assert facts["distance_geocentric"]["unit"] == "km (assumed)"
    assert "unused" not in facts
    noisy()["time", "ra", "dec"].write("bare.csv")
    assert "directions" in [
        row["item"] for row in cli("inspect", "bare.csv", "--as", "station").rows
    ]


def test_rows_that_cannot_be_used_are_counted():
    table = noisy()
    table["distance_geocentric"][:3] = np.nan
    with pytest.warns(AstroplateWarning, match="ignores 3 rows with no geocentric position"):
        assert len(solve(table).meta["residuals"]["id"]) == 37


@pytest.mark.long
@pytest.mark.parametrize(
    ("n", "options"), [(40, {}), (1, {"range_m": 3}), (6, {"range_m": 5, "errors": False})]
)
def test_the_errors_cover(n, options):
    found = np.array([sigmas(night(), solve(noisy(seed, **options)[:n])) for seed in range(120)])
    assert 0.92 < np.mean(found < 1.96) < 0.98
    assert 0.62 < np.mean(found < 1) < 0.78
