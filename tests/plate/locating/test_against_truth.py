"""New points, which the reduction never saw, against simulated truth and astropy."""

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import FK4, SkyCoord
from astropy.table import Table
from astropy.time import Time

import astroplate
from tests.support import difficult_plates as difficult
from tests.support import mosaics
from tests.support import simulation as sim
from tests.support.solved_plates import of_difficult, quietly, solved

pytestmark = pytest.mark.filterwarnings("ignore::astroplate.AstroplateWarning")


def test_a_plate_seen_through_the_air_against_astropy():
    time, rng = "1975-01-18T20:00:00", np.random.default_rng(1)
    axis = SkyCoord(150 * u.deg, 12 * u.deg)
    sky = axis.spherical_offsets_by(*rng.uniform(-2.5, 2.5, (2, 60)) * u.deg)
    with sim.old_dates():
        xy = sim.photograph(sky, axis, sim.horizon_frame(time))
    plate = sim.table_of(xy[:30], np.column_stack([sky.ra.deg, sky.dec.deg])[:30])
    site = {"site": sim.PULKOVO, "weather": sim.WINTER}
    solution = astroplate.solve(plate, time=time, model="projective", settings=site)
    assert solution.pixel_to_world(*xy[30:].T).separation(sky[30:]).max() < 1 * u.mas
    assert np.abs(np.transpose(solution.world_to_pixel(sky[30:])) - xy[30:]).max() * 3600 < 1


def test_the_errors_cover_the_truth_in_both_directions():
    """The pixels are oblong and turned, so that an error on the wrong axis would show."""
    wcs, on_sky, on_plate = sim.camera(rotation=35), [], []
    wcs.wcs.cd = wcs.wcs.cd * [1.15, 1]
    for seed in range(60):
        rng = np.random.default_rng(seed)
        plate = sim.noisy_plate(rng, 40, sigma=[0.15, 0.04], wcs=wcs)[0]
        solution = astroplate.solve(plate, model="twelve", time=1950.0)
        ideal = sim.scatter(rng, 40, 520)
        truth, seen = wcs.all_pix2world(ideal, 1), ideal + rng.normal(0, [0.15, 0.04], ideal.shape)
        found = solution.locate({"x": seen[:, 0], "y": seen[:, 1]})
        on_sky.append(sim.offsets_arcsec(found, truth) / sim.errors_arcsec(found))
        found = solution.locate({"ra": truth[:, 0], "dec": truth[:, 1]})
        on_plate.append([(found[c] - seen[:, k]) / found[f"{c}_error"] for k, c in enumerate("xy")])
    for deviates in (np.concatenate(on_sky).T, np.concatenate(on_plate, axis=1)):
        assert np.mean(np.abs(deviates) < 1, axis=1) == pytest.approx([0.683] * 2, abs=0.04)
        assert np.mean(np.abs(deviates) < 1.96, axis=1) == pytest.approx([0.95] * 2, abs=0.025)


@pytest.fixture(scope="module")
def ideal():
    plate = sim.noisy_plate(np.random.default_rng(0), 30, sigma=1e-5)[0]
    return astroplate.solve(plate, model="projective", time="J1950.0")


def test_a_star_is_propagated_to_the_date_of_the_plate(ideal):
    motion = {"pm_ra_cosdec": 900 * u.mas / u.yr, "pm_dec": -400 * u.mas / u.yr}
    star = SkyCoord(150.1 * u.deg, 40.2 * u.deg, obstime=Time("J2016"), **motion)
    with sim.old_dates():
        then = star.apply_space_motion(Time("J1950"))
    expected = sim.camera().all_world2pix([[then.ra.deg, then.dec.deg]], 1)[0]
    assert ideal.world_to_pixel(star) == pytest.approx(expected, abs=1e-3)
    row = {"ra": 150.1, "dec": 40.2, "pmra": 900, "pmdec": -400, "ref_epoch": 2016}
    found = ideal.locate(Table(rows=[row | {"pmra_error": 10, "pmdec_error": 1}]))[0]
    assert (found["x"], found["y"]) == pytest.approx(expected, abs=1e-3)
    assert (found["x_error"], found["y_error"]) == pytest.approx(
        [0.66 / 3.6, 0.066 / 3.6], rel=0.01
    )


@pytest.mark.parametrize(
    "frame", ["galactic", "fk5", FK4(obstime="J1950"), "geocentricmeanecliptic"]
)
def test_a_position_may_be_in_any_frame(ideal, frame):
    place = SkyCoord(*sim.camera().all_pix2world(200, -300, 1), unit="deg")
    with sim.old_dates():
        x, y = ideal.world_to_pixel(place.transform_to(frame))
    assert np.hypot(x - 200, y + 300) * 3600 < sim.FK4_CONVENTIONS_MAS


def test_a_far_position_gets_no_x_and_y_from_a_polynomial_that_folds_back():
    rng = np.random.default_rng(2)
    plate = sim.noisy_plate(rng, 200, warp=lambda xy: xy * (1 - 4e-8 * (xy**2).sum(1))[:, None])[0]
    solution = astroplate.solve(plate, model="poly5", time=1950.0)
    sky = SkyCoord(rng.uniform(0, 360, 3000), rng.uniform(-90, 90, 3000), unit="deg")
    sky = sky[sky.separation(SkyCoord(150, 40, unit="deg")) > 1 * u.deg]
    found = solution.locate(sky)
    assert all("beyond_field" in flags for flags in found["flags"])
    assert not np.any(np.hypot(found["x"], found["y"]) < 750)


def test_a_position_beside_a_step_is_flagged_and_covered():
    rng = np.random.default_rng(3)
    xy = sim.scatter(rng, 3000)
    truth = sim.camera().all_pix2world(xy + (xy[:, :1] > 100) * [4, 1], 1)
    plate = sim.table_of(xy + rng.normal(0, 0.05, xy.shape), truth)
    solution = astroplate.solve(plate, time=1950.0, model="six", settings={"fit.step": "on"})
    # The strip of sky from 100 to 104 is on neither piece of the plate.
    wanted = np.column_stack([np.linspace(80, 125, 46), np.zeros(46)])
    found = solution.locate(SkyCoord(*sim.camera().all_pix2world(wanted, 1).T, unit="deg"))
    is_flagged = np.array(["local_fault" in flags for flags in found["flags"]])
    assert is_flagged[(wanted[:, 0] >= 100) & (wanted[:, 0] <= 104)].all()
    assert not is_flagged[np.abs(wanted[:, 0] - 102) > 12].any()
    expected_x = np.where(wanted[:, 0] > 102, wanted[:, 0] - 4, wanted[:, 0])
    assert np.all(np.abs(found["x"] - expected_x) < 1.96 * found["x_error"])


def test_a_magnitude_on_the_sky_is_put_on_the_scale_of_the_list():
    plate = difficult.difficult_plate(
        np.random.default_rng(4), shift_arcsec=lambda xy, mag: np.outer(mag - 9, [1.0, 0])
    )
    on_sky = np.array(plate.plate["mag"])
    plate.plate["flux"] = 10 ** (-0.4 * (0.8 * on_sky - 20))
    plate.plate.remove_column("mag")
    solution = astroplate.solve(**of_difficult(plate))
    sky, rows = SkyCoord(*plate.truth[plate.is_target].T, unit="deg"), plate.plate[plate.is_target]

    def rms_arcsec(**brightness):
        x, _ = solution.world_to_pixel(sky, **brightness)
        return np.sqrt(np.mean((x - rows["x"]) ** 2)) * difficult.SCALE_ARCSEC

    assert rms_arcsec(mag=on_sky[plate.is_target]) < 0.32
    assert rms_arcsec(flux=rows["flux"]) < 0.32
    assert rms_arcsec(mag=-2.5 * np.log10(rows["flux"])) < 0.32
    with pytest.warns(astroplate.AstroplateWarning, match="no magnitude is given for 100 rows"):
        assert rms_arcsec() > 0.7


def test_each_exposure_shows_an_object_at_its_own_place():
    plate = difficult.triplet(np.random.default_rng(5), 80, 1)
    solution = astroplate.solve(**of_difficult(plate))
    images, sky = (
        solution.table[plate.is_target],
        SkyCoord(*plate.truth[plate.is_target].T, unit="deg"),
    )
    x, y = solution.world_to_pixel(sky, exposure=images["exposure"])
    assert sorted(images["exposure"]) == [1, 2, 3]
    assert np.hypot(x - images["x"], y - images["y"]).max() * difficult.SCALE_ARCSEC < 0.8


def test_a_new_point_may_be_in_any_exposure_of_equal_depth():
    solution = solved("triplet")
    found = solution.locate({"x": [3.0] * 3, "y": [4.0] * 3, "exposure": [np.nan, 1, 2]})
    assert ["exposure_unknown" in flags for flags in found["flags"]] == [True, False, False]
    offset_arcsec = sim.offsets_arcsec(found[:1], np.array([[found["ra"][2], found["dec"][2]]]))
    assert 10 < np.hypot(*offset_arcsec[0]) < found["radius_95"][0] / 1000
    assert found["radius_95"][1] < 1000


def test_a_new_point_is_in_a_shallow_exposure_only_beside_a_twin():
    solution = solved("rival")
    shift = solution.figures["exposures"][1]["shift_xy"]
    single = solution.table[
        (solution.table["exposure"] == 1) & (solution.table["role"] == "target")
    ]
    twin = np.add([single["x"][100], single["y"][100]], shift)
    found = solution.locate({"x": [1000, twin[0]], "y": [1000, twin[1]]})
    assert ["exposure_unknown" in flags for flags in found["flags"]] == [False, True]


def test_the_chip_of_a_position_is_found(tmp_path):
    mosaic = mosaics.simulate(1, grid=(2, 2), n_images=25, n_stars=20)
    with quietly():
        solution = astroplate.solve(
            mosaic.write_tables(tmp_path / "a.fits"), catalog=mosaic.catalogue
        )
    found = solution.locate(SkyCoord(*np.concatenate(mosaic.truth).T, unit="deg"))
    assert list(found["frame"]) == [f"CCD{chip + 1}" for chip in range(4) for _ in range(25)]
    x = np.concatenate([own["XWIN_IMAGE"] for own in mosaic.lists])
    assert np.abs((found["x"] - x) / found["x_error"]).max() < 5
    assert list(solution.locate(tmp_path / "a.fits")["ra"]) == pytest.approx(
        solution.table["ra"], abs=1e-9
    )
    assert list(solution.wcs) == [f"CCD{chip + 1}" for chip in range(4)]
    with pytest.raises(astroplate.InputError, match="x and y need a chip"):
        solution.pixel_to_world(10, 10)
    with pytest.raises(astroplate.InputError, match="no chip 'CCD9'"):
        solution.pixel_to_world(10, 10, frame="CCD9")


@pytest.mark.parametrize("heading", ["x_error", "ERRAWIN_IMAGE"])
def test_errors_that_hold_only_the_noise_of_the_pixels_are_raised(heading):
    rng = np.random.default_rng(6)
    plate, _ = sim.noisy_plate(rng, 100, x_error=0.05 * np.exp(rng.normal(0, 0.1, 104)))
    solution, ideal = astroplate.solve(plate, model="six", time=1950.0), sim.scatter(rng, 400)
    x, y = (ideal + rng.normal(0, 0.05, ideal.shape)).T
    found = solution.locate({"x": x, "y": y, heading: np.full(400, 0.005)})
    miss_mas = 1000 * sim.miss_arcsec(found, sim.camera().all_pix2world(ideal, 1))
    assert np.mean(miss_mas < found["radius_95"]) > 0.92
    larger = solution.locate({"x": x, "y": y, heading: np.full(400, 0.5)})
    assert np.median(larger["ra_error"]) == pytest.approx(1800, rel=0.25)


def test_the_field_of_an_image_ends_at_its_edges():
    found = solved("scan").locate({"x": [1, 720, 721.5, 300], "y": [720, 1, 300, -0.5]})
    assert ["beyond_field" in flags for flags in found["flags"]] == [False, False, True, True]
