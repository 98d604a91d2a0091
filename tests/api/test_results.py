"""What the functions return and write: tables with their provenance, plots and batches."""

import inspect
import json
import os
import subprocess
import sys
from functools import cache
from typing import Any, get_type_hints

import astropy.units as u
import numpy as np
import pytest
from astropy.table import QTable, Table, vstack
from matplotlib.figure import Figure

import astroplate
from astroplate.plots.page import plot_notice
from astroplate.settings.header import header_settings
from astroplate.tables import read_table
from tests.support.paths import ROOT, SAMPLES

pytestmark = pytest.mark.filterwarnings("ignore::astroplate.AstroplateWarning")

PLEIADES = SAMPLES / "simulated_pleiades_1905.csv"
PAIR = [SAMPLES / f"overlap/plate{n}.csv" for n in (1, 2)]
FIELD = {"log": SAMPLES / "overlap/log.csv", "catalog": SAMPLES / "overlap/catalogue.csv"}
ORBIT = {"period": [50], "a": [1], "e": [0], "i": [9], "node": [0], "omega": [0], "t_peri": [2000]}
ROWS, COLUMNS = np.indices((60, 60))
IMAGE = np.random.default_rng(1).normal(100, 2, (60, 60))
IMAGE += 500 * np.exp(-((COLUMNS - 30) ** 2 + (ROWS - 25) ** 2) / 6)
CALLS = {
    "cache": ((), {}),
    "cache_prune": ((), {"dry_run": True, "all": True}),
    "doubles_ephem": ((ORBIT, 2030), {}),
    "doubles_measure": (
        (SAMPLES / "doubles/simulated_1974-09-05.csv",),
        {"config": SAMPLES / "doubles/refractor.yaml"},
    ),
    "doubles_orbit": ((), {"config": SAMPLES / "doubles/61cyg.yaml"}),
    "forecast_motions": ((), {}),
    "forecast_ratan": ((20,), {}),
    "forecast_reduction": ((), {}),
    "inspect": ((PLEIADES,), {}),
    "measure": ((IMAGE,), {}),
    "overlap": ((PAIR,), FIELD | {"model": "six"}),
    "propmotion": (
        ([SAMPLES / f"praesepe_{year}.csv" for year in (1910, 1975)],),
        {"model": "six"},
    ),
    "radar_au": ((SAMPLES / "radio/simulated_echoes_1961.csv",), {}),
    "ratan_eph": (("Sun", "2024-06-21"), {}),
    "ratan_offsets": ((SAMPLES / "radio/simulated_pair.csv",), {}),
    "reduce": ((PLEIADES,), {"model": "six"}),
    "station": ((SAMPLES / "station/simulated_passes.csv",), {}),
}
PUBLIC = {name: getattr(astroplate, name) for name in astroplate.__all__}
FUNCTIONS = {name: value for name, value in PUBLIC.items() if inspect.isfunction(value)}
PLOTTED = [name for name in CALLS if "plot" in inspect.signature(FUNCTIONS[name]).parameters]


@cache
def called(name):
    """Return a function's result, with the figure that it drew on if it can draw."""
    arguments, options = CALLS[name]
    plot = {"plot": Figure()} if name in PLOTTED else {}
    return FUNCTIONS[name](*arguments, **options, **plot), plot.get("plot")


@pytest.mark.parametrize("name", FUNCTIONS)
def test_every_function_has_real_types(name):
    hints = get_type_hints(FUNCTIONS[name])
    assert Any not in hints.values()
    assert name not in CALLS or hints["return"] is Table


@pytest.mark.parametrize("name", CALLS)
def test_a_result_is_written_with_its_provenance_and_no_warning(name, tmp_path):
    result = called(name)[0]
    for table in (result[:2].copy(), *(t for t in result.meta.values() if isinstance(t, Table))):
        for suffix in ("fits", "ecsv", "vot"):
            table.write(tmp_path / f"result.{suffix}", overwrite=True)
        kept = {k: v for k, v in table.meta.items() if not isinstance(v, Table)}
        assert Table.read(tmp_path / "result.ecsv").meta.keys() == kept.keys()
        back = Table.read(tmp_path / "result.fits")
        assert [back[c].unit for c in back.columns] == [table[c].unit for c in table.columns]
        assert back.meta["CREATOR"] == f"astroplate {astroplate.__version__}"
        assert back.meta["FORMAT"] == table.meta["FORMAT"]
        for key in {"SETTINGS"} | ({"SHA256"} & table.meta.keys()):
            assert json.loads(back.meta[key]) == table.meta[key]
        assert "CREATOR = astroplate" in Table.read(tmp_path / "result.vot").meta["description"]


@pytest.mark.parametrize("suffix", ["fits", "ecsv", "vot"])
def test_a_written_result_is_read_as_the_file_of_the_command(cli, suffix):
    settings = {"output.frame": "fk4"}
    astroplate.reduce(PLEIADES, model="six", settings=settings).write(f"python.{suffix}")
    cli("reduce", PLEIADES, "--model", "six", "--set", "output.frame=fk4", "-o", f"shell.{suffix}")
    ours, theirs = (read_table(f"{name}.{suffix}") for name in ("python", "shell"))
    assert ours.units == theirs.units
    assert header_settings(list(ours.header)) == header_settings(list(theirs.header))
    assert all(ours.text(name).tolist() == theirs.text(name).tolist() for name in theirs.columns)
    for key in ("RADESYS", "EQUINOX", "MODEL", "SETTINGS", "SHA256"):
        assert ours.keywords[key] == theirs.keywords[key]


def test_foreign_text_and_units_are_written_and_the_table_is_unchanged(tmp_path):
    table = called("reduce")[0][:2].copy()
    table["имя"], table["depth"] = ["Альциона", "η Tau"], [1, 2] * u.imperial.inch
    table["note"] = np.ma.array(["é", "b"], mask=[False, True])
    names = {f"Barnard's plate {n}: 'é' /": n for n in range(40)}
    table.meta |= {"OBSERVER": "Костинский", "long_keyword": np.nan, "SHA256": names}
    table.write(path := tmp_path / "result.fits")
    back = read_table(path)
    assert back.text(list(back.columns)[-3]).tolist() == ["Альциона", "η Tau"]
    assert (back.text("note").tolist(), back.units["depth"]) == (["é", ""], "inch")
    assert json.loads(back.keywords["SHA256"]) == names
    assert json.loads(back.keywords["SOLUTION"]) == table.meta["solution"]
    assert (table["имя"].dtype.kind, table["depth"].unit) == ("U", u.imperial.inch)
    table.write(path := tmp_path / "result.vot")
    with pytest.raises(OSError, match="exists"):
        table.write(path)


def test_a_result_combines_with_other_tables():
    result = called("forecast_ratan")[0]
    assert len(vstack([Table(result), result])) == 2 * len(result)


def test_the_further_tables_of_a_command_are_in_the_meta():
    for name, keys in {
        "doubles_orbit": {"budget"},
        "radar_au": {"budget", "residuals"},
        "ratan_eph": {"refusals"},
        "ratan_offsets": {"instrument"},
        "station": {"residuals"},
    }.items():
        assert {k for k, v in called(name)[0].meta.items() if isinstance(v, Table)} == keys


@pytest.mark.parametrize("name", PLOTTED)
def test_a_plot_is_drawn_on_a_figure(name):
    assert any(axes.has_data() for axes in called(name)[1].axes)


def test_a_plot_file_is_that_of_the_command(cli, tmp_path):
    job = SAMPLES / "radio/sun_job.txt"
    printed = astroplate.ratan_efrat(job, plot="python.svg")
    assert cli("ratan-eph", "--efrat-job", job, "--plot", "shell.svg").out == printed
    assert (tmp_path / "python.svg").read_bytes() == (tmp_path / "shell.svg").read_bytes()


def test_calibrate_draws_its_plot():
    astroplate.calibrate(SAMPLES / "simulated_zeiss/plate1.csv", plot=(figure := Figure()))
    assert len(figure.axes) >= 4


def test_a_notebook_can_show_a_figure():
    assert plot_notice("text")._repr_png_().startswith(b"\x89PNG")


def test_a_bad_plot_is_refused_before_the_work(tmp_path):
    (scan := tmp_path / "scan.png").write_bytes(b"not yet read")
    used = Figure().add_subplot().figure
    for plot, message in (
        (scan, "also an input"),
        ("a.gif", "must end"),
        (used, "empty"),
        (True, "bool"),
    ):
        with pytest.raises(astroplate.InputError, match=message):
            astroplate.measure(scan, plot=plot)


def test_overlap_writes_the_files_of_each_plate(tmp_path):
    astroplate.overlap(PAIR, **FIELD, model="six", out_dir=tmp_path, also="wcs")
    expected = {"plate1.csv", "plate1.wcs", "plate2.csv", "plate2.wcs", "summary.csv"}
    assert {path.name for path in tmp_path.glob("[!.]*")} == expected
    with pytest.raises(astroplate.InputError, match="Give out_dir"):
        astroplate.overlap(PAIR, also="wcs")


def test_a_batch_returns_its_summary_and_warns_of_failures(tmp_path, capfd):
    (bad := tmp_path / "=bad.csv").write_text("id,x\n1,2\n")
    log = QTable({"plate": [str(PLEIADES), str(bad)], "temperature": [270, 280] * u.K})
    options, before = {"log": log, "model": "six", "also": ["json"]}, dict(os.environ)
    with pytest.warns(astroplate.AstroplateWarning, match="1 plate failed.*no column y"):
        summary = astroplate.reduce_batch(None, tmp_path / "out", **options)
    assert (capfd.readouterr(), dict(os.environ)) == (("", ""), before)
    assert summary["status"].tolist() == ["ok", "failed"]
    solution = json.loads(
        (tmp_path / "out" / summary["result"][0]).with_suffix(".json").read_text()
    )
    assert summary["n_reference"].tolist() == [solution["n_reference"], None]
    assert summary["rms_arcsec"].mask.tolist() == [False, True]
    assert solution["settings"]["weather.temperature"] == "-3.15"
    summary.write(tmp_path / "summary.fits")
    again = astroplate.reduce_batch(None, tmp_path / "out", **options)
    assert (summary.meta["counts"]["reduced"], again.meta["counts"]["unchanged"]) == (1, 1)


@pytest.mark.parametrize(
    ("plates", "options", "message"),
    [
        (Table({"x": [1]}), {}, "Save each plate in a file"),
        (PLEIADES, {"catalog": Table({"ra": [1]})}, "reads its catalog from a file"),
        (PLEIADES, {"also": "jsn"}, "Did you mean 'json'"),
        (PLEIADES, {"jobs": 0}, "whole number"),
    ],
    ids=["plate", "catalog", "also", "jobs"],
)
def test_a_bad_batch_makes_no_folder(tmp_path, plates, options, message):
    with pytest.raises(astroplate.InputError, match=message):
        astroplate.reduce_batch(plates, tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()


def test_a_script_with_no_main_guard_can_use_two_jobs(tmp_path):
    (tmp_path / "script.py").write_text(
        "import astroplate, astropy.units as u\n"
        f"plates = {[str(SAMPLES / f'simulated_zeiss/plate{n}.csv') for n in (1, 2)]}\n"
        "options = dict(model='six', scale=103 * u.arcsec / u.mm, jobs=2)\n"
        "print(*astroplate.reduce_batch(plates, 'out', **options)['status'])\n"
    )
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    command = [sys.executable, "script.py"]
    assert subprocess.check_output(command, cwd=tmp_path, env=environment, text=True) == "ok ok\n"
