"""`--target` marks a row as the column `role` does, and may give it a new id."""

from pathlib import Path

import pytest
from astropy.io import fits
from astropy.table import Table

import astroplate
from astroplate import InputError
from astroplate.plate.input.exposures import read_exposures
from astroplate.settings import Request
from astroplate.settings.sources import parse_assignment
from tests.support.archives import rows_of
from tests.support.paths import ROOT, SAMPLES

SCAN = SAMPLES / "simulated_negative.tif"


@pytest.fixture
def plate(cli):
    """Write plate.csv, whose rows s1 to s12 are all reference stars, and return its lines."""
    lines = ["id,x,y,ra,dec"]
    for k in range(1, 13):
        x, y = k * 7 % 13, k * 5 % 11
        lines.append(f"s{k},{x + k % 3 / 1000},{y - k % 2 / 1000},{40 + x / 360},{y / 360}")
    Path("plate.csv").write_text("\n".join(lines))
    return lines


def targets(rows):
    return [row["id"] for row in rows if row["role"] == "target"]


def test_the_option_gives_the_result_of_an_edited_list(cli, plate):
    edited = [line.replace("s3,", "(433) Eros,") + "," for line in plate]
    for row, role in ((0, "role"), (3, "target"), (5, "target")):
        edited[row] += role
    Path("edited.csv").write_text("\n".join(edited))
    rows = cli("reduce", "plate.csv", "--target", "s3=(433) Eros", "--target", "s5").rows
    assert targets(rows) == ["(433) Eros", "s5"]
    for row, expected in zip(rows, cli("reduce", "edited.csv").rows, strict=True):
        del expected["input_role"]
        assert row == expected


def test_a_list_with_no_ids_takes_the_row_numbers_of_the_file(cli, plate):
    lines = [line.partition(",")[2] for line in plate]
    lines[2] = ",,1,1"  # This row is left out, but still counts.
    Path("bare.csv").write_text("\n".join(lines))
    rows = cli("reduce", "bare.csv", "--target", "4=comet").rows
    assert [row["id"] for row in rows[:4]] == ["1", "3", "comet", "5"]
    assert targets(rows) == ["comet"]
    cli("reduce", "bare.csv", "--target", "s4").refused(2, "'s4'", "number of a row")


def test_a_header_a_log_a_config_and_python_give_the_setting(cli, plate):
    Path("headed.csv").write_text("\n".join(["# target_ids: s3=comet, s5", *plate]))
    Path("log.csv").write_text('plate,target_ids\nplate.csv,"s3=comet, s5"\n')
    Path("marks.yaml").write_text("plate: {target_ids: [s3=comet, s5]}")
    assert targets(cli("reduce", "headed.csv").rows) == ["comet", "s5"]
    assert targets(cli("reduce", "plate.csv", "-c", "marks.yaml").rows) == ["comet", "s5"]
    assert cli("reduce", "--log", "log.csv", "--out-dir", "out").code == 0
    assert targets(rows_of("out/plate.csv")) == ["comet", "s5"]
    solution = astroplate.solve("plate.csv", settings={"plate.target_ids": ["s3=comet", "s5"]})
    assert targets(solution.table) == ["comet", "s5"]
    assert solution.table.meta["solution"]["settings"]["plate.target_ids"] == "s3=comet, s5"
    solution.write("plate.json")
    assert len(cli("locate", "plate.json", "plate.csv").rows) == 12


def test_an_image_gives_a_report_of_its_target(cli):
    options = ("--time", "1990-12-18T20:30", "-c", ROOT / "configs/ades.yaml", "-o", "r.psv")
    assert cli("reduce", SCAN, "--target", "33=AST001", *options).code == 0
    heading, row = (line.split("|") for line in Path("r.psv").read_text().splitlines()[-2:])
    assert (heading[0], row[0]) == ("trkSub", "AST001")
    assert [float(row[4]), float(row[5])] == pytest.approx([56.11303, 23.86771], abs=3 / 3600)
    cli("reduce", SCAN, "--target", "9999", *options).refused(2, "'9999'", "astroplate measure")


@pytest.mark.parametrize(
    ("given", "phrase"),
    [
        ("s99", "no row with the id 's99'"),
        ("s3=s4", "belongs to another row"),
        ("s3=", "give ID or ID=NAME"),
        ("s3=a=b", "give ID or ID=NAME"),
        ("s3=a,s4=a", "'a' is given twice"),
        ("s3=a,s3=b", "'s3' is given twice"),
    ],
)
def test_an_unclear_target_is_refused(cli, plate, given, phrase):
    cli("reduce", "plate.csv", "--target", given).refused(2, phrase)


def test_an_id_on_several_chips_needs_its_chip(tmp_path):
    chip = Table({"id": [1, 2, 3], "x": [1.0, 5.0, 9.0], "y": [2.0, 8.0, 3.0]})
    chips = [fits.BinTableHDU(chip, name=name) for name in ("A", "B")]
    fits.HDUList([fits.PrimaryHDU(), *chips]).writeto(path := tmp_path / "mosaic.fits")

    def read(given):
        request = Request.of(None, [parse_assignment(f"plate.target_ids={given}")])
        return [e.measures.id[e.measures.is_target].tolist() for e in read_exposures(path, request)]

    assert read("B:2=comet, A:3") == [["3"], ["comet"]]
    with pytest.raises(InputError, match=r"on the chips A, B.*as in A:2"):
        read("2")
