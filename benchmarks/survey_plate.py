"""The simulated plate that every program is timed on, in the files that each one reads.

It is 5° square at (150°, +40°), 1″ a pixel, turned by 0.3°, with a radial distortion of 4.9″ at the
corners and noise of 0.2″ an axis. The catalogue is exact.
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from astropy.io import fits

from tests.support.simulation import camera

SIDE_PIXELS = 18_000
NOISE_PIXELS = 0.2
_MIDDLE = (SIDE_PIXELS + 1) / 2
_LINEAR = camera((150, 40), scale=1.0, rotation=0.3, origin=(_MIDDLE, _MIDDLE))

# The first three lines keep it from asking a server.
SCAMP_CONFIG = """\
ASTREF_CATALOG   FILE
ASTREFCAT_NAME   ref.cat
REF_SERVER       127.0.0.1
MATCH            N
CROSSID_RADIUS   6.0
DISTORT_DEGREES  3
PROJECTION_TYPE  TPV
STABILITY_TYPE   EXPOSURE
SOLVE_PHOTOM     N
CHECKPLOT_DEV    NULL
CHECKPLOT_TYPE   NONE
WRITE_XML        N
NTHREADS         1
"""


def true_places_deg(xy):
    offset = xy - _MIDDLE
    radius2_rad = np.sum(np.radians(offset / 3600) ** 2, axis=1, keepdims=True)
    return _LINEAR.all_pix2world(_MIDDLE + offset * (1 + 0.1 * radius2_rad), 1)


@dataclass(frozen=True)
class SurveyPlate:
    xy: np.ndarray
    ra_dec: np.ndarray
    mag: np.ndarray
    is_star: np.ndarray  # The other detections are fainter than the catalogue goes.

    @classmethod
    def of(cls, n_stars, n_detections=None, seed=1):
        rng, n = np.random.default_rng(seed), n_detections or n_stars
        xy = rng.uniform(1, SIDE_PIXELS, (n, 2))
        mag = 18 + np.log10(rng.uniform(1e-4, 1, n)) / 0.4
        measured = xy + rng.normal(0, NOISE_PIXELS, xy.shape)
        return cls(measured, true_places_deg(xy), mag, mag <= np.sort(mag)[n_stars - 1])

    def write_matched(self, path: Path):
        places = np.where(self.is_star[:, None], self.ra_dec, np.nan)
        _write_csv(path, "id,x,y,ra,dec", "%d,%.4f,%.4f,%.9f,%.9f", self.xy, places)

    def write_raw(self, path: Path):
        _write_csv(path, "id,x,y,mag", "%d,%.4f,%.4f,%.3f", self.xy, self.mag)

    def write_catalogue(self, path: Path):
        stars = np.random.default_rng(0).permutation(np.flatnonzero(self.is_star))
        columns = self.ra_dec[stars], self.mag[stars]
        _write_csv(path, "id,ra,dec,mag", "S%d,%.9f,%.9f,%.3f", *columns)

    def write_for_fit_wcs(self, path: Path):
        names = ("FIELD_X", "FIELD_Y", "INDEX_RA", "INDEX_DEC")
        _table(dict(zip(names, [*self.xy.T, *self.ra_dec.T], strict=True))).writeto(path)

    def write_for_scamp(self, folder: Path):
        """With the true linear WCS to start from."""
        ones, flux = np.ones(len(self.xy)), 10 ** (0.4 * (30 - self.mag))
        header = fits.Header({"SIMPLE": True, "BITPIX": 8, "NAXIS": 2})
        header.update(NAXIS1=SIDE_PIXELS, NAXIS2=SIDE_PIXELS)
        header.update(CTYPE1="RA---TAN", CTYPE2="DEC--TAN", EQUINOX=2000.0, RADESYS="ICRS")
        for i, j in np.ndindex(2, 2):
            header[f"CRVAL{i + 1}"], header[f"CRPIX{i + 1}"] = _LINEAR.wcs.crval[i], _MIDDLE
            header[f"CD{i + 1}_{j + 1}"] = _LINEAR.wcs.cd[i, j]
        images = {"XWIN_IMAGE": self.xy[:, 0], "YWIN_IMAGE": self.xy[:, 1]}
        images |= dict.fromkeys(("ERRAWIN_IMAGE", "ERRBWIN_IMAGE"), NOISE_PIXELS * ones)
        images |= {"ERRTHETAWIN_IMAGE": 0 * ones, "FLUX_AUTO": flux, "FLUXERR_AUTO": flux / 200}
        write_ldac(folder / "plate.cat", header, images | {"FLAGS": 0 * ones})
        stars = {"X_WORLD": self.ra_dec[:, 0], "Y_WORLD": self.ra_dec[:, 1]}
        stars |= dict.fromkeys(("ERRA_WORLD", "ERRB_WORLD"), 1e-9 * ones)
        stars |= {"ERRTHETA_WORLD": 0 * ones, "MAG": self.mag, "MAGERR": 0.01 * ones}
        write_ldac(folder / "ref.cat", header, stars | {"OBSDATE": 2000 * ones})


def add_rest_of_sky(catalogue: Path, n_stars):
    """Append stars all over the sky, outside the plate's field, to the plate's catalogue."""
    rng, n = np.random.default_rng(1), n_stars
    ra, dec = rng.uniform(0, 360, n), np.degrees(np.arcsin(rng.uniform(-1, 1, n)))
    rows = np.column_stack([np.arange(n), ra, dec, 18 + np.log10(rng.uniform(1e-4, 1, n)) / 0.4])
    with catalogue.open("a") as file:
        np.savetxt(file, rows[np.hypot(ra - 150, dec - 40) > 5], "%d,%.9f,%.9f,%.3f")


def _write_csv(path, names, form, *columns):
    rows = np.column_stack([np.arange(1, len(columns[0]) + 1), *columns]).tolist()
    text = "".join(f"{form % tuple(row)}\n" for row in rows)
    path.write_text(f"{names}\n{text.replace('nan', '')}")


def _table(columns, name=None):
    def form(key):
        return "I" if key == "FLAGS" else "E" if key.startswith(("ERR", "FLUX", "MAG")) else "D"

    parts = [fits.Column(key, form(key), array=values) for key, values in columns.items()]
    return fits.BinTableHDU.from_columns(parts, name=name)


def write_ldac(path, header, columns):
    cards = header.tostring(padding=False)
    cell = fits.Column("Field Header Card", f"{len(cards)}A", array=[cards])
    head = fits.BinTableHDU.from_columns([cell], name="LDAC_IMHEAD")
    head.header["TDIM1"] = f"(80, {len(cards) // 80})"
    fits.HDUList([fits.PrimaryHDU(), head, _table(columns, "LDAC_OBJECTS")]).writeto(path)
    # astropy pads the last card with NUL, and SCAMP wants blanks.
    path.write_bytes(path.read_bytes().replace(b"END" + bytes(77), b"END".ljust(80)))
