"""A solution file gives the positions, errors and flags of the reduction again, in both ways."""

import json
from functools import reduce
from operator import getitem

import numpy as np
import pytest
from astropy.table import Table

import astroplate
from tests.support import simulation as sim
from tests.support.paths import SAMPLES
from tests.support.solved_plates import PLATES, quietly, solved

SLOW = ("mosaic", "scan", "two steps", "magnitude", "camera, polynomial", "fisheye")
CASES = [pytest.param(name, marks=[pytest.mark.long] * (name in SLOW)) for name in PLATES]


@pytest.fixture(scope="module", params=CASES)
def case(request, tmp_path_factory):
    """A plate's name, its result table, and its solution as read from a file."""
    folder = tmp_path_factory.mktemp("solution")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("ASTROPLATE_CACHE", str(folder / "cache"))
        solution = solved(request.param)
    solution.write(folder / "plate.json")
    return request.param, solution.table, astroplate.Solution.read(folder / "plate.json")


def words(table):
    # Only a reduction knows which stars lack a motion, and only `locate` is given other points.
    apart = {"", "no_motion", "not_local"}
    return [set(flags.split(";")) - apart for flags in table["flags"]]


def assert_same_positions(found, table):
    assert sim.miss_arcsec(found, np.column_stack([table["ra"], table["dec"]])).max() < 1e-5
    for name in ("ra_error", "dec_error", "radius_95"):
        np.testing.assert_allclose(found[name], table[name], rtol=1e-4)
    np.testing.assert_allclose(found["ra_dec_corr"], table["ra_dec_corr"], atol=1e-4)


def test_the_file_holds_the_part_that_the_plate_is_meant_to_test(case):
    name, _, stored = case
    assert reduce(getitem, PLATES[name][1].split(), stored.figures)


def test_the_rows_get_the_same_positions_errors_and_flags(case):
    _, table, stored = case
    with quietly():
        found = stored.locate(table)
    assert_same_positions(found, table)
    assert words(found) == words(table)
    for name in {"ref_epoch", "exposure", "frame", "distance_geocentric"} & set(table.colnames):
        np.testing.assert_equal(np.array(found[name]), np.array(table[name]))


def test_the_positions_give_back_x_and_y(case):
    name, table, stored = case
    # A position beside a step has two answers, or none, which its own test covers.
    rows = table[["local_fault" not in flags for flags in table["flags"]]]
    sky = Table(rows, copy=True)
    sky.remove_columns(["x", "y", "ra_error", "dec_error", "ref_epoch", "flags"])
    with quietly():
        found = stored.locate(sky, to="plate")
    miss_arcsec = np.hypot(found["x"] - rows["x"], found["y"] - rows["y"]) * stored.figures["scale"]
    is_clear = np.array(["local_fault" not in flags for flags in found["flags"]])
    assert is_clear.mean() > 0.98
    assert miss_arcsec[is_clear].max() < 1e-4, name


@pytest.mark.parametrize("name", ["triplet", "turned", "unassigned"])
def test_the_images_of_the_list_need_no_column_of_exposures(name):
    solution = solved(name)
    table = solution.table
    with quietly():
        found = solution.locate(
            table[[c for c in ("x", "y", "mag", "flux") if c in table.colnames]]
        )
    assert_same_positions(found, table)
    assert list(found["exposure"]) == list(table["exposure"])


def test_the_plates_of_a_joint_solution_can_be_used_again(cli):
    folder = SAMPLES / "overlap"
    outcome = cli(
        *("overlap", "--log", folder / "log.csv", "--catalog", folder / "catalogue.csv"),
        *("-o", "stars.csv", "--out-dir", "out", "--also", "json", "--also", "fits"),
    )
    assert outcome.code == 0
    with quietly():
        found = astroplate.locate("out/plate2.json", folder / "plate2.csv")
    assert_same_positions(found, Table.read("out/plate2.fits"))


def test_a_solution_is_written_again_as_it_was_read(case, tmp_path):
    stored = case[2]
    stored.write(tmp_path / "again.json")
    assert json.loads((tmp_path / "again.json").read_text()) == case[1].meta["solution"]
