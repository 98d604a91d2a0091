"""Simulated mosaics with a known truth. The sky is projected by astropy, and not by the product.

A chip sits in the focal plane a little away from where its header says, and the optics add a radial
distortion that the header leaves out.
"""

from dataclasses import dataclass, field

import numpy as np
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.table import Table, vstack
from astropy.wcs import WCS

DATE = "2016-01-01T00:00:00"


@dataclass(frozen=True)
class Design:
    """A mosaic camera and its field. Lengths are in pixels."""

    grid: tuple[int, int] = (3, 2)
    size: tuple[int, int] = (1000, 1000)
    gap: float = 40.0
    scale_arcsec: float = 0.5
    centre: tuple[float, float] = (150.0, 30.0)
    n_images: int = 50  # on each chip
    n_stars: int = 30  # of those, in the catalogue
    poor: dict = field(default_factory=dict)  # the catalogue stars of some chips, by index
    noise: float = 0.05
    shift: float = 1.5  # the RMS error of a chip's place in the header, on one axis
    turn_rad: float = 5e-4
    distortion: float = 3.0  # at the corner of the mosaic
    layout: str = "wcs"  # what the headers give: wcs, detsec or none


@dataclass
class Mosaic:
    """The lists and headers of the chips, the catalogue, and the true position of every row."""

    design: Design
    lists: list
    headers: list
    truth: list  # for each chip, RA and Dec in degrees, (n, 2)
    catalogue: Table

    @property
    def primary(self):
        header = fits.Header({"DATE-OBS": DATE})
        header["RA"], header["DEC"] = self.design.centre
        return fits.PrimaryHDU(header=header)

    def write_tables(self, path, *others):
        tables = [fits.table_to_hdu(own) for own in self.lists]
        for hdu, header in zip(tables, self.headers, strict=True):
            hdu.header.update(header)
            hdu.header["IMAGEW"], hdu.header["IMAGEH"] = self.design.size
        fits.HDUList([self.primary, *tables, *others]).writeto(path, overwrite=True)
        return path

    def write_image(self, path, *, with_weights=False):
        rng, hdus = np.random.default_rng(0), [self.primary]
        y, x = np.mgrid[1 : self.design.size[1] + 1, 1 : self.design.size[0] + 1]
        for own, header in zip(self.lists, self.headers, strict=True):
            pixels = rng.normal(200, 3, x.shape)
            for at_x, at_y, flux in own.iterrows("XWIN_IMAGE", "YWIN_IMAGE", "FLUX_AUTO"):
                near = np.s_[
                    max(int(at_y) - 9, 0) : int(at_y) + 8, max(int(at_x) - 9, 0) : int(at_x) + 8
                ]
                squares = (x[near] - at_x) ** 2 + (y[near] - at_y) ** 2
                pixels[near] += flux / (2 * np.pi * 2.25) * np.exp(-squares / 4.5)
            hdus.append(fits.ImageHDU(pixels.astype("f4"), header))
            if with_weights:
                weights = rng.normal(1, 0.01, x.shape).astype("f4")
                hdus.append(fits.ImageHDU(weights, header, name=f"{header['EXTNAME']}.WEIGHT"))
        fits.HDUList(hdus).writeto(path, overwrite=True)
        return path

    def misses(self, result, chip):
        """Return a chip's rows of a result, and their errors east and north in mas."""
        rows = result[np.asarray(result["frame"]).astype(str) == f"CCD{chip + 1}"]
        true = SkyCoord(*self.truth[chip][np.asarray(rows["id"]).astype(int) - 1].T, unit="deg")
        found = SkyCoord(np.asarray(rows["ra"]), np.asarray(rows["dec"]), unit="deg")
        return rows, np.column_stack([angle.mas for angle in true.spherical_offsets_to(found)])


def _tangent(centre, cd, crpix):
    wcs = WCS(naxis=2)
    wcs.wcs.ctype = ["RA---TAN", "DEC--TAN"]
    wcs.wcs.crval, wcs.wcs.cd, wcs.wcs.crpix = centre, cd, crpix
    return wcs


def _turned(angle_rad):
    return np.array(
        [[np.cos(angle_rad), -np.sin(angle_rad)], [np.sin(angle_rad), np.cos(angle_rad)]]
    )


def simulate(seed, **changes):
    """Return one exposure of a mosaic. Every other chip is read out from the opposite corner."""
    design, rng = Design(**changes), np.random.default_rng(seed)
    size, grid = np.array(design.size), np.array(design.grid)
    middle, radius = (size + 1) / 2, np.hypot(*(grid * (size + design.gap))) / 2
    cd = np.diag([-1, 1]) * design.scale_arcsec / 3600
    # The telescope points 10″ from where it says, and its scale and rotation are a little off.
    pointing = design.centre + rng.normal(0, 10 / 3600, 2)
    sky = _tangent(pointing, 1.001 * cd @ _turned(0.003), [0, 0])
    lists, headers, truth, stars = [], [], [], []
    for chip, cell in enumerate(np.ndindex(*grid)):
        place, sign = (np.array(cell) - (grid - 1) / 2) * (size + design.gap), (-1) ** chip
        xy = rng.uniform(8, size - 8, (design.n_images, 2))
        focal = sign * (xy - middle) @ _turned(rng.normal(0, design.turn_rad)).T
        focal += place + rng.normal(0, design.shift, 2)
        focal *= 1 + design.distortion / radius**3 * np.sum(focal**2, axis=1, keepdims=True)
        truth.append(sky.wcs_pix2world(focal, 1))
        mag = np.sort(rng.uniform(13, 17, len(xy)))
        x, y = (xy + rng.normal(0, design.noise, xy.shape)).T
        columns = {"NUMBER": np.arange(1, len(xy) + 1), "XWIN_IMAGE": x, "YWIN_IMAGE": y}
        lists.append(Table(columns | {"FLUX_AUTO": 10 ** (-0.4 * (mag - 25.5))}))
        known = slice(design.poor.get(chip, design.n_stars))
        stars.append(
            Table({"ra": truth[-1][known, 0], "dec": truth[-1][known, 1], "mag": mag[known]})
        )

        header = fits.Header({"EXTNAME": f"CCD{chip + 1}"})
        if design.layout == "wcs":
            header.update(_tangent(design.centre, sign * cd, middle - sign * place).to_header())
            header.remove("MJDREF", ignore_missing=True)
        elif design.layout == "detsec":
            ends = np.column_stack([cell * size + 1, (np.array(cell) + 1) * size])[:, ::sign]
            header["DETSEC"] = "[{}:{},{}:{}]".format(*ends.ravel())
        headers.append(header)
    catalogue = vstack(stars)
    catalogue["ra_error"] = catalogue["dec_error"] = 1.0
    catalogue["ref_epoch"] = 2016.0
    catalogue["pmra"] = catalogue["pmdec"] = 0.0
    return Mosaic(design, lists, headers, truth, catalogue)
