"""Writes the simulated samples for the guides to two-step reduction, seams and mosaics."""

import numpy as np
from astropy.io import fits
from astropy.table import Table
from astropy.time import Time

from tests.support import mosaics, scans
from tests.support import simulation as sim

# Near the epoch of Tycho-2, the stars that have no proper motion are still where it puts them.
DATE = "1990-09-15"
ASTROGRAPH_SCALE_ARCSEC, ASTROGRAPH_SIDE_MM = 59.6, 120
SEAM_X_MM, SEAM_SHIFT_ARCSEC = 75.0, (2.4, -1.8)


def _astrograph(centre):
    """Return an ideal camera of 2°, and the positions and magnitudes of its Tycho-2 stars."""
    shape, limit_mag = (ASTROGRAPH_SIDE_MM, ASTROGRAPH_SIDE_MM), 13.5
    stars = scans.tycho2_stars(
        centre, Time(DATE).jyear, ASTROGRAPH_SCALE_ARCSEC, shape, limit_mag=limit_mag
    )
    camera = sim.camera(centre, ASTROGRAPH_SCALE_ARCSEC, origin=np.add(shape, 1) / 2)
    return camera, stars.ra_dec, limit_mag - 2.5 * np.log10(stars.height / 5)


def _measured(rng, xy, mag, noise_mm):
    """Return a list with measuring errors added."""
    x, y = (xy + rng.normal(0, noise_mm, xy.shape)).T
    table = Table({"x": x, "y": y, "mag": mag + rng.normal(0, 0.1, len(mag))})
    table.round({"x": 4, "y": 4, "mag": 2})
    return table


def _write(table, path, title, centre=None):
    header = [f"SIMULATED {title}. x and y are in mm.", f"time: {DATE}"]
    table.meta["comments"] = header + ([f"centre: {centre[0]} {centre[1]:+}"] if centre else [])
    table.write(path, comment="# ", overwrite=True)


def two_step(folder):
    """Write a plate of 2°, and a plate of 8′ that has no Tycho-2 star but shares 15 faint stars."""
    rng, centre, narrow_centre = np.random.default_rng(47), (10.0, 20.0), (10.3, 19.7)
    wide_camera, bright, bright_mag = _astrograph(centre)
    narrow_camera = sim.camera(narrow_centre, 10.0, rotation=12)
    assert np.abs(narrow_camera.all_world2pix(bright, 1)).max(axis=1).min() > 24
    shared, shared_mag = sim.scatter(rng, 15, 24), rng.uniform(11.5, 13, 15)
    targets = np.array([[2.0, -3.0], [-9.0, 8.0]])

    sky = np.vstack([bright, narrow_camera.all_pix2world(shared, 1)])
    xy, mag = wide_camera.all_world2pix(sky, 1), np.append(bright_mag, shared_mag)
    wide = _measured(rng, xy, mag, 0.2 / ASTROGRAPH_SCALE_ARCSEC)
    narrow = _measured(rng, np.vstack([shared, targets]), np.append(shared_mag, [13.5, 14]), 0.005)
    narrow.add_column([*(f"star {k + 1}" for k in range(15)), "quasar", "nova"], 0, "id")
    truth = np.vstack([np.full((15, 2), np.nan), narrow_camera.all_pix2world(targets, 1)])
    narrow["true_ra"], narrow["true_dec"] = np.ma.masked_invalid(truth.round(7)).T

    folder.mkdir(exist_ok=True)
    _write(wide, folder / "wide.csv", "wide-field plate", centre)
    _write(narrow, folder / "narrow.csv", "narrow-field plate", narrow_centre)


def seam(path):
    """Write a plate of 2° that was scanned in two parts, which are joined 3″ out of register."""
    rng, centre = np.random.default_rng(3), (340.0, 35.0)
    camera, stars, mag = _astrograph(centre)
    targets = rng.uniform(1, ASTROGRAPH_SIDE_MM, (60, 2))
    targets[-1] = SEAM_X_MM - 0.05, 60  # No star shows on which side of the seam this target lies.
    xy = np.vstack([camera.all_world2pix(stars, 1), targets])
    xy[xy[:, 0] > SEAM_X_MM] += np.divide(SEAM_SHIFT_ARCSEC, ASTROGRAPH_SCALE_ARCSEC)
    mag = np.append(mag, rng.uniform(10, 12, len(targets)))
    plate = _measured(rng, xy, mag, 0.2 / ASTROGRAPH_SCALE_ARCSEC)
    _write(plate, path, "plate with a seam", centre)


def mosaic(folder):
    """Write the lists of six chips, two of which have too few stars, and their catalogue."""
    exposure = mosaics.simulate(6, n_images=36, poor={1: 0, 4: 2})
    folder.mkdir(exist_ok=True)
    path = exposure.write_tables(folder / "exposure.fits")
    fits.setval(path, "OBJECT", value="SIMULATED mosaic")
    stars = exposure.catalogue
    stars.round({"ra": 8, "dec": 8, "mag": 2})
    stars.meta["comments"] = ["SIMULATED catalogue of made-up stars. See ../README.md."]
    stars.write(folder / "stars.csv", comment="# ", overwrite=True)


def write_samples(folder):
    """Write all three samples into the folder of sample plates."""
    two_step(folder / "two_step")
    seam(folder / "simulated_seam.csv")
    mosaic(folder / "mosaic")
