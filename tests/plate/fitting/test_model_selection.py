"""The model, the photometric equations and the residual field are found unaided."""

import numpy as np
import pytest
from astropy.table import Table

import astroplate
from tests.support import simulation as sim
from tests.support.plates import scanned
from tests.support.published import HELD_OUT_TARGETS
from tests.support.scores import coverage, target_deviates, target_rms

SKEW = np.array([[1, 1e-3], [0, 1.0004]])


@pytest.mark.parametrize("name", HELD_OUT_TARGETS)
@pytest.mark.long
def test_real_plates_held_out(plates, name):
    time, target_arcsec = HELD_OUT_TARGETS[name]
    offsets, errors = sim.held_out(Table.read(plates / name), time=time)
    assert np.sqrt(2 * np.mean(offsets**2)) <= target_arcsec
    assert coverage(offsets / errors)[1] > 88


@pytest.mark.parametrize("n_stars", [15, 100])
@pytest.mark.long
def test_an_affine_plate_is_no_worse_than_under_six(n_stars):
    rng, squares, deviates = np.random.default_rng(n_stars), np.zeros(2), []
    for _ in range(120):
        targets, mag = (
            np.vstack([sim.corners(), sim.scatter(rng, 36)]),
            rng.uniform(8, 14, n_stars + 40),
        )
        plate, truth = sim.noisy_plate(rng, n_stars, targets, warp=lambda xy: xy @ SKEW, mag=mag)
        results = [sim.reduce_quietly(plate, model=model) for model in ("auto", "six")]
        squares += [target_rms(result, truth) ** 2 for result in results]
        deviates.append(target_deviates(results[0], truth))
    assert np.sqrt(squares[0] / squares[1]) < 1.03
    assert coverage(np.array(deviates)) == pytest.approx((68.3, 95), abs=3)


def test_radial_distortion_calls_for_a_cubic():
    def barrel(xy):
        return xy * (1 + 4.9 / 18 / 707 * np.sum(xy**2, axis=1, keepdims=True) / 707**2)

    rng, wcs = np.random.default_rng(15), sim.camera(scale=18)
    plate, _ = sim.noisy_plate(rng, 100, sigma=0.2 / 18, wcs=wcs, warp=barrel)
    solution = astroplate.reduce(plate).meta["solution"]
    assert solution["model"] in ("tilt-distortion", "geometric", "poly3")
    scores = {candidate["model"]: candidate["score"] for candidate in solution["comparison"]}
    assert scores["six"] > 2


def test_a_high_order_is_reached_past_blunders():
    def lens(xy):
        r2 = np.sum(xy**2, axis=1, keepdims=True) / 500**2
        return xy * (1 + 0.02 * r2 - 0.004 * r2**2)

    rng = np.random.default_rng(1)
    plate, truth = sim.noisy_plate(rng, 500, sim.scatter(rng, 500, 480), warp=lens)
    plate["x"][:100] += rng.uniform(1, 10, 100)
    result = astroplate.reduce(plate)
    assert np.all(result["role"][:100] == "rejected")
    assert target_rms(result, truth) < 1.1 * 0.18 * 2**0.5


@pytest.mark.parametrize("n_stars", [1500, 8000])
@pytest.mark.long
def test_scanner_wobble_and_a_bent_field(n_stars):
    rng = np.random.default_rng(n_stars)
    wcs = sim.camera(rotation=33, mirrored=True)
    plate, truth = sim.noisy_plate(rng, n_stars, sim.scatter(rng, 4000), wcs=wcs, warp=scanned)
    result = astroplate.reduce(plate)
    assert "field" in result.meta["solution"]["corrections"]
    assert target_rms(result, truth) < 1.1 * 0.18 * 2**0.5
    assert coverage(target_deviates(result, truth)) == pytest.approx((68.3, 95), abs=3)
    assert target_rms(sim.reduce_quietly(plate, model="poly7"), truth) > 2.5 * 0.18 * 2**0.5


def test_the_error_grows_where_the_field_has_no_stars():
    rng = np.random.default_rng(2)
    cycles, phases = rng.normal(0, 1 / 80, (2, 60)), rng.uniform(0, 2 * np.pi, 60)
    heights = rng.normal(0, 0.05, (60, 2))
    plate, truth = sim.noisy_plate(
        rng,
        1500,
        sim.scatter(rng, 3000),
        warp=lambda xy: xy + np.sin(xy @ cycles + phases) @ heights,
    )
    radius, is_target = np.hypot(plate["x"], plate["y"]), np.isnan(plate["ra"])
    result = astroplate.reduce(plate[(radius > 220) | is_target])
    errors, in_the_hole = sim.errors_arcsec(result[-3000:]), radius[is_target] < 150
    assert errors[in_the_hole].mean() > 3 * np.median(errors)
    assert target_deviates(result, truth[(radius > 220) | is_target])[in_the_hole].std() < 1


@pytest.mark.parametrize(
    ("column", "kind"), [("mag", "magnitude"), ("flux", "magnitude"), ("colour", "colour")]
)
def test_a_photometric_equation_is_removed(column, kind):
    rng = np.random.default_rng(3)
    value = rng.uniform(0, 4, 700)
    plate, truth = sim.noisy_plate(rng, 200, sim.scatter(rng, 500))
    plate["x"] += 0.15 * value
    plate[column] = 10 ** (-0.4 * value) if column == "flux" else value
    plate[column][-1] = np.nan
    result = astroplate.reduce(plate)
    assert result.meta["solution"]["corrections"] == [kind]
    assert target_rms(result[:-1], truth[:-1]) < 1.08 * 0.18 * 2**0.5
    assert result["ra_error"][-1] > 3 * np.median(result["ra_error"])
    assert result["flags"][-1].endswith(("magnitude_outside", "no_colour"))

    assert len(astroplate.reduce(plate, model="six").meta["solution"]["constants"]) == 6
    asked = astroplate.reduce(plate, model="six", settings={f"fit.{kind}": "on"})
    assert len(asked.meta["solution"]["constants"]) == 8
    refused = astroplate.reduce(plate, settings={f"fit.{kind}": "off"})
    assert kind not in refused.meta["solution"]["corrections"]


@pytest.mark.parametrize(("n_stars", "is_curved"), [(11, False), (12, True)])
def test_a_curved_magnitude_equation_needs_twelve_stars(n_stars, is_curved):
    mag = np.linspace(6, 10, n_stars)
    plate, _ = sim.noisy_plate(np.random.default_rng(6), n_stars, np.zeros((0, 2)), mag=mag)
    plate["x"] += 3 * (mag - 8) ** 2
    result = astroplate.reduce(plate, model="six", settings={"fit.magnitude": "on"})
    assert (len(result.meta["solution"]["constants"]) > 8) == is_curved


def test_objects_far_fainter_than_a_few_stars_get_wider_errors():
    rng = np.random.default_rng(4)
    mag = np.append(rng.uniform(6, 7, 10), [6.5, 14])
    result = astroplate.reduce(sim.noisy_plate(rng, 10, np.zeros((2, 2)), mag=mag)[0])
    assert result["ra_error"][-1] > 2 * result["ra_error"][-2]
    assert list(result["flags"][-2:]) == ["", "magnitude_outside"]


def test_extras_that_are_insisted_on():
    plate, _ = sim.noisy_plate(np.random.default_rng(5), 60)
    result = astroplate.reduce(plate, model="six", settings={"fit.field": "on"})
    assert result.meta["solution"]["corrections"] == ["field"]
    with pytest.raises(astroplate.InputError, match="no flux or mag"):
        astroplate.reduce(plate, settings={"fit.magnitude": "on"})
    with pytest.raises(astroplate.UntrustedError, match="needs 40 reference stars"):
        astroplate.reduce(plate[30:], settings={"fit.field": "on"})


@pytest.mark.parametrize("n_stars", [3, 4, 5])
def test_very_few_stars_leave_degrees_of_freedom(n_stars):
    plate, _ = sim.noisy_plate(np.random.default_rng(n_stars), n_stars, np.zeros((1, 2)))
    assert astroplate.reduce(plate).meta["solution"]["dof"] >= 2


def test_stars_in_one_corner_cannot_vouch_for_the_plate():
    rng = np.random.default_rng(6)
    plate, _ = sim.noisy_plate(rng, 400, sim.scatter(rng, 100))
    plate = plate[np.isnan(plate["ra"]) | ((plate["x"] > 250) & (plate["y"] > 250))]
    with pytest.raises(astroplate.UntrustedError, match=r"cover only \d+% .*fit.min_cover"):
        astroplate.reduce(plate)
    assert "outside" in astroplate.reduce(plate, settings={"fit.min_cover": 0})["flags"][-1]
    with pytest.warns(astroplate.AstroplateWarning, match="cover only"):
        astroplate.reduce(plate, model="six")


def test_verbose_shows_the_comparison(cli):
    sim.noisy_plate(np.random.default_rng(7), 40)[0].write("plate.csv")
    told = cli("reduce", "plate.csv", "-v").err
    assert "* six" in told
    assert "poly3" in told


def test_a_slipped_patch_is_flagged_and_its_errors_widened():
    def slipped(xy):
        return xy + (np.hypot(*(xy - 200).T) < 130)[:, None] * [1.5, -1]

    rng = np.random.default_rng(8)
    plate, truth = sim.noisy_plate(rng, 400, sim.scatter(rng, 1000), warp=slipped)
    with pytest.warns(astroplate.AstroplateWarning, match="slipped emulsion"):
        result = astroplate.reduce(plate)
    wrong = np.abs(sim.offsets_arcsec(result, truth) / sim.errors_arcsec(result)).max(axis=1) > 5
    assert wrong.mean() < 0.005  # the patch holds 5% of the rows
    assert 0.05 < np.mean(["local_fault" in flags for flags in result["flags"]]) < 0.12


def test_two_scans_joined_badly_are_refused_if_no_step_may_be_fitted():
    rng = np.random.default_rng(9)
    plate, _ = sim.noisy_plate(rng, 600, warp=lambda xy: xy + (xy[:, :1] > 230) * [0, 2])
    with pytest.raises(astroplate.UntrustedError, match=r"joined scans.*Set fit\.step to auto"):
        astroplate.reduce(plate, settings={"fit.field": "off", "fit.step": "off"})


def test_a_placeholder_is_no_colour():
    rng = np.random.default_rng(10)
    plate, _ = sim.noisy_plate(rng, 200, colour=rng.uniform(0, 2, 204))
    plate["x"] += 0.2 * plate["colour"]
    plate["colour"][:6] = 99
    assert astroplate.reduce(plate).meta["solution"]["corrections"] == ["colour"]


def test_the_errors_include_the_difference_from_a_better_model_that_tied():
    rng, settings, n_ties = np.random.default_rng(11), {"plate.measuring_error": 0.07}, 0
    for _ in range(6):
        plate, _ = sim.noisy_plate(rng, 40, warp=lambda xy: xy + 3e-7 * xy[:, ::-1] ** 2)
        auto = astroplate.reduce(plate, settings=settings)[-4:]
        solution = auto.meta["solution"]
        best = min(solution["comparison"], key=lambda candidate: candidate["score"])["model"]
        if (solution["model"], best) == ("six", "twelve"):
            six, twelve = (
                astroplate.reduce(plate, model=model, settings=settings)[-4:]
                for model in ("six", "twelve")
            )
            difference = sim.offsets_arcsec(twelve, np.column_stack([six["ra"], six["dec"]]))
            expected = np.hypot(sim.errors_arcsec(six), difference)
            assert sim.errors_arcsec(auto) == pytest.approx(expected, rel=1e-3)
            n_ties += 1
    assert n_ties > 0
