"""The exact joint solution of a simulated survey, using no product code.

    best = exact(survey)
    print(best.score())                  # every star, at its mean date
    print(best.score(like=ours))         # the stars of another score, at the same epochs

It is the best that least squares can do: it knows the identities, the measuring errors, the form of
the optics, and which images and catalogue positions are false. Stars and plates are unknowns in one
normal matrix. The equations are linearised at the truth, and one Gauss-Newton step from there ends
within 0.005 σ of the minimum.
"""

from dataclasses import dataclass

import numpy as np
from astropy.table import Table
from scipy import sparse
from scipy.sparse.linalg import splu

from tests.support.overlap import HALF_WIDTH_PIXELS, Survey, earth_au, monomials
from tests.support.overlap_score import ARCSEC, angles, axes, columns, components, moved, vectors


@dataclass(frozen=True)
class Exact:
    """The five parameters are the position and the motion, each east and north, and the parallax.

    They are in arcsec and years, and the arrays have an entry for each star that is on a plate.
    """

    survey: Survey
    star: np.ndarray
    year: np.ndarray  # the mean date of the star's images
    miss: np.ndarray  # (n, 5): the solution minus the truth
    covariance: np.ndarray  # (n, 5, 5)
    is_fitted: np.ndarray  # (n, 5)
    n_plates: np.ndarray

    def table(self, star=None, year=None):
        """Return the solution with the columns of `overlap`, for any of its stars and epochs."""
        rows = np.arange(len(self.star)) if star is None else np.searchsorted(self.star, star)
        star, truth = self.star[rows], self.survey.stars
        year = self.year[rows] if year is None else year
        step = np.tile(np.eye(5), (len(rows), 1, 1))
        step[:, 0, 2] = step[:, 1, 3] = np.nan_to_num(year - self.year[rows])
        miss = np.einsum("nij,nj->ni", step, self.miss[rows])
        error = np.sqrt(np.einsum("nij,njk,nik->ni", step, self.covariance[rows], step))
        miss, error = (np.where(self.is_fitted[rows], part, np.nan) for part in (miss, error))
        here = moved(truth.at(year, star), miss[:, :2])
        east, north = axes(truth.direction[star])
        velocity = truth.motion_mas[star, :1] * east + truth.motion_mas[star, 1:] * north
        motion = components(velocity, here) + 1000 * miss[:, 2:4]
        values = [*angles(here), *motion.T, truth.parallax_mas[star] + 1000 * miss[:, 4]]
        table = Table({"ref_epoch": year, "n_plates": self.n_plates[rows]})
        for k, name in enumerate(("ra", "dec", "pmra", "pmdec", "parallax")):
            table[name], table[f"{name}_error"] = values[k], 1000 * error[:, k]
        return table

    def score(self, like=None):
        star, year = (like.star, like.year) if like else (self.star, self.year)
        return self.survey.score(self.table(star, year), known=star)


def exact(survey, shared=True, degree=None, dense=False):
    """Solve a survey with the model that made it, or with a higher `degree`.

    Unless `shared`, each plate has its own distortion even if it has a camera. Motions are fitted
    if the dates span a year, and parallaxes if the stars have them.
    """
    recipe = survey.recipe
    degree = degree or recipe.degree
    assert degree >= recipe.degree, "the truth must be within the model"
    is_good = [(plate.star >= 0) & ~plate.is_blend for plate in survey.plates]
    shown = np.concatenate([p.star[good] for p, good in zip(survey.plates, is_good, strict=True)])
    dates = np.repeat([p.year for p in survey.plates], [good.sum() for good in is_good])
    star, index, n_plates = np.unique(shown, return_inverse=True, return_counts=True)
    year = np.bincount(index, dates) / n_plates
    n_each = 2
    if recipe.years and np.ptp(recipe.years) >= 1:
        n_each = 5 if recipe.parallax_mas else 4

    equations = _Equations(star, year, n_each)
    for plate, good in zip(survey.plates, is_good, strict=True):
        _add_plate(equations, survey, plate, good, degree, shared and plate.camera)
    _add_catalogue(equations, survey)
    design, residual = equations.whitened()
    normal = (design.T @ design).tocsc()
    n_star_unknowns = n_each * len(star)
    own = _diagonal_blocks(normal[:n_star_unknowns, :n_star_unknowns], n_each)
    # What a star's dates cannot give is held fixed, and is blank in the result.
    is_fitted = np.zeros((len(star), 5), bool)
    for n in {2, min(4, n_each), n_each}:
        is_fitted[:, :n] |= (np.linalg.cond(own[:, :n, :n]) < 1e12)[:, None]
    is_free = np.append(is_fitted[:, :n_each], np.ones(normal.shape[0] - n_star_unknowns, bool))
    free = sparse.diags(1.0 * is_free)
    normal = (free @ normal @ free + sparse.diags(1.0 * ~is_free)).tocsc()
    solver = _by_dense_inverse if dense else _by_sparse_lu
    solution, blocks = solver(normal, is_free * (design.T @ residual), n_star_unknowns, n_each)

    miss, covariance = np.zeros((len(star), 5)), np.zeros((len(star), 5, 5))
    miss[:, :n_each] = solution[:n_star_unknowns].reshape(-1, n_each)
    covariance[:, :n_each, :n_each] = blocks
    covariance *= is_fitted[:, :, None] & is_fitted[:, None, :]
    return Exact(survey, star, year, miss, covariance, is_fitted, n_plates)


class _Equations:
    """The equations of condition. The stars' unknowns come first, and then the constants."""

    def __init__(self, star, year, n_each):
        self.star, self.year, self.n_each = star, year, n_each
        self.n_unknowns, self.first_of = n_each * len(star), {}
        self.entries, self.residuals, self.n_rows = [], [], 0

    def years_since_mean(self, year, star):
        return np.nan_to_num(year - self.year[np.searchsorted(self.star, star)])

    def add(self, star, by_star, residual, sigma, by_constants=None):
        """Add an equation for each star. `by_constants` maps a name to the columns of its terms."""
        first = self.n_each * np.searchsorted(self.star, star)[:, None]
        parts = [(first, by_star[:, : self.n_each])]
        for name, terms in (by_constants or {}).items():
            if name not in self.first_of:
                self.first_of[name] = self.n_unknowns
                self.n_unknowns += terms.shape[1]
            parts.append((self.first_of[name], terms))
        rows = self.n_rows + np.arange(len(star))[:, None]
        for start, terms in parts:
            entry = terms / np.reshape(sigma, (-1, 1)), rows, start + np.arange(terms.shape[1])
            self.entries.append([part.ravel() for part in np.broadcast_arrays(*entry)])
        self.residuals.append(residual / sigma)
        self.n_rows += len(star)

    def whitened(self):
        values, rows, cols = map(np.concatenate, zip(*self.entries, strict=True))
        design = sparse.csr_matrix((values, (rows, cols)), (self.n_rows, self.n_unknowns))
        return design, np.concatenate(self.residuals)


def _track(years, parallax_factors=0.0):
    """Return the derivatives (n, 2, 5) of a position by a star's five parameters."""
    track = np.zeros((len(years), 2, 5))
    track[:, :, :2], track[:, :, 2:4] = np.eye(2), years[:, None, None] * np.eye(2)
    track[:, :, 4] = parallax_factors
    return track


def _add_plate(equations, survey, plate, good, degree, camera):
    star = plate.star[good]
    seen, mag = survey.stars.seen(plate.year, star), survey.stars.mag[star]
    xy = plate.image(seen, mag)
    by_sky = np.stack([plate.image(moved(seen, step), mag) - xy for step in np.eye(2)], axis=2)
    factors = components(-earth_au(plate.year), seen) if equations.n_each == 5 else 0.0
    by_star = by_sky @ _track(equations.years_since_mean(plate.year, star), factors)
    at = plate.ideal(seen) / HALF_WIDTH_PIXELS
    terms = {plate.name: monomials(at, 0, 1 if camera else degree)}
    if camera:
        terms[camera] = monomials(at, 2, degree)
    if survey.recipe.magnitude_arcsec:
        terms[plate.name, "magnitude"] = mag[:, None] - 14
    sigma = plate.sigma_arcsec[good] / plate.scale_arcsec
    for axis in range(2):
        named = {(name, axis): part for name, part in terms.items()}
        equations.add(star, by_star[:, axis], (plate.xy[good] - xy)[:, axis], sigma, named)


def _add_catalogue(equations, survey):
    recipe, stars = survey.recipe, survey.stars
    is_used = ~survey.is_false & np.isin(survey.listed, equations.star)
    star, rows = survey.listed[is_used], survey.catalogue[is_used]
    true = stars.direction[star]
    offset = components(vectors(rows["ra"].value, rows["dec"].value) - true, true) / ARCSEC
    motion = (columns(rows, "pmra", "pmdec") - stars.motion_mas[star]) / 1000
    years, sigma = equations.years_since_mean(stars.year, star), recipe.catalogue_arcsec
    has_motions = "pmra" in rows.colnames
    if equations.n_each == 2 and recipe.years:
        assert has_motions, "a single epoch needs the catalogue's motions"
        offset = offset - years[:, None] * motion
        sigma = np.hypot(sigma, years * recipe.catalogue_motion_mas / 1000)
    unit = np.tile(np.eye(5), (len(star), 1, 1))
    for axis in range(2):
        equations.add(star, _track(years)[:, axis], offset[:, axis], sigma)
        if equations.n_each > 2 and has_motions:
            error = recipe.catalogue_motion_mas / 1000
            equations.add(star, unit[:, 2 + axis], motion[:, axis], error)
    if equations.n_each == 5:
        parallax = (rows["parallax"].value - stars.parallax_mas[star]) / 1000
        equations.add(star, unit[:, 4], parallax, recipe.catalogue_parallax_mas / 1000)


def _diagonal_blocks(matrix, size):
    index = np.arange(matrix.shape[0]).reshape(-1, size)
    rows, cols = np.broadcast_arrays(index[:, :, None], index[:, None, :])
    return np.asarray(matrix[rows.ravel(), cols.ravel()]).reshape(rows.shape)


def _by_dense_inverse(normal, right, n_star_unknowns, n_each):
    inverse = np.linalg.inv(normal.toarray())
    return inverse @ right, _diagonal_blocks(inverse[:n_star_unknowns, :n_star_unknowns], n_each)


def _by_sparse_lu(normal, right, n_star_unknowns, n_each):
    """Factor the whole matrix N, and solve for those columns of C = N⁻¹ that are the constants'.

    With s for stars and p for constants, N C = 1 gives Nss Css = 1 - Nsp Cps, and Nss is
    block-diagonal.
    """
    n, stars = normal.shape[0], slice(n_star_unknowns)
    lu = splu(normal, permc_spec="NATURAL", diag_pivot_thresh=0)
    cross = lu.solve(np.eye(n, n - n_star_unknowns, -n_star_unknowns))[stars]
    shape = (-1, n_each, n - n_star_unknowns)
    coupling = normal[stars, n_star_unknowns:].toarray().reshape(shape)
    rest = np.eye(n_each) - coupling @ cross.reshape(shape).transpose(0, 2, 1)
    return lu.solve(right), np.linalg.solve(_diagonal_blocks(normal[stars, stars], n_each), rest)
