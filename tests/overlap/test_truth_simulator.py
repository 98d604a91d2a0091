"""The simulator and the exact solution are the yardsticks, so they are checked by other means."""

import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.table import Table, vstack
from astropy.wcs import WCS
from scipy.optimize import least_squares

from tests.support.overlap import PARALLAX_SEASONS, THREE_DATES, monomials, simulate
from tests.support.overlap_exact import exact
from tests.support.overlap_score import angles, columns, moved, pooled, vectors

SMALL = {"grid": (2, 2), "stars_per_plate": 40, "listed_per_plate": 15}
MOVING = {"years": PARALLAX_SEASONS[:4], "parallax_mas": 50, "magnitude_arcsec": 0.1, "cameras": 2}


def tangent_plane(ra_dec, scale_arcsec=1.0):
    wcs = WCS(naxis=2)
    wcs.wcs.ctype, wcs.wcs.crval, wcs.wcs.crpix = ["RA---TAN", "DEC--TAN"], ra_dec, [1, 1]
    wcs.wcs.cdelt = np.array([-1, 1]) * scale_arcsec / 3600
    return wcs


@pytest.mark.parametrize("centre", [(0, -30), (200, 89.5)])
def test_an_ideal_plate_is_astropys_tangent_projection(centre):
    ideal = {"degree": 1, "noise_arcsec": 0, "rotation_deg": 0, "pointing_share": 0}
    survey = simulate(grid=(1, 1), centre=centre, **ideal)
    (plate,) = survey.plates
    sky = SkyCoord(*angles(survey.stars.direction[plate.star]), unit="deg")
    expected = np.column_stack(tangent_plane(centre, plate.scale_arcsec).world_to_pixel(sky))
    assert plate.xy == pytest.approx(2000 + expected, abs=1e-4)


def test_the_sparse_solution_is_the_dense_inverse():
    survey = simulate(**SMALL, **MOVING)
    by_lu, by_inverse = exact(survey), exact(survey, dense=True)
    sigma = np.sqrt(np.einsum("nii->ni", by_inverse.covariance)) + 1e-9
    assert np.abs((by_lu.miss - by_inverse.miss) / sigma).max() < 1e-5
    difference = by_lu.covariance - by_inverse.covariance
    assert np.abs(difference / sigma[:, :, None] / sigma[:, None, :]).max() < 1e-5


def test_the_exact_solution_is_the_minimum_found_without_knowing_the_truth():
    survey = simulate(grid=(2, 1), stars_per_plate=25, listed_per_plate=12)
    best, sky = exact(survey), tangent_plane(survey.recipe.centre)
    is_shown = np.isin(survey.listed, best.star)
    listed = np.searchsorted(best.star, survey.listed[is_shown])
    catalogue = sky.wcs_world2pix(columns(survey.catalogue, "ra", "dec")[is_shown], 0)
    planes = [tangent_plane(angles(plate.frame[2]), 1.8) for plate in survey.plates]

    def residuals(unknowns):
        constants, stars = unknowns[:24].reshape(2, 6, 2), unknowns[24:].reshape(-1, 2)
        ra_dec, parts = sky.wcs_pix2world(stars, 0), [(stars[listed] - catalogue) / 0.05]
        for plate, plane, own in zip(survey.plates, planes, constants, strict=True):
            ideal = plane.wcs_world2pix(ra_dec[np.searchsorted(best.star, plate.star)], 0)
            computed = 2000 + ideal + monomials(ideal / 2000, 0, 2) @ own
            parts.append((plate.xy - computed) * plate.scale_arcsec / 0.2)
        return np.concatenate(parts).ravel()

    start = np.zeros((len(best.star), 2))
    for plate, plane in zip(survey.plates, planes, strict=True):
        rough = sky.wcs_world2pix(plane.wcs_pix2world(plate.xy - 2000, 0), 0)
        start[np.searchsorted(best.star, plate.star)] = rough
    fit = least_squares(residuals, np.append(np.ones(24), start), jac="3-point", xtol=1e-14)
    expected = sky.wcs_world2pix(columns(best.table(), "ra", "dec"), 0)
    errors = np.sqrt(np.diag(np.linalg.inv(fit.jac.T @ fit.jac)))[24:].reshape(-1, 2)
    assert errors == pytest.approx(best.score().position.error, rel=0.01)
    # One linear step leaves a part of the error that is about the gradient of the distortion.
    assert np.abs((fit.x[24:].reshape(-1, 2) - expected) / errors).max() < 0.005


@pytest.mark.long
def test_the_exact_errors_cover():
    score = pooled([exact(simulate(seed, **SMALL, **MOVING)).score() for seed in range(40)])
    for part in (score.position, score.motion, score.parallax):
        assert part.coverage() == pytest.approx(68.3, abs=3)
        assert part.coverage(1.96) == pytest.approx(95, abs=2)


def test_the_score_counts_split_merged_missing_and_spurious_stars():
    survey = simulate(**SMALL, years=THREE_DATES, fast_stars=2)
    table = exact(survey).table()
    table["n_plates"][5] += 1
    stray = Table(table[7])
    stray["ra"], stray["dec"] = angles(moved(vectors(*table["ra", "dec"][7]), np.array([30.0, 0])))
    score = survey.score(vstack([table[3:], table[-2:], stray]))
    assert (score.n_split, score.n_merged, score.n_missing, score.n_spurious) == (2, 1, 3, 1)
    assert score.position.rms < 0.2
