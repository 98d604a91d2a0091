"""The files of other orbit programs, and simulated ones in their formats, through to the orbit."""

import re
import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest
from astropy.table import Table

from astroplate.doubles.input.pairs import read_pairs
from astroplate.settings import Request
from tests.support.binaries import Binary, orbit
from tests.support.paths import ROOT

STANDARD = {"period": 20, "a": 0.4, "e": 0.3, "i": 50}


@pytest.fixture
def case(cli):
    """Run a case's own command in a copy of its folder."""

    def run(name):
        folder = ROOT.parent / "shared" / "cases" / "doubles" / name
        if not folder.is_dir():
            pytest.skip("the cases are read from ../shared/cases")
        shutil.copytree(folder, ".", dirs_exist_ok=True)
        return cli(*shlex.split((folder / "cmd").read_text())[1:])

    return run


def assert_near(row, **truth):
    for name, value in truth.items():
        error = float(row[f"{name}_error"])
        assert float(row[name]) == pytest.approx(value, abs=3 * error), name
        assert error < 0.1 * value, name


@pytest.mark.parametrize(
    ("name", "n_rows"),
    [
        *(("betaPic.csv", [35]), ("HD4747.csv", [59]), ("hd206893b.csv", [9])),
        *(("test_val_multi.csv", [2, 2]), ("Gl758_relAST.txt", [4]), ("HD4747_relAST.txt", [8])),
        *(("HIP109951.in3", [65]), ("HIP89000.in3", [130])),
    ],
)
def test_every_row_of_a_real_file_is_read(doubles, name, n_rows):
    path = doubles / "orbit-codes" / name
    pairs = read_pairs(path, Request())
    assert sum(n_rows) == sum(k.strip()[:1].isdigit() for k in path.read_text().splitlines())
    assert [len(set(pair.observed.row)) for pair in pairs] == n_rows
    for pair in pairs:
        assert not np.isnan(pair.observed.sigma).any()
        assert not any("These columns" in remark for remark in pair.notes.remarks)


def test_thin_ellipses_give_a_better_orbit_than_their_errors_on_each_axis():
    rng, truth = np.random.default_rng(1), Binary(20, 0.4, 0.3, 50, 40, 110, 2012)
    years = np.linspace(2000, 2022, 24)
    (theta, rho, _), angle = truth.at(years), rng.uniform(0, np.pi, 24)
    noise = (5e-3 * rng.normal(size=24) + 2e-4j * rng.normal(size=24)) * np.exp(1j * angle)
    place = rho * np.exp(1j * np.radians(theta)) + noise
    offsets = {"epoch": years, "raoff": place.imag, "decoff": place.real}
    axes = {"major_error": [5e-3] * 24, "minor_error": [2e-4] * 24}
    (exact,) = orbit(Table(offsets | axes | {"major_angle": np.degrees(angle)}))
    sides = {"raoff_error": np.sin(angle), "decoff_error": np.cos(angle)}
    (boxed,) = orbit(Table(offsets | {n: np.hypot(5e-3 * v, 2e-4) for n, v in sides.items()}))
    assert_near(exact, **STANDARD)
    assert exact["a_error"] < boxed["a_error"] / 2


@pytest.mark.long
@pytest.mark.parametrize(
    "name",
    [
        *("orbitize-mixed-rows", "orbitize-offsets-only", "orbitize-star-rv-rows"),
        *("inp-parallax-with-error", "inp-residual-columns", "inp-ra-decimal", "inp-ra-dotted-key"),
    ],
)
def test_the_cases_of_the_standard_orbit(case, name):
    (row,) = case(name).rows
    assert_near(row, **STANDARD)
    if name == "orbitize-mixed-rows":
        assert len(Table.read("res.csv")) == 10
    if name == "orbitize-star-rv-rows":
        assert_near(row, mass_ratio=1 / 9)
    if name == "inp-ra-dotted-key":
        assert (float(row["ra"]), float(row["dec"])) == (123.875, 20.5)


@pytest.mark.long
def test_orvaras_errors_are_used(case):
    (row,) = case("orvara-error-columns").rows
    residuals = Table.read("res.csv")
    assert list(residuals["rho_error"]) == pytest.approx([0.003] * 3)
    assert list(residuals["theta_error"]) == pytest.approx([0.1] * 3)
    assert float(row["period"]) == pytest.approx(300, abs=2 * float(row["period_error"]))


@pytest.mark.long
def test_orvaras_two_planets_get_an_orbit_each(case):
    first, second = case("orvara-two-planets").rows
    assert_near(first, period=20)
    assert float(second["period"]) == pytest.approx(31, abs=3 * float(second["period_error"]))


@pytest.mark.long
def test_a_wrong_parallax_in_a_header_is_named_and_does_not_stretch_the_orbit(case):
    outcome = case("inp-wrong-parallax")
    said = re.search(r"parallax of 75 mas contradicts.* ([\d.]+)±([\d.]+) mas", outcome.err)
    assert float(said[1]) == pytest.approx(45, abs=float(said[2]))
    assert_near(outcome.rows[0], a=0.4)


@pytest.mark.long
def test_orvaras_two_files_give_the_node_and_the_mass_ratio(cli):
    rng, truth = np.random.default_rng(2), Binary(20, 0.4, 0.3, 50, 220, 110, 2012, 45)
    places = truth.measures(rng, np.linspace(2004, 2020, 9), 0.002)
    rows = [f"{t} {rho} 0.002 {theta} {np.degrees(0.002 / rho)}\n" for t, theta, rho, _ in places]
    Path("places.txt").write_text("# Date Sep Err_sep PA Err_PA\n" + "".join(rows))
    years, instrument = np.linspace(2000, 2020, 30), np.arange(30) % 2
    rv_m_s = -200 * truth.at(years)[2] + 700 * instrument + rng.normal(0, 10, 30)
    days = 2451545 + 365.25 * (years - 2000)
    np.savetxt("rv.dat", np.column_stack([days, rv_m_s, np.full(30, 10), instrument]))
    (row,) = cli("doubles", "orbit", "places.txt", "rv.dat", "--parallax", "45+-0.1").rows
    assert_near(row, **STANDARD, node=220, mass_ratio=0.25)
