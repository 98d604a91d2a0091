"""The table of stars of a joint solution, above all as a catalogue."""

import numpy as np
import pytest

import astroplate
from astroplate.catalogs.catalogue import read_catalogue
from astroplate.settings.schema import CatalogSettings
from astroplate.units import MAS
from tests.support.overlap import simulate
from tests.support.overlap_score import ARCSEC, columns, vectors

pytestmark = pytest.mark.filterwarnings("ignore::astroplate.AstroplateWarning")

SMALL = {"grid": (2, 1), "stars_per_plate": 90, "listed_per_plate": 25, "degree": 1}
OPTIONS = ("--catalog", "catalogue.csv", "--log", "log.csv", "--model", "six")


@pytest.mark.parametrize(
    ("years", "name"), [((), "stars.csv"), ((1990.0,), "stars.fits"), ((1950.0, 1990.0), "s.csv")]
)
def test_the_table_is_a_catalogue(cli, years, name):
    survey = simulate(5, **SMALL, years=years, missing_share=0.1)
    files = survey.write(".", header=("scale", "time"))
    assert cli("overlap", *OPTIONS, "-o", name).code == 0
    table = astroplate.overlap(catalog=files.catalogue, log=files.log, model="six")
    catalogue = read_catalogue(name, CatalogSettings(), None)
    stars = catalogue.stars
    assert (len(stars), catalogue.warnings) == (np.count_nonzero(survey.n_images), ())

    errors = np.sqrt(np.einsum("nii->ni", stars.position_covariance)) / MAS
    assert errors == pytest.approx(columns(table, "ra_error", "dec_error"), abs=1e-3)
    assert errors.min() > 10
    assert np.isfinite(stars.cross_covariance).all()
    assert np.isnan(stars.epoch_year).all() == (not years)
    moves = np.isfinite(stars.motion[:, 0])
    of_motion = [name for name in table.colnames if "pm" in name]
    assert (np.isfinite(columns(table, *of_motion)) == moves[:, None]).all()
    if len(years) == 2:
        assert 0.5 < moves.mean() < 1
    else:
        assert not moves[table["role"] == "target"].any()

    again = astroplate.reduce(files.plates[0], catalog=name, model="six")
    assert np.mean(again["role"] == "reference") > 0.9
    true = survey.stars.at(survey.plates[0].year, survey.plates[0].star)
    miss = np.linalg.norm(vectors(*columns(again, "ra", "dec").T) - true, axis=1) / ARCSEC
    assert np.sqrt(np.mean(miss**2) / 2) < 0.25  # The noise of a measurement is 0.2″.


def test_false_catalogue_positions_and_bad_images_are_flagged():
    survey = simulate(6, **SMALL, exposures=2, false_share=0.08, blend_share=0.01)
    table = astroplate.overlap(survey.tables(), catalog=survey.catalogue, model="six")
    flags = [str(text).split(";") for text in table["flags"]]
    rejected = table[["rejected" in words for words in flags]]
    assert len(rejected) > 0
    assert set(rejected["catalog_id"]) <= set(survey.catalogue["id"][survey.is_false])
    assert set(rejected["role"]) == {"target"}
    n_flagged = sum("measure_rejected" in words for words in flags)
    assert 0 < n_flagged <= sum(plate["n_rejected"] for plate in table.meta["plates"])


def test_an_id_leads_to_the_stars_first_image():
    survey = simulate(7, **SMALL)
    table = astroplate.overlap(survey.tables(), catalog=survey.catalogue, model="six")
    score = survey.score(table)
    for star, name in zip(score.star, table["id"][score.row], strict=True):
        number, _, row = name.rpartition(":")
        assert survey.plates[int(number or 1) - 1].star[int(row) - 1] == star
        assert (number == "") == (star in survey.plates[0].star)
