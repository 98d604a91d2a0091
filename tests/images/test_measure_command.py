"""The command `measure`, and images as the input of the other commands."""

import subprocess
import sys

import numpy as np
import PIL.Image
import pytest
import tifffile
from astropy.io import fits
from astropy.table import Table
from astropy.wcs import WCS
from scipy.spatial import KDTree

import astroplate
from astroplate.images import measuring
from astroplate.images.binning import Binner
from astroplate.images.image import Image
from tests.support import scans
from tests.support.paths import ROOT

SHAPE, CENTRE = (300, 360), (130.1, 19.7)
CARDS = {
    "DATE-OBS": "1990-01-20T22:00:00",
    "EXPOSURE": (10.0, "in minutes"),
    "SITELAT": 43.65,
    "SITELONG": "41:26:24 E",
    "OBJCTRA": "08 40 20",
    "OBJCTDEC": "+19 40 00",
    "PIXSCALE": 15.0,
    "MODEL": "A camera",  # It must not become the setting of that name.
}
OLDER_WCS = {
    **{"CTYPE1": "RA---TAN-SIP", "CTYPE2": "DEC--TAN-SIP", "CRVAL1": 130.1, "CRVAL2": 19.7},
    **{"CDELT1": -0.004, "CDELT2": 0.004, "CROTA2": 12.0, "PC1_1": 0.9, "PV1_37": 0.1},
    **{"A_ORDER": 2, "A_2_0": 1e-3, "B_ORDER": 2, "BP_0_2": 1e-3, "EQUINOX": 2000.0},
    **{"CTYPE1A": "RA---TAN", "CRVAL1A": 5.0, "CD1_1B": 1.0, "WCSNAMEA": "old"},
    **{"PLTRAH": 8, "PLTDECSN": "+", "PPO3": 1.0, "AMDX1": 67.0, "AMDY13": 0.0, "CNPIX1": 1},
    **{"WAT1_001": "wtype=tnx"},
}
QUICK = ("--model", "six", "--centre", "130.1 +19.7", "--scale", "15")


@pytest.fixture(scope="module")
def scan():
    stars = scans.tycho2_stars(CENTRE, 1990.05, 15.0, SHAPE, rotation=20, limit_mag=14.5)
    return scans.ccd_frame(1, SHAPE, stars=stars, n_stars=20)


@pytest.fixture
def frame(scan, tmp_path):
    hdu = fits.PrimaryHDU(scan.pixels)
    hdu.header.update(CARDS)
    hdu.writeto(tmp_path / "frame.fits")
    return tmp_path / "frame.fits"


def test_the_first_stored_pixel_is_1_1_in_every_format(cli, scan, frame):
    tifffile.imwrite("frame.tif", scan.pixels)
    PIL.Image.fromarray(scan.pixels).save("frame.png")
    listed = astroplate.measure(scan.pixels)
    assert " ".join(listed.colnames[:10]) == "id x y x_error y_error flux a b angle flags"
    assert np.median(KDTree(scan.xy).query(np.column_stack([listed["x"], listed["y"]]))[0]) < 0.15
    for name in ("frame.tif", "frame.png"):
        rows = cli("measure", name).rows
        assert [(float(r["x"]), float(r["y"])) for r in rows] == list(listed.iterrows("x", "y"))
    assert (astroplate.measure(frame)["y"] == listed["y"]).all()


def test_a_written_list_reduces_as_the_image_does(cli, frame):
    def positions(plate):
        names = ("id", "ra", "dec", "ra_error", "flags")
        return [[row[n] for n in names] for row in cli("reduce", plate, "--model", "six").rows]

    def circumstances(plate):
        items = ("plate time", "site longitude", "site latitude", "centre", "plate.scale")
        return [row["value"] for row in cli("inspect", plate).rows if row["item"] in items]

    direct, header = positions(frame), circumstances(frame)
    assert header[:3] == ["1990-01-20T22:05:00", "+41.44000", "+43.65000"] and len(header) == 5
    for name in ("list.csv", "list.fits", "list.ecsv", "list.vot"):
        assert cli("measure", frame, "-o", name).code == 0
        assert circumstances(name) == header
        assert positions(name) == direct


@pytest.mark.long
def test_images_serve_for_proper_motions_and_calibration(cli, scan, frame):
    fits.writeto("later.fits", scan.pixels[:, ::-1], fits.Header({"DATE-OBS": "1991-01-20"}))
    rows = cli("propmotion", frame, "later.fits", *QUICK).rows
    assert sum(row["n_plates"] == "2" for row in rows) > 50
    camera = cli("calibrate", frame)
    assert camera.code == 0 and "frame.fits" in camera.out


def test_inspect_does_not_measure(cli, frame, monkeypatch):
    monkeypatch.delattr(measuring, "measure_image")
    assert {row["item"]: row["value"] for row in cli("inspect", frame).rows}["size"] == "360 × 300"


def test_a_fits_file_with_a_source_list_stays_a_list(cli, scan):
    for name, headings in (("list.fits", ("x", "y")), ("map.fits", ("xi_corr", "eta_corr"))):
        table = fits.table_to_hdu(Table(scan.xy[:30], names=headings))
        fits.HDUList([fits.PrimaryHDU(scan.pixels), table]).writeto(name)
    as_list = cli("reduce", "list.fits", *QUICK)
    assert len(as_list.rows) == 30 and "astroplate measure" in as_list.err
    assert len(cli("measure", "list.fits").rows) > 50
    assert len(cli("reduce", "map.fits", *QUICK).rows) > 50
    assert cli("inspect", "map.fits").rows[0]["value"] == "FITS image"


def test_bad_input_to_measure(cli, tmp_path):
    cli("measure", "absent.tif").refused(2, "no such file")
    cli("measure", ROOT / "sample_plates/praesepe_1910.csv").refused(2, "is not a FITS, TIFF")
    cli("measure", tmp_path).refused(2, "is not a file")
    tifffile.imwrite("empty.tif", np.full((64, 64), 7, np.uint8))
    cli("measure", "empty.tif").refused(2, "empty.tif")
    tifffile.imwrite("sky.tif", np.random.default_rng(1).normal(99, 5, (64, 64)).astype("u1"))
    cli("measure", "sky.tif", "--set", "measure.threshold=20").refused(1, "no object was found")


def test_only_an_image_records_the_settings_for_measuring(cli, frame):
    cli("measure", frame, "-o", "list.csv")
    for plate, is_image in ((frame, True), ("list.csv", False)):
        assert cli("reduce", plate, "--model", "six", "-o", "out.ecsv").code == 0
        assert ("measure.centroid" in Table.read("out.ecsv").meta["SETTINGS"]) == is_image
    cli("reduce", "list.csv", "--write-image", "a.fits").refused(2, "needs an image")


def test_a_list_loads_no_image_library(tmp_path):
    code = (
        "import sys; from astroplate.cli.main import run\n"
        "assert run(['inspect', 'sample_plates/praesepe_1910.csv']) == 0\n"
        "assert not {'PIL', 'tifffile', 'scipy.ndimage'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], cwd=ROOT, check=True, capture_output=True)


@pytest.mark.filterwarnings("ignore::astropy.wcs.FITSFixedWarning")
@pytest.mark.parametrize("name", ["a.fits.gz", "a.fz", "a.tif"])
def test_the_written_image_has_only_the_new_wcs(cli, scan, name):
    header = fits.Header(OLDER_WCS | {"OBSERVER": "kept", "DATE-OBS": "1990-01-20"})
    if name == "a.tif":
        tifffile.imwrite(name, scan.pixels)
    else:
        kind = fits.CompImageHDU if name == "a.fz" else fits.PrimaryHDU
        kind(scan.pixels, header).writeto(name, checksum=True)
    rows = cli("reduce", name, *QUICK, "--write-image", "new.fits", "--wcs", "wcs.fits").rows

    with fits.open("new.fits", checksum=True) as hdus:
        hdus.verify("exception")
        new, alone = hdus[-1].header, fits.getheader("wcs.fits")
        np.testing.assert_array_equal(hdus[-1].data, scan.pixels)
    assert all(new.get(key) == alone.get(key) for key in OLDER_WCS)
    assert new.get("OBSERVER") == (None if name == "a.tif" else "kept")
    x, y, ra, dec = np.array([[float(r[n]) for n in ("x", "y", "ra", "dec")] for r in rows]).T
    np.testing.assert_allclose(WCS(new).all_pix2world(x, y, 1), [ra, dec], atol=1e-6, rtol=0)


def test_the_plots_show_the_image(cli, frame):
    assert cli("measure", frame, "--plot", "a.svg").code == 0
    assert cli("reduce", frame, "--model", "six", "--plot", "b.svg").code == 0
    for name in ("a.svg", "b.svg"):
        assert "<image" in (frame.parent / name).read_text()


def test_binning_crosses_the_borders_of_strips(scan):
    means = scan.pixels[:294, :357].reshape(42, 7, 51, 7).mean(axis=(1, 3))
    small = Binner(Image.of(scan.pixels), 7).means()
    np.testing.assert_allclose(small[:42, :51], means, rtol=1e-5)
    assert small[-1, -1] == pytest.approx(scan.pixels[294:, 357:].mean())
