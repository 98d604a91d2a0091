"""The fit of the stars' own radial velocities and of offsets, against simulated truth."""

from dataclasses import astuple, replace
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure

from astroplate import UntrustedError
from astroplate.doubles.input.observations import Kind, Observations
from astroplate.doubles.kepler import Orbits
from astroplate.doubles.orbits.solve import solve
from astroplate.doubles.orbits.velocities.marginal import MarginalVelocities, weigh_velocities
from astroplate.plots.orbit import plot_orbits
from astroplate.plots.page import figure_bytes
from astroplate.plots.velocity_curve import draw_velocities
from tests.support.binaries import Binary, orbit
from tests.support.bound_pairs import bound_pair
from tests.support.paths import SAMPLES
from tests.support.spectroscopic import Spectroscopic, fitted, pair_of, pulls, random_case

STARS = Spectroscopic(Binary(12.0, 0.3, 0.6, 125.0, 220.0, 70.0, 2004.0))
ONE, TWO = Kind.RV_PRIMARY, Kind.RV_SECONDARY
YEARS, NIGHTS = 1996 + 20 * np.sort(np.random.default_rng(0).random((2, 24)))
PARALLAX = (50, 0.2)


def observed(kinds, seed=1, stars=STARS, n_positions=8, nights=NIGHTS):
    rng = np.random.default_rng(seed)
    years = YEARS[:: len(YEARS) // n_positions]
    positions = stars.offsets(rng, years, stars.binary.a / 150)
    return [positions, *(stars.velocities(rng, kind, nights, 0.05) for kind in kinds)]


def assert_true(solution, truth=STARS.truth, has=()):
    found = pulls(solution, truth)
    assert max(map(abs, found.values())) < 3.5, found
    assert set(has) <= set(found)


def said(pair):
    return " ".join([*pair.notes.remarks, *pair.notes.warnings])


@pytest.mark.parametrize(
    ("kinds", "parallax"),
    [([ONE], PARALLAX), ([TWO], PARALLAX), ([ONE, TWO], None), ([TWO, Kind.RV], None)],
)
def test_three_positions_and_a_velocity_curve_give_the_orbit_and_the_masses(kinds, parallax):
    solution = solve(pair_of(observed(kinds, n_positions=3), parallax))
    assert solution.method == "fit" and solution.is_node_known
    assert_true(solution, has=STARS.truth)
    assert solution.extra["mass_secondary_error"].values[0] < 0.1
    assert not solution.pair.notes.warnings


def test_one_star_without_a_parallax_gives_masses_only_with_a_stated_mass():
    solution = fitted(pair_of(observed([ONE])))
    assert_true(solution, has=["k1", "gamma"])
    assert all(np.isnan(solution.extra[n].values[0]) for n in ("k2", "mass_ratio", "mass_primary"))
    assert_true(fitted(pair_of(observed([ONE]), mass=(1.5, 0.05))), has=STARS.truth)


def test_a_curve_of_relative_velocities_finds_the_period_too():
    solution = fitted(pair_of(observed([Kind.RV], n_positions=3)))
    assert_true(solution, has=["parallax"])
    assert "k1" not in solution.extra


def test_a_period_of_weeks_is_found_over_two_decades():
    stars = Spectroscopic(Binary(0.0731, 0.011, 0.35, 60.0, 100.0, 200.0, 2004.0))
    assert_true(fitted(pair_of(observed([ONE], 2, stars, 3), PARALLAX)), stars.truth)


def test_offsets_jitter_and_blunders_of_two_instruments():
    rng, nights = np.random.default_rng(3), np.linspace(1996, 2016, 60)
    old = STARS.velocities(rng, ONE, nights, 0.05, jitter=0.2)
    new = STARS.velocities(rng, ONE, nights[::2] + 0.1, 0.02, instrument=1, offset=0.7)
    old.value[10] += 40
    new.value[5] += 0.3
    solution = fitted(pair := pair_of([*observed([]), old, new], PARALLAX))
    assert_true(solution)
    seen, kept = solution.weighed[0].observed, solution.weighed[0].fit.kept
    assert list(seen.year[~kept]) == [old.year[10], new.year[5]]
    assert seen.sigma[seen.instrument == 0] == pytest.approx(0.206, rel=0.25)
    assert seen.sigma[seen.instrument == 1].max() < 0.03
    assert np.diff(solution.orbits.zero_km_s[0]) == pytest.approx(0.7, abs=0.08)
    assert "Rejected 2 velocity measures of the primary: 1999.390, 1999.490" in said(pair)
    assert "km/s for the primary (A)" in said(pair) and "are: B 0." in said(pair)


def test_velocities_without_errors_take_them_from_the_scatter():
    positions, own = observed([ONE])
    solution = fitted(pair_of([positions, replace(own, sigma=np.nan * own.sigma)], PARALLAX))
    assert_true(solution)
    assert solution.weighed[0].observed.sigma[-1] == pytest.approx(0.05, rel=0.4)


def test_the_two_velocities_of_one_night_give_the_node_but_no_mass_ratio():
    solution = fitted(pair_of(observed([ONE, TWO], nights=np.array([2003.0]))))
    assert_true(solution, has=["parallax"])
    assert solution.is_node_known and np.isnan(solution.extra["mass_ratio"].values[0])


def test_velocities_that_say_nothing_leave_the_node_unknown():
    lone = fitted(pair_of(observed([ONE], nights=np.array([2003.0])), PARALLAX))
    assert not lone.is_node_known and "leaves out 1 velocity" in said(lone.pair)
    planet = replace(STARS, mass_ratio=1e-6)
    still = fitted(pair_of(observed([ONE], stars=planet), PARALLAX))
    assert not still.is_node_known and "no clear orbital motion" in said(still.pair)
    assert abs(pulls(still, planet.truth)["mass_secondary"]) < 3


def test_one_position_is_too_few():
    with pytest.raises(UntrustedError, match="on 2 dates, and there are 1"):
        fitted(pair_of(observed([ONE], n_positions=1), PARALLAX))


@pytest.mark.parametrize(
    ("kinds", "parallax", "mass", "words"),
    [
        ([ONE, TWO], (75, 0.2), None, "parallax of 75 mas contradicts the velocities"),
        ([ONE, TWO], (55, 0), (1.5, 0.05), "parallax of 55 mas contradicts the velocities"),
        ([ONE, TWO], PARALLAX, (2.0, 0.05), "M☉, not 2."),
        ([], PARALLAX, (2.5, 0), "M☉, not 2.5."),
    ],
)
def test_a_contradicted_value_is_named_and_does_not_bend_the_orbit(kinds, parallax, mass, words):
    solution = fitted(pair_of(observed(kinds), parallax, mass))
    (warning,) = solution.pair.notes.warnings
    assert words in warning and "widened" not in said(solution.pair)
    found = pulls(solution, STARS.truth)
    assert max(abs(found[name]) for name in ("period", "a", "i", "mass", "parallax")) < 3


def test_one_star_cannot_move_faster_than_the_relative_orbit():
    (warning,) = fitted(pair_of(observed([TWO]), (100, 1))).pair.notes.warnings
    assert "parallax of 100 mas contradicts" in warning
    assert float(warning.split("below ")[1].split()[0]) == pytest.approx(50 * 1.6, rel=0.03)


@pytest.mark.long
def test_stated_values_that_agree_are_weighed_with_the_data():
    free = fitted(pair_of(observed([ONE, TWO])))
    error_mas = free.extra["parallax_error"].values[0]
    both = fitted(pair_of(observed([ONE, TWO]), (50, error_mas)))
    assert both.extra["parallax_error"].values[0] == pytest.approx(error_mas / 2**0.5, rel=0.05)
    assert both.orbits.parallax == pytest.approx((free.orbits.parallax + 0.05) / 2, rel=2e-4)
    exact = fitted(pair_of(observed([ONE, TWO]), (50, 0)))
    assert exact.orbits.parallax[0] == 0.05 and not exact.pair.notes.warnings
    weighed = fitted(pair_of(observed([]), PARALLAX, (1.5, 0.005)))
    assert weighed.extra["mass_error"].values[0] == pytest.approx(0.005, rel=0.1)


def test_a_stated_mass_chooses_between_aliases():
    positions = STARS.offsets(np.random.default_rng(7), np.arange(1960.0, 2020, 3), 1e-3)
    solution = fitted(pair_of([positions], PARALLAX, (1.5, 0.1)))
    assert solution.orbits.period == pytest.approx([12], abs=0.02)
    assert "rules out other periods that fit: 4" in said(solution.pair)


@pytest.mark.long
def test_offsets_with_flips_a_blunder_and_errors_that_are_too_small():
    years = np.linspace(1990, 2020, 50)
    given = STARS.offsets(np.random.default_rng(4), years, 1e-3, 0.9, understated=3)
    given.value[np.isin(given.row, [5, 30])] *= -1
    given.value[12] += 0.05
    solution = fitted(pair_of([given]))
    seen, weighed = solution.weighed[0].observed, solution.weighed[0]
    assert list(seen.row[weighed.flipped]) == [5, 30]
    assert list(seen.row[weighed.fit.rejected]) == [12, 12]
    assert seen.sigma == pytest.approx(3e-3, rel=0.2)
    assert seen.covariance / seen.sigma**2 == pytest.approx(0.9)
    assert_true(solution, STARS.truth | {"node": 40, "omega": 250})


def test_a_measure_beside_a_quick_periastron_is_not_taken_as_flipped():
    truth, _, table = bound_pair(212)
    (row,) = orbit(table, method="fit")
    assert row["period"] == pytest.approx(truth.period, abs=3 * row["period_error"])


def test_the_marginal_likelihood_is_the_integral_over_the_fraction_and_the_zero_point():
    rng, nights = np.random.default_rng(5), np.array([1999.0, 2000.0, 2001.0])
    rows = Observations.joined(STARS.velocities(rng, kind, nights, 2.0) for kind in (ONE, TWO))
    relative = STARS.velocity(Kind.RV, rows.year)
    f, gamma = np.meshgrid(np.linspace(0.001, 0.999, 500), np.linspace(-30, 6, 400))
    densities = []
    for sign in (1, -1):
        model = gamma[..., None] + sign * ((rows.kind == TWO) - f[..., None]) * relative
        densities.append(np.exp(-np.sum(((rows.value - model) / 2.0) ** 2, axis=-1) / 2))
    orbits = Orbits.from_elements(np.tile(astuple(STARS.binary)[:7], (20_000, 1)), 0.05)
    own, mirrored = MarginalVelocities(rows).deviance(orbits[:1])
    step = 36 / 399 / (2.0 * np.sqrt(2 * np.pi / 6))
    integrals = [density.mean(axis=1).sum() * step for density in densities]
    assert [own[0], mirrored[0]] == pytest.approx(-2 * np.log(integrals), abs=0.01)
    drawn = MarginalVelocities(rows).completed(orbits, rng)
    fractions = drawn.k_km_s[:, 0] / drawn.k_km_s.sum(axis=1)
    for values, grid in ((fractions, f), (drawn.zero_km_s[:, 0], gamma)):
        mean = np.average(grid, weights=densities[0])
        sigma = np.sqrt(np.average((grid - mean) ** 2, weights=densities[0]))
        assert [values.mean(), values.std()] == pytest.approx([mean, sigma], abs=0.03 * sigma)


def test_a_trend_gives_the_jitter_and_the_outliers_of_a_short_arc():
    rows = STARS.velocities(np.random.default_rng(6), ONE, np.linspace(2007, 2011, 80), 0.01, 0.03)
    rows.value[7] += 1
    weighed = weigh_velocities(rows, 3.5)
    assert list(np.flatnonzero(weighed.fit.rejected)) == [7]
    assert weighed.observed.sigma == pytest.approx(0.0316, rel=0.2)


@pytest.mark.parametrize(
    ("period", "label"), [(12.0, "Year"), pytest.param(3.0, "Phase", marks=pytest.mark.long)]
)
def test_the_plot_puts_the_velocities_on_their_curves(period, label):
    stars = Spectroscopic(replace(STARS.binary, period=period))
    other = stars.velocities(np.random.default_rng(8), ONE, YEARS, 0.05, instrument=1, offset=5)
    solution = fitted(pair_of([*observed([ONE, TWO], stars=stars), other]))
    draw_velocities((figure := Figure()).subfigures(), solution)
    curves, below = figure.axes
    assert below.get_xlabel().startswith(label)
    labels = [points.get_label() for points in curves.containers]
    assert labels == [
        "primary, A",
        "primary, B",
        "secondary, A",
    ]
    for points in curves.containers[:2]:
        at, values = np.array(points[0].get_data(), dtype=float)
        assert values == pytest.approx(np.interp(at, *curves.lines[0].get_data()), abs=0.25)
    if label == "Phase":
        assert "O−C east" in figure_bytes(plot_orbits([solution]), Path("orbit.svg")).decode()


def test_the_simulated_sample_from_the_command_line(cli):
    (row,) = cli("doubles", "orbit", SAMPLES / "doubles/spectroscopic/simulated_sb2.csv").rows
    for name in ("period", "node", "k1", "k2", "gamma", "mass_primary", "parallax"):
        assert abs(float(row[name]) - STARS.truth[name]) < 3 * float(row[f"{name}_error"]), name


@pytest.mark.long
def test_the_quoted_errors_cover_the_truth():
    found = [pulls(fitted(pair), truth) for pair, truth in map(random_case, range(24))]
    sizes = np.abs([value for own in found for value in own.values()])
    assert 0.6 < np.mean(sizes < 1) < 0.78 and np.mean(sizes < 1.96) > 0.9


@pytest.mark.long
def test_real_pairs_against_the_sixth_catalog(doubles):
    folder = doubles / "orbit-codes"
    (row,) = orbit(folder / "HD4747.csv", parallax="53.18+-0.12")
    assert abs(row["period"] - 33.08) < 2 * row["period_error"] < 3
    assert row["e"] == pytest.approx(0.732, abs=0.01)
    (row,) = orbit(folder / "HIP89000.in3")
    assert abs(row["period"] - 0.5464) < 2 * row["period_error"] < 0.0005
    (row,) = orbit(folder / "HIP109951.in3", method="fit")
    assert abs(row["period"] - 53.0) < row["period_error"] < 8
