"""First guesses: a pair of neighbours on the plate, laid on every catalogue pair of a fit length.

Two pairs fix a similarity. It is scored by how near it brings the plate pair's other neighbours to
catalogue stars. Only near neighbours take part, so distortion matters little, and no star need have
the same neighbours in both lists, so false detections and unequal depths matter little too.
"""

from dataclasses import dataclass

import numpy as np

from astroplate.arrays import Complexes, Floats, Ints, as_xy
from astroplate.plate.matching.neighbours import local_density, tree_of

_USUAL_BASES, _MOST_BASES = 48, 120
_CHEAP_TRIALS = 300_000  # More bases than usual are tried while they cost less than this.
_PROBES = 14
_FEW_STARS = 25
_PROBE_FLOOR = 2e-4  # of a probe's distance: nearer than this is luck, not evidence
# A probe scores by how far below this lies its chance of coming so near a star.
_HIT_CHANCE = 0.2
# The raster is a quick first sieve: a probe falls on a star's cells by this chance.
_RASTER_CHANCE, _MOST_CELLS_A_SIDE, _LEAST_HITS = 0.06, 5000, 3
_BATCH, _SCORED = 2000, 1500
_KEPT = 8


@dataclass(frozen=True)
class Seed:
    """A few pairs, of which the first two define a similarity."""

    shift: complex  # where it puts the plate's middle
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
        near = tree.query(as_xy(z[ends].mean(axis=1)), n if n <= _FEW_STARS else _PROBES + 2)[1]
        is_end = (near == ends[:, :1]) | (near == ends[:, 1:])
        order = np.argsort(is_end, axis=1, kind="stable")
        return cls(z, ends, np.take_along_axis(near, order, axis=1)[:, :-2])

    @property
    def spans(self) -> Floats:
        return np.asarray(np.abs(self.z[self.ends[:, 1]] - self.z[self.ends[:, 0]]))


class StarMap:
    """Catalogue stars, and a raster that tells in one step whether a point is near any."""

    def __init__(self, w: Complexes, area: float) -> None:
        self.w, self.tree = w, tree_of(w)
        self.density = local_density(self.tree, area)
        self.reach = float(np.sqrt(_HIT_CHANCE / np.pi / np.median(self.density)))
        size = float(max(np.ptp(w.real), np.ptp(w.imag)))
        cell = max(np.sqrt(_RASTER_CHANCE / 9 / np.median(self.density)), size / _MOST_CELLS_A_SIDE)
        # A border of two cells: one for the stars' reach, and an empty one for points beyond.
        self.in_cells = ((w - complex(w.real.min(), w.imag.min())) / cell + 2 + 2j).astype(
            np.complex64
        )
        self.side = int(size / cell) + 6
        self.is_near = np.zeros(self.side**2, dtype=np.uint8)
        cells = self._cells(self.in_cells.copy())
        for i, j in np.ndindex(3, 3):
            self.is_near[cells + (i - 1) * self.side + j - 1] = 1

    def _cells(self, points: Complexes) -> Ints:
        """This overwrites `points`."""
        parts = points.view(np.float32)
        ij = np.clip(parts, 0, self.side - 1, out=parts).astype(np.int32)
        return np.asarray(ij[..., ::2] * self.side + ij[..., 1::2])

    def count_near(self, pairs: Ints, ratios: Complexes) -> Ints:
        """How many of the probes at `ratios` along each catalogue pair fall near a star."""
        start = self.in_cells[pairs[:, 0]]
        probes = ratios[:, None].astype(np.complex64) * (self.in_cells[pairs[:, 1]] - start)
        probes += start
        return np.asarray(self.is_near.take(self._cells(probes)).sum(axis=0, dtype=np.uint8))

    def score(self, pairs: Ints, ratios: Complexes) -> tuple[Floats, Ints]:
        """Each probe's score, and its nearest star."""
        start = self.w[pairs[:, :1]]
        span = self.w[pairs[:, 1:]] - start
        miss, star = self.tree.query(as_xy(start + span * ratios), distance_upper_bound=self.reach)
        miss2 = miss**2 + (_PROBE_FLOOR * np.abs(span * (ratios - 0.5))) ** 2 + 1e-30
        chance = np.pi * self.density.take(star, mode="clip") * miss2
        is_other = (star != pairs[:, :1]) & (star != pairs[:, 1:])
        return -np.log(np.minimum(chance / _HIT_CHANCE, 1)) * is_other, star


def find_seeds(
    bases: Bases, stars: StarMap, scales: tuple[float, float], most_trials: float
) -> tuple[list[Seed], int]:
    """The best few similarities with a scale in the given range, and how many were tried."""
    pairs = stars.tree.query_pairs(bases.spans.max() * scales[1], output_type="ndarray")
    lengths = np.abs(stars.w[pairs[:, 0]] - stars.w[pairs[:, 1]])
    order = np.argsort(lengths)
    pairs, lengths = pairs[order], lengths[order]
    low, high = (np.searchsorted(lengths, bases.spans * scale) for scale in scales)
    budget = np.where(np.arange(len(low)) < _USUAL_BASES, most_trials, _CHEAP_TRIALS)
    affordable = np.flatnonzero((4 * np.cumsum(high - low) <= budget) & (high > low))
    n_trials = 4 * int(np.sum((high - low)[affordable]))
    if not n_trials:
        return [], 0

    # A probe's place is a complex multiple of its base, which a mirror conjugates.
    start = bases.z[bases.ends[:, :1]]
    ratios = (bases.z[bases.probes] - start) / (bases.z[bases.ends[:, 1:]] - start)
    ratios = np.stack([ratios, ratios.conj()], axis=1)
    hopeful = []
    for base in affordable:
        for at in range(low[base], high[base], _BATCH):
            some = pairs[at : min(at + _BATCH, high[base])]
            some = np.vstack([some, some[:, ::-1]])
            for flipped in (0, 1):
                hits = stars.count_near(some, ratios[base, flipped])
                good = np.flatnonzero(hits >= _LEAST_HITS)
                labels = np.broadcast_to([base, flipped], (len(good), 2))
                hopeful.append(np.column_stack([hits[good], labels, some[good]]))
    found = np.vstack(hopeful)
    found = found[np.argsort(-found[:, 0], kind="stable")[: max(_SCORED, n_trials // 100)]]

    scores, nearest = stars.score(found[:, 3:], ratios[found[:, 1], found[:, 2]])
    seeds = []
    for best in np.argsort(-scores.sum(axis=1), kind="stable")[:_KEPT]:
        (_, base, flipped), pair, hit = found[best, :3], found[best, 3:], scores[best] > 1
        a, w = bases.z[bases.ends[base]], stars.w[pair]
        a = a.conj() if flipped else a
        shift = w[0] - a[0] * (w[1] - w[0]) / (a[1] - a[0])
        rows = np.append(bases.ends[base], bases.probes[base][hit])
        log_chance = _log_tail(scores[best].sum(), len(hit)) + np.log(n_trials)
        seeds.append(
            Seed(shift, bool(flipped), rows, np.append(pair, nearest[best][hit]), log_chance)
        )
    return seeds, n_trials


def _log_tail(score: float, n_probes: int) -> float:
    """Chernoff's bound on a score by chance: each hit adds an exponential variate."""
    t = np.linspace(0, 0.98, 50)
    return float(np.min(n_probes * np.log(1 - _HIT_CHANCE + _HIT_CHANCE / (1 - t)) - t * score))
