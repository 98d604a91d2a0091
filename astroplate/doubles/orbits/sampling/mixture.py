"""Mixtures of Student's t distributions, used as proposals for importance sampling."""

from dataclasses import dataclass

import numpy as np

from astroplate.arrays import Floats, Ints, chunks, transposed

_TAIL_DOF = 8
_POINTS_EACH = 70
_MAX_COMPONENTS = 20
_ROUNDS = 7
_LEAST_VARIANCE, _LEAST_EIGENVALUE = 1e-30, 1e-12
_POOLING = 12  # Each covariance is shrunk towards the mean one, which counts as this many points.


@dataclass(frozen=True)
class Mixture:
    """A weighted sum of k Student's t distributions in d dimensions."""

    shares: Floats  # (k,)
    means: Floats  # (k, d)
    roots: Floats  # (k, d, d): lower Cholesky factors of the scale matrices

    @classmethod
    def single(cls, mean: Floats, covariance: Floats) -> "Mixture":
        """Return a mixture of one component, which has `covariance` as its scale matrix."""
        return cls(np.ones(1), mean[None], _root(covariance)[None])

    @classmethod
    def fitted(cls, points: Floats, weights: Floats, rng: np.random.Generator) -> "Mixture":
        """Fit a mixture to weighted points by expectation-maximisation, from random centres."""
        weights = weights / weights.sum()
        n_effective = 1 / np.sum(weights**2)
        mean = weights @ points
        root = _root((points - mean).T * weights @ (points - mean))
        white = np.linalg.solve(root, (points - mean).T).T
        n_parts = int(np.clip(n_effective / _POINTS_EACH, 1, _MAX_COMPONENTS))
        seeds = white[rng.choice(len(white), n_parts, replace=False, p=weights)]
        nearest = np.argmin(np.sum(seeds**2, axis=1) - 2 * white @ seeds.T, axis=1)
        belongs = np.eye(n_parts)[nearest]
        squares = (white[:, :, None] * white[:, None, :]).reshape(len(white), -1)
        for _ in range(_ROUNDS):
            mass = (belongs * weights[:, None]).T
            mass = mass[mass.sum(axis=1) >= min(1 / n_effective, mass.sum(axis=1).max())]
            shares = mass.sum(axis=1)
            means = mass @ white / shares[:, None]
            second = (mass @ squares).reshape(-1, *root.shape) / shares[:, None, None]
            own = second - means[:, :, None] * means[:, None, :]
            trust = (1 / (1 + _POOLING / (shares * n_effective)))[:, None, None]
            pooled = np.tensordot(shares, own, 1)
            part = cls(shares / shares.sum(), means, _root(trust * own + (1 - trust) * pooled))
            log_belongs = part._log_heights - part._distances(white) / 2
            belongs = np.exp(log_belongs - log_belongs.max(axis=1, keepdims=True))
            belongs /= belongs.sum(axis=1, keepdims=True)
        return cls(part.shares, mean + part.means @ root.T, root @ part.roots)

    def blended(self, other: "Mixture", share: float) -> "Mixture":
        """Return the mixture of this one and `other`, in which `other` has the weight `share`."""
        return Mixture(
            np.concatenate([self.shares * (1 - share), other.shares * share]),
            np.concatenate([self.means, other.means]),
            np.concatenate([self.roots, other.roots]),
        )

    def with_reflection(self, signs: Floats | Ints) -> "Mixture":
        """Return the even mixture of this one and its image with each coordinate times its sign."""
        image = Mixture(self.shares, self.means * signs, self.roots * np.outer(signs, signs))
        return self.blended(image, 0.5)

    def draw(self, n: int, rng: np.random.Generator) -> Floats:
        """Return n random points, with shape (n, d), grouped by component."""
        normal = rng.normal(size=(n, self.means.shape[1]))
        normal *= np.sqrt(_TAIL_DOF / rng.chisquare(_TAIL_DOF, n))[:, None]
        parts = np.split(normal, np.cumsum(rng.multinomial(n, self.shares))[:-1])
        return np.vstack(
            [m + p @ r.T for m, r, p in zip(self.means, self.roots, parts, strict=True)]
        )

    def near(self, points: Floats, steps: Floats, rng: np.random.Generator) -> Floats:
        """Return a random point near each point, by a move that is reversible under the mixture.

        A component and the scale of its t distribution are drawn given the point. The move is then
        x → μ + √(1 − h²)(x − μ) + h·noise (Cotter et al. 2013), where h is the point's entry in
        `steps`. With h = 1 the new point is an independent draw from that component.
        """
        distances = self._distances(points)
        part = np.argmax(self._log_parts(distances) + rng.gumbel(size=distances.shape), axis=1)
        own = distances[np.arange(len(points)), part]
        scale = np.sqrt((_TAIL_DOF + own) / rng.chisquare(_TAIL_DOF + points.shape[1], len(own)))
        noise = np.einsum("nij,nj->ni", self.roots[part], rng.normal(size=points.shape))
        kept = np.sqrt(1 - steps**2)[:, None] * (points - self.means[part])
        return np.asarray(self.means[part] + kept + (steps * scale)[:, None] * noise)

    def log_density(self, points: Floats) -> Floats:
        """Return the log density at each point, up to a constant that depends only on d."""
        result = np.empty(len(points))
        for rows in chunks(len(points), 4 * self.means.size):
            each = self._log_parts(self._distances(points[rows]))
            top = each.max(axis=1)
            result[rows] = top + np.log(np.exp(each - top[:, None]).sum(axis=1))
        return result

    def _log_parts(self, distances: Floats) -> Floats:
        """Return the log density of each weighted component, from the squared distances."""
        power = (_TAIL_DOF + self.means.shape[1]) / 2
        return np.asarray(self._log_heights - power * np.log1p(distances / _TAIL_DOF))

    @property
    def _log_heights(self) -> Floats:
        """The log density of each weighted component at its own mean, up to a constant."""
        sizes = np.log(np.diagonal(self.roots, axis1=1, axis2=2)).sum(axis=1)
        return np.asarray(np.log(self.shares) - sizes)

    def _distances(self, points: Floats) -> Floats:
        """Return the squared Mahalanobis distance of each point from each component: (n, k)."""
        inverse = np.linalg.inv(self.roots)
        white = points @ inverse.reshape(-1, points.shape[1]).T
        white -= (inverse @ self.means[..., None]).ravel()
        white = white.reshape(len(points), *self.means.shape)
        return np.asarray(np.einsum("nkd,nkd->nk", white, white))


def effective_size(log_weights: Floats) -> float:
    """Return Kish's effective sample size (Σw)²/Σw², or 0 if every weight is zero."""
    if not np.isfinite(log_weights).any():
        return 0.0
    weights = np.exp(log_weights - log_weights.max())
    return float(weights.sum() ** 2 / np.sum(weights**2))


def tempered(log_weights: Floats, size: float) -> tuple[Floats, float]:
    """Return the weights raised to a power, and that power.

    The power is the highest, up to 1, that leaves an effective sample size of `size`, or of half
    the number of non-zero weights if that is smaller.
    """
    finite = np.isfinite(log_weights)
    shifted = log_weights[finite] - log_weights[finite].max()
    size, low, high = min(size, len(shifted) / 2), -30.0, 0.0
    if effective_size(shifted) >= size:
        low = 0.0
    while high - low > 0.05:
        middle = (low + high) / 2
        is_enough = effective_size(shifted * np.exp(middle)) >= size
        low, high = (middle, high) if is_enough else (low, middle)
    weights = np.zeros(len(log_weights))
    weights[finite] = np.exp(shifted * np.exp(low))
    return weights, float(np.exp(low))


def resample(weights: Floats, n: int, rng: np.random.Generator) -> Ints:
    """Return the indices of n draws of equal weight, by systematic sampling, in random order."""
    edges = np.cumsum(weights)
    return rng.permutation(np.searchsorted(edges, (np.arange(n) + rng.random()) / n * edges[-1]))


def _root(covariance: Floats) -> Floats:
    """Return the lower Cholesky factor, even of a singular matrix.

    Points that span fewer than d dimensions give such a matrix. The eigenvalues of its correlation
    matrix are raised to a small positive floor.
    """
    variances = np.diagonal(covariance, axis1=-2, axis2=-1)
    scale = np.sqrt(np.maximum(variances, _LEAST_VARIANCE))[..., None]
    values, vectors = np.linalg.eigh(covariance / (scale * transposed(scale)))
    floored = vectors * np.maximum(values, _LEAST_EIGENVALUE)[..., None, :] @ transposed(vectors)
    return np.asarray(scale * np.linalg.cholesky(floored))
