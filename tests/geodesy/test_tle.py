"""`station` with orbits from TLEs, and with the results of `reduce`."""

from functools import cache
from pathlib import Path

import numpy as np
import pytest
from astropy.table import Table
from astropy.time import Time
from sgp4.exporter import export_tle
from sgp4.io import fix_checksum

import astroplate
from astroplate import AstroplateWarning, InputError
from tests.support import satellites
from tests.support import stations as sim
from tests.support.paths import ROOT, SAMPLES
from tests.support.simulation import reduce_quietly

ORBITS = sim.made_up_orbits()
ONE, TWO = ORBITS.values()
TEXT = sim.tle_text(ORBITS)
CONFIG = ROOT / "configs" / "geostationary.yaml"
KYIV = sim.Campaign(tuple(satellites.KYIV.values()), *[None] * 4)


@cache
def passes():
    return sim.tracked(ORBITS, n_passes=1, n=6)


@pytest.fixture
def solve(tmp_path):
    """Solves with the TLEs taken as exact, unless the options say otherwise."""

    def call(text, table=None, **options):
        (path := tmp_path / "orbits.tle").write_bytes(text.encode())
        table = passes().table(geocentric=False) if table is None else table
        exact = {"polar_motion": "iers", "orbit_error": 0}
        return astroplate.station(table, tle=path, **exact | options)

    return call


def miss_m(result, truth=None):
    return np.linalg.norm((truth or passes()).miss_m(result[0]))


def test_the_frame_and_the_light_time_are_right(solve):
    assert miss_m(solve(TEXT)) < 0.2  # The light time alone is 40 m.


def test_the_summary_and_the_errors_admit_a_kilometre(cli):
    folder = SAMPLES / "station"
    outcome = cli(
        "station", folder / "simulated_passes.csv", "--tle", folder / "simulated_orbits.tle"
    )
    assert "limits the result to about a kilometre" in outcome.err
    assert "geocentric columns are not used" in outcome.err
    assert "Rejected as outliers: line 15." in outcome.err
    assert 1000 < np.linalg.norm(sim.errors_m(outcome.rows[0])) < 2000
    assert miss_m(outcome.rows) < 1000


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("\n".join([*ONE, *TWO]), (90901, 90902)),
        (TEXT.replace("SIM", "0 SIM").replace("\n", "  \r\n\r\n"), ("simsat-1", "SIMSAT 2")),
        ("\ufeff" + TEXT, ("1984-901A", "84902A")),
        ("\n".join(line[:68] for line in (*TWO, *ONE)), ("NORAD 90901", "90902U")),
    ],
)
def test_forms_of_files_and_of_names(solve, text, names):
    table = passes().table(geocentric=False)
    table["satellite"], table["id"] = np.repeat(names, 6), np.arange(12)
    assert miss_m(solve(text, table)) < 0.2


def test_the_nearest_epoch_is_used(solve):
    others = [sim.tle_text(sim.made_up_orbits(f"1984-09-{day}T00:00")) for day in (18, 23)]
    assert miss_m(solve(others[0] + TEXT + others[1])) < 0.2


def test_rows_with_no_name(solve):
    table = passes().table(geocentric=False)[:6]
    del table["id"]
    assert miss_m(solve("\n".join(ONE), table)) < 0.5
    assert miss_m(solve(TEXT, table, satellite=90901)) < 0.5
    with pytest.raises(InputError, match=r"90902 SIMSAT 2, and the table names none"):
        solve(TEXT, table)


def test_a_damaged_set_and_its_rows_are_left_out(solve):
    with pytest.warns(AstroplateWarning) as caught:
        assert miss_m(solve(TEXT.replace("102.0000", "103.0000"))) < 0.5
    damaged, left_out = (str(warning.message) for warning in caught)
    assert "line 5 has a wrong checksum" in damaged
    assert "6 rows whose satellite is not in" in left_out


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("<html>No data</html>", "no line is like"),
        (ONE[0], "lacks one of its two lines"),
        (f"{ONE[0]}\n{TWO[1]}", "two different satellites"),
        ("\n".join(" ".join(line.split()) for line in ONE), "standard columns"),
        (sim.tle_text(sim.made_up_orbits("1984-01-01T00:00")), "263 days from the observations"),
        (f"{ONE[0]}\n{fix_checksum(ONE[1].replace('12.9', '19.9'))}", "SGP4 fails"),
        (TEXT.replace("SIMSAT 2", "SIMSAT 1"), "name of the satellites 90901, 90902"),
    ],
)
def test_unusable_files(solve, text, complaint):
    with pytest.raises(InputError, match=complaint):
        solve(text)


def test_old_elements_have_larger_errors(solve):
    old = dict(list(sim.made_up_orbits("1984-09-10T00:00").items())[:1])
    table = sim.tracked(old, n_passes=1, n=3).table(range_m=1, geocentric=False)[:1]
    with pytest.warns(AstroplateWarning, match="days from its epoch"):
        result = solve(sim.tle_text(old), table, orbit_error=None)
    assert np.linalg.norm(sim.errors_m(result[0])) > 15_000


def test_errors_of_the_times_act_along_the_track(solve):
    table = passes().table(range_m=1, geocentric=False)[:1]
    table["time_error [ms]"] = 10.0
    assert np.linalg.norm(sim.errors_m(solve(TEXT, table)[0])) == pytest.approx(72, rel=0.05)


def test_the_orbit_file_is_not_overwritten(cli):
    Path("orbits.csv").write_text(TEXT)
    sample = SAMPLES / "station" / "simulated_passes.csv"
    assert cli("station", sample, "--tle", "orbits.csv", "-o", "orbits.csv").code == 2


@pytest.mark.long
@pytest.mark.filterwarnings("ignore:the residuals show")
def test_the_errors_cover_orbits_that_depart_from_their_tles(solve):
    rng, found = np.random.default_rng(6), []
    for _ in range(25):
        truth = sim.tracked(ORBITS, n_passes=1, n=15, depart=lambda: sim.departure(rng, 1.0))
        row = solve(TEXT, truth.table(rng, geocentric=False), orbit_error=None)[0]
        found.append(np.abs(truth.miss_m(row)) / sim.errors_m(row))
    assert np.mean(np.array(found) < 1.96) > 0.92
    assert np.median(found) > 0.25


def test_geocentric_columns_from_reduce_only_repeat_its_site(cli):
    sample = SAMPLES / "simulated_satellite_1984.csv"
    assert cli("reduce", sample, "-c", CONFIG, "-o", "reduced.csv").code == 0
    outcome = cli("station", "reduced.csv")
    assert "only repeats that site" in outcome.err
    assert "24 rows not marked as a satellite" in outcome.err
    assert miss_m(outcome.rows, KYIV) < 1


@cache
def duma_plate():
    return satellites.duma_plate(np.random.default_rng(7), noise=1e-3)


def reduced(*, has_site, has_distance):
    """The result for a plate with no noise. The site that `reduce` assumes is wrong by 10 km."""
    table = duma_plate()[0].copy()
    table.remove_columns(["distance"] * (not has_distance))
    site = {"site": satellites.KYIV | {"latitude": 50.455}} if has_site else {}
    settings = {"plate.pointings": "average", "weather": satellites.AUTUMN} | site
    return reduce_quietly(table, model="twelve", settings=settings)


KNOWN = {"height": 190, "polar_motion": (0, 0)}  # Skyfield leaves out polar motion.
GEOSTATIONARY = "\n".join(export_tle(satellites.geostationary_orbit()))


@pytest.mark.parametrize("has_site", [True, False])
def test_from_a_plate_through_reduce_to_the_station(has_site):
    """The diurnal aberration would be 37 m here, and the light time 400 m."""
    table = reduced(has_site=has_site, has_distance=False)
    table = table[table["kind"] == "satellite"]
    true_places = [sighting.geocentric for sighting in duma_plate()[1]]
    table["ra_geocentric"], table["dec_geocentric"] = np.transpose(true_places)
    state = satellites.geostationary_orbit().sgp4_array(Time(satellites.TIMES).jd, np.zeros(2))
    table["distance_geocentric"] = np.linalg.norm(state[1], axis=1)
    # The simulator refracts the satellite as it does a star.
    result = astroplate.station(table, **KNOWN, settings={"station.parallactic_refraction": False})
    assert miss_m(result, KYIV) < 3


def test_parallactic_refraction_agrees_with_that_of_reduce(solve):
    results = [
        solve(GEOSTATIONARY, reduced(has_site=True, has_distance=has), **KNOWN, settings=settings)
        for has, settings in (
            (True, {}),
            (False, {}),
            (False, {"station.parallactic_refraction": False}),
        )
    ]
    by_reduce, by_station, by_neither = (KYIV.miss_m(result[0]) for result in results)
    assert np.linalg.norm(by_reduce) < 70  # A TLE rounds its angles to 0.0001°, or 70 m.
    assert np.linalg.norm(by_station - by_reduce) < 1.5
    assert np.linalg.norm(by_neither - by_reduce) > 10


def test_a_distance_that_may_be_assumed_is_a_last_resort(solve):
    table = reduced(has_site=True, has_distance=True)
    table["distance"] = table["distance"].astype(float) + 0.5
    assert miss_m(solve(GEOSTATIONARY, table, **KNOWN), KYIV) < 70
    with pytest.warns(AstroplateWarning) as caught:
        solve(GEOSTATIONARY, table)
    assert "the distances are taken as measured" in str(caught[0].message)


def test_a_result_of_reduce_with_no_column_of_times(solve):
    table = reduced(has_site=True, has_distance=False)[:13]
    del table["time"]
    assert miss_m(solve(GEOSTATIONARY, table, **KNOWN), KYIV) < 70
    table.meta.clear()
    with pytest.warns(AstroplateWarning, match="the time only as ref_epoch"):
        assert miss_m(solve(GEOSTATIONARY, table, **KNOWN), KYIV) < 70


def test_one_direction_and_a_height_are_enough_with_a_tle(solve):
    result = solve(TEXT, passes().table(geocentric=False)[:1], height=208, orbit_error=None)
    assert miss_m(result) < 1


def test_a_result_of_reduce_with_no_satellite_is_refused():
    table = Table({"id": ["a"], "ra": [1.0], "dec": [2.0], "flags": ["outside"]})
    table["catalog_id"], table["ra_residual"] = "", np.nan
    with pytest.raises(InputError, match=r"plate\.targets=satellite"):
        astroplate.station(table)


def test_a_wrong_name_is_rejected_although_the_passes_are_sparse(cli):
    truth = sim.tracked(ORBITS, n_passes=3, n=2)
    table = truth.table(np.random.default_rng(6), geocentric=False)
    table["id"][3] = "SIMSAT 2"
    table.write("sparse.csv")
    Path("orbits.tle").write_text(TEXT)
    outcome = cli("station", "sparse.csv", "--tle", "orbits.tle")
    assert "Rejected as outliers: line 5." in outcome.err
    assert "Corrections to the orbits absorb the residuals" in outcome.err
    assert miss_m(outcome.rows, truth) < 100


def test_joined_plates_each_have_their_own_rounded_epoch():
    truth = sim.scattered(np.random.default_rng(7))
    table = truth.table(np.random.default_rng(8))
    table["ref_epoch"] = np.round(Time(table["time"]).jyear, 8)
    table["catalog_id"], table["ra_residual"], table["flags"] = "", np.nan, "satellite"
    table.meta["settings"] = {"plate.time": str(table["time"][0])}  # as kept from the first plate
    del table["time"]
    settings = {"station.parallactic_refraction": False}
    with pytest.warns(AstroplateWarning) as caught:
        (row,) = astroplate.station(table, settings=settings)
    (warning,) = caught
    assert str(warning.message).endswith("Add a column time.")
    assert np.abs(truth.miss_m(row) / sim.errors_m(row)).max() < 3
    with pytest.raises(InputError, match="one time cannot serve for all"):
        astroplate.station(table, settings={"plate.time": "1984-09-20T18:00"})
