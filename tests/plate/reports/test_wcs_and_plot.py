import re
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from astropy.wcs import WCS
from matplotlib.image import imread

from tests.support import simulation as sim
from tests.support.plates import plate_of_1905


def read_back(cli, plate, *options):
    """The header, and how far astropy puts each row from our table."""
    plate.write("plate.csv")
    outcome = cli("reduce", "plate.csv", "--wcs", "wcs.fits", "-o", "out.csv", *options)
    assert outcome.code == 0, outcome.err
    result, header = Table.read("out.csv"), fits.getheader("wcs.fits")
    with sim.old_dates():
        places = WCS(header).all_pix2world(np.column_stack([result["x"], result["y"]]), 1)
    return header, sim.miss_arcsec(result, places), outcome.err


def test_pixels_count_from_one(cli):
    header, _, _ = read_back(cli, sim.grid_plate((150, 40))[0], "--model", "six")
    with sim.old_dates():
        assert WCS(header).all_pix2world([[501, 501]], 1)[0] == pytest.approx([150, 40], abs=1e-8)


def test_the_meaning_of_a_cubic_term(cli):
    xy = sim.scatter(np.random.default_rng(0), 60, 8000)
    xy[0] = 7200, 0
    standard = xy / 3600
    standard[:, 0] += 0.001 * standard[:, 0] ** 3
    truth = sim.camera((150, 0), 3600, mirrored=True).all_pix2world(standard, 1)
    options = ("--model", "poly3", "--set", "plate.tangent_point=150 0")
    header, _, _ = read_back(cli, sim.table_of(xy, truth), *options)
    assert (header["CTYPE1"], header["CTYPE2"]) == ("RA---TPV", "DEC--TPV")
    assert header["PV1_7"] * (3600 * header["CD1_1"]) ** 3 == pytest.approx(0.001, rel=1e-3)
    with sim.old_dates():
        assert WCS(header).all_pix2world([[7200, 0]], 1)[0, 0] == pytest.approx(
            152.0071785, abs=1e-7
        )


@pytest.mark.parametrize(
    "model", ["four", "eight", "projective", "tilt-distortion", "poly4", "poly7"]
)
@pytest.mark.parametrize("centre", [(0, -30), (77, 90)])
def test_astropy_reads_the_header_to_a_milliarcsecond(cli, model, centre):
    wcs = sim.camera(centre, 18, 70, mirrored=True)
    plate, _ = sim.noisy_plate(
        np.random.default_rng(1), 150, wcs=wcs, warp=lambda xy: xy + 1e-9 * xy**3
    )
    _, miss, told = read_back(cli, plate, "--model", model)
    assert miss.max() < 1e-4
    assert "agrees with the solution to 1 mas" in told


def test_the_header_takes_in_refraction_the_projection_and_the_frame(cli):
    plate, time, _, _ = plate_of_1905(sim.PULKOVO, lambda _: sim.SkyCoord(150, 0, unit="deg"))
    settings = [
        "site.longitude=30.3274",
        "site.latitude=59.7719",
        "projection=equidistant",
        "output.frame=fk4",
    ]
    options = [word for setting in settings for word in ("--set", setting)]
    header, miss, _ = read_back(cli, plate, "--model", "poly3", "--time", time, *options)
    assert miss.max() < 1e-4
    assert (header["RADESYS"], header["EQUINOX"]) == ("FK4", 1950)


def test_what_the_header_cannot_hold_is_reported(cli):
    rng = np.random.default_rng(2)
    plate, _ = sim.noisy_plate(rng, 100, mag=rng.uniform(8, 12, 104))
    plate["x"] += 0.1 * plate["mag"]
    header, miss, told = read_back(cli, plate)
    reported = re.search(r"cannot hold the magnitude equation\..* (\d+) mas at worst", told)
    assert int(reported[1]) == pytest.approx(1000 * miss.max(), abs=1)
    assert "magnitude equation" in " ".join(header["COMMENT"])


@pytest.mark.parametrize(("centre", "n_stars"), [((0, 0), 3), ((30, 89.8), 50)])
def test_the_page_is_drawn(cli, centre, n_stars):
    sim.noisy_plate(np.random.default_rng(3), n_stars, wcs=sim.camera(centre))[0].write("$p$.csv")
    for name in ("page.png", "page.pdf", "page.svg"):
        assert cli("reduce", "$p$.csv", "--model", "six", "--plot", name).code == 0
    assert imread("page.png").std() > 0.05
    assert Path("page.pdf").read_bytes().startswith(b"%PDF")
    for label in (
        "Residuals",
        "Reduction error",
        "magnitude",
        "00h",
        "89°" if centre[1] else "00°",
    ):
        assert label in Path("page.svg").read_text()
