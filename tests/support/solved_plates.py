"""Plates that between them have every part of a solution, as arguments of `astroplate.solve`."""

import warnings
from contextlib import contextmanager

import numpy as np
from astropy.table import Table

import astroplate
from tests.support import difficult_plates as difficult
from tests.support import simulation as sim
from tests.support.cameras import ZEISS
from tests.support.paths import ROOT, SAMPLES
from tests.support.wide_lenses import WideLens

PLEIADES = SAMPLES / "simulated_pleiades_1905.csv"


@contextmanager
def quietly():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", astroplate.AstroplateWarning)
        yield


def of_difficult(plate, **options):
    known = {"catalog": plate.catalog, "time": "J1905.0", "centre": plate.centre}
    return {"plate": plate.plate, **known, **options}


def _refraction(rng, **settings):
    return {"plate": PLEIADES, "config": ROOT / "configs/reduce.yaml", "settings": settings}


def _warped(rng, n_stars, warp, **options):
    plate = sim.noisy_plate(rng, n_stars, sim.scatter(rng, 200), warp=warp)[0]
    return {"plate": plate, "time": 1950.0, **options}


def _wobble(xy):
    return xy + 0.3 * np.sin(xy[:, :1] / 25) * [1, 0]


def _slipped(xy):
    return xy + (np.hypot(*(xy - 200).T) < 130)[:, None] * [1.5, -1]


def _colour(rng):
    plate, _ = sim.noisy_plate(rng, 80, sim.scatter(rng, 20), colour=rng.uniform(0, 2, 100))
    plate["x"] += 0.2 * plate["colour"]
    plate["colour"][-5:] = np.nan
    return {"plate": plate, "time": 1950.0}


def _lone_star(rng):
    """A sparse plate whose only sign of a crack is one displaced star at the edge."""
    return of_difficult(difficult.KINDS["sparse-edge"](np.random.default_rng([1905, 21])))


def _camera(rng, **options):
    def flaw(x, y, mag):
        return np.column_stack([0.004 * np.sin(x / 9) + 0.003 * (mag - 10), 0 * y])

    instrument = ZEISS.but(flaw=flaw, sigma_arcsec=0.1)
    with quietly():
        camera = astroplate.calibrate(instrument.plates(rng, 6, 120))
    plate = instrument.but(field_deg=7.5).plate(rng, 9, 40)[0]
    return {"plate": plate, "camera": camera, "time": 1980.0, **options}


def _flawed(rng):
    """A SExtractor list of a crowded field, with blends, truncated images and hidden pairs."""
    flags = rng.permutation([0] * 150 + [2] * 120 + [4] * 40 + [8] * 40)
    plate, _ = sim.noisy_plate(rng, 300, sim.scatter(rng, 50), sigma=0.02)
    plate["x"] += rng.normal(0, 0.4, 350) * ((flags > 0) | (rng.random(350) < 0.2))
    plate.rename_columns(["x", "y"], ["X_IMAGE", "Y_IMAGE"])
    plate["FLAGS"], plate["A_IMAGE"] = flags, rng.uniform(1.5, 4, 350)
    plate["ERRAWIN_IMAGE"], plate["ERRBWIN_IMAGE"] = rng.uniform(0.015, 0.03, (2, 350))
    plate["ERRTHETAWIN_IMAGE"] = rng.uniform(-90, 90, 350)
    return {"plate": plate, "time": 2020.0, "model": "six"}


def _mosaic(rng):
    return {"plate": SAMPLES / "mosaic/exposure.fits", "catalog": SAMPLES / "mosaic/stars.csv"}


def _turned_exposure(rng):
    plate = difficult.difficult_plate(rng, 60, 20, images=[((0, 0), 0), ((40, 15), 1.0)])
    later = plate.image == 1
    z = (plate.plate["x"][later] + 1j * plate.plate["y"][later] - 100 - 100j) * np.exp(0.002j)
    plate.plate["x"][later], plate.plate["y"][later] = z.real + 100, z.imag + 100
    return of_difficult(plate)


def _single_images(rng):
    """A double exposure in which some targets have one image, which may be of either exposure."""
    plate = difficult.double(rng)
    is_lost = plate.is_target & (plate.image == 1) & (rng.random(len(plate.image)) < 0.4)
    plate.plate = Table(plate.plate[~is_lost])
    return of_difficult(plate)


# Each plate has a maker, and the path of an entry that its solution file must have.
PLATES = {
    "refraction": (_refraction, "conditions observer"),
    "fk4": (lambda rng: _refraction(rng, **{"output.frame": "fk4"}), "conditions observer"),
    "rival": (lambda rng: {"plate": SAMPLES / "praesepe_1910.csv"}, "errors rival"),
    "magnitude": (lambda rng: {"plate": SAMPLES / "praesepe_1975.csv"}, "magnitude"),
    "colour": (_colour, "colour"),
    "field": (lambda rng: _warped(rng, 300, _wobble, model="six", settings=_FIELD), "field"),
    "patch": (lambda rng: _warped(rng, 400, _slipped, model="six"), "errors patches"),
    "lone star": (_lone_star, "regions faults"),
    "step": (lambda rng: {"plate": SAMPLES / "simulated_seam.csv"}, "step"),
    "triplet": (lambda rng: {"plate": SAMPLES / "simulated_triplet.csv"}, "images"),
    "turned": (_turned_exposure, "images"),
    "unassigned": (_single_images, "images unassigned"),
    "satellite": (
        lambda rng: {
            "plate": SAMPLES / "simulated_satellite_1984.csv",
            "config": ROOT / "configs/geostationary.yaml",
        },
        "later_exposures",
    ),
    "local": (lambda rng: _warped(rng, 150, _wobble, settings={"fit.nearest": 12}), "local"),
    "homographic": (lambda rng: {"plate": PLEIADES, "model": "homographic"}, "stars"),
    "interpolation": (lambda rng: {"plate": PLEIADES, "model": "interpolation"}, "stars"),
    "geometric": (lambda rng: {"plate": PLEIADES, "model": "geometric"}, "starting_camera"),
    "fisheye": (
        lambda rng: {"plate": WideLens("equisolid", 170).frame(rng, 60, 20)[0], "time": 2024.5},
        "errors radial",
    ),
    "camera": (_camera, "calibration map"),
    "camera, polynomial": (lambda rng: _camera(rng, model="six"), "calibration optics"),
    "two steps": (
        lambda rng: {
            "plate": SAMPLES / "two_step/narrow.csv",
            "via": SAMPLES / "two_step/wide.csv",
        },
        "inherited",
    ),
    "flaws": (_flawed, "list flaws hidden_variance"),
    "scan": (
        lambda rng: {"plate": SAMPLES / "simulated_negative.tif", "centre": (56.75, 24.12)},
        "centroid",
    ),
    "mosaic": (_mosaic, "later_chips"),
}
_FIELD = {"fit.field": "on"}


def solved(name):
    """Return the solution of one of the `PLATES`."""
    with quietly():
        return astroplate.solve(**PLATES[name][0](np.random.default_rng(23)))
