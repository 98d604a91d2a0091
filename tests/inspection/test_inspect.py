"""`inspect` says what was understood, even of a file that another command would refuse."""

import csv
import io

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table

import astroplate
from astroplate import AstroplateWarning, InputError
from astroplate.catalogs.catalogue import read_undated
from astroplate.inspection.files import STAR_UNITS
from astroplate.settings.schema import CatalogSettings
from tests.support.paths import SAMPLES


def facts_of(rows):
    return {row["item"]: (row["value"], row["unit"], row["source"]) for row in rows}


def test_a_plate_with_its_time_site_and_unused_columns(cli, tmp_path):
    plate = Table({"XWIN_IMAGE": [3.5, 7.0], "YWIN_IMAGE": [1.0, 2.0], "airmass": [1.2, 1.2]})
    plate["XWIN_IMAGE"].unit = plate["YWIN_IMAGE"].unit = "pix"
    plate.meta = {"DATE-OBS": "1999-05-06T20:00:00", "EXPTIME": 240.0}
    plate.meta |= {"OBSGEO-L": -70.5, "OBSGEO-B": -29.25}
    plate.write(tmp_path / "frame.fits")
    facts = facts_of(cli("inspect", "frame.fits").rows)
    assert (facts["format"][0], facts["read as"][0]) == ("FITS table", "plate")
    assert facts["x"] == ("3.5", "pix", "column XWIN_IMAGE")
    assert facts["plate time"][0] == "1999-05-06T20:02:00"
    assert "DATE-OBS" in facts["plate time"][2]
    assert float(facts["site longitude"][0]) == -70.5
    assert "OBSGEO-L" in facts["site longitude"][2]
    assert facts["unused"][0] == "airmass"


def test_a_catalogue_with_its_frame_and_epoch(cli, tmp_path):
    (tmp_path / "stars.csv").write_text(
        "Name,RAB1950,DEB1950,PM RA [s/yr],PM Dec\nA,01:02:03,+04:05:06,0.01,12\n"
    )
    facts = facts_of(cli("inspect", "stars.csv").rows)
    assert (facts["read as"][0], facts["frame"][0], facts["epoch"][0]) == (
        "catalog",
        "FK4",
        "1950.000",
    )
    assert facts["ra"][1] == "h:m:s (assumed)"
    assert facts["pmra"] == ("0.01", "s/yr", "column PM RA [s/yr]")
    assert facts["pmdec"][1] == "mas/yr (assumed)"


@pytest.mark.parametrize(
    ("kind", "text", "item", "unit"),
    [
        ("measures", "year,PA,Sep [mas]\n1990,10,500\n2000,20,510\n", "rho", "mas"),
        ("orbits", "P [d],a,e,i,node,omega,T\n900,0.4,0.3,50,40,110,2012\n", "period", "d"),
    ],
)
def test_double_star_files(cli, tmp_path, kind, text, item, unit):
    (tmp_path / "pair.csv").write_text(text)
    facts = facts_of(cli("inspect", "pair.csv").rows)
    assert (facts["read as"][0], facts[item][1]) == (kind, unit)


def test_the_assumed_units_are_those_that_a_reduction_uses(tmp_path):
    names = ("ra", "dec", "ra_error", "pmra", "pmdec", "pmra_error", "parallax", "radial_velocity")
    found = []
    for headings in (names, [f"{name} [{STAR_UNITS[name]}]" for name in names]):
        (tmp_path / "a.csv").write_text(",".join(headings) + "\n1,2,3,4,5,6,7,8\n")
        found.append(read_undated(tmp_path / "a.csv", CatalogSettings(epoch=2000)).stars)
    for name, values in vars(found[0]).items():
        assert str(values) == str(getattr(found[1], name))


def test_a_refused_file_still_shows_what_was_recognised(cli, tmp_path):
    (tmp_path / "bad.csv").write_text("x,height\n1,2\n")
    outcome = cli("inspect", "bad.csv", SAMPLES / "praesepe_1910.csv", "--as", "plate")
    rows = list(csv.DictReader(io.StringIO(outcome.out)))
    assert outcome.code == 2
    assert outcome.err.count("error") == 1
    assert "no column y" in outcome.err
    assert facts_of(row for row in rows if row["file"] == "bad.csv")["unused"][0] == "height"
    assert facts_of(rows)["plate time"][0] == "1910-04-01"


def test_a_file_of_no_known_kind(cli, tmp_path):
    (tmp_path / "odd.csv").write_text("apples,pears\n1,2\n")
    outcome = cli("inspect", "odd.csv")
    assert outcome.code == 2
    assert "apples, pears" in outcome.err


def test_from_python_with_a_warning_for_a_look_alike():
    stars = Table({"ra": [1.0], "dec": [2.0], "drift": [3.0]})
    stars["drift"].unit = "mas/yr"
    with pytest.warns(AstroplateWarning, match="'drift' is not used"):
        assert facts_of(astroplate.inspect(stars))["unused"][:2] == ("drift", "mas / yr")
    with pytest.raises(InputError, match="catalog"):
        astroplate.inspect(stars, kind="catalogue")


@pytest.mark.parametrize("headings", ["date_obs,exptime", "DATE-OBS,EXPTIME"])
def test_a_log_of_start_times_and_lengths(cli, tmp_path, headings):
    (tmp_path / "a.csv").write_text("x,y\n1,2\n")
    (tmp_path / "log.csv").write_text(f"plate,{headings}\na.csv,1961-03-04T21:00:00,600\n")
    outcome = cli("inspect", "a.csv", "--log", "log.csv")
    assert facts_of(outcome.rows)["plate time"][::2] == ("1961-03-04T21:00:00", "log")
    assert "lengths of the exposures" in outcome.err


@pytest.mark.parametrize(
    ("text", "phrase"),
    [
        ("x,y,err\n1,2,0.1\n", "'err' is not used"),
        ("x,y,dx,dy\n1,2,0.1,0.1\n", "'dx' is not used"),
        ("# DATE-OBS = 1930-01-02T20:00:00\n# NUMEXP = 3\nx,y\n1,2\n", "has 3 exposures"),
    ],
)
def test_what_is_not_used_but_may_matter(cli, tmp_path, text, phrase):
    (tmp_path / "a.csv").write_text(text)
    assert phrase in cli("inspect", "a.csv", "-q").err


def test_a_long_focus_plate_is_read_as_doubles_measure_reads_it(cli, tmp_path):
    facts = facts_of(cli("inspect", SAMPLES / "doubles/simulated_1974-09-05.csv").rows)
    shown = [facts[item][0] for item in ("primary", "other stars", "exposures")]
    assert shown == ["A", "B", "10"]
    assert facts["plate time"][0] == "1974-09-05T19:30:00 to 1974-09-05T19:39:00"
    assert facts["weather.temperature"][2] == "header line 2"
    (tmp_path / "twice.csv").write_text("id,x,y\na,1,2\na,3,4\nb,5,7\n")
    assert "'a' is used twice" in cli("inspect", "twice.csv").err


def test_an_image_with_a_table_of_stars_is_an_image(cli, tmp_path):
    stars = fits.BinTableHDU(Table({"RA": [10.0, 10.1], "DEC": [20.0, 20.1]}))
    fits.HDUList([fits.PrimaryHDU(np.zeros((20, 30))), stars]).writeto(tmp_path / "scan.fits")
    facts = facts_of(cli("inspect", "scan.fits").rows)
    assert (facts["read as"][0], facts["size"][0]) == ("plate", "30 × 20")
    assert facts_of(cli("inspect", "scan.fits", "--as", "catalog").rows)["stars"][0] == "2"


def test_the_weather_of_a_log_and_the_height_have_their_sources(cli, tmp_path):
    plate = Table({"x": [3.5, 7.0], "y": [1.0, 2.0]})
    plate.meta = {"OBSGEO-L": -70.5, "OBSGEO-B": -29.25, "OBSGEO-H": 2400.0}
    plate.write(tmp_path / "frame.fits")
    (tmp_path / "log.csv").write_text("plate,temperature,pressure\nframe.fits,-4,760\n")
    facts = facts_of(cli("inspect", "frame.fits", "--log", "log.csv").rows)
    assert facts["weather.temperature"] == ("-4.0", "", "log")
    assert facts["weather.pressure"] == ("760.0", "", "log")
    assert facts["site height"][0] == "2400"
    assert "OBSGEO-H" in facts["site height"][2]
