"""One scale of magnitudes for all the plates, tied through the objects that they share."""

from collections import deque
from collections.abc import Sequence

import numpy as np

from astroplate.arrays import Floats, Ints
from astroplate.motions.linking.positions import make_room
from astroplate.solver import Problem, Rejection, SingularError, fit_linear, fit_robust

_MAGNITUDE_RANGE = 3.0  # the range of the magnitude differences of chance pairs
_LEAST_SIGMA, _LEAST_ODDS = 0.1, 0.02
_PAIRS_FOR_LINE, _PAIRS_FOR_CURVE, _MOST_PAIRS = 10, 50, 2000
_PAIRS_WITHOUT_SEARCH = 200  # Among so many, a few false pairs cannot hide by bending the fit.


class MagnitudeScale:
    """The objects' mean magnitudes so far, on the scale of the first plate of their group."""

    def __init__(self) -> None:
        self.sigma = 0.0  # the largest scatter of a plate about the others; 0 if unknown
        self._total, self._count = np.zeros(0), np.zeros(0, dtype=np.int32)
        self._is_standard = np.zeros(0, dtype=bool)  # seen on a plate that defines the scale

    def add(self, objects: Ints, magnitude: Floats, *, defines_scale: bool = False) -> None:
        """Add one plate's magnitudes, which are on the common scale, to its objects."""
        make_room(int(objects.max()) + 1, self._total, self._count, self._is_standard)
        is_known = ~np.isnan(magnitude)
        self._total[objects[is_known]] += magnitude[is_known]
        self._count[objects[is_known]] += 1
        self._is_standard[objects[is_known]] |= defines_scale

    def mean(self, objects: Ints) -> Floats:
        """Return the mean magnitudes of objects that have been added, or NaN where unknown."""
        count = self._count[objects]
        return np.where(count > 0, self._total[objects] / np.maximum(count, 1), np.nan)

    def odds(self, objects: Ints, magnitude: Floats) -> Floats:
        """Return the factor on the odds of each pair, which is 1 if a magnitude is unknown."""
        sigma = self.sigma or np.nan
        # The differences follow Student's t with three degrees of freedom, whose peak is 0.37.
        apart = (magnitude - self.mean(objects)) / sigma
        odds = _MAGNITUDE_RANGE / sigma * 0.37 / (1 + apart**2 / 3) ** 2
        return np.where(np.isnan(odds), 1, np.maximum(odds, _LEAST_ODDS))

    def rescaled(self, own: Floats, rows: Ints, objects: Ints) -> Floats | None:
        """Return a plate's magnitudes on the common scale, from the `rows` that show `objects`.

        The scale is a line or a parabola in the plate's own magnitudes. The result is None if the
        pairs are too few to fit it.
        """
        usual = self.mean(objects)
        paired = np.flatnonzero(~np.isnan(usual + own[rows]))
        if len(paired) < _PAIRS_FOR_LINE:
            return None
        is_direct = int(self._is_standard[objects[paired]].sum()) >= _PAIRS_FOR_LINE
        paired = paired[:: len(paired) // _MOST_PAIRS + 1]
        rows, objects, usual = rows[paired], objects[paired], usual[paired]
        names = "abc" if len(paired) > _PAIRS_FOR_CURVE else "ab"
        basis = _powers(own - np.nanmean(own), len(names))
        search = is_direct or len(paired) < _PAIRS_WITHOUT_SEARCH
        try:
            problem = Problem.scalar(basis[rows], usual, 1.0, names)
            fit = fit_robust(problem, Rejection(), search=search)
            scaled: Floats = basis @ fit.parameters
            if not is_direct:
                # A fit to noisy magnitudes shrinks their range a little, and along a chain of
                # plates this would add up. The noise of a difference is independent of the
                # weighted mean of its two terms, so a fit against that mean restores the range.
                apart, middle = usual - scaled[rows], usual.mean()
                mean = usual - apart / (self._count[objects] + 1)
                problem = Problem.scalar(_powers(mean - middle, len(names)), apart, 1.0, names)
                correction = fit_linear(problem, fit.kept).parameters
                scaled = scaled + _powers(scaled - middle, len(names)) @ correction
        except SingularError:
            return None
        self.sigma = max(self.sigma, fit.sigma_unit_weight, _LEAST_SIGMA)
        return scaled

    def tie_the_rest(
        self,
        scaled: list[Floats | None],
        own: Sequence[Floats],
        objects: Sequence[Ints],
        neighbours: Sequence[Ints],
    ) -> list[Floats]:
        """Return every plate's magnitudes, after tying the plates for which `scaled` is None.

        Such a plate had too few pairs when it joined, but later plates may have added more. If
        none can be tied, one begins a new scale, shifted by the few pairs that it has. A plate
        that would add too little to be worth that keeps no magnitudes.
        """
        scaled = list(scaled)
        untied = [k for k, done in enumerate(scaled) if done is None and not np.isnan(own[k]).all()]
        waiting, starts = deque(untied), deque(untied)
        while waiting or starts:
            is_start = not waiting
            k = (starts if is_start else waiting).popleft()
            if scaled[k] is not None:
                continue
            if is_start:
                found = self._shifted(own[k], objects[k])
            else:
                found = self.rescaled(own[k], np.arange(len(own[k])), objects[k])
            if found is not None:
                scaled[k] = found
                self.add(objects[k], found, defines_scale=is_start)
                waiting.extend(set(neighbours[k].tolist()).intersection(untied).difference(waiting))
        return [
            np.full(len(m), np.nan) if s is None else s for s, m in zip(scaled, own, strict=True)
        ]

    def _shifted(self, own: Floats, objects: Ints) -> Floats | None:
        """Return the magnitudes with which a plate begins a new scale, or None if it should not."""
        apart = (self.mean(objects) - own)[~np.isnan(own)]
        if (is_new := np.isnan(apart)).all():
            return own
        return own + np.median(apart[~is_new]) if is_new.sum() >= _PAIRS_FOR_LINE else None


def _powers(values: Floats, n_terms: int) -> Floats:
    """Return the columns of a line or a parabola, as `np.vander` does at several times the cost."""
    return np.array([values * values, values, np.ones(len(values))][-n_terms:]).T
