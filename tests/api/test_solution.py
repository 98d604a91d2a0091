"""`astroplate.solve` and its `Solution`."""

import json
import pickle
import shutil
import typing
from pathlib import Path

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.table import MaskedColumn
from matplotlib.figure import Figure

import astroplate
from tests.support.paths import ROOT, SAMPLES
from tests.support.solved_plates import PLEIADES, quietly, solved

CONFIG = ROOT / "configs/ades.yaml"


@pytest.fixture(scope="module")
def solution():
    return astroplate.solve(PLEIADES, config=CONFIG)


def test_solve_takes_the_arguments_of_reduce():
    hints = [typing.get_type_hints(f) for f in (astroplate.solve, astroplate.reduce)]
    assert hints[0].pop("return") is astroplate.Solution
    assert hints[1].pop("return") is not typing.Any
    assert hints[0] == hints[1]


def test_the_table_the_coordinates_and_the_summary_are_those_of_the_command(solution, cli):
    outcome = cli("reduce", PLEIADES, "-c", CONFIG)
    assert outcome.err == f"{solution}\n"
    ra, dec = ([float(row[name]) for row in outcome.rows] for name in ("ra", "dec"))
    assert solution.coords.separation(SkyCoord(ra, dec, unit="deg")).max() < 0.001 * u.mas
    assert solution.coords.obstime.jyear == pytest.approx(solution.table["ref_epoch"][0])
    assert list(solution.table.colnames) == list(outcome.rows[0])


@pytest.mark.parametrize(
    ("name", "kind", "option"),
    [
        *((f"a.{end}", None, "-o") for end in ("csv", "fits", "ecsv", "vot", "psv")),
        ("a.json", None, "--solution"),
        ("a.wcs", None, "--wcs"),
        ("a.head", None, "--wcs"),
        ("a.fits", "wcs", "--wcs"),
        ("a.svg", None, "--plot"),
        ("a.csv", "dependences", "--dependences"),
    ],
)
def test_write_makes_the_file_that_the_command_makes(solution, cli, name, kind, option):
    assert cli("reduce", PLEIADES, "-c", CONFIG, option, name).code == 0
    with quietly():
        solution.write(f"b{Path(name).suffix}", kind)
    assert Path(f"b{Path(name).suffix}").read_bytes() == Path(name).read_bytes()


def test_an_image_is_written_with_its_wcs_from_a_file_or_an_array(cli):
    import tifffile

    shutil.copy(SAMPLES / "simulated_negative.tif", "scan.tif")
    known = {"centre": "56.75 +24.12", "time": "1990-12-18", "model": "six"}
    options = [text for key, value in known.items() for text in (f"--{key}", value)]
    assert cli("reduce", "scan.tif", *options, "--write-image", "a.fits").code == 0
    with quietly():
        from_file = astroplate.solve("scan.tif", **known)
        from_array = astroplate.solve(tifffile.imread("scan.tif"), **known)
    from_file.write("b.fits", "image")
    from_array.write("c.fits", "image")
    assert str(pickle.loads(pickle.dumps(from_array))) == str(from_array)
    assert Path("b.fits").read_bytes() == Path("a.fits").read_bytes()
    assert fits.getval("c.fits", "CRVAL1") == pytest.approx(fits.getval("a.fits", "CRVAL1"))
    np.testing.assert_array_equal(fits.getdata("c.fits"), fits.getdata("a.fits"))


def test_write_refuses_what_cannot_be_made_and_never_replaces_an_input(cli, monkeypatch):
    shutil.copy(PLEIADES, "plate.csv")
    solution = astroplate.solve("plate.csv")
    Path("elsewhere").mkdir()
    monkeypatch.chdir("elsewhere")
    refusals = [
        (("../plate.csv",), "is also an input"),
        (("a.txt",), "must end in one of"),
        (("a.png", "wcs"), "must end in"),
        (("a.fits", "picture"), "no kind of file"),
        (("a.fits", "image"), "needs an image"),
        (("a.psv",), "ades.station"),
    ]
    for arguments, phrase in refusals:
        with pytest.raises(astroplate.InputError, match=phrase):
            solution.write(*arguments)
    assert not list(Path().iterdir())


def test_a_solution_from_a_file_gives_the_wcs_and_says_that_it_has_no_rows(solution, tmp_path):
    solution.write(tmp_path / "plate.json")
    stored = astroplate.Solution.read(tmp_path / "plate.json")
    x, y = solution.table["x"], solution.table["y"]
    for wcs in (solution.wcs, stored.wcs):
        assert wcs.pixel_to_world(x - 1, y - 1).separation(solution.coords).max() < 1 * u.mas
    stored.write(tmp_path / "plate.head")
    assert "CRVAL1" in (tmp_path / "plate.head").read_text()
    assert set(str(stored).splitlines()[-3:]) < set(str(solution).splitlines())
    for use in (lambda: stored.table, stored.plot, lambda: stored.write(tmp_path / "a.csv")):
        with pytest.raises(astroplate.InputError, match="holds no rows"):
            use()


def test_a_wcs_that_cannot_hold_the_solution_warns_at_the_users_line():
    solution = solved("colour")
    with pytest.warns(astroplate.AstroplateWarning, match="cannot hold the colour") as told:
        assert solution.wcs.is_celestial
    assert told[0].filename == __file__


def test_a_solution_can_be_sent_to_another_process(solution):
    copy = pickle.loads(pickle.dumps(solution))
    assert copy.pixel_to_world(1, 2).separation(solution.pixel_to_world(1, 2)) == 0
    assert str(copy) == str(solution)


def test_a_large_solution_does_not_swell_the_header_of_its_table(tmp_path):
    solution = solved("patch")
    solution.table.write(tmp_path / "table.fits")
    recorded = json.loads(fits.getval(tmp_path / "table.fits", "SOLUTION", ext=1))
    assert recorded.pop("omitted") == ["errors"]
    assert recorded == {k: v for k, v in solution.table.meta["solution"].items() if k != "errors"}


def test_the_plot_is_a_figure(solution, tmp_path):
    assert len(solution.plot(tmp_path / "plate.pdf").axes) >= 4
    assert (tmp_path / "plate.pdf").read_bytes().startswith(b"%PDF")
    with pytest.raises(astroplate.InputError, match="exists already"):
        solution.write(tmp_path / "plate.pdf", overwrite=False)
    assert solution.plot(figure := Figure()) is figure


def test_the_covariance_is_that_of_the_table(solution):
    table = solution.table
    covariance = solution.covariance(table["x"], table["y"])
    np.testing.assert_allclose(covariance[:, 0, 0], table["ra_error"] ** 2, rtol=1e-8)
    product = table["ra_dec_corr"] * table["ra_error"] * table["dec_error"]
    np.testing.assert_allclose(covariance[:, 0, 1], product, rtol=1e-6)


def test_a_point_with_no_stated_error_gets_that_of_its_magnitude():
    solution = solved("scan")
    stars = solution.table[solution.table["role"] == "reference"]
    covariance = solution.covariance(stars["x"], stars["y"], flux=stars["flux"])
    assert np.median(np.sqrt(covariance[:, 0, 0]) / stars["ra_error"]) == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize("shape", [(), (1,), (3,), (2, 3), (0,)])
def test_results_have_the_shape_of_the_arguments(solution, shape):
    x = np.random.default_rng(0).uniform(-20, 20, shape)
    sky = solution.pixel_to_world(x, 5.0)
    assert (sky.shape, solution.covariance(x, 5.0).shape) == (shape, (*shape, 2, 2))
    back = solution.world_to_pixel(sky)
    assert [np.shape(axis) for axis in back] == [shape, shape]
    np.testing.assert_allclose(back, np.broadcast_arrays(x, 5.0), atol=1e-8)


def test_blank_points_stay_blank(solution):
    x = MaskedColumn([1.0, 2.0, np.nan], mask=[False, True, False])
    with pytest.warns(astroplate.AstroplateWarning, match="2 rows without x or y"):
        sky = solution.pixel_to_world(x, [1, 2, 3] * u.mm)
    assert list(np.isnan(sky.ra.deg)) == [False, True, True]


@pytest.mark.parametrize(
    ("call", "phrase"),
    [
        (lambda s: s.pixel_to_world([1, 2], [1, 2, 3]), "differ in shape"),
        (lambda s: s.pixel_to_world(1, 2, color=1), "Did you mean 'colour'"),
        (lambda s: s.pixel_to_world("left", 2), "'left'"),
        (lambda s: s.world_to_pixel((56.5, 24.3)), "Give a SkyCoord"),
        (lambda s: s.locate({"x": [1], "y": [2]}, to="up"), "'sky' or 'plate'"),
        (lambda s: astroplate.Solution.read(s.figures), "named by a path"),
        (lambda s: astroplate.Solution("plate.json"), "Solution.read"),
    ],
)
def test_bad_arguments_are_refused(solution, call, phrase):
    with pytest.raises(astroplate.InputError, match=phrase):
        call(solution)
