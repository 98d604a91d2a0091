"""The reference pages agree with the code: options, settings, Python names, columns and flags."""

import contextlib
import importlib
import re
import shlex
from pathlib import Path

import pytest
from astropy import units as u

import astroplate
from astroplate.cli.main import astroplate as main_command
from astroplate.tables.result_table import joined_flags
from scripts.reference import commands, settings
from scripts.reference.pages import BEGIN, DOCS, END, GENERATORS, refreshed
from tests.support import interface
from tests.support.paths import ROOT

# With the runs that describe a release, these reach every table and every flag word.
MORE_RUNS = {
    "reduce, exposures": "reduce simulated_triplet.csv -o out/result.ecsv",
    "reduce, scan": "reduce simulated_negative.tif --centre '56.75 +24.12' -o out/result.ecsv",
    "locate, on the sky": "locate solution.json narrow.csv -o out/result.ecsv",
    "locate, on the plate": "locate solution.json positions.csv -o out/result.ecsv",
    "measure": "measure simulated_negative.tif -o out/result.ecsv",
    "overlap": "overlap --log overlap/log.csv --catalog overlap/catalogue.csv -o out/result.ecsv",
    "doubles orbit, velocities": "doubles orbit doubles/spectroscopic/simulated_sb2.csv "
    "-o out/result.ecsv --residuals out/residuals.ecsv",
    "doubles orbit, optical pair": "doubles orbit optical.csv --parallax 10+-0.1 --mass 2+-0.2 "
    "-o out/result.ecsv --residuals out/residuals.ecsv --samples out/samples.ecsv",
    "station": "station station/simulated_passes.csv -o out/result.ecsv "
    "--residuals out/residuals.ecsv",
    "inspect": "inspect praesepe_1910.csv -o out/result.ecsv",
    "cache": "cache -o out/result.ecsv",
}
RUNS = {name: line for name, line in (interface.RUNS | MORE_RUNS).items() if ".ecsv" in line}
RUNS["batch"] = interface.RUNS["batch"]
COMMANDS = [name for name, _ in commands.runnable(main_command)]


def page(name):
    return (DOCS / name).read_text("utf-8")


@pytest.mark.parametrize("name", GENERATORS)
def test_a_generated_page_is_up_to_date(name):
    is_current = refreshed(name, page(name)) == page(name)
    assert is_current, f"docs/{name} is stale. Mend it with `python -m scripts.reference`."


def test_only_the_text_between_the_markers_is_replaced():
    new = refreshed("commands.md", f"Opening\n{BEGIN}\nOutdated words\n{END}\nClosing\n")
    assert new.startswith(f"Opening\n{BEGIN}\n") and new.endswith(f"{END}\nClosing\n")
    assert "Outdated words" not in new


def test_a_page_that_has_lost_a_marker_is_refused():
    with pytest.raises(ValueError, match="has lost a marker"):
        refreshed("commands.md", f"Opening\n{BEGIN}\nWords written by hand\n")


def test_a_setting_with_no_description_is_refused():
    with pytest.raises(ValueError, match=r"fit\.clip has no description"):
        settings.row("fit.clip", "")


def test_every_option_and_public_name_is_on_its_page():
    flags = {flag for found in interface.commands().values() for flag in found["options"]}
    assert [flag for flag in flags if f"{flag}`" not in page("commands.md")] == []
    assert [name for name in astroplate.__all__ if f"### `{name}`" not in page("python.md")] == []


def first_cells(text):
    """Yield the names in the first cell of each row of the tables, with the row's second cell.

    A name that begins with _ is an ending, which each of the other names may have.
    """
    for first, second in re.findall(r"^\| (`.*?) \|(.*?)\|", text, re.M):
        words = re.findall(r"`(\w+)`", first)
        endings = ["", *(word for word in words if word.startswith("_"))]
        for word in words:
            if word not in endings:
                yield from ((word + ending, second.strip()) for ending in endings)


def documented_units(command, option):
    """Return the unit of each column that docs/columns.md gives for one of a command's files."""
    parts = re.split(r"^#+ (.*)\n", page("columns.md"), flags=re.M)
    sections = dict(zip(parts[1::2], parts[2::2], strict=True))
    return {
        name: unit
        for wanted in (f"`{command}`", f"`{command} {option}`")
        for heading, text in sections.items()
        if wanted in heading
        for name, unit in first_cells(text)
    }


@pytest.fixture(scope="module")
def sample_runs(tmp_path_factory):
    """The columns of each run's files, and every word that the runs' `flags` could have held."""
    folder, words = tmp_path_factory.mktemp("reference"), set()

    def recording(marks, n_rows):
        words.update(marks)  # A word is among the marks even if no row has it.
        return joined_flags(marks, n_rows)

    with pytest.MonkeyPatch.context() as patch, contextlib.chdir(folder):
        patch.setenv("ASTROPLATE_CACHE", str(folder / "cache"))
        patch.setattr(interface, "RUNS", RUNS)
        for path in (ROOT / "astroplate").rglob("*.py"):
            if "(joined_flags(" in path.read_text("utf-8"):
                name = ".".join(path.relative_to(ROOT).with_suffix("").parts)
                patch.setattr(importlib.import_module(name), "joined_flags", recording)
        interface.write_inputs()
        line = [
            f"{1900 + 10 * k},{5 + k + 0.01 * (-1) ** k},{3 - 0.01 * (k % 3)}" for k in range(12)
        ]
        Path("optical.csv").write_text("\n".join(["epoch,raoff,decoff", *line, ""]))
        Path("positions.csv").write_text("id,ra,dec\nA,10.1,0.2\n")
        astroplate.solve("1950-03-01.csv", model="six").write("solution.json")
        return {name: interface.outputs(name) for name in RUNS}, words, folder


@pytest.mark.docs
@pytest.mark.parametrize("run", RUNS)
def test_every_column_is_documented_with_its_unit(run, sample_runs):
    files, _, folder = sample_runs
    arguments = shlex.split(RUNS[run])
    command = max((name for name in COMMANDS if RUNS[run].startswith(name + " ")), key=len)
    copied, source = [], arguments[2 if command == "locate" else 1]
    if command in ("reduce", "locate") and source.endswith(".csv"):
        copied = re.search(r"^\w.*", (folder / source).read_text(), re.M)[0].split(",")
    elif command == "reduce":
        copied = list(files["measure"]["result.ecsv"])
        copied += [f"input_{name}" for name in copied]
    tables = {name: units for name, units in files[run].items() if name.endswith("csv")}
    assert tables
    for file, units in tables.items():
        has_units = file.endswith(".ecsv")
        option = arguments[arguments.index(f"out/{file}" if has_units else "out") - 1]
        documented = documented_units(command, option)
        assert [name for name in units if name not in [*documented, *copied]] == []
        for name in units.keys() - set(copied) if has_units else ():
            assert u.Unit(documented[name]) == u.Unit(units[name] or ""), f"{file}: {name}"


@pytest.mark.docs
def test_the_page_of_flags_has_exactly_the_words_that_the_code_can_write(sample_runs):
    assert {word for word, _ in first_cells(page("flags.md"))} == sample_runs[1]
