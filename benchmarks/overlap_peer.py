"""A simulated survey in the files that SCAMP reads, and SCAMP's merged catalogue as a result."""

import warnings
from pathlib import Path

import numpy as np
from astropy.io import fits
from astropy.table import Table

from benchmarks.survey_plate import SCAMP_CONFIG, write_ldac
from tests.support.overlap import HALF_WIDTH_PIXELS, Plate, Survey
from tests.support.overlap_score import angles, axes

# These give SCAMP its best result on the simulated plates, which is as good as the exact solution.
# Its default clipping splits a third of the stars, and its default resolution matches ten times
# more slowly.
TUNED = ("-ASTRCLIP_NSIGMA", 10, "-ASTREF_WEIGHT", 0.03, "-MATCH_RESOL", 20)


def write_for_scamp(survey: Survey, folder: Path, match: bool) -> list[object]:
    """Write the files, and return the command to run in the folder.

    With `match`, each header has the centre and the scale that we are given, and also the intended
    orientation. Without it, each header has the true linear WCS, so that no search is needed.
    """
    folder.mkdir()
    for plate in survey.plates:
        ones, flux = np.ones(len(plate.xy)), 10 ** (0.4 * (30 - plate.mag))
        images = {"XWIN_IMAGE": plate.xy[:, 0], "YWIN_IMAGE": plate.xy[:, 1]}
        error_pixels = plate.sigma_arcsec / plate.scale_arcsec
        images |= dict.fromkeys(("ERRAWIN_IMAGE", "ERRBWIN_IMAGE"), error_pixels)
        images |= {"ERRTHETAWIN_IMAGE": 0 * ones, "FLUX_AUTO": flux, "FLUXERR_AUTO": flux / 200}
        header = _header(survey, plate, is_true=not match)
        write_ldac(folder / f"{plate.name}.cat", header, images | {"FLAGS": 0 * ones})
    listed, ones = survey.catalogue, np.ones(len(survey.catalogue))
    stars = {"X_WORLD": listed["ra"], "Y_WORLD": listed["dec"]}
    stars |= dict.fromkeys(("ERRA_WORLD", "ERRB_WORLD"), listed["ra_error"] / 3.6e6)
    stars |= {"ERRTHETA_WORLD": 0 * ones, "MAG": listed["mag"], "MAGERR": 0.01 * ones}
    write_ldac(folder / "ref.cat", header, stars | {"OBSDATE": 2000 * ones})
    (folder / "scamp.conf").write_text(SCAMP_CONFIG)
    options = {
        "MATCH": "Y" if match else "N",
        "DISTORT_DEGREES": survey.recipe.degree,
        "MERGEDOUTCAT_TYPE": "FITS_LDAC",
        # These are about four times the simulated errors of pointing, rotation and scale.
        "POSITION_MAXERR": 5,
        "POSANGLE_MAXERR": 4,
        "PIXSCALE_MAXERR": 1.01,
    }
    flags = [word for key, value in options.items() for word in (f"-{key}", value)]
    return ["scamp", *(f"{plate.name}.cat" for plate in survey.plates), "-c", "scamp.conf", *flags]


def merged_catalogue(folder: Path) -> Table:
    """Return SCAMP's stars with our column names. Its `n_plates` counts the catalogue too."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fits.verify.VerifyWarning)  # of SCAMP's display formats
        groups = [fits.getdata(path, "LDAC_OBJECTS") for path in folder.glob("merged_*.cat")]
    names = {"ra": "ALPHA_J2000", "dec": "DELTA_J2000", "n_plates": "NPOS_OK"}
    table = Table({ours: np.concatenate([g[its] for g in groups]) for ours, its in names.items()})
    return table[table["n_plates"] > 0]


def _header(survey: Survey, plate: Plate, is_true: bool) -> fits.Header:
    centre = plate.frame[2] if is_true else plate.aim
    east_north = np.array(axes(centre))
    if is_true:
        matrix = east_north @ plate.frame[:2].T * plate.scale_arcsec
    else:
        # The plates are meant to lie along the grid, which turns away from north at its sides.
        up = axes(np.mean([p.aim for p in survey.plates], axis=0))[1]
        east, north = east_north @ up / np.linalg.norm(east_north @ up)
        matrix = np.array([[-north, east], [east, north]]) * float(survey.header(plate)["scale"])
    header = fits.Header({"SIMPLE": True, "BITPIX": 8, "NAXIS": 2})
    header.update(NAXIS1=2 * HALF_WIDTH_PIXELS, NAXIS2=2 * HALF_WIDTH_PIXELS)
    header.update(CTYPE1="RA---TAN", CTYPE2="DEC--TAN", EQUINOX=2000.0, RADESYS="ICRS")
    for i, j in np.ndindex(2, 2):
        header[f"CRVAL{i + 1}"], header[f"CRPIX{i + 1}"] = angles(centre)[i], HALF_WIDTH_PIXELS
        header[f"CD{i + 1}_{j + 1}"] = matrix[i, j] / 3600
    return header
