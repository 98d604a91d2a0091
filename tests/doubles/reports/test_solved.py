"""What `doubles orbit` shows of simulated pairs: optical pairs, faults, jobs and the summary."""

import csv
import io
import os
import pickle
import pty
import re
import signal
import subprocess
import sys
import termios
from pathlib import Path

import numpy as np
import pytest
from astropy.table import Table

import astroplate
from astroplate import AstroplateWarning, InputError
from astroplate.doubles.kepler import Orbits
from astroplate.doubles.reports import solved
from astroplate.doubles.reports.solved import report_pair
from astroplate.plots.page import figure_bytes, plot_notice
from astroplate.settings import Request
from tests.support.paths import ROOT

HEADINGS = "name,epoch,theta,rho,rho_error,parallax,parallax_error,mass,mass_error\n"
ORBIT = Orbits.from_elements(np.array([[20, 0.4, 0.3, 50, 40, 110, 2012.0]]), 0.045)
YEARS = np.linspace(1995, 2022, 14)


def rows(name, years, places, sigma, system):
    places = places + np.random.default_rng(len(name)).normal(0, sigma, (len(years), 2)) @ [1, 1j]
    return "".join(
        f"{name},{year},{np.degrees(np.angle(z)) % 360},{abs(z)},{sigma},{system}\n"
        for year, z in zip(years, places, strict=True)
    )


def bound(name, years=YEARS):
    return rows(name, years, ORBIT.position(years)[0], 0.003, "45,0.1,1.756,0.1")


def line_at(years):
    return 12 + 8j + (-0.06 + 0.11j) * (years - 1950)


def optical(name):
    years = np.linspace(1830, 2020, 20)
    return rows(name, years, line_at(years), 0.05, "10,0.1,2,0.3")


def write(*pairs):
    Path("m.csv").write_text(HEADINGS + "".join(pairs))
    return "m.csv"


def names(outcome):
    return [row["name"] for row in csv.DictReader(io.StringIO(outcome.out))]


@pytest.mark.long
def test_an_optical_pair_before_an_orbit_goes_through_every_file_to_an_ephemeris(cli):
    released = list(cli("doubles", "orbit", write(bound("b"))).rows[0])
    files = ("--samples", "s.csv", "--residuals", "r.csv", "--budget", "b.csv", "--plot", "p.png")
    outcome = cli("doubles", "orbit", write(optical("line"), bound("b")), "-o", "o.fits", *files)
    assert outcome.code == 0
    assert "line: linear elements at 1925.00: east 5.2" in outcome.err
    assert "b.csv has no rows" in outcome.err
    result = Table.read("o.fits")
    assert result.colnames[: len(released) + 1] == [*released, "east"]
    assert list(result["method"]) == ["linear", "fit"]
    assert result["east_rate"][0] == pytest.approx(0.11, abs=3 * result["east_rate_error"][0])
    residuals = Table.read("r.csv")
    assert np.std(residuals["rho_residual"][:20]) == pytest.approx(0.05, rel=0.4)
    assert Path("p.png").stat().st_size > 10_000

    (exact, _), (drawn, _) = (astroplate.doubles_ephem(f, 2300) for f in ("o.fits", "s.csv"))
    assert exact["rho"] == pytest.approx(abs(line_at(2300)), abs=3 * exact["rho_error"])
    # The error of a line through n points, 375 years from their mean epoch
    expected = 0.05 * np.sqrt((1 + 375**2 / np.var(np.linspace(1830, 2020, 20))) / 20)
    assert exact["rho_error"] == pytest.approx(expected, rel=0.01)
    for name in ("theta", "rho"):
        assert drawn[name] == pytest.approx(exact[name], abs=0.05 * exact[f"{name}_error"])
        assert drawn[f"{name}_error"] == pytest.approx(exact[f"{name}_error"], rel=0.04)


def test_the_shared_optical_pair(cli):
    path = ROOT.parent / "shared/cases/doubles/optical-pair/m.csv"
    if not path.exists():
        pytest.skip("the cases are read from ../shared/cases")
    (row,) = cli("doubles", "orbit", path, "--parallax", "10+-0.1", "--mass", "2+-0.3").rows
    place = line_at(float(row["ref_epoch"]))
    truth = {"east": place.imag, "north": place.real, "east_rate": 0.11, "north_rate": -0.06}
    for name, true in truth.items():
        assert float(row[name]) == pytest.approx(true, abs=3 * float(row[f"{name}_error"]))


def faulty(function):
    def call(subject, *rest):
        if getattr(subject, "pair", subject).name == "bad":
            raise np.linalg.LinAlgError("Singular matrix")
        return function(subject, *rest)

    return call


@pytest.mark.parametrize("step", ["solve", "summary_lines"])
def test_a_fault_in_one_pair_loses_no_other(cli, monkeypatch, step):
    monkeypatch.delenv("ASTROPLATE_DEBUG")
    monkeypatch.setattr(solved, step, faulty(getattr(solved, step)))
    outcome = cli("doubles", "orbit", write(bound("bad"), bound("b")), "-q")
    assert (outcome.code, names(outcome), outcome.err.count("\n")) == (1, ["b"], 1)
    assert "error: bad: a fault in astroplate itself (LinAlgError" in outcome.err
    with pytest.warns(AstroplateWarning, match="bad: a fault in astroplate itself"):
        assert list(astroplate.doubles_orbit("m.csv")["name"]) == ["b"]


def test_a_bad_cell_loses_only_its_pair_and_every_error_is_shown(cli):
    bad = "bad,2000,10,-1,0.1,,,,\n"
    outcome = cli("doubles", "orbit", write(bad, bound("b")))
    assert (outcome.code, names(outcome), "bad: m.csv, line 2" in outcome.err) == (1, ["b"], True)
    outcome = cli("doubles", "orbit", write(bad, "worse,2000,x,1,0.1,,,,\n"))
    assert (outcome.code, outcome.out, outcome.err.count("error: ")) == (2, "", 2)
    with pytest.warns(AstroplateWarning, match="worse"), pytest.raises(InputError, match="bad"):
        astroplate.doubles_orbit("m.csv")


def test_a_fault_in_one_pairs_plot_keeps_its_row_and_the_other_plots(cli, monkeypatch):
    drawn = []

    def plot(solutions):
        drawn[:] = [faulty(lambda solution: solution.pair.name)(s) for s in solutions]
        return plot_notice("image")

    monkeypatch.setattr("astroplate.plots.orbit.plot_orbits", plot)
    outcome = cli("doubles", "orbit", write(bound("bad"), bound("b")), "--plot", "p.png")
    assert (outcome.code, names(outcome), drawn) == (1, ["bad", "b"], ["b"])
    assert "error: bad, in the plot: a fault" in outcome.err
    assert Path("p.png").read_bytes() == figure_bytes(plot_notice("image"), Path("p.png"))


@pytest.mark.long
def test_jobs_give_the_same_files_and_messages(cli):
    short = bound("short", np.linspace(2001, 2003, 6))
    write(short, optical("line"), "bad,2000,10,-1,0.1,,,,\n", bound("b"))

    def run(jobs):
        files = {"--samples": "s.csv", "--residuals": "r.csv", "--plot": "p.png"}
        options = [word for option in files.items() for word in option]
        outcome = cli("doubles", "orbit", "m.csv", "--jobs", jobs, *options)
        return outcome, [Path(name).read_bytes() for name in files.values()]

    one = run(1)
    assert names(one[0]) == ["short", "line", "b"]
    assert run(2) == one


def fatal_to_its_worker(wanted, pair):
    if pair.name == "fatal":
        os.kill(os.getpid(), signal.SIGKILL)
    return report_pair(wanted, pair)


@pytest.mark.long
def test_a_pair_that_kills_its_worker_fails_alone(cli, monkeypatch):
    monkeypatch.setattr(solved, "report_pair", fatal_to_its_worker)
    monkeypatch.syspath_prepend(ROOT)
    outcome = cli("doubles", "orbit", write(*map(bound, ["a", "fatal", "b"])), "-j", 2)
    assert (outcome.code, names(outcome)) == (1, ["a", "b"])
    assert "error: fatal: its worker died" in outcome.err


@pytest.mark.long
def test_jobs_in_a_script_with_no_main_guard_show_progress_on_a_terminal(cli):
    write(bound("a"), bound("b"))
    call = "print(*astroplate.doubles_orbit('m.csv', jobs=2)['name'])"
    Path("script.py").write_text(f"import astroplate\nprint('once', flush=True)\n{call}\n")
    screen, terminal = pty.openpty()
    termios.tcsetwinsize(terminal, (24, 80))
    done = subprocess.run(
        [sys.executable, "script.py"], stdout=subprocess.PIPE, stderr=terminal, check=True
    )
    assert done.stdout.split() == [b"once", b"a", b"b"]
    assert b"Solving 2 pairs" in os.read(screen, 4096)
    os.close(screen)
    os.close(terminal)


def test_jobs_must_be_a_whole_number():
    with pytest.raises(InputError, match="whole number"):
        astroplate.doubles_orbit("m.csv", jobs=0)


def test_a_lopsided_posterior_is_shown_as_an_interval(cli):
    outcome = cli("doubles", "orbit", write(bound("short", np.linspace(2001, 2002, 4))))
    (row,), found = outcome.rows, re.search(r"period \S+ \((\S+) to (\S+)\)", outcome.err)
    percentiles = [float(row["period_p16"]), float(row["period_p84"])]
    assert list(map(float, found.groups())) == pytest.approx(percentiles, rel=0.03)
    assert "central 68%" in outcome.err
    outcome = cli("doubles", "orbit", write(bound("long")), "--method", "posterior")
    assert re.search(r"period [\d.]+±[\d.]+, a [\d.]+±", outcome.err)
    assert "central 68%" not in cli("doubles", "orbit", write(bound("long"))).err


def test_offsets_and_velocities_from_two_files_in_the_summary_and_the_residuals(cli):
    """The secondary has 40% of the mass. One offset and one velocity are moved by known amounts."""
    places = ORBIT.position(YEARS)[0]
    places[3] += 0.004j
    offsets = {"epoch": YEARS, "raoff [arcsec]": places.imag, "decoff [arcsec]": places.real}
    errors = {"raoff_error": 0.003, "decoff_error": 0.003, "radec_corr": 0.8}
    Table(offsets | {name: np.full(14, value) for name, value in errors.items()}).write("xy.csv")
    years = np.linspace(2000, 2021, 30)
    relative = ORBIT.rates(years).recession_km_s[0]
    velocities = Table({"epoch": years, "rv1": 7 - 0.4 * relative, "rv2": 7 + 0.6 * relative})
    velocities["rv1_error"], velocities["rv2_error"], velocities["instrument"] = 0.1, 0.1, "echelle"
    velocities["rv2"][5] += 5
    velocities.write("rv.csv")

    outcome = cli("doubles", "orbit", "xy.csv", "rv.csv", "--residuals", "r.csv", "-o", "o.ecsv")
    assert re.search(
        r"K₁ .+, K₂ .+ velocity (7.00|6.99).+ ratio 0.66.+ M₁ .+ M₂ .+ M☉", outcome.err
    )
    wanted = solved.WantedReports(keeps_solutions=True)
    (report,) = solved.Solved.of(["xy.csv", "rv.csv"], Request(), wanted).reports
    assert pickle.loads(pickle.dumps(report)).summary == report.summary  # as from a worker
    assert set(Table.read("o.ecsv").meta["SHA256"]) == {"xy.csv", "rv.csv"}
    table = Table.read("r.csv")
    assert table.colnames.index("flags") == 8
    assert len(table) == 44
    assert table["raoff_residual"][3] == pytest.approx(0.004, abs=0.001)
    assert table["decoff_residual"][3] == pytest.approx(0, abs=0.001)
    row = table[14 + 5]
    assert (row["flags"], row["instrument"]) == ("rv2_rejected", "echelle")
    assert (row["rv1_residual"], row["rv2_residual"]) == pytest.approx((0, 5), abs=0.03)
