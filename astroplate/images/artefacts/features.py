"""Describe the shape of each object by sampling its image along rays from its centre.

The rays are scaled to the object, so every object costs the same, however large it is. An elongated
object is described by its mean cross-section instead.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from astroplate.arrays import Bools, Floats, Ints, RowWise
from astroplate.images.image import Pixels
from astroplate.images.strip import Objects, Strip

_N_RAYS = 16
_ANGLES = np.arange(_N_RAYS) * 2 * np.pi / _N_RAYS
# In units of the radius of a disc that has the object's flux and peak.
_RADII = np.array([0.15, 0.35, 0.55, 0.7, 0.85, 1, 1.15, 1.3, 1.5, 1.8, 2.2, 2.7, 3.3, 4], "f4")
_N_CORE, _N_OUTER = 2, 3  # the radii that give the height, and those that give the surroundings
_STEPS = np.diff(np.r_[0, (_RADII[1:] + _RADII[:-1]) / 2, _RADII[-1]]).astype(np.float32)
_DX, _DY = (np.outer(_RADII, along(_ANGLES)).astype(np.float32) for along in (np.cos, np.sin))
_HARMONICS = np.column_stack([f(k * _ANGLES) for k in (1, 2) for f in (np.cos, np.sin)])
_N_LINES = 20  # the directions in which lines are sought
_NETWORK_FWHMS = 40
_EDGE_LEVELS = 0.15, 0.85
_OBJECTS_AT_ONCE = 400  # Their samples and their pixels then stay in the processor's cache.
_ELONGATED = 2.5  # the ratio of the axes


@dataclass(frozen=True)
class Features(RowWise):
    """What the pixels of each object, and those around it, say about its kind.

    Lengths are in pixels, and levels in the unit of the signal.
    """

    height: Floats  # of the core, above the pedestal
    pedestal: Floats  # the median level around the object
    radius: Floats  # at half of the height, averaged over the rays
    width: Floats  # the radius across the object's narrowest direction
    edge: Floats  # the distance over which the image falls from its core to its surroundings
    raggedness: Floats  # the RMS departure of the outline from an ellipse, over the radius
    ridge: Floats  # the summed height of the lines that run through the object, up to two of them
    spread: Floats  # the light of the brightest pixel's four neighbours, over that of this pixel
    # For a very large object, and else 0. Its modulus is 1 if all the object's edges are along or
    # across one direction, and its argument is four times the angle of that direction.
    squareness: NDArray[np.complex128]
    is_elongated: Bools  # If so, `height`, `width` and `edge` are those of its cross-section.


def measure_features(strip: Strip) -> Features:
    """Return the features of a strip's objects."""
    starts = range(0, max(len(strip.objects), 1), _OBJECTS_AT_ONCE)
    return Features.joined(_features(strip, slice(at, at + _OBJECTS_AT_ONCE)) for at in starts)


def _features(strip: Strip, rows: slice) -> Features:
    objects = strip.objects[rows]
    scale = np.sqrt(np.maximum(objects.flux, 0) / (np.pi * np.maximum(objects.peak, objects.noise)))
    # Noise raises the peak of a faint image, and so makes the image seem smaller than a star.
    scale = np.maximum(scale, max(0.5 * strip.appearance.fwhm, 0.8)).astype(np.float32)
    xy = _summits(strip, objects.xy.astype(np.float32), scale, objects.label)

    x, y = _rays(xy, scale, slice(None))
    values, labels = _interpolated(strip, x, y), strip.labels.take(_nearest(strip, x, y))
    around = np.sort(values[-_N_OUTER:].mean(axis=0), axis=0)
    pedestal = np.maximum(around[_N_RAYS // 3], 0)
    values -= pedestal
    height = np.maximum(values[:_N_CORE].mean(axis=(0, 1)), 0.1 * objects.noise).astype(np.float32)

    level = _levels(values, height)
    level *= (labels == objects.label) | (labels == 0)
    # A ray ends in the first dip, so that it does not run on into an unresolved neighbour.
    for ring in range(_N_CORE + 1, len(_RADII)):
        np.minimum(level[ring], level[ring - 1] + 0.1, out=level[ring])
    reach = np.einsum("r,ran->an", _STEPS, level) * scale
    edge = np.einsum("r,ran->an", _STEPS, 4 * level * (1 - level)) * scale
    radius = np.maximum(reach.mean(axis=0), 0.1)
    outline = reach / radius - 1
    outline -= _HARMONICS @ (_HARMONICS.T @ outline) * (2 / _N_RAYS)
    across = (reach[: _N_RAYS // 2] + reach[_N_RAYS // 2 :]) / 2
    features = Features(
        height=height.astype(float),
        pedestal=pedestal.astype(float),
        radius=radius.astype(float),
        width=np.maximum(np.sort(across, axis=0)[:2].mean(axis=0), 0.1).astype(float),
        edge=np.maximum(np.sort(edge, axis=0)[_N_RAYS // 2], 0.05).astype(float),
        raggedness=outline.std(axis=0),
        ridge=_ridge(strip, xy, scale) - pedestal,
        spread=_spread(strip, xy),
        squareness=_squareness(strip, objects),
        is_elongated=(objects.a > _ELONGATED * objects.b)
        & (objects.a > 0.6 * strip.appearance.fwhm),
    )
    # Faint spikes or wings can stretch the moments of an image whose core is round.
    long = features.is_elongated
    long &= (radius > 1.15 * features.width) | (objects.a > 2.5 * scale)
    features.height[long], features.width[long], features.edge[long] = _cross_sections(
        strip, objects[long]
    )
    return features


def _levels(values: Pixels, height: Pixels) -> Pixels:
    """Return 1 for a sample in the core, 0 for one outside, and a fraction for one on the edge."""
    low, high = _EDGE_LEVELS
    return np.asarray(np.clip((values / height - low) / (high - low), 0, 1))


def _cross_sections(strip: Strip, objects: Objects) -> tuple[Floats, Floats, Floats]:
    """Return the height, half-width and edge of the objects, averaged along their major axes."""
    step = np.maximum(objects.b, 0.4 * strip.appearance.fwhm) / 4
    along = np.linspace(-1.3, 1.3, 32)[:, None, None] * objects.a
    across = np.arange(-16, 17)[:, None] * step
    cos, sin = np.cos(objects.angle_rad), np.sin(objects.angle_rad)
    x, y = objects.xy.T
    x, y = x + along * cos - across * sin, y + along * sin + across * cos
    profile = _interpolated(strip, x, y).mean(axis=0)
    height = np.maximum(profile[8:-8].max(axis=0), 0.1 * objects.noise)
    level = _levels(profile, height)
    width, edge = (part.sum(axis=0) * step / 2 for part in (level, 4 * level * (1 - level)))
    return height, np.maximum(width, 0.1), np.maximum(edge, 0.05)


def _rays(xy: Pixels, scale: Pixels, radii: slice) -> tuple[Pixels, Pixels]:
    """Return the x and y of the samples, each as (radii, rays, objects)."""
    return xy[:, 0] + _DX[radii, :, None] * scale, xy[:, 1] + _DY[radii, :, None] * scale


def _interpolated(strip: Strip, x: Pixels, y: Pixels) -> Pixels:
    """Return the signal by bilinear interpolation, which is faster here than with scipy."""
    n_rows, n_columns = strip.signal.shape
    x, y = np.clip(x, 0, n_columns - 1), np.clip(y, 0, n_rows - 1)
    column, row = np.floor(x), np.floor(y)
    at, x, y = row.astype(np.intp) * n_columns + column.astype(np.intp), x - column, y - row
    a, b, c, d = (strip.signal.take(at + k, mode="clip") for k in (0, 1, n_columns, n_columns + 1))
    a += (b - a) * x
    c += (d - c) * x
    return np.asarray(a + (c - a) * y)


def _nearest(strip: Strip, x: Pixels, y: Pixels) -> Ints:
    """Return the index of the nearest pixel in the flattened strip."""
    n_rows, n_columns = strip.signal.shape
    row = np.clip(y + 0.5, 0, n_rows - 1).astype(np.intp)
    return np.asarray(row * n_columns + np.clip(x + 0.5, 0, n_columns - 1).astype(np.intp))


def _summits(strip: Strip, xy: Pixels, scale: Pixels, label: Ints) -> Pixels:
    """Return the centre of each object's brightest part, which a flare or a halo does not move."""
    radii = slice(0, 10, 2)
    at = _nearest(strip, *_rays(xy, scale, radii))
    values = strip.signal.take(at) * (strip.labels.take(at) == label)
    weight = np.maximum(values - 0.5 * values.max(axis=(0, 1)), 0) * _RADII[radii, None, None]
    shift = np.column_stack([np.einsum("ra,ran->n", d[radii], weight) for d in (_DX, _DY)])
    return np.asarray(xy + shift * (scale / (weight.sum(axis=(0, 1)) + 1e-20))[:, None])


def _ridge(strip: Strip, xy: Pixels, scale: Pixels) -> Floats:
    """Return the height of the highest line through each object, plus that of one across it.

    A line must show on both sides, and both near and far, which neighbouring stars do not.
    """
    angles = np.arange(2 * _N_LINES) * np.pi / _N_LINES
    radii = np.array([1.7, 2.3, 3.2, 4.0])
    x, y = (
        xy[:, axis] + np.outer(radii, along(angles)).astype(np.float32)[:, :, None] * scale
        for axis, along in enumerate((np.cos, np.sin))
    )
    values = strip.signal.take(_nearest(strip, x, y))
    rays = (values[1:] + values[:-1]) / 2
    rays = np.maximum(rays, np.roll(rays, 1, axis=1)).min(axis=0)
    lines = np.minimum(rays[:_N_LINES], rays[_N_LINES:])
    floor = lines.min(axis=0)
    return np.asarray((lines + np.roll(lines, _N_LINES // 2, axis=0)).max(axis=0) - floor, float)


def _squareness(strip: Strip, objects: Objects) -> NDArray[np.complex128]:
    """Return Σ g²·exp(4iθ) / Σ g² over the gradients (g, θ) of each very large object, or 0."""
    fwhm, squareness = strip.appearance.fwhm, np.zeros(len(objects), dtype=complex)
    sides, step = objects.box[:, 1::2] - objects.box[:, ::2], max(round(fwhm / 2), 1)
    for index in np.flatnonzero(sides.min(axis=1) > _NETWORK_FWHMS * fwhm):
        left, right, top, bottom = objects.box[index]
        rows, columns = np.nonzero(strip.labels[top:bottom:3, left:right:3] == objects.label[index])
        x, y = left + 3 * columns, top + 3 * rows
        gx, gy = (
            strip.signal.take(_nearest(strip, x + dx, y + dy))
            - strip.signal.take(_nearest(strip, x - dx, y - dy))
            for dx, dy in ((step, 0), (0, step))
        )
        # The cap keeps ink and stars that touch a faint réseau from outweighing it.
        power = np.minimum(gx**2 + gy**2, (6 * objects.noise[index]) ** 2)
        squareness[index] = power @ np.exp(4j * np.arctan2(gy, gx)) / (power.sum() + 1e-30)
    return squareness


def _spread(strip: Strip, xy: Pixels) -> Floats:
    """Return the light of the four pixels beside the brightest, over the light of that pixel.

    Both are counted from the level of the pixels that are two steps away.
    """
    dy, dx = np.mgrid[-1:2, -1:2].reshape(2, -1, 1).astype(np.float32)
    best = strip.signal.take(_nearest(strip, xy[:, 0] + dx, xy[:, 1] + dy)).argmax(axis=0)
    x, y = xy[:, 0] + dx[best, 0], xy[:, 1] + dy[best, 0]
    near, far = (strip.signal.take(_nearest(strip, x + k * dx, y + k * dy)) for k in (1, 2))
    near -= np.maximum(np.sort(far, axis=0)[2], 0)
    return np.asarray(near[1::2].sum(axis=0) / np.maximum(near[4], 1e-20), float)
