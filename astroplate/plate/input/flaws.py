"""The flaws that `measure`, SExtractor or sep found in the images, and the errors that they cause.

The errors that such programs state come from the noise in the pixels alone. A neighbour, or the
edge of the frame, moves a centroid by a fraction of the image's size, however bright the image is.
"""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from astroplate.arrays import Bools, Floats, Ints, diagonal
from astroplate.images.flag_words import NON_STARS
from astroplate.tables.columns import Columns

# The bits of each flag word. SExtractor's 16 concerns only the photometric aperture. Its 32, 64
# and 128 mean that pixels of the image were lost for lack of memory, as does sep's 4.
_SEXTRACTOR_BITS = {"truncated": 8 | 32 | 64 | 128, "blended": 2, "crowded": 1, "saturated": 4}
_SEP_BITS = {"truncated": 2 | 4, "blended": 1, "crowded": 0, "saturated": 0}
_SEXTRACTOR_NAMES = ("flux_auto", "flux_aper", "flux_iso", "mag_auto", "mag_aper", "class_star")
# The columns by which a list from `measure` is recognised, and the words in its flags.
_MEASURE_NAMES = {"x_error", "y_error", "flux", "a", "b", "angle"}
_MEASURE_WORDS = (*_SEXTRACTOR_BITS, "trail", "marginal", *NON_STARS)
# A row with one of these roles is used as a star, whatever its flags say.
_TRUSTED_ROLES = ("reference", "galaxy")
NOT_A_STAR = 3  # the grade of a detection that is never a reference star
# The columns that give an image's size, with the factor that makes each a Gaussian's sigma.
_SIZES = {
    **dict.fromkeys(("a_image", "awin_image", "a"), 1.0),
    "flux_radius": 0.85,
    "fwhm_image": 0.42,
}
_USUAL_SIZE_PIXELS = 2.0
_USUAL_SIZE_FIELDS = 5e-4  # for coordinates that are not in pixels
# The error on each axis, in sizes of the image, that holds 95% of such images in simulations.
_TRUNCATED_SIZES, _BLENDED_SIZES = 0.6, 0.2
_LEAST_ADDED_SHARE = 0.05  # of that variance. The residuals can scale it up, but not if it is zero.


@dataclass(frozen=True)
class Flaws:
    """The flagged flaws of an exposure's images."""

    heading: str  # of the column of flags
    marks: dict[str, Bools]  # the rows that have each flag word
    variance: Floats  # added on each axis, in the measuring unit squared; zero for a sound image
    blend_variance: Floats  # what each image would have as a blend, in the same unit
    is_non_star: Bools
    usual_size: float  # of the list's images, in the measuring unit

    @classmethod
    def none(cls, n_rows: int, usual_size: float) -> "Flaws":
        """Return the flaws of images that have none, and that are of the usual size."""
        nowhere = np.zeros(n_rows, dtype=bool)
        as_blend = np.full(n_rows, (_BLENDED_SIZES * usual_size) ** 2)
        marks = dict.fromkeys(_SEXTRACTOR_BITS, nowhere)
        return cls("", marks, np.zeros(n_rows), as_blend, nowhere, usual_size)

    def __getitem__(self, rows: Ints) -> "Flaws":
        marks = {word: mark[rows] for word, mark in self.marks.items()}
        variances = self.variance[rows], self.blend_variance[rows]
        return Flaws(self.heading, marks, *variances, self.is_non_star[rows], self.usual_size)

    @property
    def grade(self) -> Ints:
        """Each image's rank as a reference star: 0 sound, 1 blended, 2 truncated, 3 no star."""
        of_star = np.where(self.marks["truncated"], 2, self.marks["blended"].astype(int))
        return np.where(self.is_non_star, NOT_A_STAR, of_star)


class FlawErrors(NamedTuple):
    """The errors of flawed images, as the residuals of one plate have calibrated them."""

    usual_size: float  # of the plate's images, in the measuring unit
    truncated_factor: float = 1.0  # on `Flaws.variance`
    blended_factor: float = 1.0
    is_crowded: bool = False  # If so, any image may be a blend that was not recognised.
    saturated_variance: float = 0.0  # on each axis, in radians squared, like the next two
    most_saturated_variance: float = 0.0
    hidden_variance: float = 0.0  # of unresolved pairs among the unflagged images

    def variance(self, flaws: Flaws, squared_scale: Floats) -> Floats:
        """Return the variance to add to each image, on each axis, in radians squared.

        `squared_scale` is that of the plate at each image, in radians per measuring unit. Neither
        saturation nor a hidden pair counts as worse than a blend of the same size.
        """
        factor = np.where(flaws.marks["truncated"], self.truncated_factor, self.blended_factor)
        most = np.maximum(self.most_saturated_variance, self._as_blend(flaws, squared_scale))
        variance = np.where(
            flaws.marks["saturated"] & (flaws.variance == 0),
            np.minimum(self.saturated_variance, most),
            flaws.variance * squared_scale * factor,
        )
        return np.maximum(variance, self.hidden(flaws, squared_scale))

    def hidden(self, flaws: Flaws, squared_scale: Floats) -> Floats:
        """Return the variance, in radians squared, that any image has from being a hidden pair."""
        return np.minimum(self.hidden_variance, self._as_blend(flaws, squared_scale))

    def _as_blend(self, flaws: Flaws, squared_scale: Floats) -> Floats:
        return flaws.blend_variance * squared_scale * self.is_crowded


def flag_heading(columns: Columns) -> str | None:
    """Return the heading of the column that holds the flags of `measure`, SExtractor or sep.

    Many tables have a column named flags, with bits or words of their own. So the name counts only
    beside other columns that are typical of these programs. Otherwise the result is None.
    """
    return columns.headings.get("sextractor_flags") or _recognised(tuple(columns.table.columns))


def flaw_headings(columns: Columns) -> dict[str, str]:
    """Return the headings of the columns that give the images' flags and sizes, if any."""
    if (flags := flag_heading(columns)) is None:
        return {}
    by_name = {heading.lower(): heading for heading in columns.table.columns}
    size = next((by_name[name] for name in _SIZES if name in by_name), None)
    return {"image flags": flags} | ({"image size": size} if size else {})


@lru_cache(maxsize=64)
def _recognised(headings: tuple[str, ...]) -> str | None:
    by_name = {heading.lower(): heading for heading in headings}
    if "xcpeak" in by_name:
        return by_name.get("flag")
    if not (_is_sextractors(by_name) or _MEASURE_NAMES.issubset(by_name)):
        return None
    # In a result, the column flags holds the reduction's words, and the list's has been renamed.
    is_result = "ra_residual" in by_name and "catalog_id" in by_name
    return "FLAGS" if "FLAGS" in headings else by_name.get("input_flags" if is_result else "flags")


def _is_sextractors(names: Iterable[str]) -> bool:
    return any(name.endswith("_image") or name in _SEXTRACTOR_NAMES for name in names)


def read_flaws(
    columns: Columns, xy: Floats, stated_covariance: Floats, usual_size: float | None = None
) -> Flaws | None:
    """Return the flaws of the images, or None if the list flags none.

    `usual_size` is that of the plate's images, if the table may hold only some of them.
    """
    if (heading := flag_heading(columns)) is None:
        return None
    names = {name.lower() for name in columns.table.columns}
    has_bits = "sextractor_flags" in columns or "xcpeak" in names or _is_sextractors(names)
    marks = _marks_of_bits(columns, heading) if has_bits else _marks_of_words(columns, heading)
    marks["crowded"] &= ~marks["blended"]
    if not (usual_size or any(mark.any() for mark in marks.values())):
        return None
    size, usual = _sizes(columns, xy)
    usual = usual_size or usual
    # A cut image looks smaller than it is. A large blend is bright, and so is moved less than in
    # proportion to its size.
    size = np.fmax(size, usual)
    as_blend = _BLENDED_SIZES**2 * size * usual
    variance = np.where(
        marks["truncated"],
        (_TRUNCATED_SIZES * size) ** 2,
        as_blend * (marks["blended"] | marks["crowded"]),
    )
    is_non_star = np.zeros(len(xy), dtype=bool)
    if not has_bits:
        # The errors that `measure` states grow where its profile fits badly, so they already hold
        # a part of the flaw's error.
        stated = diagonal(stated_covariance).mean(axis=1)
        variance = np.maximum(variance - stated, _LEAST_ADDED_SHARE * variance)
        is_non_star = np.logical_or.reduce([marks[word] for word in NON_STARS])
        if "role" in columns:
            is_non_star &= ~np.isin(np.strings.lower(columns.text("role")), _TRUSTED_ROLES)
    return Flaws(heading, marks, variance, as_blend, is_non_star, usual)


def _marks_of_words(columns: Columns, heading: str) -> dict[str, Bools]:
    """Return the rows that have each of the words of `measure`. Other words are ignored."""
    table = columns.table
    text = table.text(heading) if table.columns[heading].ndim == 1 else np.full(len(table), "")
    cells, index = np.unique(text, return_inverse=True)
    words = [cell.lower().replace(";", " ").split() for cell in cells.tolist()]
    return {word: np.array([word in own for own in words], bool)[index] for word in _MEASURE_WORDS}


def _marks_of_bits(columns: Columns, heading: str) -> dict[str, Bools]:
    bits = _bits(columns, heading)
    is_sep = heading.lower() == "flag" and "sextractor_flags" not in columns
    meanings = _SEP_BITS if is_sep else _SEXTRACTOR_BITS
    return {word: bits & mask > 0 for word, mask in meanings.items()}


def _bits(columns: Columns, heading: str) -> Ints:
    """Return a column of flags as integers. It is all zero if it holds anything but flag bytes."""
    table = columns.table
    if table.columns[heading].ndim == 1:
        text = table.text(heading)
        with suppress(ValueError):
            values = np.where(text == "", "0", text).astype(float)
            if np.all((values >= 0) & (values < 256) & (values == np.round(values))):
                return values.astype(int)
    return np.zeros(len(table), dtype=int)


def _sizes(columns: Columns, xy: Floats) -> tuple[Floats, float]:
    """Return the size of each image, or NaN, and the usual size, both in the measuring unit."""
    table = columns.table
    unknown = np.full(len(xy), np.nan)
    if columns.headings["x"].lower() == "x_mm" or columns.unit("x")[:3] not in ("", "pix"):
        return unknown, _USUAL_SIZE_FIELDS * float(np.ptp(xy, axis=0).max())
    by_name = {heading.lower(): heading for heading in table.columns}
    for name, factor in _SIZES.items():
        if name in by_name and table.columns[by_name[name]].ndim == 1:
            size = factor * table.numbers(by_name[name])
            if np.any(size > 0):
                return size, float(np.median(size[size > 0]))
    return unknown, _USUAL_SIZE_PIXELS
