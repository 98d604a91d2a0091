"""A pair is optical only if a straight line fits and no bound orbit does."""

import numpy as np
import pytest
from astropy.table import Table

from astroplate import UntrustedError
from astroplate.doubles.input.pairs import read_pairs
from astroplate.doubles.orbits.straight_line import fit_line
from astroplate.settings import Request
from tests.support.binaries import Binary, orbit
from tests.support.paths import ROOT

GIVEN = {"parallax": "10+-0.1", "mass": "2+-0.3"}
YEARS = np.linspace(1850, 2020, 20)


def measures(places, sigma=0.05, years=YEARS):
    noise = np.random.default_rng(1).normal(0, sigma, (2, len(years)))
    places = places + noise[0] + 1j * noise[1]
    table = Table({"epoch": years, "theta": np.degrees(np.angle(places)) % 360})
    table["rho"], table["rho_error"] = np.abs(places), sigma
    return table


def assert_on_line(row, place_1950, rate):
    place = place_1950 + rate * (row["ref_epoch"] - 1950)
    assert row["method"] == "linear"
    truth = {"north": place.real, "east": place.imag}
    for name, value in (truth | {"north_rate": rate.real, "east_rate": rate.imag}).items():
        assert row[name] == pytest.approx(value, abs=3.5 * row[f"{name}_error"])


def test_an_optical_pair_gets_linear_elements():
    place, rate = 12 + 8j, -0.06 + 0.11j
    table = measures(place + rate * (YEARS - 1950))
    table["theta"][3] += 180
    (row,) = orbit(table, **GIVEN)
    assert_on_line(row, place, rate)
    assert row["east_error"] == pytest.approx(0.05 / np.sqrt(20), rel=0.02)


@pytest.mark.long
def test_no_fast_orbit_mimics_a_line_that_passes_close_to_the_primary():
    """With these dates, the best orbit that the search finds makes three turns."""
    years = np.sort(np.random.default_rng(4).uniform(1850, 2020, 28))
    (row,) = orbit(measures(1.2 + 0.15j * (years - 1950), 0.08, years), **GIVEN)
    assert_on_line(row, 1.2 + 0j, 0.15j)


def test_the_line_has_the_covariance_of_correlated_offsets():
    table = Table({"epoch": YEARS, "raoff": 0.1 * (YEARS - 1950), "decoff": 5 + 0 * YEARS})
    table["raoff_error"], table["decoff_error"], table["radec_corr"] = 0.1, 0.05, -0.7
    line, _ = fit_line(read_pairs(table, Request())[0].observed, None)
    each = np.array([[0.1**2, -0.7 * 0.005], [-0.7 * 0.005, 0.05**2]])
    (place,), (covariance,) = line.at(np.array([2100.0]))
    assert place == pytest.approx(5 + 15j)
    assert covariance == pytest.approx(each * (1 + (2100 - 1935) ** 2 / np.var(YEARS)) / 20)


def test_a_slow_straight_pair_is_not_optical():
    (row,) = orbit(measures(12 + 8j + 0.001j * (YEARS - 1950)), **GIVEN)
    assert row["method"] == "posterior"


def test_a_bound_edge_on_pair_with_large_errors_is_not_optical():
    truth = Binary(345.0, 0.55, 0.5, 87.6, 89.0, 50.0, 2090.0, 10.0)
    years = np.linspace(1990, 2021, 24)
    table = truth.measures(np.random.default_rng(2), years, 0.025)
    draws = orbit(table, **GIVEN | {"mass": "1.4+-0.15"}, samples=True)
    assert 0.01 < np.mean(draws["period"] < 345) < 0.99


def test_a_curve_that_no_orbit_fits_is_not_called_optical():
    years = YEARS - 1935
    with pytest.raises(UntrustedError, match=r"neither a bound orbit .* nor a straight line"):
        orbit(measures(12 + 0.1j * years - 1e-4 * years**2), **GIVEN)
    with pytest.raises(UntrustedError, match=r"bends away .* neither"):
        orbit(measures(12 + 0.1j * years + 1e-4 * years**2), **GIVEN)


def test_two_positions_cannot_show_a_straight_line():
    with pytest.raises(UntrustedError, match="too few to show"):
        orbit(measures(np.array([12, 12 + 9j]), years=YEARS[[0, -1]]), **GIVEN)


@pytest.mark.long
def test_a_wrong_mass_does_not_bend_an_orbit_or_make_it_optical():
    truth = Binary(100.0, 0.5, 0.3, 40.0, 89.0, 50.0, 2000.0, 10.0)
    table = truth.measures(
        np.random.default_rng(3), 1965 + 65 * np.linspace(0, 1, 14) ** 1.2, 0.008
    )
    (row,) = orbit(table, **GIVEN)
    assert (row["method"], row["mass"]) == ("fit", pytest.approx(12.5, abs=3 * row["mass_error"]))


def test_the_shared_case():
    path = ROOT.parent / "shared/cases/doubles/optical-pair/m.csv"
    if not path.exists():
        pytest.skip("the cases are read from ../shared/cases")
    assert_on_line(orbit(path, **GIVEN)[0], 12 + 8j, -0.06 + 0.11j)
