"""Networks with damaged plates, few catalogue stars or undetermined terms. All are simulated."""

import numpy as np
import pytest

import astroplate
from astroplate import AstroplateWarning, InputError, UntrustedError
from tests.support.overlap import HALF_WIDTH_PIXELS, THREE_DATES, simulate
from tests.support.overlap_exact import exact
from tests.support.overlap_score import pooled
from tests.support.overlap_trials import quietly

SMALL = {"grid": (2, 2), "stars_per_plate": 150}
ONE_FIELD = {"grid": (1, 1), "listed_per_plate": 20}


def solved(survey, **options):
    return astroplate.overlap(survey.tables(), catalog=survey.catalogue, **options)


def models(stars):
    return [plate["model"] for plate in stars.meta["plates"]]


def with_step(survey, index):
    plate = survey.plates[index]
    plate.xy[plate.xy[:, 0] > 2600] += np.array([1.5, -1.0]) / plate.scale_arcsec
    return survey


def test_undetermined_terms_are_named():
    survey = simulate(1, grid=(2, 2), stars_per_plate=40)
    with pytest.raises(UntrustedError, match=r"table 1: under model poly7.*constants xi:"):
        solved(survey, model="poly7")


def test_a_plate_whose_terms_are_undetermined_does_not_lose_the_others():
    survey = simulate(1, **SMALL, listed_per_plate=40)
    tables = survey.tables()
    tables[2] = tables[2][np.argsort(tables[2]["mag"])[:12]]
    with pytest.warns(AstroplateWarning, match="left out table 3: under model poly4"):
        stars = astroplate.overlap(tables, catalog=survey.catalogue, model="poly4")
    assert [plate["plate"] for plate in stars.meta["plates"]] == ["table 1", "table 2", "table 4"]
    assert survey.score(stars).position.coverage(1.96) > 90


def test_a_plate_with_no_date_among_dated_plates_is_refused():
    survey = simulate(1, **SMALL, years=(1990.0,))
    tables = survey.tables()
    del tables[1].meta["time"]
    with pytest.raises(InputError, match="table 2 has no date"):
        astroplate.overlap(tables, catalog=survey.catalogue)


@pytest.mark.parametrize("model", ["four", "ten", "projective", "geometric", "dependences"])
def test_any_model_gives_honest_errors_where_it_holds(model):
    survey = simulate(2, **SMALL, degree=1, listed_per_plate=30)
    position = survey.score(solved(survey, model=model)).position
    assert position.rms < 1.15 * exact(survey).score().position.rms
    assert position.coverage(1.96) == pytest.approx(95, abs=3)


@pytest.mark.long
def test_only_the_plate_that_needs_a_cubic_gets_one():
    survey = simulate(1)
    plate = survey.plates[6]
    offset = plate.xy / HALF_WIDTH_PIXELS - 1
    plate.xy += 1.5 * offset * np.sum(offset**2, axis=1, keepdims=True)
    assert models(solved(survey)) == 6 * ["twelve"] + ["poly3"] + 9 * ["twelve"]


@pytest.mark.long
def test_a_step_is_put_on_the_plate_that_has_it():
    survey = with_step(simulate(1), 5)
    with pytest.warns(AstroplateWarning, match="table 6: part of the plate is shifted"):
        stars = solved(survey)
    assert models(stars) == 5 * ["twelve"] + ["twelve + step"] + 10 * ["twelve"]
    assert survey.score(stars).position.rms < 1.05 * exact(simulate(1)).score().position.rms


@pytest.mark.long
@pytest.mark.parametrize("damaged", [0, 1])
def test_either_of_two_plates_may_have_the_step(damaged):
    survey = with_step(simulate(2, **ONE_FIELD, exposures=2), damaged)
    stars = quietly(survey.tables(), catalog=survey.catalogue)
    assert all("step" in model for model in models(stars))
    assert survey.score(stars).position.coverage(1.96) > 90


@pytest.mark.long
def test_a_scanners_wobble_gets_a_residual_field():
    survey = simulate(1, grid=(3, 3))
    plate = survey.plates[4]
    plate.xy[:, 0] += 0.4 / plate.scale_arcsec * np.sin(plate.xy[:, 0] / 90)
    stars = solved(survey)
    assert models(stars) == 4 * ["twelve"] + ["twelve + field"] + 4 * ["twelve"]
    assert stars.meta["plates"][4]["measuring_error_arcsec"] == pytest.approx(0.2, rel=0.1)


@pytest.mark.long
def test_a_distortion_that_all_the_plates_of_a_stack_have_is_found_from_the_catalogue():
    surveys = [simulate(seed, **ONE_FIELD, exposures=5, cameras=1) for seed in range(6)]
    results = [solved(survey) for survey in surveys]  # The camera is not named.
    assert all("six" not in models(stars) for stars in results)
    position = pooled([s.score(r) for s, r in zip(surveys, results, strict=True)]).position
    assert position.rms == pytest.approx(position.quoted_rms, rel=0.25)


@pytest.mark.long
def test_a_plate_that_lay_differently_on_the_scanner_gets_terms_of_its_own():
    survey = simulate(1, cameras=1, degree=3)
    survey.plates[3].xy += 300
    with pytest.warns(AstroplateWarning, match="distortion of table 4 differs from that of the"):
        stars = solved(survey, settings={"plate.camera_name": "astrograph"})
    assert survey.score(stars).position.coverage(1.96) == pytest.approx(95, abs=3)


@pytest.mark.long
def test_a_good_plate_and_a_poor_one_are_told_apart_by_the_catalogue():
    survey = simulate(1, **ONE_FIELD, exposures=2, noise_arcsec=(0.02, 0.5), catalogue_arcsec=0.01)
    stars = solved(survey)
    errors = [plate["measuring_error_arcsec"] for plate in stars.meta["plates"]]
    assert errors == pytest.approx([0.02, 0.5], rel=0.5)
    assert survey.score(stars).position.rms < 1.1 * exact(survey).score().position.rms


@pytest.mark.long
def test_plates_of_two_dates_with_catalogue_stars_at_one_end_only():
    surveys = [simulate(s, grid=(3, 1), years=(1920.0, 2000.0), listed_on=(0,)) for s in range(8)]
    results = [quietly(survey.tables(), catalog=survey.catalogue) for survey in surveys]
    assert all(len(stars.meta["plates"]) == 6 for stars in results)
    score = pooled([s.score(r) for s, r in zip(surveys, results, strict=True)])
    assert score.position.coverage(1.96) > 85
    assert score.motion.coverage(1.96) > 90


@pytest.mark.long
def test_a_catalogue_that_understates_its_errors_is_not_believed():
    survey = simulate(1, catalogue_arcsec=0.4, listed_per_plate=30)
    survey.catalogue["ra_error"] = survey.catalogue["dec_error"] = 1.0
    with pytest.warns(AstroplateWarning, match="far better than with the catalogue"):
        score = survey.score(solved(survey))
    assert score.position.coverage(1.96) == pytest.approx(95, abs=3)
    assert score.position[np.isin(score.star, survey.listed)].coverage(1.96) > 88


def with_common_cubic(survey, arcsec):
    for plate in survey.plates:
        offset = plate.xy / HALF_WIDTH_PIXELS - 1
        plate.xy += arcsec / plate.scale_arcsec * offset * np.sum(offset**2, axis=1, keepdims=True)
    return survey


@pytest.mark.long
def test_a_cubic_that_shifted_plates_all_have_is_not_blamed_on_the_catalogue():
    recipe = {"grid": (2, 2), "degree": 1, "rotation_deg": 0.01, "pointing_share": 0.001}
    surveys = [with_common_cubic(simulate(seed, **recipe), 0.7) for seed in range(6)]
    results = [solved(survey) for survey in surveys]
    assert {model for stars in results for model in models(stars)} == {"poly3"}
    position = pooled([s.score(r) for s, r in zip(surveys, results, strict=True)]).position
    assert position.coverage(1.96) == pytest.approx(95, abs=4)


def test_a_named_model_that_bends_the_sky_gets_a_warning():
    survey = with_common_cubic(simulate(1, **SMALL, degree=1, listed_per_plate=20), 1.0)
    with pytest.warns(AstroplateWarning, match="a smooth pattern over the sky"):
        solved(survey, model="twelve")


def test_a_magnitude_equation_that_all_the_plates_have_is_found_from_the_catalogue():
    survey = simulate(1, **SMALL, listed="random", listed_per_plate=25)
    for plate in survey.plates:
        plate.xy[:, 0] += 0.15 / plate.scale_arcsec * (survey.stars.mag[plate.star] - 14)
    assert all("magnitude" in model for model in models(solved(survey)))


@pytest.mark.parametrize(
    ("noise_pixels", "words"), [(0, "the same x and y"), (0.01, "another scan")]
)
def test_a_second_list_of_one_exposure_is_left_out(noise_pixels, words):
    survey = simulate(1, **SMALL, listed_per_plate=20, catalogue_arcsec=0.01)
    tables = [*survey.tables(), survey.tables()[1]]
    for axis in "xy":
        tables[4][axis] += np.random.default_rng(ord(axis)).normal(0, noise_pixels, len(tables[4]))
    with pytest.warns(AstroplateWarning, match=f"left out table 5, which .*{words}.* table 2"):
        stars = astroplate.overlap(tables, catalog=survey.catalogue)
    assert stars["ra"] == pytest.approx(solved(survey)["ra"], abs=1e-6)


def test_two_good_frames_among_poor_plates_are_not_taken_for_two_scans():
    noise = (0.02, 0.02, 0.4, 0.4)
    survey = simulate(1, **ONE_FIELD, exposures=4, noise_arcsec=noise, stars_per_plate=150)
    assert len(solved(survey, model="twelve").meta["plates"]) == 4


def test_two_swapped_names_do_not_join_different_stars():
    survey = simulate(1, **SMALL)
    tables = survey.tables(labelled=True)
    shared = np.flatnonzero(survey.n_images[survey.plates[0].star] > 2)[:2]
    tables[0]["id"][shared] = tables[0]["id"][shared[::-1]]
    with pytest.warns(AstroplateWarning, match="2 names cannot be one star"):
        stars = astroplate.overlap(tables, catalog=survey.catalogue)
    score = survey.score(stars)
    assert (score.n_split, score.n_missing, score.n_spurious) == (0, 0, 0)
    assert len(set(stars["id"])) == len(stars)


def test_rich_and_poor_plates_may_share_a_camera():
    survey = simulate(1, **SMALL, cameras=1, listed_per_plate=20)
    tables = survey.tables()
    tables[3] = tables[3][np.argsort(tables[3]["mag"])[:25]]
    settings = {"plate.camera_name": "astrograph"}
    stars = astroplate.overlap(tables, catalog=survey.catalogue, settings=settings)
    assert [plate["camera"] for plate in stars.meta["plates"]] == 4 * ["astrograph"]


@pytest.mark.long
def test_a_geometric_model_that_does_not_suit_the_plates_is_solved_with_a_warning():
    survey = simulate(1, grid=(3, 2), distortion_arcsec=3.0)
    with pytest.warns(AstroplateWarning, match="smooth pattern|far better than"):
        stars = solved(survey, model="geometric")
    assert len(stars.meta["plates"]) == 6


def test_a_geometric_model_fits_a_radial_distortion():
    survey = with_common_cubic(simulate(1, **SMALL, degree=1, listed_per_plate=20), 5.0)
    position = survey.score(solved(survey, model="geometric")).position
    assert position.rms < 0.2
    assert position.coverage(1.96) == pytest.approx(95, abs=4)


def test_two_plates_may_share_nothing_but_a_target():
    survey = simulate(1, grid=(2, 1), overlap=0.1, stars_per_plate=100, listed_per_plate=20)
    tables = survey.tables()
    for table, plate in zip(tables, survey.plates, strict=True):
        table["role"] = np.where(survey.n_images[plate.star] > 1, "target", "")
    stars = astroplate.overlap(tables, catalog=survey.catalogue, model="twelve")
    assert np.sum(stars["n_plates"] == 2) == np.sum(survey.n_images == 2) > 0
    assert np.isfinite(stars["ra_error"]).all()


@pytest.mark.long
def test_catalogue_stars_that_a_magnitude_equation_scatters_still_hold_the_plates():
    recipe = {"grid": (4, 1), "overlap": 0.8, "stars_per_plate": 200, "listed_per_plate": 8}
    precise = {"noise_arcsec": 0.02, "magnitude_arcsec": 0.05, "catalogue_arcsec": 0.001}
    survey = simulate(78, **recipe, **precise, years=THREE_DATES, degree=1, rotation_deg=180)
    bare = survey.catalogue[[name for name in survey.catalogue.colnames if "error" not in name]]
    stars = quietly(survey.tables(), catalog=bare)
    assert all("magnitude" in model for model in models(stars))
    score = survey.score(stars)
    assert score.position.coverage(1.96) > 85
    assert score.motion[np.isin(score.star, survey.listed)].coverage(1.96) > 80
