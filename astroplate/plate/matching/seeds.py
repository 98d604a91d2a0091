"""First guesses: a pair of neighbours on the plate, laid on every catalogue pair of a fit length.

Two pairs fix a similarity. It is scored by how near it brings the plate pair's other neighbours to
catalogue stars. Only near neighbours take part, so distortion matters little, and no star need have
the same neighbours in both lists, so false detections and unequal depths matter little too.
"""

from dataclasses import dataclass

import numpy as np

from astroplate.arrays import Complexes, Floats, Ints
from astroplate.plate.matching.neighbours import as_xy, local_density, tree_of

_MOST_BASES = 48
_PROBES, _FIRST_PROBES = 12, 5
_FEW_STARS = 20
_PROBE_FLOOR = 0.002  # of a probe's distance: nearer than this is luck, not evidence
# A probe scores by how far below this lies its chance of coming so near a star.
_HIT_CHANCE = 0.2
_WORTH_GOING_ON = 2.0  # the score after the first probes
_BATCH = 100_000
_KEPT = 8


@dataclass(frozen=True)
class Seed:
    """sky = shift + factor · plate, with the plate conjugated first if `flipped`."""

    shift: complex
    factor: complex
    flipped: bool
    rows: Ints
    stars: Ints
    log_chance: float  # bounds the number of accidents as good as this among all that were tried


@dataclass(frozen=True)
class Bases:
    """Pairs of neighbours among the brightest images, each with the images nearest to it."""

    z: Complexes
    ends: Ints  # (b, 2)
    probes: Ints  # (b, k)

    @classmethod
    def of(cls, z: Complexes) -> "Bases":
        tree, n = tree_of(z), len(z)
        # Distortion is least in the middle, and the middle is surest to be in the searched sky.
        anchors = np.argsort(np.abs(z), kind="stable")[:_MOST_BASES]
        ranks = range(2, min(7 if n <= _FEW_STARS else 5, n + 1))
        partners = tree.query(as_xy(z[anchors]), list(ranks))[1]
        ends = np.sort(np.column_stack([np.repeat(anchors, len(ranks)), partners.ravel()]), axis=1)
        ends = ends[np.sort(np.unique(ends, axis=0, return_index=True)[1])]
        span = np.abs(z[ends[:, 0]] - z[ends[:, 1]])
        ends = ends[span > 0.25 * np.median(span)][:_MOST_BASES]
        near = tree.query(as_xy(z[ends].mean(axis=1)), min(_PROBES + 2, n))[1]
        is_end = (near == ends[:, :1]) | (near == ends[:, 1:])
        order = np.argsort(is_end, axis=1, kind="stable")
        return cls(z, ends, np.take_along_axis(near, order, axis=1)[:, :-2])

    @property
    def spans(self) -> Floats:
        return np.asarray(np.abs(self.z[self.ends[:, 1]] - self.z[self.ends[:, 0]]))


class StarMap:
    """Catalogue stars on a raster, for finding the star near a point in one step."""

    def __init__(self, w: Complexes, area: float) -> None:
        self.w, self.tree = w, tree_of(w)
        self.density = local_density(self.tree, area)
        self.corner = complex(w.real.min(), w.imag.min())
        width, height = np.ptp(w.real), np.ptp(w.imag)
        reach = np.sqrt(_HIT_CHANCE / np.pi / np.median(self.density))
        self.cell = max(reach / 1.3, np.hypot(width, height) / min(20 * np.sqrt(len(w)), 4000))
        # A border of two cells: one for the stars' reach, and an empty one for points beyond.
        self.corner -= 2 * self.cell * (1 + 1j)
        self.shape = int(width / self.cell) + 6, int(height / self.cell) + 6
        self.raster = np.full(self.shape[0] * self.shape[1], -1, dtype=np.int32)
        cells = self._cells(w)[::-1]
        for i, j in sorted(np.ndindex(3, 3), key=lambda ij: -abs(ij[0] - 1) - abs(ij[1] - 1)):
            self.raster[cells + (i - 1) * self.shape[1] + j - 1] = np.arange(len(w))[::-1]

    def _cells(self, w: Complexes) -> Ints:
        scaled = (w - self.corner) * (1 / self.cell)
        i = np.clip(scaled.real, 0, self.shape[0] - 1).astype(np.int32)
        return np.asarray(
            i * self.shape[1] + np.clip(scaled.imag, 0, self.shape[1] - 1).astype(np.int32)
        )

    def score(self, first: Ints, second: Ints, ratios: Complexes) -> tuple[Floats, Ints]:
        """For probes at `ratios` along catalogue pairs: each one's score, and its star."""
        start = self.w[first, None]
        span = self.w[second, None] - start
        predicted = start + span * ratios
        star = self.raster[self._cells(predicted)]
        hit = np.nonzero((star >= 0) & (star != first[:, None]) & (star != second[:, None]))
        floor = _PROBE_FLOOR * np.abs(span[hit[0], 0] * (ratios[hit] - 0.5))
        miss2 = np.abs(predicted[hit] - self.w[star[hit]]) ** 2 + floor**2 + 1e-30
        scores = np.zeros(star.shape)
        scores[hit] = np.maximum(-np.log(np.pi / _HIT_CHANCE * self.density[star[hit]] * miss2), 0)
        return scores, star


def find_seeds(
    bases: Bases, stars: StarMap, scales: tuple[float, float], most_trials: int
) -> list[Seed]:
    """The best few similarities with a scale in the given range, best first."""
    pairs = stars.tree.query_pairs(bases.spans.max() * scales[1], output_type="ndarray")
    lengths = np.abs(stars.w[pairs[:, 0]] - stars.w[pairs[:, 1]])
    order = np.argsort(lengths, kind="stable")
    low, high = (np.searchsorted(lengths[order], bases.spans * scale) for scale in scales)
    affordable = 4 * np.cumsum(high - low) <= most_trials
    counts = (high - low) * affordable
    base = np.repeat(np.arange(len(counts)), counts)
    pairs = pairs[order[np.arange(len(base)) + np.repeat(low - np.cumsum(counts) + counts, counts)]]

    seeds = []
    for flipped in (False, True):
        z = bases.z.conj() if flipped else bases.z
        start = z[bases.ends[:, :1]]
        ratios = (z[bases.probes] - start) / (z[bases.ends[:, 1:]] - start)
        for ends in (pairs, pairs[:, ::-1]):
            for at in range(0, len(base), _BATCH):
                some = slice(at, at + _BATCH)
                for b, pair, scores, found in _best(stars, base[some], ends[some], ratios):
                    a, w = z[bases.ends[b]], stars.w[pair]
                    factor = (w[1] - w[0]) / (a[1] - a[0])
                    rows = np.append(bases.ends[b], bases.probes[b][scores > 1])
                    matched = np.append(pair, found[scores > 1])
                    chance = _log_tail(scores.sum(), len(scores)) + np.log(4 * len(base))
                    seeds.append(Seed(w[0] - factor * a[0], factor, flipped, rows, matched, chance))
    return sorted(seeds, key=lambda seed: seed.log_chance)


def _best(
    stars: StarMap, base: Ints, pairs: Ints, ratios: Complexes
) -> list[tuple[int, Ints, Floats, Ints]]:
    first, _ = stars.score(pairs[:, 0], pairs[:, 1], ratios[base, :_FIRST_PROBES])
    hopeful = first.sum(axis=1) > _WORTH_GOING_ON
    base, pairs = base[hopeful], pairs[hopeful]
    scores, found = stars.score(pairs[:, 0], pairs[:, 1], ratios[base])
    best = np.argsort(-scores.sum(axis=1), kind="stable")[:_KEPT]
    return [(base[i], pairs[i], scores[i], found[i]) for i in best]


def _log_tail(score: float, n_probes: int) -> float:
    """Chernoff's bound on a score by chance: each hit adds an exponential variate."""
    t = np.linspace(0, 0.98, 50)
    return float(np.min(n_probes * np.log(1 - _HIT_CHANCE + _HIT_CHANCE / (1 - t)) - t * score))
