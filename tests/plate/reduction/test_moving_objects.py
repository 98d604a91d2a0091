"""Pointings, several exposures and satellites."""

import numpy as np
import pytest
from astropy.table import vstack
from scipy.integrate import quad

import astroplate
from astroplate import AstroplateWarning, InputError, UntrustedError
from astroplate.notation.times import parse_time
from astroplate.sky.apparent import Air, Observer
from astroplate.sky.clock import read_clock
from astroplate.sky.sphere import to_direction
from astroplate.units import ARCSEC
from tests.support import satellites
from tests.support import simulation as sim
from tests.support.paths import ROOT, SAMPLES

DUMA = ROOT / "configs/geostationary.yaml"
ADES = ROOT / "configs/ades.yaml"
PLEIADES = SAMPLES / "simulated_pleiades_1905.csv"


def true_places(sightings, kind="topocentric"):
    return np.array([getattr(sighting, kind) for sighting in sightings])


def test_the_sample_satellite_comes_back_within_its_error():
    result = astroplate.reduce(SAMPLES / "simulated_satellite_1984.csv", config=DUMA)
    found = result[result["role"] == "target"]
    truth = true_places(satellites.duma_plate(np.random.default_rng(0))[1])
    assert len(result) == 26
    assert np.abs(sim.offsets_arcsec(found, truth) / sim.errors_arcsec(found)).max() < 2.5
    assert sim.errors_arcsec(found) == pytest.approx(0.27, abs=0.1)
    assert np.all(found["sigma2"] < found["sigma1"])
    assert list(found["sigma0"]) == pytest.approx([360, 360], abs=130)
    assert list(found["flags"]) == ["satellite"] * 2
    assert np.diff(found["ref_epoch"])[0] * 365.25 * 86400 == pytest.approx(204.354, abs=0.001)


def test_a_satellite_with_no_noise_against_skyfield():
    plate, sightings = satellites.duma_plate(np.random.default_rng(1), noise=1e-4)
    found = astroplate.reduce(plate, config=DUMA)[[12, 25]]
    # The simulation has no parallactic refraction, which is 0.03″ here.
    assert sim.miss_arcsec(found, true_places(sightings)).max() < 0.05
    geocentric = {"ra": found["ra_geocentric"], "dec": found["dec_geocentric"]}
    assert sim.miss_arcsec(geocentric, true_places(sightings, "geocentric")).max() < 0.05
    assert list(found["distance_geocentric"]) == pytest.approx([42164] * 2, abs=10)

    del plate["distance"]
    assert (
        sim.miss_arcsec(
            astroplate.reduce(plate, config=DUMA)[[12, 25]], true_places(sightings)
        ).max()
        < 0.0003
    )
    del plate["kind"]
    assert (
        sim.miss_arcsec(
            astroplate.reduce(plate, config=DUMA)[[12, 25]], true_places(sightings)
        ).min()
        > 15
    )


@pytest.mark.parametrize("zenith_deg", [20, 45, 70])
def test_parallactic_refraction_against_a_traced_ray(zenith_deg):
    observer = Observer.at(
        read_clock(parse_time("1990-01-01T00:00")), 0, 1, 0, Air(1013, 0, 0, 0.55)
    )
    sky = to_direction(np.radians(100), np.radians(np.linspace(-20, 57, 5000)))
    star = sky[[np.argmin(np.abs(observer.zenith_distance_rad(sky) - np.radians(zenith_deg)))]]
    z = observer.zenith_distance_rad(star)[0]

    # In an exponential atmosphere, n r sin z holds along the ray.
    radius, height, excess = 6378.0, 8.0, 2.93e-4
    invariant = (1 + excess) * radius * np.sin(z)

    def bending(h):
        n = 1 + excess * np.exp(-h / height)
        return (n - 1) / height / n * np.tan(np.arcsin(invariant / n / (radius + h)))

    expected = (invariant - radius * np.sin(z + quad(bending, 0, 150, epsabs=1e-14)[0])) / 1000
    raised = z - observer.zenith_distance_rad(observer.nearer(star, np.array([1000.0])))[0]
    assert raised / ARCSEC == pytest.approx(expected / ARCSEC, rel=0.05)


def test_a_satellite_needs_its_time():
    plate, _ = sim.grid_plate((150, 40))
    with pytest.raises(InputError, match="satellite needs its time of day"):
        astroplate.reduce(plate, time=1984.7, settings={"plate.targets": "satellite"})


def test_pointings_are_averaged_only_when_asked():
    rng = np.random.default_rng(2)
    plate, truth = sim.noisy_plate(rng, 100, sim.scatter(rng, 600), sigma=0)
    repeated = vstack([plate] * 4)
    for axis in "xy":
        repeated[axis] += rng.normal(0, np.where(np.isnan(repeated["ra"]), 0.2, 0.1))
    repeated["ra"][700:] = repeated["dec"][700:] = np.nan  # given on the first pointing only
    with pytest.raises(InputError, match=r"row 701: the id 's0' is used twice.*plate\.pointings"):
        astroplate.reduce(repeated)
    result = astroplate.reduce(repeated, model="six", settings={"plate.pointings": "average"})
    assert (list(result["id"]), set(result["n_pointings"])) == (list(plate["id"]), {4})
    assert result["x"][0] == pytest.approx(repeated["x"][::700].mean())
    for rows in (slice(100), slice(100, None)):
        pointings = np.array([repeated["x"], repeated["y"]]).reshape(2, 4, 700)[..., rows]
        assert np.mean(result["x_error"][rows] ** 2) == pytest.approx(
            pointings.var(axis=1, ddof=1).mean() / 4
        )
    assert np.std(
        (sim.offsets_arcsec(result, truth) / sim.errors_arcsec(result))[100:]
    ) == pytest.approx(1, abs=0.08)


def test_one_object_at_several_times_among_one_set_of_stars():
    plate, truth = sim.noisy_plate(np.random.default_rng(3), 10, sim.corners(100)[:3])
    plate["id"][10:], plate["time"] = "A", [""] * 10 + ["23:50", "00:10:00", "1975-01-19T00:30"]
    result = astroplate.reduce(plate, time="1975-01-19T00:00")
    minutes = (result["ref_epoch"] - result["ref_epoch"][0]) * 365.25 * 1440
    assert list(minutes[10:]) == pytest.approx([-10, 10, 30], abs=1e-3)
    assert sim.miss_arcsec(result, truth).max() < 0.6


def test_exposures_are_reduced_apart_and_keep_their_order(cli):
    plate, _ = satellites.duma_plate(np.random.default_rng(4))
    plate = plate[::4][np.random.default_rng(0).permutation(26)]
    plate.write("plate.csv")
    rows = cli("reduce", "plate.csv", "--model", "projective").rows
    assert [row["id"] for row in rows] == list(plate["id"])
    assert max(abs(float(row["ra_residual"] or 0)) for row in rows) < 1000
    cli("reduce", "plate.csv", "--wcs", "w.fits").refused(2, "--wcs is for one exposure")
    plate["time"][plate["kind"] == "satellite"] = "1984-09-20T23:00", "1984-09-20T23:01"
    with pytest.raises(InputError, match="is not the time of any of the plate's 2 exposures"):
        astroplate.reduce(plate)


def test_an_exposure_with_two_stars_is_not_merged_into_another():
    plate, _ = sim.noisy_plate(np.random.default_rng(5), 12)
    plate["time"] = ["2020-03-01T22:00"] * 10 + ["2020-03-01T22:10"] * 6
    with pytest.raises(UntrustedError, match="2020-03-01T22:10:00 has 2 reference stars"):
        astroplate.reduce(plate)


def test_a_bare_date_on_a_row_is_not_midnight(cli):
    plate, _ = sim.noisy_plate(np.random.default_rng(6), 12)
    plate["time"] = [""] * 15 + ["2020-03-01"]
    plate.write("plate.csv")
    outcome = cli("reduce", "plate.csv", "-c", ADES, "-o", "r.psv", "--time", "2020-03-01T22:05")
    outcome.refused(2, "time of day")


def test_a_slip_among_the_pointings():
    rng = np.random.default_rng(7)
    plate, truth = sim.noisy_plate(rng, 12, sigma=0)
    plate, settings = vstack([plate] * 4), {"plate.pointings": "average"}
    for axis in "xy":
        plate[axis] += rng.normal(0, 0.05, 64)
    plate["x"][15] += 10
    with pytest.warns(AstroplateWarning, match="left out 1 pointing .* 's15' in the table, row 16"):
        result = astroplate.reduce(plate, settings=settings)
    assert (result["n_pointings"][15], result["ra_error"].max() < 300) == (3, True)
    assert sim.miss_arcsec(result, truth).max() < 0.4
    plate["x"][31] += 10
    with pytest.raises(InputError, match="'s15' has pointings far apart"):
        astroplate.reduce(plate, settings=settings)


def test_the_error_of_a_distance_is_in_its_unit():
    plate, _ = satellites.duma_plate(np.random.default_rng(8))
    plate["distance_error"] = 100.0
    in_km = astroplate.reduce(plate, config=DUMA)["dec_geocentric_error"][12]
    plate["distance [m]"], plate["distance_error"] = plate["distance"] * 1000, 1e5
    del plate["distance"]
    assert astroplate.reduce(plate, config=DUMA)["dec_geocentric_error"][12] == pytest.approx(in_km)


def test_a_misspelt_satellite_is_queried():
    plate, _ = sim.noisy_plate(np.random.default_rng(9), 12, kind=[""] * 14 + ["Saturn", "sat"])
    with pytest.warns(AstroplateWarning, match="^'sat' is not taken for an Earth satellite"):
        astroplate.reduce(plate)


def test_a_satellite_gets_its_time_to_the_millisecond():
    plate, _ = sim.noisy_plate(np.random.default_rng(1), 20)
    when, settings = "1984-09-20T21:14:07.251", {"plate.targets": "satellite"}
    result = sim.reduce_quietly(plate, model="six", time=when, settings=settings)
    assert list(result["time"][result["role"] == "target"]) == [when] * 4
    assert "time" not in sim.reduce_quietly(plate, model="six", time=when).colnames
