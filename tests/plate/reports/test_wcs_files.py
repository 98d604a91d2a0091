"""The origin, size, date and conventions of a WCS header, and the programs that read it."""

import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from astropy.wcs import WCS

from tests.support import simulation as sim

SIP = ("--set", "output.wcs=sip")
SIZE = (400, 300)


def needs(program):
    return pytest.mark.skipif(not shutil.which(program), reason=f"{program} is not installed")


def run(*command):
    words = list(map(str, command))
    return subprocess.run(words, capture_output=True, text=True, check=True).stdout


def distorted(centre=(150, 20), cubic=2e-7):
    """An exact list of 48 stars on an image of `SIZE`, and their true RA and Dec."""
    grid = np.meshgrid(np.linspace(20, 380, 8), np.linspace(20, 280, 6))
    xy = np.stack(grid, axis=-1).reshape(-1, 2) + np.random.default_rng(0).uniform(-5, 5, (48, 2))
    offset = xy - (170, 160)
    offset *= 1 + cubic * (offset**2).sum(axis=1, keepdims=True)
    truth = sim.camera(centre, 2, 25).all_pix2world(offset, 1)
    return sim.table_of(xy, truth), xy, truth


def written(cli, plate, name, *options):
    """Reduce a list with a cubic model, and return the header and the messages."""
    if isinstance(plate, Table):
        plate.write("plate.csv", overwrite=True)
        plate = "plate.csv"
    outcome = cli("reduce", plate, "--model", "poly3", "--wcs", name, "-o", "out.csv", *options)
    assert outcome.code == 0, outcome.err
    if name.endswith(".head"):
        return fits.Header.fromtextfile(name), outcome.err
    with fits.open(name) as hdus:
        hdus.verify("exception")
        return hdus[0].header.copy(), outcome.err


def wcs_of(header):
    """astropy's reading of a header. Any correction that astropy makes is an error here."""
    header = header.copy()
    header["NAXIS"] = 2
    return WCS(header)


def miss_mas(found, truth):
    found = np.array(found, dtype=float)
    return 1000 * sim.miss_arcsec({"ra": found[:, 0], "dec": found[:, 1]}, truth).max()


@pytest.mark.parametrize(("name", "options"), [("w.fits", ()), ("w.fits", SIP), ("w.head", ())])
@pytest.mark.parametrize("is_photutils", [True, False])
def test_a_list_that_counts_from_zero(cli, name, options, is_photutils):
    plate, xy, truth = distorted()
    plate["x"] -= 1
    plate["y"] -= 1
    if is_photutils:
        plate.rename_columns(["x", "y"], ["xcentroid", "ycentroid"])
    else:
        options = (*options, "--set", "plate.pixel_origin=0")
    header, told = written(cli, plate, name, *options)
    assert miss_mas(wcs_of(header).all_pix2world(xy, 1), truth) < 0.1
    assert "counts pixels from 0" in told


@pytest.mark.parametrize("centre", [(0, -30), (77, 90)])
def test_sip_holds_the_solution_in_both_directions(cli, centre):
    plate, xy, truth = distorted(centre)
    header, told = written(cli, plate, "w.fits", *SIP)
    assert (header["CTYPE1"], header["CTYPE2"]) == ("RA---TAN-SIP", "DEC--TAN-SIP")
    assert not {"A_0_0", "A_1_0", "B_0_1", "PV1_1"} & set(header)
    wcs = wcs_of(header)
    assert miss_mas(wcs.all_pix2world(xy, 1), truth) < 0.1
    back = wcs.sip_foc2pix(wcs.wcs_world2pix(truth, 1) - wcs.wcs.crpix, 1)
    assert np.abs(back - xy).max() * 2000 < 1
    assert "agrees with the solution to 1 mas" in told


def test_the_error_of_the_inverse_sip_terms_is_reported(cli):
    plate, xy, truth = distorted(cubic=6e-6)
    header, told = written(cli, plate, "w.fits", *SIP)
    wcs = wcs_of(header)
    back = wcs.sip_foc2pix(wcs.wcs_world2pix(truth, 1) - wcs.wcs.crpix, 1)
    worst_mas = np.hypot(*(back - xy).T).max() * 2000
    reported = int(re.search(r"inverse SIP terms add an error of up to (\d+) mas", told)[1])
    assert 3 < worst_mas < reported < 5 * worst_mas


def test_sip_with_the_tangent_point_off_the_plate(cli):
    plate, xy, _ = distorted()
    header, _ = written(cli, plate, "w.fits", *SIP, "--set", "plate.tangent_point=150.3 20.2")
    result = Table.read("out.csv")
    assert miss_mas(wcs_of(header).all_pix2world(xy, 1), np.c_[result["ra"], result["dec"]]) < 0.1


def ldac(plate, **cards):
    text = [str(fits.Card(key.replace("_", "-"), value)) for key, value in cards.items()]
    column = fits.Column("Field Header Card", f"{80 * len(text)}A", array=["".join(text)])
    head = fits.BinTableHDU.from_columns([column], name="LDAC_IMHEAD")
    objects = fits.BinTableHDU(plate, name="LDAC_OBJECTS")
    fits.HDUList([fits.PrimaryHDU(), head, objects]).writeto("list.fits", overwrite=True)
    return "list.fits"


def test_where_the_size_comes_from(cli):
    def size(plate, *options):
        header, told = written(cli, plate, "w.fits", *options)
        return header["IMAGEW"], header["IMAGEH"], "extent of the list" in told

    plate, xy, _ = distorted()
    extent = (*np.round(xy.max(axis=0)), True)
    assert size(plate) == extent
    assert size(ldac(plate, NAXIS1=400, NAXIS2=300)) == (400, 300, False)
    assert size("list.fits", "--set", "plate.image_size=512x320") == (512, 320, False)
    assert size(ldac(plate, NAXIS1=200, NAXIS2=150)) == extent
    Path("lines.csv").write_text("# IMAGEW: 410\n# IMAGEH: 310\n" + Path("plate.csv").read_text())
    assert size("lines.csv") == (410, 310, False)
    outcome = cli("reduce", "plate.csv", "--wcs", "w.fits", "--set", "plate.image_size=300 400")
    outcome.refused(2, "plate.image_size", "width and then the height")


def test_the_size_of_a_fits_table_is_not_the_size_of_the_image(cli):
    plate, _, _ = distorted()
    plate["x"] /= 20
    plate["y"] /= 20
    plate.write("list.fits")
    header, _ = written(cli, "list.fits", "w.fits")
    assert (header["IMAGEW"], header["IMAGEH"]) == (19, 14)


def test_the_middle_of_the_exposure_is_not_called_its_start(cli):
    plate, _, _ = distorted()
    source = ldac(plate, DATE_OBS="2020-03-01T23:55:00", EXPTIME=600.0)
    header, _ = written(cli, source, "w.fits")
    times = wcs_of(header).wcs
    assert (times.dateobs, times.dateavg) == ("2020-03-01T23:55:00", "2020-03-02T00:00:00")
    assert [times.mjdobs, times.mjdavg] == pytest.approx([58910 - 300 / 86400, 58910], abs=1e-8)
    assert times.timesys == "UTC"

    header, _ = written(cli, source, "w.fits", "--time", "1910-04-01T21:00")
    assert header["DATE-OBS"] == header["DATE-AVG"] == "1910-04-01T21:00:00"
    assert header.comments["DATE-OBS"] == "middle of the exposure, not its start"
    assert wcs_of(header).wcs.timesys == "UT1"

    header, _ = written(cli, source, "w.head")
    assert header["DATE-AVG"] == "2020-03-02T00:00:00"
    assert not {"DATE-OBS", "MJD-OBS", "NAXIS", "SIMPLE"} & set(header)


@pytest.mark.parametrize(("time", "day"), [("1975-01-18", "1975-01-18"), ("2000.0", "2000-01-01")])
def test_no_time_of_day_is_invented(cli, time, day):
    header, _ = written(cli, distorted()[0], "w.fits", "--time", time)
    assert wcs_of(header).wcs.dateobs == day
    assert "DATE-AVG" not in header


def test_a_head_file_cancels_an_earlier_solution(cli):
    plate, xy, truth = distorted()
    head, told = written(cli, plate, "w.head", *SIP)
    assert "SWarp ignores SIP" in told
    image = fits.Header({"PV1_17": 50.0, "PV2_3": 0.01, "EQUINOX": 1950.0})
    image.update(head)
    assert (image["CTYPE1"], image["EQUINOX"]) == ("RA---TPV", 2000)
    assert miss_mas(wcs_of(image).all_pix2world(xy, 1), truth) < 0.1


def test_a_batch_writes_both_kinds_of_file(cli):
    plate, xy, truth = distorted()
    plate.write("a.csv")
    command = ("reduce", "a.csv", "--model", "poly3", "--out-dir", "out", *SIP, "--force")
    for _ in range(2):  # The second run must recognise the files as its own.
        assert cli(*command, "--also", "head", "--also", "wcs").code == 0
    headers = fits.Header.fromtextfile("out/a.head"), fits.getheader("out/a.wcs")
    assert [header["CTYPE1"] for header in headers] == ["RA---TPV", "RA---TAN-SIP"]
    for header in headers:
        assert miss_mas(wcs_of(header).all_pix2world(xy, 1), truth) < 0.1


@needs("xy2sky")
@needs("wcs-xy2rd")
@pytest.mark.parametrize("options", [(), SIP])
def test_wcstools_and_astrometry_net_read_the_header(cli, options):
    plate, xy, truth = distorted()
    written(cli, plate, "w.fits", "--time", "1975-01-18T22:10", *options)
    lines = run("xy2sky", "-d", "-n", 9, "w.fits", *xy.ravel()).splitlines()
    assert miss_mas([line.split()[:2] for line in lines], truth) < 0.1
    line = run("wcs-xy2rd", "-w", "w.fits", "-x", xy[0, 0], "-y", xy[0, 1])
    assert miss_mas([re.findall(r"[\d.]+", line)[-2:]], truth[:1]) < 0.1


@needs("SWarp")
def test_swarp_puts_the_stars_where_they_belong(cli):
    plate, xy, truth = distorted()
    rows, columns = np.indices(SIZE[::-1]) + 1
    image = sum(np.exp(-((columns - x) ** 2 + (rows - y) ** 2) / 8) for x, y in xy)
    earlier = sim.camera((10, 10), 5).to_header()
    earlier.update({"PV1_17": 500.0, "RADESYS": "FK4", "EQUINOX": 1950.0})
    fits.writeto("scan.fits", image.astype("f4"), earlier)
    written(cli, plate, "scan.head")
    run("SWarp", "scan.fits", "-SUBTRACT_BACK", "N", "-NTHREADS", 1)

    resampled, header = fits.getdata("coadd.fits", header=True)
    with sim.old_dates():
        expected = WCS(header).all_world2pix(truth, 0)
    rows, columns = np.indices(resampled.shape)
    misses = []
    for x, y in expected:
        star = resampled * (np.hypot(columns - x, rows - y) < 10)
        misses.append(
            np.hypot((star * (columns - x)).sum(), (star * (rows - y)).sum()) / star.sum()
        )
    assert np.max(misses) < 0.02
