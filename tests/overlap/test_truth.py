"""`overlap` on unlabelled simulated lists, beside the truth and the exact joint solution.

Neighbouring stars share the errors of their plates' constants. So the coverage of one grid scatters
by 2 points, even for the exact solution, and several surveys are pooled. Where that would take too
long, the coverage is compared with the exact solution's on the same plates.
"""

import copy

import numpy as np
import pytest

from tests.support.overlap import PARALLAX_SEASONS, THREE_DATES, TWO_NIGHTS, simulate
from tests.support.overlap_exact import exact
from tests.support.overlap_trials import (
    GRIDS,
    STRIP,
    Trial,
    praesepe_motions,
    solve,
    strip_zones,
    trials,
)

long = pytest.mark.long
SMALL = {"grid": (3, 3), "stars_per_plate": 250}


def assert_as_good(ours, best):
    assert ours.rms < 1.05 * best.rms, f"{ours}; exact: {best}"
    for sigmas in (1, 1.96):
        assert ours.coverage(sigmas) == pytest.approx(best.coverage(sigmas), abs=3)


def assert_same_errors(ours, best):
    """A plate's measuring error is estimated to about 4%, where the exact solution is told it."""
    low, median, high = np.percentile(ours.error / best.error, [1, 50, 99])
    assert median == pytest.approx(1, abs=0.05)
    assert 0.85 < low < high < 1.15


def assert_linked(trial):
    ours = trial.ours
    assert ours.n_split + ours.n_merged + ours.n_missing + ours.n_spurious < 0.005 * len(ours.star)


def test_a_small_grid_is_solved_as_well_as_it_can_be():
    trial = trials([0], SMALL, model="poly2")
    assert_linked(trial)
    assert_as_good(*trial.parts())
    assert_same_errors(*trial.parts())
    assert np.isnan(trial.ours.motion.miss).all()


@long
@pytest.mark.parametrize(
    ("name", "seeds"),
    [("the grid", range(5)), ("across RA = 0", range(5, 9)), ("over the pole", range(9, 13))],
)
def test_the_grid_with_no_settings(name, seeds):
    trial = trials(seeds, GRIDS[name])
    ours, best = trial.parts()
    assert_linked(trial)
    assert ours.rms < 1.05 * best.rms
    assert ours.coverage() == pytest.approx(68.3, abs=3)
    assert ours.coverage(1.96) == pytest.approx(95, abs=3)
    assert_same_errors(ours, best)


@long
def test_three_dates_give_motions():
    trial = trials(range(2), GRIDS["three dates"])
    assert_linked(trial)
    assert len(trial.parts("motion")[0].miss) > 0.99 * len(trial.best.motion.known.miss)
    for part in ("position", "motion"):
        assert_as_good(*trial.parts(part))
        assert_same_errors(*trial.parts(part))


@long
def test_fields_taken_on_different_dates_give_motions_where_they_overlap():
    trial = trials(range(2), {"years": THREE_DATES, "mixed_dates": True}, model="poly2")
    assert_linked(trial)
    for part in ("position", "motion"):
        assert_as_good(*trial.parts(part))


@long
def test_two_nights_give_positions_and_no_motions():
    trial = trials([0], SMALL | {"years": TWO_NIGHTS}, model="poly2")
    assert_as_good(*trial.parts())
    assert_same_errors(*trial.parts())
    assert np.isnan(trial.ours.motion.miss).all()


@long
def test_errors_grow_towards_the_middle_of_a_strip():
    trial = trials(range(4), STRIP, model="poly2")
    assert_linked(trial)
    zones = [trial.parts(rows=zone) for zone in strip_zones(trial)]
    for ours, best in zones:
        assert ours.quoted_rms == pytest.approx(best.quoted_rms, rel=0.05)
        # The truth of so few strips says little about a ratio, but the two solutions must agree.
        assert np.sqrt(np.mean((ours.miss - best.miss) ** 2)) < 0.3 * best.quoted_rms
    assert (np.diff([ours.quoted_rms for ours, _ in zones]) > 0).all()
    (ends, _), *_, (middle, _) = zones
    assert middle.quoted_rms > 2 * ends.quoted_rms
    assert middle.rms > 2 * ends.rms


@long
@pytest.mark.parametrize("delay_years", [0, -0.25], ids=["best seasons", "poor seasons"])
def test_parallaxes(delay_years):
    years = tuple(np.add(PARALLAX_SEASONS, delay_years))
    small = {"grid": (2, 2), "stars_per_plate": 200, "width_deg": 0.5, "distortion_arcsec": 0.3}
    precise = {"noise_arcsec": 0.02, "catalogue_arcsec": 0.005, "catalogue_year": 1991.25}
    recipe = small | precise | {"years": years, "parallax_mas": 30}
    trial = trials(range(2), recipe, model="poly2", parallax=True)
    seen_throughout = trial.n_images >= len(PARALLAX_SEASONS)
    assert np.isfinite(trial.ours.parallax.miss[seen_throughout]).mean() > 0.99
    for part in ("position", "motion"):
        assert_as_good(*trial.parts(part, seen_throughout))
        assert_same_errors(*trial.parts(part, seen_throughout))
    # A listed star's parallax comes from the plates alone, and the exact one from the catalogue.
    ours, best = trial.parts("parallax", seen_throughout & ~trial.is_listed)
    assert_as_good(ours, best)
    assert ours.quoted_rms == pytest.approx(best.quoted_rms, rel=0.15)


@long
def test_plates_of_one_camera_share_their_distortion():
    recipe = {"stars_per_plate": 120, "listed_per_plate": 8, "degree": 3, "cameras": 2}
    trial = trials(range(3), recipe, model="poly3")
    ours, best = trial.parts()
    assert_as_good(ours, best)
    assert ours.quoted_rms == pytest.approx(best.quoted_rms, rel=0.05)
    unshared = exact(simulate(0, **recipe), shared=False).score().position
    assert unshared.quoted_rms > 1.2 * ours.quoted_rms


@long
def test_auto_affords_a_cubic_with_ten_catalogue_stars_on_a_plate():
    assert_as_good(*trials(range(2), {"degree": 3, "listed_per_plate": 10}).parts())


@long
def test_magnitude_equations_are_tied_from_plate_to_plate():
    recipe = {"magnitude_arcsec": 0.15, "listed": "random"}
    assert_as_good(*trials(range(3), recipe).parts())


def worst_bend_arcsec(survey, score, best):
    """Return the largest RMS difference, on any one plate, between a result and the exact one."""
    difference = score.position.miss - best.score(like=score).position.miss
    on_plates = (np.isin(score.star, plate.star) for plate in survey.plates)
    return max(np.sqrt(np.mean(difference[rows] ** 2)) for rows in on_plates)


@long
@pytest.mark.parametrize("seed", range(2))
def test_false_pairs_and_blends_do_not_bend_a_plate(seed):
    faults = {"false_share": 0.08, "blend_share": 0.02, "spurious_share": 0.1}
    survey = simulate(seed, missing_share=0.1, **faults)
    spoilt = [survey.listed[survey.is_false], *(p.star[p.is_blend] for p in survey.plates)]
    best, trial = exact(survey), Trial.of(survey, solve(survey, model="poly2"))
    is_sound = ~np.isin(trial.ours.star, np.concatenate(spoilt))
    ours, third_of_noise = trial.ours.only(is_sound), 0.2 / 3
    assert worst_bend_arcsec(survey, ours, best) < third_of_noise
    assert ours.position.rms < 1.05 * trial.best.position[is_sound].rms

    # Least squares that believes everything does bend the plates.
    believed = copy.deepcopy(survey)
    for mask in (believed.is_false, *(plate.is_blend for plate in believed.plates)):
        mask[:] = False
    assert worst_bend_arcsec(survey, exact(believed).score(like=ours), best) > 3 * third_of_noise


@long
def test_fast_stars_are_found_and_do_not_bend_a_plate():
    survey = simulate(**SMALL, years=THREE_DATES, fast_stars=20)
    trial = Trial.of(survey, solve(survey, model="poly2"))
    is_fast = survey.stars.is_fast[trial.ours.star]
    for part in ("position", "motion"):
        assert_as_good(*trial.parts(part, ~is_fast))
    fast = trial.ours.motion[is_fast].known
    assert len(fast.miss) >= 18
    assert np.abs(fast.miss / fast.error).max() < 4


@long
def test_each_plates_measuring_error_is_found_from_the_overlaps():
    survey = simulate(noise_arcsec=(0.15, 0.3, 0.2, 0.45, 0.15))
    table = solve(survey, model="poly2")
    found = [figures["measuring_error_arcsec"] for figures in table.meta["plates"]]
    ratio = np.divide(found, [plate.noise_arcsec for plate in survey.plates])
    # A good plate among poor neighbours is the least well known, to about 7%.
    assert ratio == pytest.approx(1, abs=0.2)
    assert np.median(ratio) == pytest.approx(1, abs=0.04)
    assert_as_good(*Trial.of(survey, table).parts())


@long
def test_errors_cover_for_bright_and_faint_stars_when_the_noise_grows_with_magnitude():
    survey = simulate(noise_arcsec=0.1, faint_noise=3)
    trial = Trial.of(survey, solve(survey, model="poly2"))
    is_bright = survey.stars.mag[trial.ours.star] < 14.5
    for rows in (is_bright, ~is_bright):
        ours, best = trial.parts(rows=rows)
        assert ours.rms < 1.05 * best.rms
        assert ours.quoted_rms == pytest.approx(best.quoted_rms, rel=0.1)


@long
def test_praesepe_motions_held_out_are_no_worse_than_propmotions(plates):
    ours, theirs, has_both = praesepe_motions(plates / "m44-plates-1910-1975")
    assert has_both.sum() >= 68
    assert len(ours.known.miss) >= len(theirs.known.miss)
    assert ours[has_both].rms <= theirs[has_both].rms
    assert ours.coverage(1.96) > 88
