"""Orbits against Kiselev's tables, the Sixth Catalog, orbitize!, and simulated truth."""

from dataclasses import astuple, replace
from pathlib import Path

import numpy as np
import pytest
from astropy import units as u
from astropy.coordinates import SkyCoord
from astropy.table import Table, vstack
from scipy.integrate import solve_ivp

import astroplate
from astroplate import UntrustedError
from astroplate.doubles.kepler import ELEMENTS, Orbits, eccentric_anomaly
from astroplate.doubles.orbits import posterior
from astroplate.doubles.orbits.sampling import tempering
from tests.support.binaries import (
    Binary,
    orbit,
    posterior_ranks,
    sixth_catalog_misses,
    theta_of_date,
)
from tests.support.paths import SAMPLES

CYGNI = SAMPLES / "doubles/61cyg.yaml"
GJ504 = {"parallax": "56.95+-0.26", "mass": "1.22+-0.08"}
WIDE = Binary(713.4, 23.632, 0.476, 46.6, 175.0, 162.7, 1724.0, 296.0)
CLOSE = Binary(12.0, 0.3, 0.6, 125.0, 220.0, 70.0, 2004.0)


def assert_near(row, truth, sigmas=3.5):
    for name in ("period", "a", "e", "i"):
        assert abs(row[name] - getattr(truth, name)) < sigmas * row[f"{name}_error"], name


@pytest.mark.parametrize("e", [0, 0.3, 0.9, 0.999, 0.999999])
def test_keplers_equation(e):
    mean = np.concatenate([np.linspace(-3.14159, 3.14159, 2001), np.geomspace(1e-12, 0.1, 200)])
    anomaly = eccentric_anomaly(mean + 4 * np.pi * (mean > 1), e)
    assert np.abs(anomaly - e * np.sin(anomaly) - mean).max() < 1e-14


def test_the_radial_velocity_is_positive_away_as_newton_has_it():
    orbits = Orbits.from_elements(np.array([astuple(CLOSE)[:7]]), 0.05)
    position, velocity = orbits.state(2000)
    gm, years = 4 * np.pi**2 * CLOSE.mass * 0.05**3, np.linspace(2000, 2012, 400)
    path = solve_ivp(
        lambda _, s: [*s[3:], *(-gm * s[:3] / np.linalg.norm(s[:3]) ** 3)],
        *((2000, 2012), np.append(position, velocity)),
        **{"t_eval": years, "rtol": 1e-10, "atol": 1e-12},
    ).y
    theta, rho, rv = CLOSE.at(years)
    assert path[0] + 1j * path[1] == pytest.approx(rho * np.exp(1j * np.radians(theta)), abs=1e-6)
    assert path[5] / 0.05 * 4.74047 == pytest.approx(rv, abs=1e-3)
    assert orbits.rates(years).recession_km_s[0] == pytest.approx(rv, abs=1e-3)
    assert rv[np.argmin(np.abs(theta - CLOSE.node))] > 0


def test_velocity_and_acceleration_are_the_differences_of_simulated_positions():
    years, step = np.linspace(2000, 2012, 25), 1e-3
    theta, rho, _ = CLOSE.at(years + step * np.array([[-1], [0], [1]]))
    before, now, after = rho * np.exp(1j * np.radians(theta))
    rates = Orbits.from_elements(np.array([astuple(CLOSE)[:7]])).rates(years)
    assert rates.velocity[0] == pytest.approx((after - before) / (2 * step), rel=1e-5)
    assert rates.acceleration[0] == pytest.approx((after - 2 * now + before) / step**2, rel=1e-5)


@pytest.mark.parametrize(
    ("name", "beta", "elements"),
    [
        ("ads48", 37.18, (448.7, 5.510, 0.343, 48.5, 30.6, 294.1, 1715.5)),
        ("ads7251", 22.68, (1236.4, 19.123, 0.320, 29.0, 311.9, 238.6, 2223.4)),
        ("61cyg", -28.96, (713.4, 23.632, 0.476, 46.6, 175.0, 162.7, 1724.0)),
    ],
)
def test_table_16(name, beta, elements):
    both = orbit(None, config=SAMPLES / f"doubles/{name}.yaml")
    assert sorted(both["beta"]) == pytest.approx([-abs(beta), abs(beta)], abs=0.006)
    row = both[np.argmin(np.abs(both["beta"] - beta))]
    for key, value in zip(ELEMENTS, elements, strict=True):
        assert row[key] == pytest.approx(value, abs=0.0006 if key in "ae" else 0.06)


def test_table_18_and_the_dynamical_parallax(cli):
    rows = cli("doubles", "orbit", "-c", CYGNI, "--budget", "budget.csv", "--plot", "o.svg").rows
    budget = Table.read("budget.csv")
    change = {(r["input"], r["moved"]): r["period"] for r in budget[budget["orbit"] == 2]}
    printed = {"rho": 0.09, "theta": 0.07, "mu": 1.3, "psi": 2.8, "curvature_radius": 8.1}
    for name, value in printed.items():
        larger = max(abs(change[name, side]) for side in ("up", "down"))
        assert larger == pytest.approx(value, rel=0.04)
    sides = [change[name, side] for name in ("parallax", "rv") for side in ("up", "down")]
    assert sides == pytest.approx([-16.8, 18.7, 84.6, -43.8], abs=0.06)
    total = np.linalg.norm([*printed.values(), 18.7, 84.6])
    assert float(rows[0]["period_error"]) == pytest.approx(total, abs=0.1)
    parsecs = 2.67 * np.cbrt(25.9 * np.sin(np.radians(195.8 - 143.37)) / (28.211 * 0.133) ** 2)
    assert float(rows[0]["dynamical_parallax"]) == pytest.approx(1000 / parsecs, rel=0.002)


def test_the_dynamical_parallax_is_as_uncertain_as_a_random_projection():
    """The inputs of 61 Cyg are precise, so the unknown β gives nearly all the error."""
    directions = np.random.default_rng(0).normal(size=(100_000, 3))
    projected = np.hypot(*directions.T[:2]) / np.linalg.norm(directions, axis=1)
    row = orbit(None, config=CYGNI)[0]
    relative_error = row["dynamical_parallax_error"] / row["dynamical_parallax"]
    assert relative_error == pytest.approx(projected.std() / projected.mean(), rel=0.01)


@pytest.mark.parametrize("mass", [1, None])
def test_older_measures_choose_the_orbit_and_give_the_mass(mass):
    rng = np.random.default_rng(1)
    old = WIDE.measures(rng, np.linspace(1830, 1925, 30), 0.08)
    arc = WIDE.measures(rng, np.linspace(1956, 1977, 60), 0.004)
    rv = f"{WIDE.at(1966.5)[2]}+-0.03"
    first, second = orbit(vstack([old, arc]), method="amp", parallax="296+-1", rv=rv, mass=mass)
    assert first["beta"] < 0 and second["chi2"] > first["chi2"] + 150
    assert first["fitted_mass"] == pytest.approx(1, abs=3 * first["fitted_mass_error"])
    assert first["fitted_mass"] > 5 * first["fitted_mass_error"]
    assert_near(first, WIDE)


@pytest.mark.parametrize("lacking", ["amp.curvature_radius", "doubles.rv", "doubles.parallax"])
def test_a_missing_input_gives_a_family_that_holds_the_orbit(cli, lacking):
    outcome = cli("doubles", "orbit", "-c", CYGNI, "--set", f"{lacking}=null")
    periods = [float(row["period"]) for row in outcome.rows]
    assert len(periods) > 5 and min(periods) < 713 < max(periods)
    assert "are a family" in outcome.err
    assert ("posterior with --parallax" in outcome.err) == (lacking == "doubles.parallax")


def test_amp_explains_why_there_is_no_orbit(cli):
    def run(*options):
        return cli("doubles", "orbit", "-c", CYGNI, *options)

    least = np.cos(np.radians(28.961)) ** 3
    run("--mass", "0.5").refused(1, "less than their projected", f"{least:.3g} solar")
    assert run("--mass", least * 1.01).rows
    run("--rv", "9").refused(1, "unbound", "least mass")
    run("--set", "amp.curvature_radius=-25").refused(1, "bends away", "optical")
    run("--set", "amp.mu=null").refused(2, "amp.mu is missing")


def test_a_fast_straight_pair_is_called_optical():
    years = np.linspace(1900, 2000, 20)
    place = 10 + 0.08j * (years - 1950) + np.random.default_rng(2).normal(0, 0.02, 20)
    table = Table({"epoch": years, "theta": np.degrees(np.angle(place)), "rho": np.abs(place)})
    for method in ("amp", "posterior"):
        with pytest.raises(UntrustedError, match=r"optical.*least mass that would fit is 10\d "):
            orbit(table, method=method, parallax="20+-0.1", mass="2+-0.2")


# The catalogue marks a few MJDs as years, and its own predictions take them so.
@pytest.mark.filterwarnings("ignore:.*t_peri is taken as a year")
def test_the_sixth_catalogs_predictions(doubles):
    units, names = sixth_catalog_misses(doubles / "orb6-catalog")
    assert units.size == 18_735
    assert np.mean(units <= 1) > 0.999
    # Theirs is a first-order precession, which fails beside the poles.
    assert {name[:10] for name in names[(units > 1).any(axis=1)]} == {"02318+8916", "21232-8703"}


def test_hip_51360_with_no_guess(doubles):
    (row,) = orbit(doubles / "hip51360/HIP51360.inp")
    assert (row["method"], row["period"]) == ("fit", pytest.approx(15.5, abs=0.3))
    assert (row["ra"], row["mass"]) == pytest.approx((157.354, 1.9), abs=0.1)


def test_alpha_comae_edge_on_with_flips(cli, doubles):
    outcome = cli("doubles", "orbit", doubles / "alpha-com/measures.csv", "--residuals", "oc.csv")
    assert float(outcome.rows[0]["period"]) == pytest.approx(25.85, abs=0.03)
    assert float(outcome.rows[0]["omega"]) == pytest.approx(280.6, abs=0.2)
    assert Path("oc.csv").read_text().count("flipped") == pytest.approx(197, abs=3)
    assert "by 180°: 1827.280" in outcome.err


def test_gj_504_b_against_orbitize(cli, doubles):
    options = ("--parallax", GJ504["parallax"], "--mass", GJ504["mass"], "--samples", "s.csv")
    (row,) = cli("doubles", "orbit", doubles / "gj504b/GJ504.csv", *options).rows
    draws = Table.read("s.csv")
    assert row["method"] == "posterior" and min(len(draws), float(row["effective_size"])) >= 10_000
    a, e, i = (np.percentile(draws[name], [16, 50, 84]) for name in ("a_au", "e", "i"))
    assert a == pytest.approx([37.0, 46.9, 70.3], rel=0.06)
    assert e == pytest.approx([0.074, 0.241, 0.479], abs=0.03)
    assert i == pytest.approx([126.2, 140.8, 156.8], abs=3)


def test_the_posterior_is_that_of_draws_from_the_prior_itself():
    """Random orbits, scaled and turned to one exact place, and weighed by another."""
    rng, n = np.random.default_rng(3), 400_000
    prior = Binary(1, 1, rng.random(n), np.degrees(np.arccos(rng.uniform(-1, 1, n))), 0, 0, 0)
    prior = replace(prior, omega=rng.uniform(0, 360, n), t_peri=rng.random(n))
    theta, rho, _ = prior.at(np.zeros(n))
    later_theta, later_rho, _ = prior.at(15 / (20 / rho) ** 1.5)
    place = later_rho / rho * np.exp(1j * np.radians(later_theta - theta))
    weights = np.exp(-(np.abs(place - 0.95 * np.exp(0.6j)) ** 2) / (2 * 0.05**2))
    table = Table({"epoch": [2000, 2015], "theta": [0, np.degrees(0.6)], "rho": [1, 0.95]})
    table["rho_error"] = [1e-4, 0.05]
    draws = orbit(table, parallax=50, mass=1, samples=True)
    for name, values in (("a", 1 / rho), ("e", prior.e), ("i", prior.i)):
        below = [weights[values < x].sum() for x in np.percentile(draws[name], [16, 50, 84])]
        assert below / weights.sum() == pytest.approx([0.16, 0.5, 0.84], abs=0.03)


@pytest.mark.parametrize("degrees", [5, 20, 60])
@pytest.mark.long
def test_the_posterior_covers_the_truth(degrees):
    """`benchmarks.orbits` does the same for 300 orbits."""
    off_centre = np.abs(np.array([posterior_ranks(seed, degrees) for seed in range(10)]) - 0.5)
    assert 0.45 < np.mean(off_centre < 0.34) < 0.9
    assert np.mean(off_centre < 0.475) > 0.8


def test_a_poor_sample_is_refused(monkeypatch):
    monkeypatch.setattr(posterior, "_MAX_ROUNDS", 1)
    monkeypatch.setattr(posterior, "_MAX_DRAWS_EACH", 5)
    monkeypatch.setattr(tempering, "_MAX_STAGES", 1)
    arc = WIDE.arc(np.random.default_rng(4), 60, share=0.002)
    with pytest.raises(UntrustedError, match="effective size"):
        orbit(arc, method="posterior", parallax=296, mass="1+-0.1")


def test_two_gaia_stars():
    theta, rho, rv = WIDE.at([2015.5, 2016, 2016.5])
    place = rho * np.exp(1j * np.radians(theta))
    rate = 1000 * (place[2] - place[0])
    a = SkyCoord(316.7 * u.deg, 38.7 * u.deg)
    b = a.directional_offset_by(theta[1] * u.deg, rho[1] * u.arcsec)
    stars = Table(
        {"ra": [a.ra.deg, b.ra.deg], "dec": [a.dec.deg, b.dec.deg], "ref_epoch": [2016] * 2}
    )
    stars["pmra"], stars["pmdec"], stars["parallax"] = [0, rate.imag], [0, rate.real], 296
    stars["radial_velocity"], stars["radial_velocity_error"] = [0, rv[1]], 0.05
    (row,) = orbit(stars, mass="1+-0.05")
    assert (row["method"], row["node_known"]) == ("posterior", "yes")
    assert_near(row, WIDE, 2)


def test_each_pair_of_a_file_stands_or_falls_alone(cli):
    Path("pairs.csv").write_text(
        "name,epoch,theta,rho,dpmra,dpmdec,parallax\nslow,2016,10,5,5,1,50\nfast,2016,10,5,500,1,50\n"
    )
    outcome = cli("doubles", "orbit", "pairs.csv", "--mass", "1", "-o", "out.csv")
    assert outcome.code == 1 and "error: fast: no bound orbit" in outcome.err
    assert list(Table.read("out.csv")["name"]) == ["slow"]


@pytest.mark.parametrize(
    "truth", [CLOSE, replace(CLOSE, e=0, i=3), replace(CLOSE, period=1.3, e=0.85)]
)
def test_a_fit_with_flips_blunders_half_measures_and_no_errors(truth):
    rng = np.random.default_rng(5)
    table = truth.measures(rng, np.sort(rng.uniform(1990, 2020, 45)), 0.003, stated=False)
    table["theta"] = np.unwrap(table["theta"], period=360) + 180 * (np.arange(45) % 9 == 0)
    table["rho"][[3, 20]], table["theta"][[7, 30]] = np.nan, np.nan
    table["rho"][11] *= 1.5
    (row,) = orbit(table)
    assert row["period"] == pytest.approx(truth.period, abs=3.5 * row["period_error"])
    assert row["rms_arcsec"] == pytest.approx(0.003, rel=0.25)


@pytest.mark.parametrize("node", [40.0, 220.0])
def test_velocities_in_an_inp_file_give_the_node_and_the_parallax(tmp_path, node):
    rng, truth = np.random.default_rng(6), replace(CLOSE, node=node)
    lines = ["Object: simulated", "P 10", "C a comment"]
    measures = truth.measures(rng, np.linspace(1995, 2015, 20), 0.002)
    lines += [" ".join(map(str, [*row, "I1"])) for row in measures]
    years = np.linspace(2001, 2012, 9)
    for year, rv in zip(years, truth.at(years)[2] + rng.normal(0, 0.14, 9), strict=True):
        day = 51545 + 365.25 * (year - 2000)
        lines += [f"{day} {5 - 0.4 * rv} 0.1 Va", f"{day} {5 + 0.6 * rv} 0.1 Vb"]
    (tmp_path / "pair.inp").write_text("\n".join(lines))
    (row,) = orbit(tmp_path / "pair.inp")
    assert row["node"] == pytest.approx(node, abs=3.5 * row["node_error"])
    assert row["parallax"] == pytest.approx(50, abs=3.5 * row["parallax_error"])
    assert row["parallax_error"] < 0.55


def test_periods_that_even_sampling_cannot_tell_apart_are_all_listed():
    table = CLOSE.measures(np.random.default_rng(7), np.arange(1960.0, 2020, 3), 1e-3)
    with pytest.warns(astroplate.AstroplateWarning, match="all fit"):
        periods = astroplate.doubles_orbit(table)["period"]
    assert list(periods[:2]) == pytest.approx([12, 4], abs=0.02)


def test_angles_of_date_go_to_one_equinox_and_come_back(cli):
    polar = SkyCoord(40 * u.deg, 88.5 * u.deg)
    years = np.linspace(1900, 2020, 41) + np.sin(np.arange(41) % 20)
    table = CLOSE.measures(np.random.default_rng(7), years, 1e-5)
    table["theta"] = [theta_of_date(polar, row["theta"], row["epoch"]) for row in table]
    table.write("m.csv")
    cli("doubles", "orbit", "m.csv", "--position", "40 88.5", "-o", "o.fits", "--samples", "s.csv")
    assert Table.read("o.fits")["node"][0] == pytest.approx(40, abs=0.002)
    for source in ("o.fits", "s.csv"):
        rows = cli("doubles", "ephem", source, "--epochs", "1900:2020:60").rows
        assert [float(r["theta"]) for r in rows] == pytest.approx(
            list(table["theta"][::20]), abs=0.02
        )
    assert 1e-6 < float(rows[0]["rho_error"]) < 5e-6


def test_wds_files_hold_the_measures_that_their_summaries_count(cli, doubles):
    folder = doubles / "wds-request-files"
    options = ("--parallax", "27.31+-0.12", "--mass", "0.94+-0.28", "--residuals", "oc.csv")
    (row,) = cli("doubles", "orbit", folder / "wds11105-3732.txt", *options).rows
    read, listed = Table.read("oc.csv"), Table.read(folder / "measures.csv")
    assert list(read["rho"][~read["theta"].mask]) == list(listed["rho"])
    # Czekala et al. (2021) have P = 548 ± 244 yr and i = 139 ± 13°.
    assert abs(float(row["period_p50"]) - 548) < 244 and abs(float(row["i_p50"]) - 139) < 13
    cli("doubles", "orbit", folder / "wds15368-5010.txt").refused(1, "too short", "--parallax")


def test_what_orbit_and_ephem_refuse(cli):
    rng = np.random.default_rng(8)
    WIDE.arc(rng, 10).write("short.csv")
    cli("doubles", "orbit").refused(2, "no measures")
    cli("doubles", "orbit", "short.csv", "--method", "fit").refused(1, "too short")
    cli("doubles", "orbit", "short.csv", "--method", "posterior").refused(2, "--parallax")
    cli("doubles", "orbit", "short.csv", "--mass", "1+-x").refused(2, "296+-6")
    noise = {"epoch": np.arange(1990.0, 2020), "theta": rng.uniform(0, 360, 30)}
    Table(noise | {"rho": rng.uniform(0.2, 2, 30)}).write("noise.csv")
    cli("doubles", "orbit", "noise.csv").refused(1)
    cli("doubles", "ephem", "short.csv").refused(2, "--epochs")
    cli("doubles", "ephem", "short.csv", "--epochs", "2000").refused(2, "doubles orbit")
    cli("doubles", "ephem", "short.csv", "--epochs", "0:9000:1e-6").refused(2, "longer step")


def test_an_ephemeris_from_python():
    elements = Table(rows=[astuple(CLOSE)[:7]], names=ELEMENTS)
    rows = astroplate.doubles_ephem(elements, [2001.5, "2010-07-02T15:00"])
    theta, rho, _ = CLOSE.at([2001.5, 2010.5])
    assert [*rows["theta"], *rows["rho"]] == pytest.approx([*theta, *rho], abs=1e-4)


def test_a_short_arc_is_not_mimicked_by_a_fast_orbit(cli, doubles):
    for name in ("wds11105-3732.txt", "measures.csv"):
        cli("doubles", "orbit", doubles / "wds-request-files" / name).refused(1, "too short")


def test_slips_of_unit_and_of_file_are_caught(cli, doubles):
    in_arcsec = cli("doubles", "orbit", doubles / "hip51360/HIP51360.inp", "--parallax", 0.0127)
    assert "parallax is in mas" in in_arcsec.err
    other_star = (doubles / "hip51360/measures.csv", "-c", SAMPLES / "doubles/61cyg.yaml")
    cli("doubles", "orbit", *other_star).refused(1, "of one pair")
    Path("jd.csv").write_text("period,a,e,i,node,omega,t_peri\n480,12,0.5,35,98,89,2449562.2\n")
    cli("doubles", "ephem", "jd.csv", "--epochs", 2025).refused(2, "line 2", "not a year")


def test_python_warns_too_of_a_periastron_that_may_be_an_mjd():
    names = ("period", "a", "e", "i", "node", "omega", "t_peri")
    orbit = Table(rows=[(480, 12, 0.5, 35, 98, 89, 49562.2)], names=names)
    with pytest.warns(UserWarning, match="If it is an MJD"):
        astroplate.doubles_ephem(orbit, epochs="2025")
