"""The classical methods, dependences, local solutions and two-step reduction."""

from pathlib import Path

import numpy as np
import pytest
from astropy.table import Table

import astroplate
from astroplate import AstroplateWarning, InputError, UntrustedError
from tests.support import simulation as sim
from tests.support.scores import coverage, target_deviates, target_rms

WIDE = sim.camera((0, 75), scale=20, rotation=40, mirrored=True)


def wide_plate(seed, n_stars):
    rng = np.random.default_rng(seed)
    return sim.noisy_plate(rng, n_stars, sim.scatter(rng, 20), sigma=0.02, wcs=WIDE)


def places(result):
    return np.column_stack([result["ra"], result["dec"]])


@pytest.mark.parametrize("projection", ["gnomonic", "equidistant"])
@pytest.mark.parametrize(
    ("method", "equal", "n_stars"),
    [
        ("dependences", "six", 3),
        ("dependences", "six", 11),
        ("interpolation", "dependences", 3),
        ("homographic", "projective", 4),
    ],
)
def test_the_equivalences(method, equal, n_stars, projection):
    plate, _ = wide_plate(n_stars + 1, n_stars)
    settings = {"plate.measuring_error": 0.02, "projection": projection}
    ours, theirs = (sim.reduce_quietly(plate, model=m, settings=settings) for m in (method, equal))
    assert ours.meta["solution"]["model"] == method
    assert sim.miss_arcsec(ours, places(theirs)).max() < 1e-6
    np.testing.assert_allclose(sim.errors_arcsec(ours), sim.errors_arcsec(theirs), rtol=2e-3)


@pytest.mark.parametrize(
    ("method", "n_stars"), [("dependences", 12), ("interpolation", 13), ("homographic", 14)]
)
@pytest.mark.long
def test_errors_cover(method, n_stars):
    deviates = []
    for seed in range(80):
        plate, truth = wide_plate(seed, n_stars)
        result = sim.reduce_quietly(plate, model=method, settings={"plate.tangent_point": "0 75"})
        deviates.append(target_deviates(result, truth))
    assert coverage(np.array(deviates)) == pytest.approx((68.3, 95), abs=4)


def test_homographic_needs_no_optical_centre():
    rng = np.random.default_rng(0)
    xy = np.vstack([sim.corners(400) + sim.scatter(rng, 4, 80), sim.scatter(rng, 10, 400)]) + 900
    truth = WIDE.all_pix2world(xy, 1)
    plate = sim.table_of(xy, truth, 10)
    assert sim.miss_arcsec(sim.reduce_quietly(plate, model="homographic"), truth).max() < 1e-6
    assert sim.miss_arcsec(sim.reduce_quietly(plate, model="dependences"), truth).max() > 10


def test_one_quadrilateral_checks_another(cli):
    plate, _ = wide_plate(1, 8)
    plate.write("plate.csv")
    assert (
        "two quadrilaterals differ by" in cli("reduce", "plate.csv", "--model", "homographic").err
    )
    plate["x"][0] += 3
    with pytest.warns(AstroplateWarning, match="two quadrilaterals differ"):
        astroplate.reduce(
            plate, model="homographic", settings={"fit.clip": "off", "plate.measuring_error": 0.02}
        )


@pytest.mark.parametrize(
    ("method", "xy", "cause"),
    [
        ("dependences", [[0, 0], [100, 100], [300, 300]], "on one line"),
        ("interpolation", [[0, 0], [100, 100], [300, 300], [400, 400]], "on one line"),
        ("homographic", [[0, 0], [100, 100], [300, 300], [0, 400]], "degenerate, with three"),
        ("homographic", [[0, 0], [100, 0], [300, 300]], "needs 4 reference stars"),
    ],
)
def test_degenerate_stars(method, xy, cause):
    xy = np.array(xy, dtype=float)
    with pytest.raises(UntrustedError, match=cause):
        astroplate.reduce(sim.table_of(xy, WIDE.all_pix2world(xy, 1)), model=method)


def test_a_method_takes_no_corrections():
    with pytest.raises(InputError, match=r"fit\.field cannot apply"):
        astroplate.reduce(wide_plate(0, 50)[0], model="dependences", settings={"fit.field": "on"})


def carried_to_a_new_catalogue(cli, with_stars, *options):
    """The worst miss between the dependences' prediction and a fresh reduction, and the shifts."""
    rng = np.random.default_rng(0)
    fixed = (*options, "--set", "fit.clip=off", "--set", "plate.measuring_error=0.3")
    old = Table(cli("reduce", *fixed, "--dependences", "d.csv").rows)
    stars = Table.read(with_stars)
    shifts = dict(zip(stars["id"], rng.normal(0, 0.1, (len(stars), 2)), strict=True))
    for row in stars:
        row["ra"] += shifts[row["id"]][0] / 3600 / np.cos(np.radians(row["dec"]))
        row["dec"] += shifts[row["id"]][1] / 3600
    stars.write(with_stars, overwrite=True)
    new = Table(cli("reduce", *fixed).rows)
    for table in (old, new):
        table["ra"], table["dec"] = table["ra"].astype(float), table["dec"].astype(float)
    actual = dict(zip(old["id"], sim.offsets_arcsec(new, places(old)), strict=True))

    weights, misses = Table.read("d.csv").group_by("id"), []
    for rows in weights.groups:
        matrices = np.array([[rows["ra_ra"], rows["ra_dec"]], [rows["dec_ra"], rows["dec_dec"]]])
        predicted = np.einsum(
            "ijs,sj->i", matrices, [shifts[name] for name in rows["reference_id"]]
        )
        misses.append(np.abs(predicted - actual[rows["id"][0]]).max())
        assert rows["dependence"].sum() == pytest.approx(1, abs=0.002)
    return max(misses), len(misses)


@pytest.mark.parametrize(
    "model", ["six", "eight", "poly3", "projective", "interpolation", "homographic"]
)
@pytest.mark.parametrize("nearest", ["off", "16"])
def test_dependences_carry_a_result_to_a_new_catalogue(cli, model, nearest):
    rng = np.random.default_rng(2)
    sim.noisy_plate(rng, 40, sim.scatter(rng, 5, 250), wcs=sim.camera((0, 75)))[0].write(
        "plate.csv"
    )
    worst, n_targets = carried_to_a_new_catalogue(
        cli, "plate.csv", "plate.csv", "--model", model, "--set", f"fit.nearest={nearest}"
    )
    assert (worst, n_targets) == (pytest.approx(0, abs=0.001), 5)


def test_near_stars_follow_what_one_model_cannot():
    rng = np.random.default_rng(3)
    plate, truth = sim.noisy_plate(
        rng, 1000, sim.scatter(rng, 150, 420), warp=lambda xy: xy + np.sin(xy[:, ::-1] / 110)
    )
    result = astroplate.reduce(plate, model="six", settings={"fit.nearest": 12})
    assert target_rms(result, truth) < 1.3 * 0.18 * 2**0.5
    assert target_rms(sim.reduce_quietly(plate, model="six"), truth) > 2
    assert coverage(target_deviates(result, truth)) == pytest.approx((68.3, 95), abs=6)
    assert set(result["n_local"][1000:]) <= {11, 12}


@pytest.mark.long
def test_local_solutions_learn_a_curvature_that_one_neighbourhood_cannot_prove():
    """A dozen stars alone would often keep model six here, and be a quarter worse."""
    rng, misses, deviates = np.random.default_rng(9), [], []
    for _ in range(6):
        targets = sim.scatter(rng, 150, 420)
        plate, truth = sim.noisy_plate(
            rng, 1000, targets, warp=lambda xy: xy + 3 * np.sin(xy[:, ::-1] / 110)
        )
        result = sim.reduce_quietly(plate, settings={"fit.nearest": 12})
        misses.append(target_rms(result, truth))
        deviates.append(target_deviates(result, truth))
    # Twelve constants from twelve stars add about a third to the variance in their middle.
    assert np.mean(misses) < 1.35 * 0.18 * 2**0.5
    assert coverage(np.array(deviates)) == pytest.approx((68.3, 95), abs=4)


@pytest.mark.parametrize("blunder", [0.5, 20])
def test_no_blunder_hides_in_a_quick_local_fit(blunder):
    rng = np.random.default_rng(10)
    plate, truth = sim.noisy_plate(
        rng, 600, sim.scatter(rng, 80, 420), warp=lambda xy: xy + np.sin(xy[:, ::-1] / 200)
    )
    plate["x"][:60] += blunder
    result = sim.reduce_quietly(plate, model="six", settings={"fit.nearest": 16})
    assert target_rms(result, truth) < 1.2 * 0.18 * 2**0.5
    assert np.mean(result["n_local"][600:]) == pytest.approx(0.9 * 16, abs=0.6)


def test_near_stars_are_taken_from_every_side():
    rng = np.random.default_rng(4)
    xy = np.vstack(
        [
            rng.uniform(10, 60, (20, 2)),
            sim.corners(150),
            sim.corners(200),
            [[0, 0], [330, 330], [900, 0]],
        ]
    )
    plate = sim.table_of(xy + rng.normal(0, 0.05, xy.shape), sim.camera().all_pix2world(xy, 1), 3)
    with pytest.warns(
        AstroplateWarning, match="1 target kept the whole plate's solution.*fit.radius"
    ):
        result = astroplate.reduce(
            plate, model="six", settings={"fit": {"nearest": 10, "radius": 0.5, "min_cover": 0}}
        )
    assert list(result["flags"][-3:]) == ["", "outside;not_surrounded", "outside;not_local"]


def two_plates(rng, n_shared=12):
    """A 5° plate with 15 catalogue stars, and a 0.5° one near its edge with none."""
    wide = sim.camera((200, -30), 18)
    narrow = sim.camera(wide.all_pix2world([[380, -300]], 1)[0], 1.8, 70, mirrored=True)
    xy = sim.scatter(rng, n_shared + 10)
    truth = narrow.all_pix2world(xy, 1)
    ids = [f"faint {i}" for i in range(len(xy))]
    narrow_plate = Table({"id": ids, "x": xy[:, 0], "y": xy[:, 1]})
    for axis in "xy":
        narrow_plate[axis] += rng.normal(0, 0.1 / 1.8, len(xy))
    wide_plate, _ = sim.noisy_plate(
        rng, 15, wide.all_world2pix(truth[:n_shared], 1), 0.3 / 18, wide
    )
    wide_plate["id"] = [*wide_plate["id"][:15], *ids[:n_shared]]
    wide_plate.meta["comments"] = ["tangent_point: 200 -30", "model: six"]
    return narrow_plate, wide_plate, truth


@pytest.mark.long
def test_two_step_errors_cover(tmp_path):
    rng, stated, found = np.random.default_rng(5), [], []
    for trial in range(260):
        narrow, wide, truth = two_plates(rng)
        wide.write(tmp_path / "wide.csv", comment="# ", overwrite=True)
        settings = {"plate.measuring_error": 0.1 / 1.8} if trial < 200 else {}
        result = sim.reduce_quietly(
            narrow, via=tmp_path / "wide.csv", model="six", settings=settings
        )
        (stated if settings else found).append(target_deviates(result, truth))
    # The targets of one plate share most of their error, so a plate is about one draw.
    assert coverage(np.array(stated)) == pytest.approx((68.3, 95), abs=4)
    # The wide plate's errors hide the narrow one's, which are then put on the high side.
    assert 68 < coverage(np.array(found))[0] < 85


def test_two_step_by_pattern_and_its_dependences(cli):
    narrow, wide, truth = two_plates(np.random.default_rng(6), 20)
    wide.write("wide.csv", comment="# ")
    narrow["x", "y"].write("raw.csv")
    outcome = cli("reduce", "raw.csv", "--via", "wide.csv", "--model", "six")
    assert "by pattern" in outcome.err
    found = {name: [float(row[name]) for row in outcome.rows] for name in ("ra", "dec")}
    assert sim.miss_arcsec(found, truth).max() < 0.8

    narrow.write("narrow.csv")
    wide.meta = {}
    wide.write("wide.csv", overwrite=True)

    Path("wide.yaml").write_text(
        "model: six\nplate: {tangent_point: 200 -30, measuring_error: 0.1}"
    )
    options = ("narrow.csv", "--via", "wide.csv", "--model", "six", "--set", "via.config=wide.yaml")
    assert carried_to_a_new_catalogue(cli, "wide.csv", *options) == (
        pytest.approx(0, abs=0.001),
        10,
    )


def test_too_few_shared_stars():
    narrow, wide, _ = two_plates(np.random.default_rng(7), 2)
    with pytest.raises(UntrustedError, match=r"stars it shares with .*needs 3 reference stars"):
        astroplate.reduce(narrow, via=wide, model="six")


@pytest.mark.parametrize(("model", "nearest"), [("six", 3), ("six", 4), ("homographic", 5)])
@pytest.mark.long
def test_errors_cover_with_very_few_near_stars(model, nearest):
    rng = np.random.default_rng(8)
    plate, truth = sim.noisy_plate(rng, 400, sim.scatter(rng, 150, 450))
    result = sim.reduce_quietly(plate, model=model, settings={"fit.nearest": nearest})
    assert coverage(target_deviates(result, truth)) == pytest.approx((68.3, 95), abs=7)
    assert ("no_dof" in result["flags"][-1]) == (nearest == 3)


def test_local_settings_that_cannot_work():
    plate, _ = wide_plate(0, 30)
    with pytest.raises(InputError, match=r"needs 6 stars, and fit\.nearest is 4"):
        astroplate.reduce(plate, model="twelve", settings={"fit.nearest": 4})
    with pytest.warns(AstroplateWarning, match=r"fit\.radius has no effect"):
        astroplate.reduce(plate, settings={"fit.radius": 1})
