"""The draws and the summary of a fit that the measures hold only loosely."""

import pytest
from astropy.table import Table

import astroplate
from tests.support.paths import ROOT

HD_4747 = ROOT.parent / "shared/data/doubles/orbit-codes/HD4747.csv"


@pytest.mark.skipif(not HD_4747.exists(), reason="the file of orbitize! is not in ../shared/data")
def test_the_draws_of_hd_4747_pass_through_its_measure_of_2015(cli, tmp_path):
    draws, orbit = tmp_path / "draws.csv", tmp_path / "orbit.csv"
    cli("doubles", "orbit", HD_4747, "--parallax", "53.18+-0.12", "--samples", draws, "-o", orbit)
    (predicted,) = astroplate.doubles_ephem(draws, epochs="2015.0")
    assert predicted["rho"] == pytest.approx(0.6066, abs=0.0064)
    assert predicted["rho_error"] < 1.5 * 0.0064

    (row,) = Table.read(orbit, format="ascii.csv", comment="#")
    below, above = (abs(row[f"mass_primary_p{p}"] - row["mass_primary_p50"]) for p in (16, 84))
    assert above > 1.5 * below
