"""Seams and cracks, on simulated plates whose true positions are known."""

import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.table import vstack
from astropy.wcs import WCS

import astroplate
from astroplate.plate.models.step import Line
from tests.support import simulation as sim
from tests.support.difficult_plates import KINDS, difficult_plate
from tests.support.overlap import simulate

STEP_PIXELS = np.array([0.6, -0.8])  # 3.6″, against 0.18″ of noise
SIX_AND_STEP = {"model": "six", "settings": {"fit.step": "auto"}}


def seam(xy):
    return xy + (xy[:, :1] > 150) * STEP_PIXELS


def seamed_plate(warp=seam, n_stars=150):
    rng = np.random.default_rng(16)
    return sim.noisy_plate(rng, n_stars, sim.scatter(rng, 300), warp=warp)


def deviates(result, truth):
    return np.abs(np.asarray(sim.offsets_arcsec(result, truth) / sim.errors_arcsec(result)))


def is_faulty(result):
    return np.array(["local_fault" in flags for flags in result["flags"]])


def test_a_step_is_fitted_and_reported():
    plate, truth = seamed_plate()
    with pytest.warns(astroplate.AstroplateWarning, match="a step was fitted"):
        result = astroplate.reduce(plate)
    solution = result.meta["solution"]
    shift_rad = np.hypot(solution["constants"]["step:xi"], solution["constants"]["step:eta"])
    assert np.degrees(shift_rad) * 3600 == pytest.approx(3.6, abs=0.2)
    assert solution["step"]["normal"] == pytest.approx([1, 0], abs=0.05)
    assert solution["step"]["distance"] == pytest.approx(150, abs=20)
    assert deviates(result, truth).max() < 4.5

    errors, faulty = np.hypot(*np.asarray(sim.errors_arcsec(result)).T), is_faulty(result)
    assert 0 < faulty.mean() < 0.1
    assert errors[faulty].min() > 3.6 / 2
    assert errors[~faulty].max() < 0.4


@pytest.mark.parametrize("kind", ["edge", "sparse-edge"])
def test_stars_beyond_a_seam_are_paired_by_their_common_offset(kind):
    plate = KINDS[kind](np.random.default_rng([1905, 0]))
    result = plate.reduce()
    assert result.meta["solution"]["corrections"] == ["step"]
    assert np.mean(result["role"][~plate.is_target] == "reference") > 0.96
    offsets, errors = plate.judged(result)
    assert np.abs(offsets / errors).max() < 5


@pytest.mark.filterwarnings("ignore:The WCS transformation has more axes")
def test_a_wcs_header_holds_the_larger_piece_and_says_so(cli, tmp_path):
    plate, truth = seamed_plate()
    plate.write(tmp_path / "plate.csv")
    header_path = tmp_path / "plate.wcs"
    cli("reduce", tmp_path / "plate.csv", "--wcs", header_path)
    header = fits.getheader(header_path)
    assert "cannot hold the shift beyond the step" in "".join(header["COMMENT"])
    wcs, xy = WCS(header, fix=False), np.column_stack([plate["x"], plate["y"]])
    miss = SkyCoord(wcs.all_pix2world(xy, 1), unit="deg").separation(SkyCoord(truth, unit="deg"))
    assert miss.arcsec[xy[:, 0] < 145].max() < 0.8
    assert miss.arcsec[xy[:, 0] > 155].min() > 2.8


def test_a_wedge_is_fitted_as_a_rotation():
    def wedge(xy):
        return xy + (xy[:, :1] > 150) * (xy - [150, -500]) @ [[0, 2e-3], [-2e-3, 0]]

    plate, truth = seamed_plate(wedge)
    result = sim.reduce_quietly(plate)
    assert abs(result.meta["solution"]["constants"]["step:rotation"]) == pytest.approx(2e-3, 0.1)
    assert deviates(result, truth).max() < 5


def test_the_piece_beyond_a_second_crack_is_flagged():
    plate, truth = seamed_plate(lambda xy: seam(xy) + (xy[:, 1:] < -400) * [0.5, 0.5], 250)
    result = sim.reduce_quietly(plate)
    assert is_faulty(result)[plate["y"] < -405].all()
    assert deviates(result, truth).max() < 5


def test_a_named_model_flags_the_piece_and_covers_its_shift():
    plate, truth = seamed_plate(lambda xy: xy + (xy[:, :1] > 400) * 3 * STEP_PIXELS)
    result = sim.reduce_quietly(plate, model="six")
    assert result.meta["solution"]["corrections"] == []
    assert is_faulty(result)[plate["x"] > 405].all()
    assert deviates(result, truth).max() < 5


def test_local_solutions_take_stars_from_one_side():
    rng = np.random.default_rng(17)
    plate, truth = sim.noisy_plate(rng, 150, sim.scatter(rng, 20) * [0.2, 1] + [150, 0], warp=seam)
    result = sim.reduce_quietly(plate, model="six", settings={"fit.step": "on", "fit.nearest": 12})
    assert deviates(result, truth).max() < 5
    assert np.median(sim.errors_arcsec(result)[result["role"] == "target"]) < 0.3


def test_distortion_that_a_named_model_lacks_is_no_step():
    plate, _ = seamed_plate(lambda xy: xy * (1 + 5e-9 * np.sum(xy**2, axis=1, keepdims=True)))
    assert sim.reduce_quietly(plate, **SIX_AND_STEP).meta["solution"]["corrections"] == []


def test_stars_listed_twice_are_no_crack():
    plate = difficult_plate(np.random.default_rng(18))
    twins = plate.catalog[::3].copy()
    twins["id"] = [f"T{k}" for k in range(len(twins))]
    twins["dec"] += 0.3 / 3600
    plate.catalog = vstack([plate.catalog, twins])
    result = plate.reduce()
    assert "step" not in result.meta["solution"]["corrections"]
    assert not is_faulty(result).any()


def test_a_step_that_is_insisted_on_needs_stars():
    plate, _ = seamed_plate(n_stars=8)
    with pytest.raises(astroplate.UntrustedError, match="a step needs 12 reference stars"):
        astroplate.reduce(plate, settings={"fit.step": "on"})


def test_a_line_ends_at_the_edges_of_the_field():
    bounds = np.array([[0.0, 0], [10, 20]])
    assert Line.exact(np.array([1.0, 0]), 4).ends(bounds).tolist() == [[4, 0], [4, 20]]
    assert Line.exact(np.array([0.6, 0.8]), 2.4).ends(bounds) == pytest.approx(np.diag([4, 3]))


@pytest.mark.parametrize("seed", [21, 24])  # The star is rejected, or is left unpaired.
def test_rows_beside_a_lone_displaced_star_are_flagged(seed):
    plate = KINDS["sparse-edge"](np.random.default_rng([1905, seed]))
    result = plate.reduce()
    offsets, errors = plate.judged(result)
    assert any("no star lies beyond it" in text for text in result.meta["solution"]["warnings"])
    assert np.abs(offsets / errors).max() < 5
    assert is_faulty(result)[plate.is_target][np.hypot(*offsets.T) > 5].all()
    assert np.median(errors) < 0.3


def test_a_displaced_star_among_the_others_flags_nothing():
    plate = difficult_plate(np.random.default_rng(3), 30)
    distance = np.hypot(plate.plate["x"] - 100, plate.plate["y"] - 100)
    plate.plate["x"][np.argmin(np.where(plate.is_target, np.inf, distance))] += 10 / 60
    assert not is_faulty(plate.reduce()).any()


def test_calibrate_names_a_seamed_plate():
    with pytest.warns(astroplate.AstroplateWarning) as caught:
        astroplate.calibrate([seamed_plate()[0]])
    assert any("table 1: part of the plate is shifted" in str(w.message) for w in caught)


@pytest.mark.long
def test_a_residual_field_does_not_hide_a_step_among_many_stars():
    survey = simulate(1, listed_per_plate=5000)
    plate = survey.plates[5]
    plate.xy[plate.xy[:, 0] > 2600] += np.array([1.5, -1.0]) / plate.scale_arcsec
    with pytest.warns(astroplate.AstroplateWarning, match="a step was fitted"):
        result = astroplate.reduce(survey.table(plate), catalog=survey.catalogue)
    assert result.meta["solution"]["corrections"] == ["step"]
