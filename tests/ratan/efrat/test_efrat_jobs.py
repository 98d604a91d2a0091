"""`--efrat-job` against tables that EFRAT-2 printed, and against real scans."""

import io
import re
from pathlib import Path

import numpy as np
import pytest

from tests.support.efrat import jobs, ours, parted, scan_misses_s

PLANETS = ("mercury", "venus", "mars", "jupiter", "uranus", "pluto")
SOURCES = ("crab", "3c273", "sgra")
LIMITS_S = (
    {f"{mode}_{name}": 0.1 for mode in ("per", "avp") for name in PLANETS + SOURCES}
    | dict.fromkeys(("avp_casa", "per_crab_twice", "fup_crab"), 0.1)
    | {f"per_sun{end}": 0.05 for end in ("", "_61az", "_norefr", "_weather")}
    | {"avp_sun": 0.05, "per_moon": 0.25}
)
JOB = """mode per
format 1
object Sun
azimuth (
24.0
0.0
)
date_utc 20170903 1
double_alt
end
"""


def both(ratan, name):
    found = list(jobs(ratan / "efrat-output/raw" / f"{name}.txt"))
    assert found
    return [(parted(printed), parted(ours(job))) for job, printed in found]


def rows_of(ratan, name):
    pairs = [(a[1], b[1]) for a, b in both(ratan, name) if len(a[1]) or len(b[1])]
    return [np.vstack(side) for side in zip(*pairs, strict=True)]


def test_real_solar_scans_are_timed_to_the_second(ratan):
    misses_s = scan_misses_s(ratan / "ratan-scan-times")
    assert len(misses_s) > 5000
    assert np.mean((misses_s > -1.03) & (misses_s < 0.05)) > 0.985


@pytest.mark.parametrize("name", LIMITS_S)
def test_titles_times_and_refusals_are_efrats(ratan, name):
    for (title, rows, refusals), (our_title, our_rows, our_refusals) in both(ratan, name):
        # It capitalises the 3 of 3C 273 into a control character.
        assert our_title == [line.rstrip().replace("\x13", "3") for line in title]
        assert our_refusals == refusals
        assert our_rows.shape == rows.shape
        if len(rows):
            assert np.abs(our_rows - rows)[:, :2].max() <= LIMITS_S[name]


def test_every_column_of_the_periscope_table(ratan):
    theirs, found = rows_of(ratan, "per_sun")
    arcsec = 1 / 3600
    pointing = [0, 0.05, 0, arcsec, arcsec, arcsec, 0.03, 0.3, 0.05, 0.11, 0.011]
    motion, disc = [0.011, 0.011, 0.03, 0.011], [0.011, 0.11, 0.11, 0.25, 0.011]
    worst = np.abs(found - theirs).max(axis=0)
    assert np.all(np.delete(worst, range(15, 19)) <= np.add(pointing + motion + disc, 1e-9))
    # Its contacts lack cos δ.
    their_s, our_s = (rows[:, 18] - rows[:, 17] for rows in (theirs, found))
    assert our_s * np.cos(np.radians(theirs[:, 7] / 3600)) == pytest.approx(their_s, abs=0.15)


def test_columns_stand_where_efrats_do(ratan):
    def stops(line):
        return [found.start() for found in re.finditer(r"\.", line)]

    for name in ("per_sun", "per_sgra", "avp_mars", "avp_casa", "fup_crab", "feature_sun_pg"):
        job, printed = next(jobs(ratan / "efrat-output/raw" / f"{name}.txt"))
        assert list(map(stops, ours(job))) == list(map(stops, printed)), name


def test_three_low_transits_of_the_moon_that_efrat_refuses_are_found(ratan):
    extra = []
    for (_, rows, refusals), (_, our_rows, our_refusals) in both(ratan, "avp_moon"):
        is_theirs = np.array(
            [np.abs(rows[:, :3] - row[:3]).max(axis=1).min() <= 0.25 for row in our_rows]
        )
        assert is_theirs.sum() == len(rows)
        assert set(our_refusals) <= set(refusals)
        assert len(refusals) - len(our_refusals) == np.sum(~is_theirs)
        extra += our_rows[~is_theirs, 3].tolist()
    assert len(extra) == 3
    assert 0 < min(extra) < max(extra) < 4.5


@pytest.mark.parametrize("kind", ["pg", "pcr", "pcp"])
def test_solar_features_agree_as_far_as_efrats_formula_holds(ratan, kind):
    for (_, rows, refusals), (_, our_rows, our_refusals) in both(ratan, f"feature_sun_{kind}"):
        assert our_refusals == refusals
        # It leaves out up to 0.27° of longitude, which is 4.5″, or 0.3 s.
        assert np.abs(our_rows - rows)[:, :2].max() < 0.3


def test_a_job_from_standard_input(cli, monkeypatch):
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(JOB.encode())))
    first, second = cli("ratan-eph", "--efrat-job", "-").out.splitlines()
    assert first.split()[:5] == ["2017", "9", "3", "11", "36"]
    assert float(first.split()[5]) == pytest.approx(6.61, abs=0.02)
    assert float(first.split()[7]) == pytest.approx(54.350009, abs=2e-5)
    assert second.split()[3:5] == ["13", "12"]


@pytest.mark.parametrize(
    ("old", "new", "phrase"),
    [
        ("double_alt", "duble_alt", "line 9"),
        ("20170903", "2017-09-03", "YYYYMMDD"),
        ("20170903", "20171303", "line 8"),
        ("object Sun\n", "", "no 'object' line"),
        ("Sun", "Stellar", "no 'coord' line"),
        ("Sun", "Vulcan", "Vulcan"),
        (")\n", "", "never ends"),
    ],
)
def test_a_faulty_job_is_refused(cli, tmp_path, old, new, phrase):
    (tmp_path / "job.txt").write_text(JOB.replace(old, new))
    cli("ratan-eph", "--efrat-job", "job.txt").refused(2, phrase)


def test_the_title_states_the_options_that_override_the_job(cli):
    job = "mode per\nobject Sun\nazimuth (0)\ndate_utc 20240621 1\ntitle\n"
    Path("old.txt").write_text(job + "refr 20 700 65\nsurf_detail pg 140 5\n")
    Path("new.txt").write_text(job + "refr -30 684 65\nsurf_detail pg 150 -11\n")
    options = ["--set=weather.temperature=-30", "--set=weather.pressure=911.925"]
    printed = cli("ratan-eph", "--efrat-job", "old.txt", "--feature=150 -11", *options).out
    assert "t=-30.0  P=684.0 mmHg  C= 65.00" in printed and "Lat=-11.000000" in printed
    assert printed == cli("ratan-eph", "--efrat-job", "new.txt").out
