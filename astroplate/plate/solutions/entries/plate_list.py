"""The entry `list`: what a new point needs to know about the list that was reduced."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from astroplate.arrays import Bools, Floats, diagonal, diagonal_matrices, side_by_side
from astroplate.plate.input.flaws import FlawErrors
from astroplate.plate.input.image_keywords import image_keywords, stated_size
from astroplate.plate.input.measurements import Points
from astroplate.plate.input.pixel_origin import counts_from_top
from astroplate.plate.reduction.result import Reduction
from astroplate.plate.solutions.entries import Entries, as_floats
from astroplate.tables.column_aliases import split_unit
from astroplate.tables.columns import Columns

_MOST_KNOTS, _ROWS_PER_KNOT = 16, 8
_MARGIN = 0.05  # of the field's width. The outermost images are a little inside the plate's edges.
_LEAST_SPAN = 0.5  # of an image's sides. A list that spans less may not be in its pixels.
# A table of this many rows has errors of another kind if their variance is typically so much less.
_ROWS_TO_COMPARE, _OTHER_KIND_RATIO = 20, 0.5
_ROUNDING = 0.8  # The list's own errors may have been rounded since it was reduced.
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
    error_column: str | None  # the heading under which the list states its errors
    least_stated_ratio: float  # of any row's stated variance to the usual one at its magnitude
    flaws: FlawErrors | None

    def grid(self, side: int) -> Floats:
        """Return the x and y of `side` by `side` points that cover the field evenly."""
        sides = np.linspace(self.bounds[0], self.bounds[1], side).T
        return np.stack(np.meshgrid(*sides), axis=-1).reshape(-1, 2)

    def field(self, image_size: tuple[float, ...] | None) -> Floats:
        """Return the least and the greatest x, y of the plate, as far as they are known.

        They are the edges of the image, if its size is given or is in the header and suits the
        list. Otherwise they lie a little outside the list's outermost rows.
        """
        span, corner = np.ptp(self.extent, axis=0), self.pixel_origin - 0.5
        size = image_size or stated_size(self.keywords, self.extent[1])
        if size and np.all(span > _LEAST_SPAN * np.array(size)):
            edges = np.array([[corner, corner], np.add(size, corner)])
            return np.array([np.minimum(edges, self.extent)[0], np.maximum(edges, self.extent)[1]])
        return np.asarray(self.extent + np.array([[-1], [1]]) * _MARGIN * span.max())

    def usual_variance(self, magnitude: Floats) -> Floats:
        """Return the variance of x and y, (n, 2), that the list states at these magnitudes."""
        return _usual_variance(self.stated_variance, self.stated_by_magnitude, magnitude)

    def with_usual_errors(self, points: Points) -> Points:
        """Give points that state no errors those that the list states for the same magnitude."""
        if points.stated_covariance.any():
            return points
        usual = diagonal_matrices(self.usual_variance(points.magnitude))
        return replace(points, stated_covariance=usual)

    def understates(self, points: Points, error_column: str | None) -> Bools:
        """Mark the points whose stated errors are smaller than the plate gives reason to believe.

        The stars have tested only the errors that the list stated. Another program's errors, which
        often hold the noise of the pixels alone, are believed only if they are no smaller.
        """
        if not (self.stated_variance.any() and points.stated_covariance.any()):
            return np.zeros(len(points), dtype=bool)
        ratio = _ratio(points, self.usual_variance(points.magnitude))
        is_other_kind = error_column != self.error_column or (
            len(points) >= _ROWS_TO_COMPARE and np.median(ratio) < _OTHER_KIND_RATIO
        )
        return np.asarray(ratio < (1 if is_other_kind else _ROUNDING * self.least_stated_ratio))


def _usual_variance(overall: Floats, by_magnitude: Floats, magnitude: Floats) -> Floats:
    variance = np.tile(overall, (len(magnitude), 1))
    if not len(by_magnitude):
        return variance
    knots, *of_axes = by_magnitude.T
    known = side_by_side(*(np.interp(magnitude, knots, own) for own in of_axes))
    return np.where(np.isnan(magnitude)[:, None], variance, known)


def _ratio(points: Points, usual_variance: Floats) -> Floats:
    return np.asarray(diagonal(points.stated_covariance).sum(axis=1) / usual_variance.sum(axis=1))


def error_column(columns: Columns) -> str | None:
    """Return the heading under which a table states the error of x, or None if it states none."""
    heading = columns.headings.get("x_error") or columns.headings.get("major_error")
    return heading and split_unit(heading)[0]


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
        "error_column": error_column(columns),
        **_stated_errors(stated),
        "flaws": flaws and dict(zip(_FLAW_KEYS, flaws, strict=True)),
    }


def _stated_errors(points: Points) -> dict[str, Any]:
    """Return the median stated variance of all the points, and of groups of one magnitude."""
    if not points.stated_covariance.any():
        return {"stated_variance": [0.0, 0.0], "stated_by_magnitude": [], "least_stated_ratio": 1.0}
    rows = np.column_stack([points.magnitude, diagonal(points.stated_covariance)])
    known = rows[~np.isnan(points.magnitude)]
    known = known[np.argsort(known[:, 0], kind="stable")]
    n_knots = min(len(known) // _ROWS_PER_KNOT, _MOST_KNOTS)
    groups = np.array_split(known, n_knots) if n_knots else []
    overall = np.median(rows[:, 1:], axis=0)
    by_magnitude = np.array([np.median(group, axis=0) for group in groups])
    ratio = _ratio(points, _usual_variance(overall, by_magnitude, points.magnitude))
    return {
        "stated_variance": overall.tolist(),
        "stated_by_magnitude": by_magnitude.tolist(),
        "least_stated_ratio": float(ratio.min()),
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
        error_column=entries["error_column"],
        least_stated_ratio=float(entries["least_stated_ratio"]),
        flaws=flaws and FlawErrors(*(flaws[key] for key in _FLAW_KEYS)),
    )
