"""CCD frames whose scale and handedness come from known stars, against simulated truth."""

from pathlib import Path

import numpy as np
import pytest
from astropy import units as u
from astropy.coordinates import SkyCoord
from astropy.table import Table

import astroplate
from astroplate import AstroplateWarning, InputError, UntrustedError
from tests.support.binaries import AIR, PULKOVO, SCALE, long_focus_plate
from tests.support.paths import ROOT
from tests.support.scores import coverage

TIME = "1985-01-10T20:00"
PRIMARY = SkyCoord(35.5 * u.deg, 20 * u.deg)  # three hours off the meridian
THETA, RHO = 125, 200
NOISE_MM = 0.002  # 0.04″


@pytest.fixture(scope="module")
def field():
    """Three exposures of a pair among 14 stars, simulated through astropy, with no noise."""
    rng = np.random.default_rng(5)
    around = PRIMARY.directional_offset_by(
        (137.5 * np.arange(14)) * u.deg, rng.uniform(100, 400, 14) * u.arcsec
    )
    stars = {f"s{k}": star for k, star in enumerate(around)}
    companion = PRIMARY.directional_offset_by(THETA * u.deg, RHO * u.arcsec)
    plate = long_focus_plate(rng, PRIMARY, {"B": companion} | stars, TIME, n=3)
    plate["role"] = ["reference" if name in stars else "" for name in plate["id"]]
    for axis in ("ra", "dec"):
        known = {name: getattr(star, axis).deg for name, star in stars.items()}
        plate[axis] = [known.get(name, np.nan) for name in plate["id"]]
    return plate


def frame(field, n_stars=14, n_exposures=3, trail=False):
    ids = ["A", "B", *(f"s{k}" for k in range(n_stars))]
    is_kept = np.isin(field["id"], ids) & np.isin(field["time"], field["time"][:n_exposures])
    return field[is_kept | (trail & (field["id"] == "trail"))]


def measure(plate, catalog=None, **settings):
    settings = {key.replace("__", "."): value for key, value in settings.items()}
    return astroplate.doubles_measure(plate, catalog=catalog, settings=PULKOVO | AIR | settings)


def miss(row):
    return abs(row["rho"] / RHO * np.exp(1j * np.radians(row["theta"] - THETA)) - 1)


@pytest.mark.parametrize("mirrored", [False, True])
def test_three_stars_give_the_scale_the_handedness_and_the_primary(field, mirrored):
    plate = frame(field, 3)
    plate["x"] *= -1 if mirrored else 1
    (row,) = measure(plate)
    assert miss(row) < 1e-6
    assert (row["ra"], row["dec"]) == pytest.approx((35.5, 20), abs=2e-6)


def test_a_given_scale_is_kept_and_the_stars_give_only_the_handedness(field):
    plate = frame(field, 4)
    plate["x"] *= -1
    (row,) = measure(plate, plate__scale=SCALE * 1.0002)
    assert (row["theta"], row["rho"]) == pytest.approx((THETA, RHO * 1.0002), abs=1e-3)


def test_one_exposure_with_a_given_scale_or_an_overstated_catalogue(field):
    plate = frame(field, n_exposures=1)
    with pytest.warns(AstroplateWarning, match="they are blank"):
        (row,) = measure(plate, plate__scale=SCALE, plate__mirrored=False)
    assert miss(row) < 1e-6
    plate = noisy(plate, np.random.default_rng(0), 0, False)
    plate["ra_error"] = plate["dec_error"] = 100.0
    assert measure(plate)[0]["rho_error"] == pytest.approx(np.sqrt(2) * NOISE_MM * SCALE, rel=0.3)


def test_the_nominal_scale_of_a_header_gives_way_to_the_stars(field, cli):
    frame(field, 4).write("ccd.csv")
    Path("ccd.csv").write_text("# scale: 20\n" + Path("ccd.csv").read_text())
    outcome = cli("doubles", "measure", "ccd.csv")
    assert float(outcome.rows[0]["rho"]) == pytest.approx(RHO, rel=3e-4)
    assert "scale of 20″ is taken as rough" in outcome.err
    assert "too small" not in outcome.err


def test_a_trail_gives_north_while_the_stars_give_the_scale(field):
    plate = frame(field, 4, trail=True)
    assert miss(measure(plate)[0]) < 1e-5
    plate["y"][-1] += 0.1
    (row,) = measure(plate)
    assert row["rho"] == pytest.approx(RHO, rel=2e-6)
    assert abs(row["theta"] - THETA) > 0.02


def test_oblong_pixels_and_a_misidentified_star(field):
    plate = frame(field)
    plate["x"] *= 1.004
    plate["ra"][plate["id"] == "s3"] += 0.02
    assert miss(measure(plate)[0]) < 1e-6


def noisy(plate, rng, catalogue_mas, is_stated):
    plate = plate.copy()
    for axis in "xy":
        plate[axis] += rng.normal(0, NOISE_MM, len(plate))
    which = np.unique(plate["id"], return_inverse=True)[1]
    for axis, cos_dec in (("ra", np.cos(np.radians(20))), ("dec", 1)):
        plate[axis] += rng.normal(0, catalogue_mas / 3.6e6 / cos_dec, which.max() + 1)[which]
        if is_stated:
            plate[f"{axis}_error"] = catalogue_mas
    return plate


@pytest.mark.long
@pytest.mark.parametrize(
    ("n_stars", "n_exposures", "catalogue_mas", "is_stated"),
    [(4, 3, 300, True), (10, 3, 300, False), (12, 1, 0, False)],
)
def test_the_errors_cover(field, n_stars, n_exposures, catalogue_mas, is_stated):
    """With a catalogue of 300 mas, the stars cause nearly all the error of θ and ρ."""
    rng, plate, misses = np.random.default_rng(1), frame(field, n_stars, n_exposures), []
    plate["exposure"], plate["time"] = np.unique(plate["time"], return_inverse=True)[1], TIME
    for _ in range(120):
        (row,) = measure(noisy(plate, rng, catalogue_mas, is_stated))
        truth = (("theta", THETA), ("rho", RHO))
        misses.append([(row[name] - true) / row[f"{name}_error"] for name, true in truth])
    print(coverage(np.array(misses)))
    assert coverage(np.array(misses)) == pytest.approx((68, 95), abs=7)


def test_the_error_of_the_scale_is_that_of_the_stars_over_their_spread(field):
    plate = frame(field, 3)
    plate["ra_error"] = plate["dec_error"] = 300.0
    stars = (SCALE * (plate["x"] + 1j * plate["y"]))[6::3]
    expected = 0.3 / np.sqrt(np.sum(np.abs(stars - stars.mean()) ** 2))
    (row,) = measure(plate)
    assert row["rho_error"] / RHO == pytest.approx(expected, rel=0.01)
    assert np.radians(row["theta_error"]) == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize("by", ["id", "pattern"])
def test_stars_from_a_catalogue_that_also_holds_the_pair(field, by):
    plate = frame(field)
    catalog = plate[6::3]["id", "ra", "dec"]
    stale = PRIMARY.directional_offset_by(THETA * u.deg, (RHO + 0.3) * u.arcsec)
    catalog.add_row(("B", stale.ra.deg, stale.dec.deg))
    catalog["ref_epoch"] = 1985.0
    catalog["pmra"] = catalog["pmdec"] = 0.0
    catalog.remove_row(0)  # This star is then unknown, but it is no companion.
    if by == "pattern":
        catalog.remove_column("id")
    (row,) = measure(plate["id", "x", "y", "time"], catalog, fit__clip="off")
    assert row["name"] == "A-B"
    assert miss(row) < 1e-6


def test_a_catalogue_with_no_companion_marked(field):
    plate = frame(field, 5)
    plate = plate[plate["id"] != "B"]
    catalog = plate[3::3]["id", "ra", "dec"]
    plate = plate["id", "x", "y", "time"]
    with pytest.raises(InputError, match="role companion"):
        measure(plate, catalog)
    plate["role"] = np.where(plate["id"] == "s2", "companion", "")
    assert list(measure(plate, catalog)["name"]) == ["A-s2"]


def test_too_few_stars_or_stars_that_do_not_fit(field):
    with pytest.raises(InputError, match="three known stars, and there are 2"):
        measure(frame(field, 2))
    with pytest.warns(AstroplateWarning, match="two stars give the scale"):
        assert miss(measure(frame(field, 2), plate__mirrored=False)[0]) < 1e-6
    with pytest.warns(AstroplateWarning, match="plate.mirrored is wrong"):
        assert miss(measure(frame(field, 4), plate__mirrored=True)[0]) < 1e-6
    wrong = frame(field, 3)
    wrong["ra"][-3:] += 0.05
    with pytest.raises(UntrustedError, match="do not show the handedness"):
        measure(wrong)
    with pytest.raises(UntrustedError, match="give no scale"):
        measure(wrong, plate__mirrored=False)


def test_stars_on_one_line_do_not_show_the_handedness():
    along = np.array([0, 30, -200, 100, 250.0])
    plate = Table({"id": list("ABPQR"), "x": [0, 20, 0, 0, 0.0], "y": along})
    plate["role"] = ["", "", *["reference"] * 3]
    plate["ra"] = np.array([np.nan, np.nan, 35.5, 35.5, 35.5])
    plate["dec"] = plate["ra"] - 15.5 + along / 3600
    with pytest.raises(UntrustedError, match="near one line"):
        measure(plate, plate__time=TIME)


def test_a_measure_that_repeats_its_own_position_is_flagged(field):
    plate = frame(field, 3)
    plate.remove_column("role")
    with pytest.warns(AstroplateWarning, match="partly repeat"):
        assert len(measure(plate)) == 4


def test_the_shared_case(cli):
    path = ROOT.parent / "shared/cases/doubles/measure-scale-from-stars/ccd.csv"
    if not path.exists():
        pytest.skip("the cases are read from ../shared/cases")
    (row,) = cli("doubles", "measure", path).rows
    assert (float(row["theta"]), float(row["rho"])) == pytest.approx((54.1, 34.6), abs=0.05)
