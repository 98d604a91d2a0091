"""The command line: its output formats, failures, help and shell completion."""

import json
import os
import re
import sys
from pathlib import Path

import numpy as np
import pytest
from astropy.table import Table

from astroplate.cli.main import astroplate as astroplate_group
from astroplate.cli.main import run
from astroplate.cli.shortcuts import SHORTCUTS
from astroplate.settings import Request
from astroplate.settings.sources import parse_assignment
from tests.support import simulation as sim
from tests.support.paths import ROOT, SAMPLES
from tests.support.processes import python

HEADER = (
    "id,ra,dec,ra_error,dec_error,ra_dec_corr,ref_epoch,x,y,role,catalog_id,ra_residual,"
    "dec_residual,flags"
)
COLUMNS = HEADER.split(",")
FORMATS = ROOT / "tests/formats"


@pytest.fixture
def plate(cli):
    table, _ = sim.noisy_plate(np.random.default_rng(0), 12, wcs=sim.camera((0, -0.2)))
    table["id"] = ["0123", "5853498713190525697", "Вега, α", *table["id"][3:]]
    table["note"], table["FLAGS"], table["airmass"] = "007", 3, 1.25
    table.write("plate.csv")
    return "plate.csv"


def test_csv_on_stdout_and_a_summary_on_stderr(cli, plate):
    outcome = cli("reduce", plate, "--model", "six", "--time", "1950")
    assert list(outcome.rows[0]) == [*COLUMNS, "note", "input_FLAGS", "airmass", "radius_95"]
    assert [row["id"] for row in outcome.rows[:3]] == ["0123", "5853498713190525697", "Вега, α"]
    assert [row["role"] for row in outcome.rows] == ["reference"] * 12 + ["target"] * 4
    for phrase in ("six", "12 used, 0 rejected", "RMS", "rotation", "not mirrored", "factor 2.10"):
        assert phrase in outcome.err
    assert cli("reduce", plate, "--model", "six", "--time", "1950", "-q") == type(outcome)(
        0, outcome.out, ""
    )


def test_an_aligned_table_on_a_terminal(cli, plate, monkeypatch):
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    lines = cli("reduce", plate).out.splitlines()
    assert lines[0].split()[:14] == COLUMNS
    assert lines[1].index("reference") == lines[0].index("role") == lines[-1].index("target")


@pytest.mark.parametrize("suffix", [".fits", ".ecsv", ".vot"])
def test_other_formats_hold_the_same_numbers_with_units_and_provenance(cli, plate, suffix):
    rows = cli("reduce", plate, "--time", "1950").rows
    assert cli("reduce", plate, "--time", "1950", "-o", f"out{suffix}").code == 0
    table = Table.read(f"out{suffix}")
    assert [str(name) for name in table["id"]] == [row["id"] for row in rows]
    assert list(table["ra"]) == pytest.approx([float(row["ra"]) for row in rows], abs=1e-10)
    assert (table["ra"].unit, table["dec_error"].unit) == ("deg", "mas")
    assert (table["note"][0], table["airmass"][0]) == ("007", 1.25)
    for phrase in (b"astroplate 0", b"SHA256", b"SETTINGS"):
        assert phrase in Path(f"out{suffix}").read_bytes()


@pytest.mark.parametrize("suffix", [".csv", ".fits", ".ecsv", ".vot"])
def test_a_result_reads_back_as_a_catalogue_in_its_own_frame(cli, plate, suffix):
    first = cli("reduce", plate, "--time", "1950").rows
    frame = "icrs" if suffix == ".csv" else "fk4"
    options = ("--set", f"output.frame={frame}", "--set", "output.sexagesimal=true")
    cli("reduce", plate, "--time", "1950", "-o", f"out{suffix}", *options)
    again = cli(
        "reduce", plate, "--time", "1950", "--catalog", f"out{suffix}", "--set", "match.by=id"
    )
    for name in ("ra", "dec"):
        assert [float(r[name]) for r in again.rows] == pytest.approx(
            [float(r[name]) for r in first], abs=1e-6
        )


def test_sexagesimal_output_keeps_minus_zero(cli, plate):
    rows = cli("reduce", plate, "--set", "output.sexagesimal=yes").rows
    assert rows[-2]["dec"].startswith("-00:4")
    assert rows[-2]["ra"].startswith("23:5")


def test_the_solution_file_is_enough_to_compute_a_position(cli, plate):
    row = cli("reduce", plate, "--model", "six", "--solution", "s.json").rows[-1]
    solution = json.loads(Path("s.json").read_text())
    assert (solution["format"], solution["n_reference"], solution["mirrored"]) == (2, 12, False)
    assert solution["sigma_unit_weight"] == pytest.approx(solution["rms_arcsec"] * (12 / 18) ** 0.5)
    assert np.shape(solution["covariance"]) == (6, 6)
    axes, constants = solution["axes"], np.reshape(list(solution["constants"].values()), (2, 3))
    uv = axes["matrix"] @ (np.array([row["x"], row["y"]], float) - axes["origin"])
    wcs = sim.camera(solution["plane_centre"], scale=3600, mirrored=True)
    place = wcs.all_pix2world([np.degrees(constants @ [1, *uv])], 1)[0]
    assert place == pytest.approx([float(row["ra"]), float(row["dec"])], abs=1e-9)


@pytest.mark.parametrize(
    ("options", "code", "phrase"),
    [
        (["--model", "poly9"], 2, "Did you mean 'poly7'"),
        (["--model", "poly5"], 1, "needs 21 reference stars"),
        (["--time", "noon"], 2, "--time: plate.time: 'noon' is not a time"),
        (["--set", "fit.clip"], 2, "KEY=VALUE"),
        (["--set", "site.latitude=60"], 2, "both site.longitude and site.latitude"),
        (["-c", "absent.yaml"], 2, "absent.yaml: no such file"),
        (["--solution", "absent/s.json"], 2, "there is no folder absent"),
        (["--solution", "s.txt"], 2, "must end in .json"),
    ],
)
def test_a_failure_leaves_the_earlier_result_alone(cli, plate, options, code, phrase):
    Path("out.csv").write_text("earlier")
    cli("reduce", plate, "-o", "out.csv", *options).refused(code, phrase)
    assert Path("out.csv").read_text() == "earlier"
    assert sorted(path.name for path in Path().iterdir()) == ["out.csv", "plate.csv"]


def test_an_input_is_never_overwritten(cli, plate):
    before = Path(plate).read_bytes()
    Path("link.csv").symlink_to(plate)
    cli("reduce", plate, "-o", "link.csv").refused(2, "is also an input")
    assert Path(plate).read_bytes() == before


def test_one_failed_write_leaves_every_file_as_it_was(cli, plate, monkeypatch):
    write = Path.write_bytes

    def fill_the_disk(path, data):
        if "out.csv" in path.name:
            raise OSError(28, "No space left on device")
        return write(path, data)

    monkeypatch.setattr(Path, "write_bytes", fill_the_disk)
    cli("reduce", plate, "-o", "out.csv", "--solution", "s.json").refused(2, "No space left")
    assert [path.name for path in Path().iterdir()] == ["plate.csv"]


def test_an_unexpected_exception_gives_one_line_and_no_traceback(cli, plate, monkeypatch):
    monkeypatch.delenv("ASTROPLATE_DEBUG")
    monkeypatch.setattr("astroplate.plate.reduction.identification.lay_out", lambda *a, **k: 1 / 0)
    cli("reduce", plate).refused(1, "a fault in astroplate itself")


def modules_loaded_by(*arguments):
    code = (
        "import sys; from astroplate.cli.main import run; status = run(sys.argv[1:]); "
        "print(*sys.modules); sys.exit(status)"
    )
    done = python("-c", code, *arguments)
    assert done.returncode == 0, done.stderr
    return set(done.stdout.splitlines()[-1].split())


def test_a_small_plate_imports_neither_astropy_nor_scipy():
    plate = SAMPLES / "simulated_pleiades_1905.csv"
    loaded = modules_loaded_by("reduce", plate, "--model", "poly3")
    assert "erfa" in loaded
    assert not loaded & {"astropy", "scipy", "matplotlib", "polars"}


def test_a_plain_plate_does_not_import_the_steps_that_it_skips(cli):
    rng = np.random.default_rng(1)
    xy = rng.uniform(-1000, 1000, (100, 2))
    truth = sim.camera().all_pix2world(xy, 1)
    sim.table_of(xy + rng.normal(0, 0.1, xy.shape), truth).write("plate.csv")
    loaded = modules_loaded_by("reduce", "plate.csv", "--model", "poly3", "-o", "out.csv")
    assert "astroplate.plate.reduction.exposure" in loaded
    skipped = (
        *("batch", "cli.doubles", "images.measuring", "plate.input.repeats", "plate.photometry"),
        *("plate.mosaic.layout", "plate.reduction.two_step", "plate.reports.wcs", "solver.blocks"),
        *("plate.solutions", "plate.locating"),
    )
    assert not loaded & {"numpy.ma", *(f"astroplate.{name}" for name in skipped)}


def test_help_does_not_import_numpy():
    """The thread limit too works only if numpy is loaded after `main` has started."""
    assert "numpy" not in modules_loaded_by("--help")


def test_next_century_needs_no_network_and_no_home(cli, tmp_path):
    sim.grid_plate((150, 80))[0].write("plate.csv")
    guard = "import socket; socket.socket.connect = None; import astroplate.__main__"
    site = ("--set", "site.longitude=30", "--set", "site.latitude=60")
    env = os.environ | {"HOME": str(tmp_path / "absent"), "PYTHONPATH": str(ROOT)}
    done = python("-c", guard, "reduce", "plate.csv", "--time", "2101-01-01T00:00", *site, env=env)
    assert done.returncode == 0, done.stderr
    assert "UT1-UTC taken as 0 s" in done.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["plate.csv"]


def test_files_of_format_1_are_still_read(cli):
    """The stored config, passport and result are read, and the stored solution's keys are kept."""
    outcome = cli(
        "reduce", FORMATS / "plate.txt", "-c", FORMATS / "config_1.yaml", "--solution", "s.json"
    )
    stored, fresh = (
        json.loads(path.read_text()) for path in (FORMATS / "solution_1.json", Path("s.json"))
    )
    assert set(stored) <= set(fresh)
    assert fresh["constants"] == pytest.approx(stored["constants"], abs=1e-9)
    assert set(Table.read(FORMATS / "result_1.ecsv").colnames) <= set(outcome.rows[0])
    again = ("--catalog", FORMATS / "result_1.ecsv", "--set", "match.by=id")
    assert (
        len(cli("reduce", FORMATS / "plate.txt", "-c", FORMATS / "config_1.yaml", *again).rows)
        == 10
    )


def commands(group=astroplate_group, path=()):
    yield path, group
    for name, command in getattr(group, "commands", {}).items():
        yield from commands(command, (*path, name))


@pytest.mark.parametrize("path", [path for path, _ in commands()], ids=" ".join)
def test_every_help_has_an_example_of_its_own_command(cli, path):
    examples = cli(*path, "--help").out.partition("Example")[2]
    assert " ".join(["astroplate", *path]) in examples


def test_every_option_is_explained_in_sentences_with_an_example_value():
    for path, command in commands():
        for option in (p for p in command.params if p.param_type_name == "option"):
            where = (*path, option.opts[-1])
            assert re.fullmatch(r"[A-Z].*\.", option.help), where
            assert option.is_flag or re.search("such as|[Tt]he default", option.help), where


@pytest.mark.parametrize("name", SHORTCUTS)
def test_the_example_value_in_the_help_is_accepted(name):
    shortcut = SHORTCUTS[name]
    for example in re.findall(r'such as ("[^"]+"|\S+?)[.,]?(?: |$)', shortcut.help)[:1]:
        Request.of(None, [parse_assignment(f"{shortcut.setting}={example}")])


@pytest.mark.parametrize(
    ("words", "offered"),
    [
        ("astroplate red", "plain,reduce"),
        ("astroplate doubles or", "plain,orbit"),
        ("astroplate reduce --out-", "plain,--out-dir"),
        ("astroplate reduce --model tw", "plain,twelve"),
        ("astroplate reduce --set fit.cl", "plain,fit.clip="),
        ("astroplate reduce pla", "file,pla"),
        ("astroplate reduce --catalog st", "file,st"),
        ("astroplate ratan-eph --mode peri", "plain,periscope"),
    ],
)
def test_shell_completion(capsys, monkeypatch, words, offered):
    monkeypatch.setenv("_ASTROPLATE_COMPLETE", "bash_complete")
    monkeypatch.setenv("COMP_WORDS", words)
    monkeypatch.setenv("COMP_CWORD", str(words.count(" ")))
    with pytest.raises(SystemExit):
        run([])
    assert offered in capsys.readouterr().out.split()


@pytest.mark.parametrize(
    "command",
    [
        ("reduce", SAMPLES / "simulated_pleiades_1905.csv", "--model", "six"),
        ("calibrate", SAMPLES / "simulated_pleiades_1905.csv"),
        ("ratan-eph", "--efrat-job", SAMPLES / "radio/sun_job.txt"),
        ("forecast", "motions"),
    ],
)
def test_standard_output_by_name(cli, tmp_path, command):
    expected = cli(*command).out
    assert expected
    for name in ("-", "/dev/stdout"):
        outcome = cli(*command, "-o", name)
        assert (outcome.code, outcome.out) == (0, expected)
    assert list(tmp_path.iterdir()) == []


def test_a_batch_has_no_standard_output(cli):
    cli("reduce", "a.csv", "--out-dir", "results", "-o", "-").refused(2, "--output", "--out-dir")


def test_a_warning_about_a_header_names_the_file_once(cli, tmp_path):
    text = (SAMPLES / "praesepe_1910.csv").read_text("utf-8")
    (tmp_path / "plate.csv").write_text("# OBSGEO-B = 999\n# OBSGEO-L = 10\n" + text, "utf-8")
    outcome = cli("reduce", "plate.csv", "-q")
    (warning,) = (line for line in outcome.err.splitlines() if "OBSGEO-B" in line)
    assert (outcome.code, warning.count("plate.csv")) == (0, 1)
