"""Take a folder of simulated scans to positions, beside SExtractor and then SCAMP.

    python -m benchmarks.scans --scans 20

The scans are those of `benchmarks.measure`: grainy positives of 6,000² pixels with 28,125
saturating stars. Each shows another field at 1″ a pixel, with a radial distortion of 3″ at the
corners, which SCAMP's cubic can follow. The WCS in the header is wrong by 20″, 0.3° and 0.3% in
scale, which is within SCAMP's default search. The catalogue has the brightest third of the stars,
with errors of 10 mas, at the date of the scans.

astroplate runs once, with defaults, one job and an empty cache, and reads one catalogue of all the
fields. The peers run once for each scan, with one thread. SExtractor has its default detection
settings and writes only the columns that SCAMP needs. SCAMP gets a catalogue of its own field, and
writes only a header; the time to apply that header is not counted.
"""

import argparse
import os
import shutil
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from astropy.io import fits
from astropy.table import Table
from astropy.wcs import WCS
from scipy.spatial import KDTree

from benchmarks.measure import DEFAULT_FILTER, random_stars, run, write_scan
from benchmarks.processes import ASTROPLATE
from benchmarks.survey_plate import write_ldac
from tests.support.simulation import camera

SIDE = 6000
DISTORTION_PIXELS = 3.0  # at a corner
CATALOGUE_SHARE, CATALOGUE_ERROR_MAS = 1 / 3, 10
MATCH_PIXELS = 2.0
BRIGHT_HEIGHT = 20  # in sigmas of a pixel; about a third of the stars are brighter
_MIDDLE = (SIDE + 1) / 2

_COLUMNS = (
    "XWIN_IMAGE YWIN_IMAGE ERRAWIN_IMAGE ERRBWIN_IMAGE ERRTHETAWIN_IMAGE FLUX_AUTO FLUXERR_AUTO "
    "FLAGS FLUX_RADIUS"
)
_SEXTRACTOR_CONFIG = "CATALOG_TYPE FITS_LDAC\nVERBOSE_TYPE QUIET\nNTHREADS 1\n"
# The first two lines keep it from asking a server.
_SCAMP_CONFIG = """\
ASTREF_CATALOG   FILE
REF_SERVER       127.0.0.1
MATCH            Y
CROSSID_RADIUS   3.0
PROJECTION_TYPE  TPV
SOLVE_PHOTOM     N
CHECKPLOT_DEV    NULL
CHECKPLOT_TYPE   NONE
WRITE_XML        N
VERBOSE_TYPE     QUIET
NTHREADS         1
"""


@dataclass(frozen=True)
class Field:
    """The truth of one scan."""

    number: int
    linear: WCS
    xy: np.ndarray  # from 1
    height: np.ndarray

    @classmethod
    def of(cls, number, n_stars):
        rng = np.random.default_rng([22, number])
        centre = 100 + 4 * (number % 40), 20 + 3 * (number % 7) + rng.uniform(-1, 1)
        xy, height = random_stars(rng, SIDE, n_stars)
        linear = camera(centre, 1.0, rng.uniform(-2, 2), origin=(_MIDDLE, _MIDDLE))
        return cls(number, linear, xy + 1, height)

    @property
    def name(self):
        return f"scan{self.number:02}"

    @property
    def ra_dec(self):
        offset = self.xy - _MIDDLE
        corner = _MIDDLE * np.sqrt(2)
        stretch = DISTORTION_PIXELS * np.sum(offset**2, axis=1, keepdims=True) / corner**3
        return self.linear.all_pix2world(_MIDDLE + offset * (1 + stretch), 1)

    def in_arcsec(self, ra, dec):
        """Return positions in the tangent plane."""
        return np.column_stack(self.linear.wcs_world2pix(ra, dec, 1))

    def write(self, path):
        rng = np.random.default_rng([23, self.number])
        wrong = np.exp(2j * np.pi * rng.random()) * 20
        turn = np.radians(0.3) * rng.choice([-1, 1])
        cd = 1.003 * self.linear.wcs.cd @ [[1, turn], [-turn, 1]]
        cards = {"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN", "RADESYS": "ICRS", "EQUINOX": 2000.0}
        cards |= {"CRPIX1": _MIDDLE + wrong.real, "CRPIX2": _MIDDLE + wrong.imag}
        cards |= {f"CRVAL{i + 1}": self.linear.wcs.crval[i] for i in (0, 1)}
        cards |= {f"CD{i + 1}_{j + 1}": cd[i, j] for i, j in np.ndindex(2, 2)}
        cards["DATE-OBS"] = "2000-01-01T12:00:00"
        write_scan(path, rng, SIDE, self.xy - 1, self.height, cards)

    def catalogue(self):
        """Return the RA, Dec and magnitude of the reference stars."""
        rng = np.random.default_rng([24, self.number])
        stars = self.height > np.quantile(self.height, 1 - CATALOGUE_SHARE)
        ra, dec = self.ra_dec[stars].T
        east, north = rng.normal(0, CATALOGUE_ERROR_MAS / 3.6e6, (2, len(ra)))
        mag = 21 - 2.5 * np.log10(self.height[stars]) + rng.normal(0, 0.2, len(ra))
        return ra + east / np.cos(np.radians(dec)), dec + north, mag


def prepare(fields, folder):
    """Write the files of both programs. A scan that an earlier run left is used again."""
    for name in ("kept", "scans", "peers", "results", "cache"):
        if name != "kept":
            shutil.rmtree(folder / name, ignore_errors=True)
        (folder / name).mkdir(parents=True, exist_ok=True)
    lines = ["id,ra,dec,ra_error,dec_error,pmra,pmdec,ref_epoch,mag"]
    for field in fields:
        kept = folder / "kept" / f"{field.name}-{len(field.xy)}.fits"
        if not kept.exists():
            field.write(kept)
        os.link(kept, folder / "scans" / f"{field.name}.fits")
        ra, dec, mag = field.catalogue()
        rest = f"{CATALOGUE_ERROR_MAS},{CATALOGUE_ERROR_MAS},0,0,2000"
        lines += [
            f"S{field.number}-{k},{ra[k]:.8f},{dec[k]:.8f},{rest},{mag[k]:.2f}"
            for k in range(len(ra))
        ]
        ones = np.ones(len(ra))
        stars = {"X_WORLD": ra, "Y_WORLD": dec, "ERRTHETA_WORLD": 0 * ones, "OBSDATE": 2000 * ones}
        stars |= dict.fromkeys(("ERRA_WORLD", "ERRB_WORLD"), CATALOGUE_ERROR_MAS / 3.6e6 * ones)
        stars |= {"MAG": mag, "MAGERR": 0.2 * ones, "FLAGS": 0 * ones}
        write_ldac(folder / "peers" / f"{field.name}.ref", fits.getheader(kept), stars)
    (folder / "stars.csv").write_text("\n".join(lines) + "\n")
    for name, text in {
        "default.param": _COLUMNS.replace(" ", "\n") + "\n",
        "default.conv": DEFAULT_FILTER,
        "default.sex": _SEXTRACTOR_CONFIG,
        "scamp.conf": _SCAMP_CONFIG,
    }.items():
        (folder / "peers" / name).write_text(text)


def run_peers(fields, folder, threshold):
    """Return the CPU seconds of SExtractor and of SCAMP, and the greatest gigabytes of either."""
    costs = []
    for name in (field.name for field in fields):
        find = ["source-extractor", f"../scans/{name}.fits", "-CATALOG_NAME", f"{name}.cat"]
        solve = ["scamp", f"{name}.cat", "-c", "scamp.conf", "-ASTREFCAT_NAME", f"{name}.ref"]
        commands = [*find, "-DETECT_THRESH", str(threshold)], solve
        costs.append([run(command, folder / "peers") for command in commands])
    return *np.sum(costs, axis=0)[:, 0], np.max(costs, axis=(0, 1))[1]


def peers_positions(field, folder):
    """Return SExtractor's XWIN and YWIN through SCAMP's header."""
    objects = fits.getdata(folder / "peers" / f"{field.name}.cat", "LDAC_OBJECTS")
    cards = (folder / "peers" / f"{field.name}.head").read_text(errors="replace").splitlines()
    header = fits.Header.fromstring("\n".join(k for k in cards if k[8:9] == "="), sep="\n")
    wcs = WCS(header, fix=False)
    return field.in_arcsec(*wcs.all_pix2world(objects["XWIN_IMAGE"], objects["YWIN_IMAGE"], 1))


def compare(fields, folder):
    """Print each program's completeness and errors, and the coverage of our error ellipses."""
    misses, false, chi2 = [], [], []
    for field in fields:
        (path,) = (folder / "results").glob(f"{field.name}*.csv")
        ours, (ra, dec) = Table.read(path, format="ascii.csv", comment="#"), field.ra_dec.T
        truth = field.in_arcsec(ra, dec)
        lists = field.in_arcsec(ours["ra"], ours["dec"]), peers_positions(field, folder)
        found = [KDTree(xy).query(truth) for xy in lists]
        misses.append([miss for miss, _ in found])
        false.append([np.mean(KDTree(truth).query(xy)[0] > MATCH_PIXELS) for xy in lists])
        ours = ours[found[0][1]]
        u = 3.6e6 * (ours["ra"] - ra) * np.cos(np.radians(dec)) / ours["ra_error"]
        v, corr = 3.6e6 * (ours["dec"] - dec) / ours["dec_error"], ours["ra_dec_corr"]
        chi2.append(np.asarray((u * u - 2 * corr * u * v + v * v) / (1 - corr**2)))
    misses, chi2 = np.hstack(misses), np.concatenate(chi2)
    is_found = misses < MATCH_PIXELS
    is_bright = np.concatenate([field.height for field in fields]) > BRIGHT_HEIGHT
    for kind, stars in (("Bright", is_bright), ("Faint", ~is_bright)):
        both, own = stars & is_found.all(axis=0), chi2[stars & is_found[0]]
        print(f"{kind} stars, of which both programs found {both.sum():,}:")
        for name, miss, seen in zip(("ours", "peers"), misses[:, both], is_found, strict=True):
            print(
                f"  {name}: found {seen[stars].mean():.1%}, median error "
                f"{1000 * np.median(miss):.1f} mas, RMS {1000 * np.sqrt(np.mean(miss**2)):.1f} mas"
            )
        print(
            f"  Inside our 68.3% ellipse {np.mean(own < 2.296):.1%}, 95% {np.mean(own < 5.991):.1%}"
        )
    print("False objects: ours {:.1%}, peers {:.1%} of the list.".format(*np.mean(false, axis=0)))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scans", type=int, default=20, help="the number of scans")
    parser.add_argument("--stars", type=int, help="the number of stars on each scan")
    parser.add_argument("--keep", type=Path, help="a folder that keeps the scans for the next run")
    parser.add_argument("--detect-thresh", default=1.5, help="SExtractor's; 1.5 is its default")
    options = parser.parse_args()
    if not (shutil.which("source-extractor") and shutil.which("scamp")):
        sys.exit("Install the peers. On Debian they are source-extractor and scamp.")
    fields = [Field.of(number, options.stars) for number in range(options.scans)]
    with tempfile.TemporaryDirectory() as temporary:
        folder = (options.keep or Path(temporary)).resolve()
        prepare(fields, folder)
        os.environ["ASTROPLATE_CACHE"] = str(folder / "cache")
        reduce = "reduce scans --images --catalog stars.csv --out-dir results -q"
        seconds, gigabytes = run([*ASTROPLATE, *reduce.split()], folder)
        find_s, solve_s, their_gigabytes = run_peers(fields, folder, options.detect_thresh)
        print(
            f"{len(fields)} scans, CPU: ours {seconds:.1f} s, {gigabytes:.2f} GB; SExtractor "
            f"{find_s:.1f} s and SCAMP {solve_s:.1f} s, {their_gigabytes:.2f} GB. "
            f"Ratio {seconds / (find_s + solve_s):.2f} (target ≤ 0.4).",
            flush=True,
        )
        compare(fields, folder)


if __name__ == "__main__":
    main()
