"""Solution files of every format open, and damaged ones are refused.

In `tests/formats/solutions`, NAME_1.json is from release 0.1.0 and NAME_2.json has format 2. Beside
each, NAME_N.csv holds some rows of the result that was written with it. They are never edited.
"""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from astropy.table import Table

import astroplate
from tests.support import simulation as sim
from tests.support.paths import ROOT
from tests.support.solved_plates import quietly

FORMATS = ROOT / "tests/formats"
STORED = FORMATS / "solutions"


@pytest.mark.parametrize("rows", sorted(STORED.glob("*.csv")), ids=lambda path: path.stem)
def test_a_stored_file_gives_the_result_that_was_written_with_it(rows):
    expected = Table.read(rows)
    with quietly():
        found = astroplate.locate(rows.with_suffix(".json"), rows)
    assert sim.miss_arcsec(found, np.column_stack([expected["ra"], expected["dec"]])).max() < 1e-4
    if rows.stem.endswith("_1"):
        assert all("rough_errors" in flags for flags in found["flags"])
    else:
        for name in ("ra_error", "dec_error"):
            np.testing.assert_allclose(found[name], expected[name], rtol=1e-5)


def test_format_1_gives_positions_a_wcs_and_rough_errors_and_says_so():
    with pytest.warns(astroplate.AstroplateWarning, match="format 1 .* only rough errors"):
        solution = astroplate.Solution.read(FORMATS / "solution_1.json")
    result = Table.read(FORMATS / "result_1.ecsv")
    truth = np.column_stack([result["ra"], result["dec"]])
    found = solution.locate(result)
    assert sim.miss_arcsec(found, truth).max() < 1e-4
    np.testing.assert_allclose(found["ra_error"], result["ra_error"], rtol=0.01)
    ra, dec = solution.wcs.all_pix2world(result["x"], result["y"], 1)
    assert sim.miss_arcsec({"ra": ra, "dec": dec}, truth).max() < 1e-3
    assert solution.figures == json.loads((FORMATS / "solution_1.json").read_text())
    assert "(format 1)" in str(solution)


def test_format_1_says_what_it_lacks_for_local_solutions_and_cameras(cli):
    outcome = cli("locate", STORED / "exposures_1.json", STORED / "exposures_1.csv", "-q")
    assert "lacks the local solutions" in outcome.err
    outcome = cli("locate", STORED / "camera_1.json", STORED / "camera_1.csv", "-q")
    assert "gives no errors" in outcome.err
    assert {row["ra_error"] for row in outcome.rows} == {""}


@pytest.mark.parametrize(
    ("name", "phrase"),
    [("camera_1", "is missing or has changed"), ("polynomial_camera_1", "lacks")],
)
def test_a_file_that_can_give_no_positions_still_opens(cli, name, phrase):
    shutil.copy(STORED / f"{name}.json", "alone.json")
    with pytest.warns(astroplate.AstroplateWarning, match=phrase):
        solution = astroplate.Solution.read("alone.json")
    assert "5 used" in str(solution)
    cli("locate", "alone.json", STORED / "camera_1.csv").refused(
        2, phrase, "Reduce the plate again"
    )


def with_changed(key, value):
    return lambda document: json.dumps(document | {key: value})


def without(key):
    return lambda document: json.dumps({k: v for k, v in document.items() if k != key})


@pytest.mark.parametrize(
    ("spoil", "phrase"),
    [
        (lambda document: json.dumps(document)[:900], "is not valid JSON"),
        (with_changed("ref_epoch", np.inf), "Infinity is not a number"),
        (lambda document: "x,y\n1,2\n", "is not a solution file"),
        (lambda document: "", "is not a solution file"),
        (lambda document: '{"format": 1, "model": "six"}', "is not a solution file"),
        (with_changed("format", 3), "Install a newer astroplate"),
        (with_changed("model", "six-and-a-half"), "is damaged"),
        (with_changed("model", "poly3"), "are not those of model poly3"),
        (with_changed("covariance", [[1.0]]), "is damaged"),
        (with_changed("plane_centre", [10.0, 20.0]), "miss its own centre"),
        (with_changed("frame", "galactic"), "is damaged"),
        (with_changed("dof", "many"), "is damaged"),
        *((without(key), "is damaged") for key in ("errors", "dof", "scale", "sha256")),
    ],
)
def test_a_damaged_file_is_refused(cli, spoil, phrase):
    Path("bad.json").write_text(spoil(json.loads((STORED / "step_2.json").read_text())))
    cli("locate", "bad.json", STORED / "step_2.csv").refused(2, "bad.json", phrase)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_that_an_editor_saved_again_is_read(cli, encoding):
    document = json.loads((STORED / "step_2.json").read_text())
    text = json.dumps(document, indent=2, sort_keys=True, ensure_ascii=False)
    Path("saved.json").write_text(text.replace("\n", "\r\n"), encoding)
    rows = STORED / "step_2.csv"
    assert (
        cli("locate", "saved.json", rows).rows == cli("locate", STORED / "step_2.json", rows).rows
    )
