"""Priors for the automatically chosen terms, from how large such terms are on all the plates.

They matter only where the stars are too few: on a plate that hardly overlaps the others, or in a
network that has too few catalogue stars to hold its shape. The usual size is the one that gives the
data the greatest evidence (MacKay 1992). Plates may all have the same distortion, so a prior that N
plates have is √N times as wide as that size. Together they then know no more than one plate would.
"""

from dataclasses import replace

import numpy as np

from astroplate.arrays import Bools, Floats, Ints
from astroplate.overlap.adjustment.cameras import Instrument
from astroplate.overlap.adjustment.plate_terms import PlateTerms
from astroplate.overlap.adjustment.solving import DAMPING_SIGMAS, PlateEquations

_LEAST_WIDENING = 3.0
_MOST_ROUNDS = 4
_NOTICEABLE = 0.03  # A prior matters if it holds more than this share of a constant's weight.


def term_limits(
    equations: PlateEquations, levels: Ints, shared_levels: dict[Instrument, int]
) -> tuple[list[dict[str, float]], bool]:
    """Return each plate's prior sigmas by name, and whether they would change the solution."""
    groups = [
        {
            view: plate.rungs[kind] == level
            for view, plate in enumerate(equations.plates)
            if plate.least[kind] < level <= levels[view, kind]
        }
        for kind, top in enumerate(levels.max(axis=0))
        for level in range(1, top + 1)
    ]
    limits, matter = [dict(plate.limits) for plate in equations.plates], False
    for _ in range(_MOST_ROUNDS if any(groups) else 0):
        fit = equations.solve(levels, shared_levels)
        plates = [equations.stepped(view, fit) for view in range(len(levels))]
        variances = [fit.covariance.own_variance(view) for view in range(len(levels))]
        has_changed = False
        for terms in filter(None, groups):
            for view, sigma in _sigmas(equations, plates, variances, terms).items():
                plate, own = plates[view], terms[view]
                names = [name for name, wanted in zip(plate.map.names, own, strict=True) if wanted]
                limits[view] |= dict(zip(names, sigma, strict=True))
                old = plate.prior_sigma[own]
                change = variances[view][own] * np.abs(sigma**-2 - old**-2)
                has_changed |= bool(np.any((change > _NOTICEABLE) | (plate.own[own] ** 2 > old**2)))
        if not has_changed:
            break
        matter = True
        plates = [
            replace(p, limits=dict(own)) for p, own in zip(equations.plates, limits, strict=True)
        ]
        equations = replace(equations, plates=plates)
    return limits, matter


def _sigmas(
    equations: PlateEquations,
    plates: list[PlateTerms],
    variances: list[Floats],
    terms: dict[int, Bools],
) -> dict[int, Floats]:
    """Return the prior sigmas of one group of terms, for each plate that has them."""
    squares, determined, local_rad = 0.0, 0.0, {}
    for view, own in terms.items():
        plate, unit = plates[view], plates[view].per_radian[own]
        share = 1 - variances[view][own] / plate.prior_sigma[own] ** 2
        squares += float(np.sum((plate.own[own] / unit) ** 2))
        determined += float(share.sum())
        local = equations.local_covariance(view, plate.rungs[:, own].max(axis=1)).diagonal()[own]
        local_rad[view] = float(np.sqrt(np.mean(local / unit**2)))
    least_rad = min(equations.damping_rad) / DAMPING_SIGMAS  # the best measuring error
    size_rad = max(np.sqrt(squares / max(determined, 1)), least_rad)
    # A plate that is weak even between exact neighbours shares its prior only with those like it.
    n_weak = sum(error_rad > size_rad for error_rad in local_rad.values())
    return {
        view: size_rad
        * max(np.sqrt(n_weak if local_rad[view] > size_rad else len(terms)), _LEAST_WIDENING)
        * plates[view].per_radian[own]
        for view, own in terms.items()
    }
