"""What `doubles ephem` makes of declared units, look-alike headings and linear elements."""

from pathlib import Path

import numpy as np
import pytest
from astropy import units as u
from astropy.table import Table
from astropy.time import Time

import astroplate
from tests.support.paths import ROOT

# The orbit has P 20 years, a 0.4″, e 0.3, i 50°, node 40°, ω 110° and T 2012.0.
AT_2027 = pytest.approx((31.86, 0.4280), rel=2e-4)
PLAIN = {"P": 20, "T": 2012, "e": 0.3, "a": 0.4, "i": 50, "node": 40, "omega": 110}
LINE = "ref_epoch,east,north,east_rate,north_rate"


def ephem(cli, without="", **cells):
    row = {name: value for name, value in PLAIN.items() if name not in without.split()} | cells
    Path("o.csv").write_text(",".join(row) + "\n" + ",".join(map(str, row.values())) + "\n")
    return cli("doubles", "ephem", "o.csv", "--epochs", 2027)


def place(row):
    return float(row["theta"]), float(row["rho"])


@pytest.mark.parametrize(
    ("without", "cells"),
    [
        ("P T a", {"P [d]": 7305, "T [MJD]": 55927.5, "a [mas]": 400}),
        ("P T a", {"P_days": 7305, "T0_MJD": 55927.5, "a_mas": 400}),
        ("T", {"T (JD)": 2455928.0}),
        ("T", {"Tp_BJD": 2455928.0}),
        ("T", {"T [JD-2400000]": 55928.0}),
        ("T", {"T [MJD]": 55927.5 - 8 * 7305}),
        ("P", {"P [cy]": 0.2}),
        ("a", {"a [au]": 10, "parallax": 40}),
        ("a", {"a_au": 10, "plx [arcsec]": 0.04}),
        ("i node omega", {"i [rad]": 0.872665, "Omega [rad]": 0.698132, "omega [rad]": 1.919862}),
        ("node omega", {"omega": 110, "Omega": 40}),
        ("node omega", {"Omega_rad": 0.698132, "omega_rad": 1.919862}),
        ("node omega", {"ω": 110, "Ω": 40}),
        ("node omega", {"Omega": 40, "w": 110}),
        ("node omega", {"w": 110, "W": 40}),
    ],
    ids=str,
)
def test_units_and_letter_case_in_headings(cli, without, cells):
    outcome = ephem(cli, without, **cells)
    assert place(outcome.rows[0]) == AT_2027
    assert "warning" not in outcome.err


@pytest.mark.parametrize("suffix", ["ecsv", "fits", "vot", None])
@pytest.mark.parametrize("t_peri", [55927.5 * u.d, 2455928.0 * u.d, 2012 * u.yr], ids=str)
def test_units_in_the_metadata(tmp_path, suffix, t_peri):
    angles = {"i": 50, "Omega": 40, "omega": 110}
    table = Table(
        {"P": [7305] * u.d, "T": t_peri[None], "e": [0.3], "a": [400] * u.mas}
        | {name: np.radians([value]) * u.rad for name, value in angles.items()}
    )
    if suffix:
        table.write(tmp_path / f"o.{suffix}", format={"vot": "votable"}.get(suffix))
    (row,) = astroplate.doubles_ephem(tmp_path / f"o.{suffix}" if suffix else table, 2027)
    assert place(row) == AT_2027


def test_a_time_column_of_astropy():
    table = Table(rows=[PLAIN])
    table["T"] = Time([55927.5], format="mjd")
    assert place(astroplate.doubles_ephem(table, 2027)[0]) == AT_2027


@pytest.mark.parametrize("cells", [{"t0": 2013}, {"P_unit": "d"}, {"omega_dot": 0.1}], ids=str)
def test_a_column_that_would_matter_is_named(cli, cells):
    assert "' is not used, and " in ephem(cli, **cells).err


def test_elements_that_cannot_be_converted(cli):
    ephem(cli, "a", **{"a [au]": 10}).refused(2, "needs the parallax")
    ephem(cli, "e", **{"e [%]": 0.3}).refused(2, "pure number")
    ephem(cli, "P", **{"P [fortnights]": 522}).refused(2, "fortnights")
    ephem(cli, T=2455928.0).refused(2, "'T [JD]'")
    assert "'T [MJD]'" in ephem(cli, T=55928).err


def test_linear_elements_beside_an_orbit(cli):
    errors = "east_error,north_error,east_rate_error [mas/yr],north_rate_error,east_east_rate_corr"
    Path("o.csv").write_text(
        f"{','.join(PLAIN)},{LINE},{errors}\n"
        f"{','.join(map(str, PLAIN.values()))},,,,,,,,,,\n"
        ",,,,,,,2017,9,2,0.1,-0.2,0.03,0.03,4,0.004,0.5\n"
    )
    orbit, line = cli("doubles", "ephem", "o.csv", "--epochs", 2027).rows
    assert (place(orbit), orbit["rho_error"]) == (AT_2027, "")
    assert place(line) == pytest.approx((90, 10))
    assert float(line["rho_error"]) == pytest.approx(np.sqrt(0.03**2 + 0.04**2 + 0.03 * 0.04))
    assert np.radians(float(line["theta_error"])) == pytest.approx(0.05 / 10, rel=1e-4)


def test_linear_elements_alone_and_their_faults(cli):
    def run(text):
        Path("o.csv").write_text(text)
        return cli("doubles", "ephem", "o.csv", "--epochs", 2027)

    (row,) = run(f"{LINE}\n2017,9,2,0.1,-0.2\n").rows
    assert (place(row), "rho_error" in row) == (pytest.approx((90, 10)), False)
    assert "Give all four" in run(f"{LINE},east_error\n2017,9,2,0.1,-0.2,0.1\n").err
    run(f"{LINE}\n,9,2,0.1,-0.2\n").refused(2, "no epoch")
    run(f"{LINE},east_north_corr\n2017,9,2,0.1,-0.2,2\n").refused(2, "between -1 and 1")


@pytest.mark.parametrize("case", ["ephem-declared-mjd", "ephem-two-omegas"])
def test_the_shared_cases(cli, case):
    path = ROOT.parent / "shared/cases/doubles" / case / "o.csv"
    if not path.exists():
        pytest.skip("the cases are read from ../shared/cases")
    assert place(cli("doubles", "ephem", path, "--epochs", 2027).rows[0]) == AT_2027
