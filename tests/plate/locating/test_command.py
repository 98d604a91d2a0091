"""The command `astroplate locate`."""

from pathlib import Path

import numpy as np
import pytest
from astropy.table import Table

from tests.support import simulation as sim
from tests.support.paths import ROOT

STORED = ROOT / "tests/formats/solutions"


@pytest.fixture
def locate(cli):
    """Runs `locate` on the text of a table, with the solution of an ideal plate in mm."""
    plate = sim.noisy_plate(np.random.default_rng(0), 30, sigma=1e-4)[0]
    plate["x"].unit = plate["y"].unit = "mm"
    plate.write("plate.ecsv")

    def call(text, *options, settings=()):
        solve = ("reduce", "plate.ecsv", "--model", "projective", "--time", "1950-03-01", *settings)
        assert cli(*solve, "--solution", "plate.json").code == 0
        Path("table.csv").write_text(text)
        return cli("locate", "plate.json", "table.csv", *options)

    return call


def place(row):
    return [float(row["ra"]), float(row["dec"])]


TRUE = sim.camera().all_pix2world([[100, -200]], 1)[0]


def test_x_and_y_gain_a_position_after_the_columns_that_they_had(locate):
    (row,) = locate("name,x,y,flags\n007,100,-200,mine\n").rows
    assert list(row)[:6] == ["name", "x", "y", "input_flags", "ra", "dec"]
    assert (row["name"], row["input_flags"], row["flags"]) == ("007", "mine", "")
    assert place(row) == pytest.approx(TRUE, abs=1e-6)


def test_a_position_gains_x_and_y_with_its_own_error(locate):
    (row,) = locate(
        f"ra,dec,ra_error [arcsec],dec_error [arcsec]\n{TRUE[0]},{TRUE[1]},36,7.2\n"
    ).rows
    found = [float(row[name]) for name in ("x", "y", "x_error", "y_error")]
    assert found == pytest.approx([100, -200, 10, 2], abs=0.01)


def test_no_row_is_dropped_and_either_direction_can_be_chosen(locate):
    table = f"x,y,ra,dec\n100,-200,,\n,,{TRUE[0]},{TRUE[1]}\n"
    outcome = locate(table)
    assert [bool(row["ra"]) for row in outcome.rows] == [True, False]
    assert "1 row without x or y" in outcome.err and "--to plate" in outcome.err
    outcome = locate(table, "--to", "plate")
    assert [row["x"][:3] for row in outcome.rows] in (["", "100"], ["", "99."])
    assert "1 row without a position" in outcome.err and "so far" not in outcome.err


def test_rows_off_the_plate_are_flagged_and_warned_of(locate):
    outcome = locate("ra,dec\n150,41\n330,-40\n150,40\n", "-q", "--plot", "chart.png")
    assert [row["flags"] for row in outcome.rows] == ["outside;beyond_field", "beyond_field", ""]
    assert outcome.rows[1]["x"] == ""
    assert outcome.err.count("warning") == 2
    assert Path("chart.png").read_bytes().startswith(b"\x89PNG")


def test_another_unit_is_converted_or_refused(locate):
    assert place(locate("x [cm],y [cm]\n10,-20\n").rows[0]) == pytest.approx(TRUE, abs=1e-6)
    locate("x [pix],y [pix]\n10,-20\n").refused(2, "had it in mm")


def test_another_origin_is_queried_and_converted_when_set(locate):
    table = "xcentroid,ycentroid\n99,-201\n"
    assert "set plate.pixel_origin to 0" in locate(table).err
    outcome = locate(table, "-q", "--set", "plate.pixel_origin=0")
    assert (place(outcome.rows[0]), outcome.err) == (pytest.approx(TRUE, abs=1e-6), "")


def test_the_frame_is_the_solutions_unless_another_is_named(locate):
    in_fk4 = ("--set", "output.frame=fk4")
    (row,) = locate("x,y\n100,-200\n", settings=in_fk4).rows
    assert abs(place(row)[0] - TRUE[0]) > 0.5
    back = locate(f"ra,dec\n{row['ra']},{row['dec']}\n", settings=in_fk4)
    assert float(back.rows[0]["x"]) == pytest.approx(100, abs=1e-3) and "in FK4" in back.err
    (row,) = locate("x,y\n100,-200\n", "--set", "output.frame=icrs", settings=in_fk4).rows
    assert place(row) == pytest.approx(TRUE, abs=1e-6)
    for text, options in (("RA_ICRS,DE_ICRS", ()), ("ra,dec", ("--set", "catalog.frame=icrs"))):
        (row,) = locate(f"{text}\n{TRUE[0]},{TRUE[1]}\n", *options, settings=in_fk4).rows
        assert float(row["x"]) == pytest.approx(100, abs=1e-3)


def test_a_list_of_another_date_is_queried(locate):
    assert "belong to the same plate" in locate("# time: 1961-01-01\nx,y\n1,2\n").err
    assert "warning" not in locate("# time: 1950-03-01T22:00\nx,y\n1,2\n").err


def test_the_result_records_the_solution_and_its_units(locate):
    assert locate("ra,dec\n150,40\n", "-o", "found.ecsv").code == 0
    found = Table.read("found.ecsv")
    assert set(found.meta["SHA256"]) == {"table.csv", "plate.json"}
    assert (found["x"].unit, found.meta["MODEL"]) == ("mm", "projective")


@pytest.mark.parametrize(
    ("text", "options", "phrase"),
    [
        ("a,b\n1,2\n", (), "neither x and y, nor ra and dec"),
        ("ra,dec\n150,40\n", ("--to", "sky"), "no column x or y"),
        ("x,y\n1,2\n", ("--to", "plate"), "no column ra or dec"),
        ("x,y\n1,two\n", (), "'two'"),
        ("ra,dec\n40,150\n", (), "swapped"),
        ("ra,dec,pmra,pmdec\n150,40,5,5\n", (), "no epoch"),
        ("x,y\n1,2\n", ("-o", "table.csv"), "is also an input"),
    ],
)
def test_bad_tables_are_refused(locate, text, options, phrase):
    locate(text, *options).refused(2, phrase)


@pytest.mark.parametrize(
    ("text", "phrase"),
    [
        ("x,y\n1,2\n", "the plate has 2 exposures"),
        ("x,y,exposure\n1,2,3\n", "no exposure 3"),
        ("x,y,time\n1,2,1984-09-20T21:15\n", "is not the time of an exposure"),
    ],
)
def test_a_plate_of_timed_exposures_needs_the_exposure(cli, text, phrase):
    Path("table.csv").write_text(text)
    cli("locate", STORED / "satellite_2.json", "table.csv").refused(2, phrase)


def test_a_satellite_is_found_where_its_image_is(cli):
    rows = Table.read(STORED / "satellite_2.csv")[-1:]
    rows["ra", "dec", "time", "kind", "distance"].write("table.csv")
    (row,) = cli("locate", STORED / "satellite_2.json", "table.csv").rows
    assert [float(row["x"]), float(row["y"])] == pytest.approx(
        [rows["x"][0], rows["y"][0]], abs=1e-5
    )
    assert row["exposure"] == "2"


HORIZONS = """Target body name: 1 Ceres
 Date__(UT)__HR:MN     R.A._____({})_____DEC    APmag   S-brt
$$SOE
 {} 12:32  m  08 40 10.20 +19 45 03.0   11.500   4.100
$$EOE
"""


def test_an_ephemeris_gives_its_magnitude_and_must_be_astrometric_and_for_the_plates_time(cli):
    def run(kind, date):
        Path("ceres.txt").write_text(HORIZONS.format(kind, date))
        return cli("locate", STORED / "magnitude_and_images_2.json", "ceres.txt")

    outcome = run("ICRF", "1910-Apr-01")
    assert "Took the column mag as V" in outcome.err and "warning" not in outcome.err
    assert "is not the plate's, 1910-04-01" in run("ICRF", "1910-Apr-11").err
    run("a-app", "1910-Apr-01").refused(2, "only apparent positions")


def test_a_magnitude_of_another_band_or_a_flux_under_mag_is_queried(cli):
    def told(text):
        Path("table.csv").write_text(text)
        return cli("locate", STORED / "magnitude_and_images_2.json", "table.csv", "-q").err

    assert "Jmag as V" in told("ra,dec,Jmag\n130.1,19.6,9\n")
    assert told("ra,dec,Vmag\n130.1,19.6,9\n") == ""
    assert "name it flux" in told("x,y,mag\n900,900,150000\n")


def test_the_unit_of_an_error_is_converted_or_refused(locate, cli):
    row = locate("x,y,x_error [um]\n100,-200,500\n").rows[0]
    assert float(row["ra_error"]) == pytest.approx(1800, rel=0.01)
    locate("x,y,x_error [arcsec]\n100,-200,1\n").refused(2, "measuring unit")
    for text in ("x,y,x_error [mas]\n1,2,100\n", "x [deg],y [deg]\n1,2\n"):
        Path("table.csv").write_text(text)
        cli("locate", STORED / "step_2.json", "table.csv").refused(2, "not measured in that unit")


@pytest.mark.parametrize(
    ("comment", "options", "is_queried"),
    [
        ("B1950", (), True),
        ("Positions for 1950.0 (FK4)", (), True),
        ("B1950", ("--set", "catalog.frame=icrs"), False),
        ("Converted from B1950 to J2000", (), False),
        ("time: B1950.2", (), False),
    ],
)
def test_a_comment_that_speaks_of_the_old_frame_is_queried(locate, comment, options, is_queried):
    outcome = locate(f"# {comment}\nra,dec\n150,40\n", *options)
    assert (outcome.code, "Set catalog.frame to fk4" in outcome.err) == (0, is_queried)


def test_a_reduction_queries_such_a_comment_too_and_a_wrong_scale(cli):
    sim.grid_plate((150, 40))[0].write("plate.csv")
    Path("old.csv").write_text("# Stars for B1950\n" + Path("plate.csv").read_text())
    assert "Set catalog.frame to fk4" in cli("reduce", "old.csv").err
    assert "The given scale, 67″ per unit" in cli("reduce", "plate.csv", "--scale", "67").err
    assert "The given scale" not in cli("reduce", "plate.csv", "--scale", "3.4").err
