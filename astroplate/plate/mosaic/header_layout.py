"""Where the headers of a mosaic put its chips in the focal plane: by their WCS, or by DETSEC."""

import re
import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from astroplate.arrays import Floats
from astroplate.plate.input.exposures import Exposure
from astroplate.sky.projection import TangentPlane
from astroplate.sky.sphere import to_direction
from astroplate.tables.chips import has_sky_wcs

PointMap = Callable[[Floats], Floats]

_LINEAR_WCS = re.compile(r"(CRVAL|CRPIX|CDELT|CROTA)[12]|(CD|PC)[12]_[12]")
_SECTION = re.compile(r"\W*\[ *(\d+) *: *(\d+) *, *(\d+) *: *(\d+) *\]\W*")
_SIZE_KEYWORDS = (("IMAGEW", "IMAGEH"), ("ZNAXIS1", "ZNAXIS2"), ("NAXIS1", "NAXIS2"))
_MARGIN_PIXELS = 10  # The centre of an image that is cut by the edge may lie this far outside.


@dataclass(frozen=True)
class ChipPlace:
    """The extent of a chip, and its place in the focal plane according to the header."""

    bounds: Floats  # the least and the greatest x, y, (2, 2)
    focal: PointMap  # from x, y to the focal plane, in which the mosaic reaches about ±1


def header_places(chips: Sequence[Exposure]) -> dict[str, ChipPlace]:
    """Return the place of each chip that has one, by its frame.

    The places come from the linear part of the WCS, or from DETSEC if that tells more chips apart.
    The result is empty unless at least two chips have different places.
    """
    all_xy = np.concatenate([chip.measures.points.xy for chip in chips])
    bounds = {chip.frame: _bounds(chip, all_xy) for chip in chips}

    def n_places(maps: dict[str, PointMap]) -> int:
        return len({tuple(focal(np.zeros((1, 2)))[0].tolist()) for focal in maps.values()})

    maps = max(_by_wcs(chips, bounds), _by_detsec(chips), key=n_places)
    if n_places(maps) < 2 or not np.ptp(all_xy, axis=0).all():
        return {}
    corners = np.concatenate([focal(bounds[frame]) for frame, focal in maps.items()])
    middle, radius = corners.mean(axis=0), np.ptp(corners, axis=0).max() / 2

    def scaled(focal: PointMap) -> PointMap:
        return lambda xy: (focal(xy) - middle) / radius

    return {frame: ChipPlace(bounds[frame], scaled(focal)) for frame, focal in maps.items()}


def _bounds(chip: Exposure, all_xy: Floats) -> Floats:
    """Return a chip's extent from its header, or else the extent of the rows of all the chips."""
    keywords, xy = chip.columns.table.keywords, chip.measures.points.xy
    for names in _SIZE_KEYWORDS:
        with suppress(KeyError, TypeError, ValueError):
            size = [float(keywords[name]) for name in names]
            bounds = np.array([[0, 0], size]) + chip.pixel_origin - 0.5
            is_inside = (xy > bounds[0] - _MARGIN_PIXELS) & (xy < bounds[1] + _MARGIN_PIXELS)
            if min(size) > 1 and is_inside.all():
                return np.asarray(bounds)
    return np.array([all_xy.min(axis=0), all_xy.max(axis=0)])


def _by_wcs(chips: Sequence[Exposure], bounds: Mapping[str, Floats]) -> dict[str, PointMap]:
    """Return each chip's map to a plane that touches the sky in the middle of the mosaic."""
    on_sky = {c.frame: to_sky for c in chips if (to_sky := _linear_wcs(c)) is not None}
    if not on_sky:
        return {}
    total = sum(to_sky(bounds[frame]).sum(axis=0) for frame, to_sky in on_sky.items())
    plane = TangentPlane(total / np.linalg.norm(total))

    def projected(to_sky: PointMap) -> PointMap:
        return lambda xy: plane.project(to_sky(xy))

    maps = {frame: projected(to_sky) for frame, to_sky in on_sky.items()}
    return {frame: m for frame, m in maps.items() if np.isfinite(m(bounds[frame])).all()}


def _linear_wcs(chip: Exposure) -> PointMap | None:
    """Return the map from x, y to directions by a chip's WCS without its distortion, or None."""
    keywords = chip.columns.table.keywords
    if not has_sky_wcs(keywords) or not any(key.startswith("CD") for key in keywords):
        return None
    from astropy.wcs import WCS

    def to_sky(xy: Floats) -> Floats:
        return to_direction(*np.radians(wcs.wcs_pix2world(xy + 1 - chip.pixel_origin, 1)).T)

    # An invalid WCS is only a lost hint. wcslib's errors are kinds of ValueError.
    with suppress(TypeError, ValueError), warnings.catch_warnings(action="ignore"):
        cards = {key: float(value) for key, value in keywords.items() if _LINEAR_WCS.fullmatch(key)}
        wcs = WCS(cards | {"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN"})
        if 0 < abs(np.linalg.det(wcs.pixel_scale_matrix)) < 1:
            return to_sky if np.isfinite(to_sky(np.zeros((1, 2)))).all() else None
    return None


def _by_detsec(chips: Sequence[Exposure]) -> dict[str, PointMap]:
    """Return each chip's map to the pixels of the whole detector, in which DETSEC is given.

    DATASEC is the part of the chip that DETSEC describes. Without it, the first pixel starts that
    part, and the pixels are taken to be unbinned.
    """

    def to_detector(chip: Exposure, detector: Floats) -> PointMap:
        data = _section(chip.columns.table.keywords.get("DATASEC"))
        start, step = np.ones(2), np.sign(detector[1] - detector[0])
        if data is not None:
            start = data[0]
            step = step * (np.ptp(detector, axis=0) + 1) / (np.ptp(data, axis=0) + 1)
        return lambda xy: detector[0] + (xy + 1 - chip.pixel_origin - start) * step

    sections = [(chip, _section(chip.columns.table.keywords.get("DETSEC"))) for chip in chips]
    return {chip.frame: to_detector(chip, found) for chip, found in sections if found is not None}


def _section(value: Any) -> Floats | None:
    """Return the first and the last x, y of a section such as [1:2048,4096:1], or None."""
    if not (found := _SECTION.fullmatch(str(value))):
        return None
    section = np.array(found.groups(), dtype=float).reshape(2, 2).T
    return section if np.ptp(section, axis=0).all() else None
