"""Writes the simulated samples for the guide to double stars: a CCD frame and an optical pair."""

import numpy as np
from astropy import units as u
from astropy.coordinates import SkyCoord
from astropy.table import Table

from tests.support import simulation as sim


def _write(table, path, title, *header):
    path.parent.mkdir(exist_ok=True)
    table.meta["comments"] = [f"SIMULATED {title}. See ../../README.md.", *header]
    table.write(path, comment="# ", overwrite=True)


def ccd_frame(path):
    """Write a pair with θ = 54° and ρ = 12″ among eight known stars, at 0.5″ a pixel."""
    rng, primary = np.random.default_rng(54), SkyCoord(292.5, 28.0, unit="deg")
    camera = sim.camera((292.5, 28.0), 0.5, rotation=17, origin=(512, 512))
    companion = primary.directional_offset_by(54 * u.deg, 12 * u.arcsec)
    pair = [(star.ra.deg, star.dec.deg) for star in (primary, companion)]
    stars = camera.all_pix2world(rng.uniform(20, 1004, (8, 2)), 1)
    x, y = (camera.all_world2pix(np.vstack([pair, stars]), 1) + rng.normal(0, 0.08, (10, 2))).T
    ra, dec = np.ma.masked_invalid(np.vstack([np.full((2, 2), np.nan), stars.round(7)])).T
    frame = Table({"id": ["A", "B", *(f"star {k + 1}" for k in range(8))], "x": x, "y": y})
    frame.round(2)
    frame["ra"], frame["dec"], frame["role"] = ra, dec, ["", "", *["reference"] * 8]
    _write(frame, path, "CCD frame of a double star", "time: 2020-08-15T21:00")


def optical_pair(path):
    """Write twelve measures of two unrelated stars, which pass each other on a straight line."""
    rng, years = np.random.default_rng(1925), np.linspace(1870, 1980, 12)
    offsets = np.array([5.25, 13.5]) + np.outer(years - 1925, [0.11, -0.06])
    east, north = (offsets + rng.normal(0, 0.04, offsets.shape)).T
    theta = np.degrees(np.arctan2(east, north)) % 360
    measures = Table({"epoch": years, "theta": theta, "rho": np.hypot(east, north)})
    measures["rho_error"] = 0.04
    measures.round(2)
    _write(measures, path, "measures of an optical pair")


def write_samples(folder):
    """Write both samples under the folder of the double stars."""
    ccd_frame(folder / "ccd/simulated_frame.csv")
    optical_pair(folder / "optical/simulated_optical.csv")
