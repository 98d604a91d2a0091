"""Simulated fields of moving stars. As in `simulation`, the geometry is astropy's."""

import warnings
from dataclasses import dataclass

import numpy as np
from astropy import units as u
from astropy.coordinates import SkyCoord, get_body_barycentric
from astropy.table import Table
from astropy.time import Time

import astroplate
from tests.support import simulation as sim
from tests.support.paths import SAMPLES


@dataclass
class Field:
    """True places at J2000, and motions in mas/yr."""

    centre: tuple[float, float]
    places: SkyCoord
    motion: np.ndarray
    mag: np.ndarray
    parallax_mas: np.ndarray

    @classmethod
    def at(cls, rng, xy, centre=(150, 40), dispersion=15.0, drift=(0, 0)):
        """`xy` is in units of 3.6″."""
        n = len(xy)
        places = SkyCoord(*sim.camera(centre).all_pix2world(xy, 1).T, unit="deg")
        motion = rng.normal(drift, dispersion, (n, 2))
        return cls(centre, places, motion, 16 + np.log10(rng.uniform(1e-3, 1, n)) * 3, np.zeros(n))

    @classmethod
    def of(cls, rng, n, **options):
        return cls.at(rng, sim.scatter(rng, n), **options)

    @property
    def ids(self):
        return np.char.add("s", np.arange(len(self.mag)).astype(str))

    def sky(self, year):
        angle = np.arctan2(*self.motion.T) * u.rad
        sky = self.places.directional_offset_by(
            angle, np.hypot(*self.motion.T) * (year - 2000) * u.mas
        )
        if self.parallax_mas.any():
            with sim.old_dates():
                earth = get_body_barycentric("earth", Time(year, format="jyear", scale="tt"))
            shift = np.radians(self.parallax_mas / 3.6e6) * earth.xyz.to_value(u.au)[:, None]
            x, y, z = sky.cartesian.xyz.value - shift
            sky = SkyCoord(np.arctan2(y, x) * u.rad, np.arctan2(z, np.hypot(x, y)) * u.rad)
        return np.column_stack([sky.ra.deg, sky.dec.deg])

    def plate(self, rng, year, error=0.12, stated=False, labelled=True, warp=None, **optics):
        """`error` is in arcsec. `warp` gives the x, y that the optics really make of ideal ones."""
        scale = optics.get("scale", 3.6)
        xy = sim.camera(self.centre, **optics).wcs_world2pix(self.sky(year), 1)
        xy = warp(xy, self.mag) if warp else xy
        sigma = np.broadcast_to(error, len(xy)) / scale
        xy = xy + rng.normal(size=xy.shape) * sigma[:, None]
        table = Table({"id": self.ids, "x": xy[:, 0], "y": xy[:, 1]})
        table["flux"] = 10 ** (-0.4 * (self.mag + rng.normal(rng.uniform(-2, 2), 0.1, len(xy))))
        if stated:
            table["x_error"] = table["y_error"] = sigma
        table.meta = {"time": f"J{year:.6f}", "centre": "{} {:+}".format(*self.centre)}
        if not labelled:
            table["star"] = np.arange(len(xy))
            table.sort("flux", reverse=True)
            table["id"] = np.arange(1, len(xy) + 1)
        return table

    def catalogue(self, rows):
        ra, dec = self.sky(2000).T
        columns = {"id": self.ids, "ra": ra, "dec": dec, "mag": self.mag}
        stars = Table(columns | {"pmra": self.motion[:, 0], "pmdec": self.motion[:, 1]})[rows]
        stars["ref_epoch"] = 2000.0
        return stars

    def stars_of(self, result, first=None):
        """Which star each row is; `first` is the first plate, if it is not labelled."""
        if first is None:
            return np.array([int(name[1:]) for name in result["id"]])
        return np.array([-1 if ":" in n else first["star"][int(n) - 1] for n in result["id"]])


def motions(result):
    return np.column_stack([result["pmra"], result["pmdec"]])


def errors(result, part=""):
    return np.column_stack([result[f"pmra{part}_error"], result[f"pmdec{part}_error"]])


def measure(plates, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", astroplate.AstroplateWarning)
        return astroplate.propmotion(plates, **options)


def praesepe_held_out(folder):
    """Our motions less the catalogue's, and their errors, for stars held out in five folds."""
    misses, quoted = praesepe_by_star(folder, measure)
    is_found = np.isfinite(misses[:, 0])
    return misses[is_found], quoted[is_found]


def praesepe_by_star(folder, measure):
    """Return the held-out misses and errors of every catalogue star, or NaN if it has no motion."""
    stars = Table.read(folder / "reference.csv")
    places = SkyCoord(stars["ra"], stars["dec"], unit="deg")
    plates = [SAMPLES / f"praesepe_{year}.csv" for year in (1910, 1975)]
    misses, quoted = np.full((2, len(stars), 2), np.nan)
    for fold in range(5):
        is_held = np.arange(len(stars)) % 5 == fold
        result = measure(plates, catalog=stars[~is_held])
        result = result[np.isfinite(np.ma.filled(np.ma.array(result["pmra"]), np.nan))]
        # Carried by the catalogue's motions, so that a poor one of ours still finds its star.
        year = np.median(result["ref_epoch"])
        years = (year - stars["ref_epoch"].value)[:, None]
        then = places.spherical_offsets_by(*(motions(stars) * years).T * u.mas)
        ours = SkyCoord(result["ra"], result["dec"])
        row, apart, _ = then[is_held].match_to_catalog_sky(ours)
        found = apart < 5 * u.arcsec
        held = np.flatnonzero(is_held)[found]
        misses[held] = motions(result[row[found]]) - motions(stars[held])
        quoted[held] = errors(result[row[found]])
    return misses, quoted
