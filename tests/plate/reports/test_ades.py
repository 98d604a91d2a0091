"""ADES reports: the schema, the digits, the codes and the site of a new station."""

from importlib.resources import files
from pathlib import Path

import numpy as np
import pytest
from astropy.table import Table
from lxml import etree

from astroplate.plate.reports.ades_codes import code_of
from tests.support import satellites
from tests.support import simulation as sim
from tests.support.paths import ROOT, SAMPLES
from tests.support.processes import python

DUMA = ROOT / "configs/geostationary.yaml"
ADES = ROOT / "configs/ades.yaml"
PLEIADES = SAMPLES / "simulated_pleiades_1905.csv"


def validated(path):
    """The report's observations, once the official converter and the submission schema pass it."""
    convert = "import sys; from ades.psvtoxml import psvtoxml; psvtoxml(*sys.argv[1:])"
    done = python("-c", convert, path, "report.xml")
    assert (done.returncode, done.stdout) == (0, ""), done.stderr
    document = etree.parse("report.xml")
    etree.XMLSchema(file=str(files("ades") / "data/xsd/submit.xsd")).assertValid(document)
    return [{child.tag: child.text for child in row} for row in document.iter("optical")]


def test_an_ades_report_passes_the_submission_schema(cli):
    more = "1905 RN,0,0\nP11abcd,1,1\n12P/Pons-Brooks,2,2\n"
    Path("plate.csv").write_text(PLEIADES.read_text().replace("asteroid", "(433) Eros") + more)
    expected = cli("reduce", "plate.csv", "--model", "six").rows[-5:]
    options = ("--model", "six", "-c", ADES, "--set", "output.frame=fk4")
    assert cli("reduce", "plate.csv", "-o", "report.psv", *options).code == 0
    found = validated("report.psv")
    names = [(row.get("permID"), row.get("provID"), row.get("trkSub")) for row in found]
    assert names == [
        ("433", None, None),
        (None, None, "comet"),
        (None, "1905 RN", None),
        (None, None, "P11abcd"),
        ("12P", None, None),
    ]
    assert (found[0]["obsTime"], found[0]["astCat"], found[0]["mode"]) == (
        "1905-12-18T18:30:00Z",
        "Hip2",
        "PHO",
    )
    for row, ours in zip(found, expected, strict=True):
        for name, rms in (("ra", "rmsRA"), ("dec", "rmsDec")):
            assert float(row[rms]) == float(f"{float(ours[f'{name}_error']) / 1000:.2g}")
            decimals = int(np.ceil(1 - np.log10(float(row[rms]) / 3600)))
            assert row[name].lstrip("+") == f"{float(ours[name]):.{decimals}f}"
        assert float(row["rmsCorr"]) == round(float(ours["ra_dec_corr"]), 2)


def test_satellites_in_an_ades_report(cli):
    Path("both.yaml").write_text(DUMA.read_text() + ADES.read_text().replace("format: 1", ""))
    sample = SAMPLES / "simulated_satellite_1984.csv"
    assert cli("reduce", sample, "-c", "both.yaml", "-o", "report.psv").code == 0
    found = validated("report.psv")
    assert [(row["artSat"], row["obsTime"][:-1]) for row in found] == [
        ("1984-999A", t) for t in satellites.TIMES
    ]


def test_what_an_ades_report_cannot_do_without(cli):
    cli("reduce", PLEIADES, "-o", "r.psv").refused(2, "ades.station", "configs/ades.yaml")
    plate = Table(sim.grid_plate((150, 40))[0], masked=False)
    plate.write("plate.csv")
    cli("reduce", "plate.csv", "-c", ADES, "-o", "r.psv", "--time", "1950").refused(
        2, "time of day"
    )
    Path("long.csv").write_text(PLEIADES.read_text().replace("comet", "a faint smudge"))
    cli("reduce", "long.csv", "-c", ADES, "-o", "r.psv").refused(
        2, "line 49: ADES cannot take the id"
    )
    cli("reduce", SAMPLES / "praesepe_1910.csv", "-c", ADES, "-o", "r.psv").refused(
        2, "role column"
    )
    assert not Path("r.psv").exists()


def report(cli, plate, *settings):
    """Write report.psv with -q, and return its last observation and the warnings."""
    if isinstance(plate, Table):
        plate.write("plate.csv", overwrite=True)
        plate = "plate.csv"
    given = {"ades.station": "084", "plate.time": "1905-12-18T18:30"}
    given |= {f"ades.{role}": "A. Name" for role in ("submitter", "observers", "measurers")}
    given |= dict(setting.split("=") for setting in settings)
    options = [word for key, value in given.items() for word in ("--set", f"{key}={value}")]
    outcome = cli("reduce", plate, "-c", ADES, "--model", "six", "-q", "-o", "report.psv", *options)
    assert outcome.code == 0, outcome.err
    lines = [line for line in Path("report.psv").read_text().splitlines() if "|" in line]
    names, cells = ([cell.strip() for cell in lines[i].split("|")] for i in (0, -1))
    return dict(zip(names, cells, strict=True)), outcome.err


@pytest.mark.parametrize(
    ("error_arcsec", "written", "decimals"),
    [
        (0.0451, "0.045", 6),
        (0.0996, "0.10", 6),
        (0.3449, "0.34", 6),
        (0.36, "0.36", 5),
        (2.04, "2.0", 5),
        (12.7, "13", 4),
        (126, "130", 3),
    ],
)
def test_the_digits_follow_the_error(cli, error_arcsec, written, decimals):
    wcs = sim.camera((0, -20))
    plate, truth = sim.noisy_plate(np.random.default_rng(0), 30, [[1e-9, 0]], sigma=0, wcs=wcs)
    plate["x_error"] = plate["y_error"] = [1e-6] * 30 + [error_arcsec / 3.6]
    row, _ = report(cli, plate)
    assert (row["rmsRA"], row["rmsDec"]) == (written, written)
    assert truth[-1, 0] > 359  # RA must not be rounded up to 360.
    assert (row["ra"], row["dec"]) == (f"{0:.{decimals}f}", f"{-20:.{decimals}f}")
    if error_arcsec in (0.0451, 126):
        validated("report.psv")


def test_the_codes_of_catalogues_by_name():
    codes = {
        "Tycho-2": "Tyc2", "Hipparcos 2": "Hip2", "Hipparcos": "Hip1", "Gaia DR1": "Gaia1",
        "Gaia DR2": "Gaia2", "Gaia EDR3": "Gaia3E", "Gaia DR3": "Gaia3", "UCAC4": "UCAC4",
        "UCAC5": "UCAC5", "PPMXL": "PPMXL", "PPM": "PPM", "USNO-B1.0": "USNOB1", "2MASS": "2MASS",
        "SDSS DR7": "SDSS7", "Pan-STARRS DR2": "PS1_DR2", "Pan-STARRS1 DR1": "PS1_DR1",
        "SDSS DR16": None, "Pan-STARRS": None, "Gaia": None,
    }  # fmt: skip
    assert {name: code_of(name) for name in codes} == codes


def test_the_code_comes_from_the_catalogue_that_was_used(cli):
    plate, _ = sim.noisy_plate(np.random.default_rng(3), 20)
    stars = plate[:20]["id", "ra", "dec"]
    stars.rename_columns(["ra", "dec"], ["RAmdeg", "DEmdeg"])
    stars["TYC1"], stars["TYC2"], stars["TYC3"] = 3000, np.arange(1, 21), 1
    del stars["id"]
    stars.write("stars.csv")
    plate["id"] = [f"TYC 3000-{n}-1" for n in range(1, 21)] + list("abcd")
    plate["role"] = [""] * 20 + ["target"] * 4
    row, warned = report(cli, plate["id", "x", "y", "role"], "catalog.file=stars.csv")
    assert row["astCat"] == "Tyc2"
    assert "ADES" not in warned


def test_an_unknown_or_unlisted_code_gets_a_warning(cli):
    plate, _ = sim.noisy_plate(np.random.default_rng(1), 20)
    row, warned = report(cli, plate)
    assert row["astCat"] == "UNK"
    assert "astCat UNK" in warned
    assert "Set ades.catalog" in warned
    for given, meant in (("Tycho2", "Tyc2"), ("GaiaDR2", "Gaia2"), ("PPMXX", "PPMXL")):
        row, warned = report(cli, plate, f"ades.catalog={given}")
        assert row["astCat"] == given
        assert f"Did you mean '{meant}'?" in warned
    assert "ADES" not in report(cli, plate, "ades.catalog=UCAC4")[1]
    assert "Did you mean 'CMO'?" in report(cli, plate, "ades.mode=CMS")[1]
    assert "mode UNK" in report(cli, plate, "ades.detector=eye")[1]


def test_a_new_station_states_its_site(cli):
    site = ("site.longitude=70:48:59.97 W", "site.latitude=-0.5125", "site.height=2206.6")
    plate, _ = sim.noisy_plate(np.random.default_rng(2), 20, wcs=sim.camera((295, 0)))
    new = ("ades.station=XXX", "ades.catalog=Gaia3")
    _, warned = report(cli, plate, *new, *site, "ades.site_source=Google Earth")
    assert "ADES" not in warned
    validated("report.psv")
    assert etree.parse("report.xml").findtext(".//comment/line") == (
        "Long. 289 11 00.0 E, Lat. 0 30 45.0 S, Alt. 2207m, Google Earth"
    )
    assert "Set ades.site_source" in report(cli, plate, *new, *site)[1]
    assert "Set site.longitude, site.latitude, site.height" in report(cli, plate, *new)[1]
    assert "Long." not in Path("report.psv").read_text()


def test_a_known_station_needs_no_site_and_gets_no_warning(cli):
    assert report(cli, PLEIADES)[1] == ""
    assert "# comment" not in Path("report.psv").read_text()


@pytest.mark.parametrize(
    ("heading", "options", "band"),
    [("Gmag", (), "G"), ("mag", ("--set", "ades.band=Rc"), "Rc"), ("Hpmag", (), None)],
)
def test_a_magnitude_is_reported_only_with_its_band(cli, heading, options, band):
    rng = np.random.default_rng(4)
    true_mag = rng.uniform(8, 13, 34)
    plate, _ = sim.noisy_plate(rng, 30, flux=10 ** (8 - 0.4 * rng.normal(true_mag, 0.03)))
    plate[heading] = np.where(np.isnan(plate["ra"]), np.nan, true_mag)
    plate["flux"][-1] = np.nan
    plate.write("plate.csv")
    options += ("--time", "2020-01-01T20:00", "--set", "ades.catalog=Gaia3", "--model", "six")
    outcome = cli("reduce", "plate.csv", "-c", ADES, "-o", "report.psv", *options)
    *measured, blank = validated("report.psv")
    assert "mag" not in blank
    assert ("ades.band" in outcome.err) == (band is None)
    for row, expected in zip(measured, true_mag[30:], strict=False):
        assert (row.get("band"), row.get("photCat")) == (band, band and "Gaia3")
        if band:
            assert abs(float(row["mag"]) - expected) < 3 * float(row["rmsMag"]) < 0.3


def test_the_text_of_the_template_gets_a_warning(cli):
    def warnings(*settings):
        options = [
            word for text in ("station=084", *settings) for word in ("--set", f"ades.{text}")
        ]
        return cli("reduce", PLEIADES, "-c", ADES, "-o", "r.psv", "-q", *options).err

    assert "Set ades.submitter, ades.observers, ades.measurers," in warnings()
    names = ("submitter=A. Name", "observers=A. Name")
    assert "Set ades.measurers," in warnings(*names, "measurers=A. Name, YOUR NAME")
    assert warnings(*names, "measurers=A. Name") == ""
