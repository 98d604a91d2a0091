"""Follow the objects that are too tall for one strip, such as a satellite's trail across a scan."""

from dataclasses import dataclass, fields, replace

import numpy as np

from astroplate.arrays import Bools, Floats, Ints, RowWise
from astroplate.images.detection.groups import greatest, renumbered, where_greatest
from astroplate.images.detection.objects import Segmented, ellipse
from astroplate.images.image import Pixels
from astroplate.images.strip import Objects


@dataclass(frozen=True)
class Parts(RowWise):
    """Parts of objects. Several parts may have one label. Positions are those of the image."""

    label: Ints
    sums: Floats  # (n, 8): area, flux, and the weighted sums of 1, x, y, x², y² and xy
    box: Ints
    is_truncated: Bools


NO_PARTS = Parts(np.zeros(0, int), np.zeros((0, 8)), np.zeros((0, 4), int), np.zeros(0, bool))


def parts_in(found: Segmented, is_wanted: Bools, signal: Pixels, first_row: int) -> Parts:
    """Return the parts of the wanted objects that lie in `signal`, the first rows of a strip."""
    if not is_wanted.any():
        return NO_PARTS
    labels = found.labels[: len(signal)]
    at = np.flatnonzero(labels > 0)
    at = at[is_wanted[labels.take(at) - 1]]
    (row, x), own = np.divmod(at, labels.shape[1]), labels.take(at)
    label, of = np.flatnonzero(np.bincount(own)), renumbered(own)
    y, value = row + first_row, signal[row, x].astype(float)
    weight = np.maximum(value, 0) + 1e-30
    terms = [np.ones(len(x)), value, *(weight * term for term in (1, x, y, x * x, y * y, x * y))]
    box = [sign * greatest(of, sign * along) for along in (x, y) for sign in (-1, 1)]
    return Parts(
        label,
        np.column_stack([np.bincount(of, term) for term in terms]),
        np.column_stack(box).astype(int),
        found.objects.is_truncated[label - 1],
    )


def relabelled(parts: Parts, old_labels: Ints, new_labels: Ints) -> Parts:
    """Return the parts with the labels that most of their pixels have in the next strip."""
    if not len(parts):
        return parts
    new_labels = new_labels[: len(old_labels)]
    is_shared = np.isin(old_labels, parts.label) & (new_labels > 0)
    pairs = np.column_stack([old_labels[is_shared], new_labels[is_shared]])
    pairs, counts = np.unique(pairs, axis=0, return_counts=True)
    old, of = np.unique(pairs[:, 0], return_inverse=True)
    parts = parts[np.isin(parts.label, old)]
    new = pairs[where_greatest(of, counts), 1]
    return replace(parts, label=new[np.searchsorted(old, parts.label)])


def completed(objects: Objects, parts: Parts, first_row: int) -> Objects:
    """Return a strip's objects, with those that have parts described by all of their parts."""
    if not len(parts):
        return objects
    label, of = np.unique(parts.label, return_inverse=True)
    area, flux, *moments = (np.bincount(of, column) for column in parts.sums.T)
    x, y, xx, yy, xy = (moment / moments[0] for moment in moments[1:])
    a, b, angle_rad = ellipse(xx - x * x + 1 / 12, yy - y * y + 1 / 12, xy - x * y)
    box = [
        sign * greatest(of, sign * end) for sign, end in zip((-1, 1) * 2, parts.box.T, strict=True)
    ]
    whole = {
        "xy": np.column_stack([x, y - first_row]),
        "box": np.column_stack(box) - np.array([0, 0, first_row, first_row]),
        "a": a,
        "b": b,
        "angle_rad": angle_rad,
        "area": area,
        "flux": np.maximum(flux, 1e-30),
        "is_truncated": np.bincount(of, parts.is_truncated) > 0,
    }
    columns = {field.name: getattr(objects, field.name).copy() for field in fields(objects)}
    for name, values in whole.items():
        columns[name][np.searchsorted(objects.label, label)] = values
    return Objects(**columns)
