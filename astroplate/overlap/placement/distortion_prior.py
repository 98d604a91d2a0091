"""How large a plate's distortion and measuring error may be, given the stars that it has.

A dozen stars cannot fit a quintic, and yet a fit that leaves terms out understates its errors. So
every term is kept, under a Gaussian prior whose width is the posterior mean for its degree
(empirical Bayes). Terms that the stars exclude get a narrow prior. Terms that the stars cannot
test keep a wide prior, which then shows in the errors.
"""

import numpy as np

from astroplate.arrays import Floats, Ints

# The relative sizes of the terms of degrees 2 to 5: a tilt, a radial distortion, both, and a lens
# that no low degree describes.
_SHAPES = np.array(
    [[1, 0.03, 0.003, 0.001], [0.1, 1, 0.01, 0.03], [1, 1, 0.03, 0.03], [1, 1, 0.3, 0.3]]
)
# Both unknowns have a log-uniform prior, which falls as a power beyond the usual largest value.
_RATIOS = np.geomspace(0.1, 1e5, 25)  # of the distortion to the error of a star
_ERRORS = np.geomspace(1e-8, 0.3, 120)  # in radii of the field
_USUAL_LARGEST_ERROR = 3e-4
_TAIL_POWER = 4


def likely_sizes(
    certain: Floats,
    certain_sigma: Floats,
    distortion: Floats,
    degrees: Ints,
    observed: Floats,
    variance: Floats,
    least_error: float,
    largest_distortion: float,
) -> tuple[Floats, float]:
    """Return the prior sigma of each term of distortion, and the error of a star of median weight.

    The model is observed = certain @ a + distortion @ b + noise, for each of the two columns of
    `observed`. All lengths are in radii of the field. The constants a have the priors
    `certain_sigma`, and `degrees` are those of the terms b. Only the ratios within `variance`
    matter. The error is at least `least_error`, and `largest_distortion` is the usual limit of a
    term. With no spare stars, both results are the means of their priors.

    With s the error and B the priors of b over s², the evidence is s^(−ν) |1 + B N|⁻¹
    exp(−χ²/2s²), where N is the normal matrix of b after a is eliminated, and ν counts the spare
    numbers.
    """
    usual = float(np.median(variance))
    weight, n_certain = np.sqrt(usual / variance)[:, None], certain.shape[1]
    columns = np.hstack([certain, distortion, observed]) * weight
    prior = np.eye(n_certain, columns.shape[1]) * (np.sqrt(usual) / certain_sigma)[:, None]
    triangle = np.asarray(np.linalg.qr(np.vstack([columns, prior]), "r"))
    bends, left = np.hsplit(triangle[n_certain:, n_certain:], [len(degrees)])
    root = np.linalg.inv(triangle[:n_certain, :n_certain])
    n_free = n_certain - np.sum((prior[:, :n_certain] @ root) ** 2)
    dof = 2 * max(len(observed) - float(n_free), 0)

    vectors, values, _ = np.linalg.svd(bends * _SHAPES[:, None, degrees - 2], full_matrices=False)
    along = vectors.transpose(0, 2, 1) @ left
    beyond = np.sum((left - vectors @ along) ** 2, axis=(1, 2))
    growth = 1 + (_RATIOS[:, None] * values[:, None]) ** 2  # (shapes, ratios, modes)
    chi2 = beyond[:, None] + np.sum(np.sum(along**2, axis=2)[:, None] / growth, axis=2)

    errors = np.append(least_error, _ERRORS[least_error < _ERRORS]).clip(_ERRORS[0])
    sizes = _RATIOS[:, None] * errors
    largest_error = max(_USUAL_LARGEST_ERROR, least_error)
    excess = np.maximum(sizes / largest_distortion, 1) * np.maximum(errors / largest_error, 1)
    log_posterior = (
        -np.log(growth).sum(axis=2)[..., None]
        - chi2[..., None] / (2 * errors**2)
        - (dof * np.log(errors) + _TAIL_POWER * np.log(excess))
    )
    posterior = np.exp(np.maximum(log_posterior - log_posterior.max(), -100))
    posterior /= posterior.sum()
    by_degree = np.sum(posterior * sizes**2, axis=(1, 2)) @ _SHAPES**2
    return np.sqrt(by_degree)[degrees - 2], float(np.sqrt(posterior.sum(axis=(0, 1)) @ errors**2))
