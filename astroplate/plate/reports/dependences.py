"""The dependences: the weight of each star in each target's position (Kiselev 1989, 5.34).

When the positions of the stars are corrected, for example by a new catalogue, a target's correction
is the sum of the stars' corrections times these weights (5.44). The plate need not be reduced
again.
"""

from itertools import product

import numpy as np

from astroplate.arrays import Floats, Ints, inverse
from astroplate.errors import InputError
from astroplate.plate.fitting.plate_fit import PlateFit
from astroplate.plate.input.measurements import Points
from astroplate.plate.input.observing_conditions import ObservingConditions
from astroplate.plate.reduction.positions import sky_jacobian
from astroplate.plate.reduction.result import Reduction
from astroplate.plate.reports.result_table import catalogue_ids, provenance, row_years
from astroplate.tables.chips import FRAME_COLUMN, frame_column
from astroplate.tables.result_table import Column, ResultTable

_MAX_ROWS = 5_000_000


def dependence_table(reduction: Reduction) -> ResultTable:
    """Return a table with a row for each target and each reference star of that target.

    In a two-step reduction, the stars are the reference stars of the wide-field plate.
    """
    if reduction.borrowing:
        raise InputError(
            f"{reduction.exposure.measures.source}: its positions depend on the other chips, so it "
            "has no dependences. Leave out --dependences, or name one of the other chips in "
            "plate.table or measure.extension."
        )
    points, conditions = reduction.exposure.measures.points, reduction.pairing.conditions
    targets = np.flatnonzero(reduction.is_target)
    groups = [(np.array([row]), fitted) for row, fitted in reduction.local_fits.items()]
    groups.append((np.setdiff1d(targets, list(reduction.local_fits)), reduction.fitted))
    stars_of = reduction.wide or reduction
    if (
        sum(len(rows) * len(fitted.layout) for rows, fitted in groups)
        + len(targets) * len(stars_of.fitted.layout) * bool(reduction.wide)
        > _MAX_ROWS
    ):
        raise InputError(
            f"--dependences would write over {_MAX_ROWS:,} rows. Keep fewer targets on the plate, "
            "or set fit.nearest."
        )

    objects, stars, weights = [], [], []
    for rows, fitted in groups:
        star_rows, found = _sky_dependences(fitted, points[rows], conditions)
        if wide := reduction.wide:
            # Chain the dependences through the shared stars to the wide plate's stars (4.199).
            shared = reduction.pairing.catalogue_rows[
                np.searchsorted(reduction.pairing.rows, star_rows)
            ]
            star_rows, onward = _sky_dependences(
                wide.fitted,
                wide.exposure.measures.points[shared],
                conditions=wide.pairing.conditions,
            )
            found = np.einsum("osij,swjk->owik", found, onward)
        objects.append(np.repeat(rows, len(star_rows)))
        stars.append(np.tile(star_rows, len(rows)))
        weights.append(found.reshape(-1, 2, 2))
    order = np.argsort(np.concatenate(objects), kind="stable")
    object_rows, star_rows = np.concatenate(objects)[order], np.concatenate(stars)[order]
    matrix = np.concatenate(weights)[order]
    columns = {
        "id": Column(reduction.exposure.measures.id[object_rows], description="Id of the target"),
        "ref_epoch": Column(row_years(reduction)[object_rows], "yr", "Epoch of the target", 8),
        "reference_id": Column(
            stars_of.exposure.measures.id[star_rows], description="Id of the reference star"
        ),
        "catalog_id": Column(catalogue_ids(stars_of)[star_rows]),
        "dependence": Column((matrix[:, 0, 0] + matrix[:, 1, 1]) / 2, decimals=9),
    }
    for (i, of), (j, by) in product(enumerate(("ra", "dec")), repeat=2):
        columns[f"{of}_{by}"] = Column(
            matrix[:, i, j],
            description=f"Shift of the target in {of} per unit shift of the star in {by}",
            decimals=9,
        )
    if frame := reduction.exposure.frame:
        columns[FRAME_COLUMN] = frame_column(frame, len(object_rows))
    return ResultTable(columns, provenance(reduction))


def _sky_dependences(
    fitted: PlateFit, objects: Points, conditions: ObservingConditions
) -> tuple[Ints, Floats]:
    """Return the plate rows of the kept stars, and their dependences, (objects, stars, 2, 2).

    Each matrix turns a star's shift east and north into an object's shift east and north.
    """
    layout, kept = fitted.layout, fitted.fit.kept
    if not len(objects):
        return layout.rows[kept], np.empty((0, int(kept.sum()), 2, 2))
    of_stars = inverse(sky_jacobian(layout.plane, layout.standard[kept], conditions)[1])
    of_objects = sky_jacobian(layout.plane, fitted.standard(objects), conditions)[1]
    return layout.rows[kept], of_objects[:, None] @ fitted.dependences(objects) @ of_stars
