"""The entry `list`: what a new point needs to know about the list that was reduced."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from astroplate.arrays import Bools, Floats, diagonal, diagonal_matrices, side_by_side
from astroplate.plate.input.flaws import FlawErrors
from astroplate.plate.input.image_keywords import image_keywords
from astroplate.plate.input.measurements import Points
from astroplate.plate.input.pixel_origin import counts_from_top
from astroplate.plate.reduction.result import Reduction
from astroplate.plate.solutions.entries import Entries, as_floats

_MOST_KNOTS, _ROWS_PER_KNOT = 16, 8
_MARGIN = 0.05  # of the field's width. The outermost images are a little inside the plate's edges.
_FLAW_KEYS = (
    *("usual_size", "truncated_factor", "blended_factor", "is_crowded"),
    *("saturated_variance", "most_saturated_variance", "hidden_variance"),
)


@dataclass(frozen=True)
class PlateList:
    """The conventions, the extent and the typical errors of the list of one exposure."""

    source: str
    unit: str  # of x and y; empty if the list declares none
    pixel_origin: float
    counts_from_top: str | None  # the name of the list's program, if its y runs downwards
    keywords: dict[str, Any]  # those of the header that a WCS needs
    extent: Floats  # the least and the greatest x, y of all the rows
    bounds: Floats  # the same, without far outliers
    magnitudes: Floats  # the least and the greatest; empty if the list has none
    stated_variance: Floats  # the median of x and y; zero if the list states no errors
    stated_by_magnitude: Floats  # (k, 3): a magnitude, and the median variance of x and y there
    flaws: FlawErrors | None

    def grid(self, side: int) -> Floats:
        """Return the x and y of `side` by `side` points that cover the field evenly."""
        sides = np.linspace(self.bounds[0], self.bounds[1], side).T
        return np.stack(np.meshgrid(*sides), axis=-1).reshape(-1, 2)

    def is_beyond(self, xy: Floats) -> Bools:
        """Mark the points outside the rectangle that the list covers, or with no x and y."""
        margin = _MARGIN * np.ptp(self.extent, axis=0).max()
        is_inside = (xy >= self.extent[0] - margin) & (xy <= self.extent[1] + margin)
        return np.asarray(~is_inside.all(axis=1))

    def with_usual_errors(self, points: Points) -> Points:
        """Give points that state no errors those that the list states for the same magnitude."""
        if points.stated_covariance.any():
            return points
        variance = np.tile(self.stated_variance, (len(points), 1))
        if len(self.stated_by_magnitude):
            knots, *of_axes = self.stated_by_magnitude.T
            known = side_by_side(*(np.interp(points.magnitude, knots, own) for own in of_axes))
            variance = np.where(np.isnan(points.magnitude)[:, None], variance, known)
        return replace(points, stated_covariance=diagonal_matrices(variance))


def describe_list(reduction: Reduction) -> dict[str, Any]:
    """Return the entry `list` of a reduction."""
    exposure, flaws = reduction.exposure, reduction.flaw_errors
    columns, xy = exposure.columns, exposure.measured_xy
    points = exposure.repeats.measured if exposure.repeats else exposure.measures.points
    magnitude = points.magnitude[~np.isnan(points.magnitude)]
    # A camera's usual measuring error is stated only for the stars.
    stated = points if points.stated_covariance.any() else reduction.fitted.layout.points
    return {
        "source": exposure.measures.source,
        "unit": columns.unit("x"),
        "pixel_origin": exposure.pixel_origin,
        "counts_from_top": counts_from_top(columns, exposure.settings.plate.pixel_origin),
        "keywords": image_keywords(columns.table),
        "extent": [xy.min(axis=0).tolist(), xy.max(axis=0).tolist()],
        "bounds": reduction.fitted.layout.bounds.tolist(),
        "magnitudes": [float(magnitude.min()), float(magnitude.max())] if len(magnitude) else [],
        **_stated_errors(stated),
        "flaws": flaws and dict(zip(_FLAW_KEYS, flaws, strict=True)),
    }


def _stated_errors(points: Points) -> dict[str, Any]:
    """Return the median stated variance of all the points, and of groups of one magnitude."""
    if not points.stated_covariance.any():
        return {"stated_variance": [0.0, 0.0], "stated_by_magnitude": []}
    rows = np.column_stack([points.magnitude, diagonal(points.stated_covariance)])
    known = rows[~np.isnan(points.magnitude)]
    known = known[np.argsort(known[:, 0], kind="stable")]
    n_knots = min(len(known) // _ROWS_PER_KNOT, _MOST_KNOTS)
    groups = np.array_split(known, n_knots) if n_knots else []
    return {
        "stated_variance": np.median(rows[:, 1:], axis=0).tolist(),
        "stated_by_magnitude": [np.median(group, axis=0).tolist() for group in groups],
    }


def read_list(entries: Entries) -> PlateList:
    """Return what `describe_list` wrote."""
    flaws = entries["flaws"]
    return PlateList(
        source=entries["source"],
        unit=entries["unit"],
        pixel_origin=entries["pixel_origin"],
        counts_from_top=entries["counts_from_top"],
        keywords=dict(entries["keywords"]),
        extent=as_floats(entries["extent"], 2, 2),
        bounds=as_floats(entries["bounds"], 2, 2),
        magnitudes=as_floats(entries["magnitudes"]),
        stated_variance=as_floats(entries["stated_variance"], 2),
        stated_by_magnitude=as_floats(entries["stated_by_magnitude"], -1, 3),
        flaws=flaws and FlawErrors(*(flaws[key] for key in _FLAW_KEYS)),
    )
