"""Chips with few stars or none, against the simulated truth."""

import warnings
from functools import partial

import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.table import MaskedColumn

import astroplate
from astroplate.errors import UntrustedError
from astroplate.plate.input.exposures import read_exposures
from astroplate.plate.mosaic.layout import SolvedChip, fit_layout
from astroplate.settings import Request
from tests.support import mosaics

# A search among few images fails quickly, as it must on the poor chips.
simulate = partial(mosaics.simulate, n_images=18, n_stars=16, distortion=1.0)


def reduced(mosaic, folder, **options):
    options = {"catalog": mosaic.catalogue, "model": "twelve"} | options
    with warnings.catch_warnings(record=True) as told:
        warnings.simplefilter("always")
        result = astroplate.reduce(mosaic.write_tables(folder / "a.fits"), **options)
    return result, " ".join(str(warning.message) for warning in told)


def assert_within_errors(mosaic, result, chip, most_mas):
    rows, miss_mas = mosaic.misses(result, chip)
    assert len(rows) == len(mosaic.lists[chip])
    assert np.median(rows["radius_95"]) < most_mas
    assert np.median(np.hypot(*miss_mas.T) / rows["radius_95"]) < 1
    return rows


@pytest.mark.parametrize(
    "design",
    [
        {"centre": (0.01, 89.9)},
        pytest.param({"layout": "detsec", "grid": (4, 2)}, marks=pytest.mark.long),
    ],
)
def test_few_stars_are_found_and_none_will_do(tmp_path, design):
    mosaic = simulate(1, poor={1: 0, 4: 3}, **design)
    result, told = reduced(mosaic, tmp_path)
    assert "chips CCD2, CCD5: the reference stars are too few" in told
    assert set(assert_within_errors(mosaic, result, 1, 6000)["flags"]) == {"borrowed"}
    few = assert_within_errors(mosaic, result, 4, 400)
    assert few["id"][few["role"] == "reference"].tolist() == ["1", "2", "3"]
    assert "borrowed" not in " ".join(assert_within_errors(mosaic, result, 0, 400)["flags"])


@pytest.mark.long
def test_stars_in_the_rows_and_a_wrong_one_among_them(tmp_path):
    mosaic = simulate(2, poor={0: 0, 3: 4})
    for chip, (own, truth) in enumerate(zip(mosaic.lists, mosaic.truth, strict=True)):
        blank = np.arange(len(own)) >= mosaic.design.poor.get(chip, 16)
        own["ra"], own["dec"] = (MaskedColumn(values, mask=blank) for values in truth.T.copy())
        own["ref_epoch"] = 2016.0
    mosaic.lists[3]["dec"][2] += 20 / 3600
    result, _ = reduced(mosaic, tmp_path, catalog=None, settings={"match.blind": "off"})
    assert_within_errors(mosaic, result, 0, 6000)
    roles = assert_within_errors(mosaic, result, 3, 400)["role"][:4].tolist()
    assert roles == ["reference", "reference", "rejected", "reference"]


@pytest.mark.long
def test_a_chip_that_is_not_where_its_header_says_is_not_borrowed(tmp_path):
    mosaic = simulate(3, grid=(2, 2))
    mosaic.lists[3]["XWIN_IMAGE"] = np.random.default_rng(0).uniform(0, 1000, 18)
    mosaic.headers[2]["CRPIX1"] += 300
    result, told = reduced(mosaic, tmp_path, settings={"match.blind": "off"})
    assert "chip CCD4: no match" in told and "It cannot borrow" in told
    assert set(result["frame"]) == {"CCD1", "CCD2", "CCD3"}
    assert "borrowed" not in " ".join(assert_within_errors(mosaic, result, 2, 400)["flags"])


@pytest.mark.long
def test_stars_that_contradict_a_good_layout_refute_it(tmp_path):
    mosaic = simulate(3)
    mosaic.lists[3]["XWIN_IMAGE"] = np.random.default_rng(0).uniform(0, 1000, 18)
    _, told = reduced(mosaic, tmp_path, settings={"match.blind": "off"})
    assert "catalogue stars on the chip, and 0 of them can be identified" in told


@pytest.mark.long
def test_one_solved_chip_lends_only_to_a_chip_with_stars(tmp_path):
    mosaic = simulate(4, grid=(2, 1), poor={1: 4})
    assert_within_errors(mosaic, reduced(mosaic, tmp_path)[0], 1, 800)
    mosaic = simulate(4, grid=(2, 1), poor={1: 0})
    result, told = reduced(mosaic, tmp_path, settings={"match.blind": "off"})
    assert "too few chips are solved to test the layout" in told
    assert set(result["frame"]) == {"CCD1"}


def test_no_chip_at_all(tmp_path):
    mosaic = simulate(5, grid=(2, 1), n_images=8, n_stars=2)
    with pytest.raises(UntrustedError, match="No other chip could be solved either"):
        reduced(mosaic, tmp_path, settings={"match.blind": "off"})


def true_map(own, truth_deg):
    """Return a chip's map to unit vectors, as a quadratic through its rows' true positions."""

    def powers(xy):
        x, y = xy.T / 500 - 1
        return np.column_stack([x**i * y**j for i in range(3) for j in range(3 - i)])

    vectors = SkyCoord(*truth_deg.T, unit="deg").cartesian.xyz.value.T
    constants = np.linalg.lstsq(powers(np.c_[own["XWIN_IMAGE"], own["YWIN_IMAGE"]]), vectors)[0]
    return lambda xy: (v := powers(xy) @ constants) / np.linalg.norm(v, axis=1, keepdims=True)


@pytest.mark.long
def test_the_layout_covers_the_truth_when_the_header_is_slightly_wrong(tmp_path):
    design, chi2 = {"grid": (3, 3), "n_images": 30, "distortion": 3.0}, []
    # The headers are the same for every seed, and only the truth differs.
    chips = read_exposures(
        simulate(0, **design).write_tables(tmp_path / "a.fits"), Request.of(None, [])
    )
    for seed in range(50):
        mosaic = simulate(seed, **design)
        maps = list(map(true_map, mosaic.lists, mosaic.truth))
        order = np.random.default_rng(seed).permutation(9).tolist()
        layout = fit_layout([SolvedChip(chips[k], maps[k], 5e-8) for k in order[3:]], chips)
        for k in order[:3]:
            prediction, xy = layout.predict(chips[k]), chips[k].measured_xy
            miss_rad2 = np.sum((prediction.direction(xy) - maps[k](xy)) ** 2, axis=1)
            chi2.append(miss_rad2 / prediction.variance(xy))
    # The rows of a chip err together, so these are 150 trials, of which 95% ± 2% should be inside.
    assert 0.91 < np.mean(np.array(chi2) < 5.99) < 0.99


@pytest.mark.long
def test_a_chip_far_off_the_axis_keeps_its_stars_under_the_camera_model(tmp_path):
    mosaic = mosaics.simulate(7, n_images=60, layout="none")
    for model in ("auto", "geometric"):
        result, _ = reduced(mosaic, tmp_path, model=model, settings={"plate.table": 1})
        solution = result.meta["solution"]
        assert solution["rms_arcsec"] < solution["held_out_rms_arcsec"]
