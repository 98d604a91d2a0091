"""The posterior where it is awkward: edge-on, about periastron, and with offsets or velocities."""

from dataclasses import replace

import numpy as np
import pytest
from astropy.table import Table, vstack
from scipy import stats

import astroplate
from astroplate.doubles.kepler import ELEMENTS
from astroplate.doubles.orbits import by_posterior, posterior
from astroplate.doubles.orbits.sampling.mixture import Mixture
from astroplate.doubles.orbits.sampling.tempering import size_of_chains
from tests.support.binaries import Binary, orbit
from tests.support.bound_pairs import bound_pair, coverage, outcome
from tests.support.paths import ROOT

SLOW = Binary(200.0, 2.0, 0.4, 55.0, 220.0, 70.0, 2030.0)
PLUNGING = Binary(120.0, 0.3, 0.86, 106.0, 117.0, 281.0, 2020.0, 10.0)


def stated(truth):
    parallax, mass = truth.parallax_mas, truth.mass
    return {"parallax": f"{parallax}+-{parallax / 100}", "mass": f"{mass}+-{mass / 10}"}


def draws_of(table, truth, **options):
    return orbit(table, samples=True, **stated(truth), **options)


def assert_alike(first, second, names=("period", "e", "i", "mass")):
    """With 3,000 independent draws in each, a share is good to 0.013."""
    for name in names:
        below = [np.mean(second[name] < x) for x in np.percentile(first[name], [16, 50, 84])]
        assert below == pytest.approx([0.16, 0.5, 0.84], abs=0.04), name


def as_offsets(rng, truth, years, sigma, correlation):
    theta, rho, _ = truth.at(years)
    covariance = sigma**2 * np.array([[1, correlation], [correlation, 1]])
    east, north = rng.multivariate_normal([0, 0], covariance, len(years)).T
    table = Table({"epoch": years, "raoff": rho * np.sin(np.radians(theta)) + east})
    table["decoff"] = rho * np.cos(np.radians(theta)) + north
    table["raoff_error"], table["decoff_error"], table["radec_corr"] = sigma, sigma, correlation
    return table


def test_a_mixture_is_fitted_to_points_that_lie_in_a_plane():
    rng = np.random.default_rng(0)
    points = rng.normal(size=(5, 2)) @ rng.normal(size=(2, 8)) * np.arange(8)
    mixture = Mixture.fitted(points, np.array([1e6, 1, 1, 1, 1]), rng)
    assert np.isfinite(mixture.log_density(mixture.draw(100, rng))).all()


def test_the_moves_leave_a_mixture_unchanged():
    rng = np.random.default_rng(1)
    narrow = Mixture.single(np.array([2.0, 1]), np.array([[0.1, 0.09], [0.09, 0.1]]))
    mixture = Mixture.single(np.zeros(2), np.eye(2)).blended(narrow, 0.3)
    mixture = mixture.with_reflection(np.array([1, -1]))
    points = first = mixture.draw(20_000, rng)
    for _ in range(6):
        points = mixture.near(points, rng.random(len(points)), rng)
    assert np.corrcoef(points[:, 1], first[:, 1])[0, 1] < 0.7
    for before, after in zip(mixture.draw(20_000, rng).T, points.T, strict=True):
        assert stats.ks_2samp(before, after).pvalue > 0.001


@pytest.mark.parametrize("memory", [0, 0.8, 1])
def test_the_effective_size_of_chains_is_that_of_an_autoregression(memory):
    rng, n, length = np.random.default_rng(2), 1000, 40
    chains = [rng.normal(size=n)]
    while len(chains) < length:
        chains.append(memory * chains[-1] + np.sqrt(1 - memory**2) * rng.normal(size=n))
    lags = np.abs(np.subtract.outer(np.arange(length), np.arange(length)))
    values = np.column_stack([np.ravel(chains), rng.normal(size=n * length)])
    size = size_of_chains(values, np.tile(np.arange(n), length))
    assert size == pytest.approx(n / np.mean(memory**lags), rel=0.12)


@pytest.mark.long
def test_tempering_and_chains_agree_with_importance_sampling(monkeypatch):
    truth = replace(PLUNGING, i=93.0, e=0.7)
    table = truth.measures(np.random.default_rng(3), np.linspace(1985, 2024, 12), 0.008)
    by_importance = draws_of(table, truth, method="posterior")
    monkeypatch.setattr(posterior, "_POOR_YIELD", 2)
    monkeypatch.setattr(posterior, "_MAX_ROUNDS", 0)
    assert_alike(by_importance, draws_of(table, truth, method="posterior"))


@pytest.mark.long
def test_the_elements_and_the_state_have_the_same_prior(monkeypatch):
    """The errors are so large that the prior matters."""
    truth = Binary(10.0, 0.3, 0.25, 145.0, 30.0, 70.0, 2004.0)
    table = truth.measures(np.random.default_rng(4), 2000 + np.linspace(0, 1, 9) ** 1.3 * 13, 0.03)
    spaces, suited_to = [], by_posterior._suited_to
    monkeypatch.setattr(
        by_posterior, "_suited_to", lambda *given: spaces.append(suited_to(*given)) or spaces[-1]
    )
    in_elements = draws_of(table, truth, method="posterior")
    monkeypatch.setattr(by_posterior, "MAX_PERIOD_ERROR", 0)
    assert_alike(in_elements, draws_of(table, truth, method="posterior"))
    assert [type(space).__name__ for space in spaces] == ["ElementSpace", "StateSpace"]


def test_a_fast_periastron_is_not_a_run_of_flips(cli):
    years = np.append(np.linspace(1945, 2014, 24), [2016.7, 2018, 2018.7, 2021, 2024.3, 2025])
    PLUNGING.measures(np.random.default_rng(5), years, 0.006).write("m.csv")
    result = cli("doubles", "orbit", "m.csv", "--parallax", "10+-0.1")
    row = result.rows[0]
    assert float(row["period"]) == pytest.approx(120, abs=3 * float(row["period_error"]))
    assert "fast passage is better" in result.err and "Flipped" not in result.err


@pytest.mark.parametrize("is_polar", [True, pytest.param(False, marks=pytest.mark.long)])
def test_a_true_run_of_flips_on_a_short_arc_is_mended(is_polar):
    rng, years = np.random.default_rng(6), np.linspace(1990, 2010, 12)
    table = SLOW.measures(rng, years, 0.01) if is_polar else as_offsets(rng, SLOW, years, 0.01, 0.6)
    clean = draws_of(table, SLOW)
    if is_polar:
        table["theta"][-3:] += 180
    else:
        table["raoff"][-3:] *= -1
        table["decoff"][-3:] *= -1
    assert_alike(clean, draws_of(table, SLOW))


def test_correlated_offsets_give_the_errors_of_a_generalised_mean():
    """Over a few months the path is straight, so the place at the mean epoch is a plain mean."""
    table = as_offsets(np.random.default_rng(7), SLOW, np.linspace(2000, 2000.4, 9), 0.01, 0.9)
    draws = draws_of(table, SLOW)
    theta, rho, _ = Binary(*(np.array(draws[name]) for name in ELEMENTS)).at(
        np.full(len(draws), 2000.2)
    )
    east, north = rho * np.sin(np.radians(theta)), rho * np.cos(np.radians(theta))
    assert np.corrcoef(east, north)[0, 1] == pytest.approx(0.9, abs=0.02)
    assert np.std(east) == pytest.approx(0.01 / 3, rel=0.08)
    assert np.mean(east) == pytest.approx(np.mean(table["raoff"]), abs=5e-4)


def test_amp_takes_offsets_and_says_that_it_leaves_out_the_stars_velocities():
    rng = np.random.default_rng(8)
    years = np.append(np.linspace(1900, 1920, 5), np.linspace(1980, 2010, 20))
    velocities = Table({"epoch": [2000.0, 2001], "rv1": [3.0, 3.1], "rv1_error": [0.1, 0.1]})
    table = vstack([as_offsets(rng, SLOW, years, 0.001, -0.5), velocities])
    with pytest.warns(astroplate.AstroplateWarning) as caught:
        rv = f"{SLOW.at(1995)[2]}+-0.05"
        row = astroplate.doubles_orbit(table, method="amp", rv=rv, **stated(SLOW))[0]
    assert any("does not use the stars' own" in str(warning.message) for warning in caught)
    assert row["period"] == pytest.approx(200, abs=3 * row["period_error"])
    assert np.isfinite(row["fitted_mass"])


@pytest.mark.parametrize("sense", [pytest.param(1, marks=pytest.mark.long), -1])
def test_the_primarys_velocities_give_a_short_arc_its_node(sense):
    truth = SLOW if sense > 0 else replace(SLOW, node=40.0, omega=250.0)
    rng, years = np.random.default_rng(9), np.linspace(2000, 2012, 5)
    velocities = Table({"epoch": years + 0.1, "rv1_error": np.full(5, 0.02)})
    velocities["rv1"] = 7 - 0.3 * truth.at(years + 0.1)[2] + rng.normal(0, 0.02, 5)
    table = vstack([truth.measures(rng, years, 0.004), velocities])
    draws = draws_of(table, truth)
    found = Binary(*(np.array(draws[name]) for name in ELEMENTS))
    change = found.at(np.full(len(draws), 2012))[2] - found.at(np.full(len(draws), 2000))[2]
    assert np.mean(np.sign(change) == np.sign(truth.at(2012)[2] - truth.at(2000)[2])) > 0.99
    assert 0.005 < np.mean(draws["period"] < truth.period) < 0.995


def test_the_percentiles_of_an_angle_straddle_its_wrap():
    truth = replace(SLOW, omega=0.5, node=40.0, t_peri=2005.0)
    table = truth.measures(np.random.default_rng(10), np.linspace(1975, 2035, 12), 0.02)
    (row,) = orbit(table, method="posterior", **stated(truth))
    low, high = row["omega_p16"] - row["omega_error"], row["omega_p84"] + row["omega_error"]
    assert low // 360 < high // 360 and high - low < 120
    for name in (*ELEMENTS, "mass"):
        low, middle, high = (row[f"{name}_p{level}"] for level in (16, 50, 84))
        assert low < middle < high
        assert (high - low) / 2 == pytest.approx(row[f"{name}_error"], rel=0.01)


@pytest.mark.long
def test_auto_leaves_a_loose_fit_for_the_posterior():
    """The fit halves this pair's period, and claims to know it to a seventh."""
    truth, _, table = bound_pair(22)
    (row,) = orbit(table)
    assert row["method"] == "posterior"
    assert abs(row["period_p50"] - truth.period) < 2 * row["period_error"]


def test_whole_turns_seen_edge_on_need_no_power_series():
    """The path looks smooth, but a power series does not converge on it."""
    truth, _, table = bound_pair(10_674)
    row = orbit(table)[0]
    assert row["period"] == pytest.approx(truth.period, abs=3 * row["period_error"])


@pytest.mark.long
def test_no_fast_orbit_is_fitted_to_errors_as_large_as_the_separation():
    """The period is 390 years, but one of half a year follows the noise of these six years."""
    assert 0.005 < outcome(20_202)["ranks"][0] < 0.995


@pytest.mark.long
def test_a_loose_rival_period_is_in_the_sample():
    """Periods of 22 and 41 years both fit, and the best fit has the wrong one."""
    assert 0.025 < outcome(10_424)["ranks"][0] < 0.975


@pytest.mark.long
def test_a_parallax_that_the_velocities_contradict_is_named_and_not_used():
    rng, truth = np.random.default_rng(11), replace(SLOW, period=15.0, a=0.35)
    years = np.sort(rng.uniform(2000, 2020, 12))
    velocities = Table({"epoch": years + 0.1})
    for name, share in (("rv1", -0.4), ("rv2", 0.6)):
        velocities[name] = share * truth.at(years + 0.1)[2] + rng.normal(0, 0.1, 12)
        velocities[f"{name}_error"] = 0.1
    table = vstack([truth.measures(rng, years, 0.003), velocities])
    with pytest.warns(astroplate.AstroplateWarning) as caught:
        (row,) = astroplate.doubles_orbit(table, method="posterior", parallax="70+-0.5")
    assert any("parallax of 70 mas contradicts" in str(warning.message) for warning in caught)
    assert row["parallax"] == pytest.approx(50, abs=3 * row["parallax_error"])
    assert row["a"] == pytest.approx(0.35, abs=3 * row["a_error"])


@pytest.mark.long
@pytest.mark.parametrize(
    ("case", "period"),
    [
        ("periastron-taken-as-short-arc", 124.2),
        ("posterior-linalg-crash", 91.2),
        ("posterior-few-draws", 228),
        ("bound-pair-called-optical", 345),
    ],
)
def test_the_shared_cases(case, period):
    path = ROOT.parent / "shared/cases/doubles" / case / "m.csv"
    if not path.exists():
        pytest.skip("the cases are read from ../shared/cases")
    draws = orbit(path, samples=True)
    assert 0.0005 < np.mean(draws["period"] < period) < 0.9995, "the sweep's 99.9% interval"


@pytest.mark.long
def test_a_sweep_of_bound_pairs():
    """`benchmarks.orbit_sweep` does the same for 1,000. These limits are 2.5σ for 30 pairs."""
    outcomes = [outcome(seed) for seed in range(5000, 5030)]
    assert [row for row in outcomes if row["status"] != "solved"] == []
    assert coverage(outcomes, 0.68)[0] == pytest.approx(0.68, abs=0.21)
    assert coverage(outcomes, 0.95)[0] >= 0.85
    assert coverage(outcomes, 0.999)[0] == 1
