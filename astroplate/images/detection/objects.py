"""Find the objects in a band of rows, and measure their sizes and shapes."""

from dataclasses import dataclass

import numpy as np

from astroplate.arrays import Bools, Floats, Ints
from astroplate.images import filters
from astroplate.images.detection.blends import blended
from astroplate.images.detection.groups import where_greatest
from astroplate.images.detection.islands import Lit, lit_pixels
from astroplate.images.detection.lines import faint_lines, gather_lines
from astroplate.images.detection.segments import separate
from astroplate.images.detection.sky import Sky
from astroplate.images.image import Pixels
from astroplate.images.strip import Objects
from astroplate.settings.measuring import MeasureSettings

# An automatic threshold also admits peaks this much lower. Most are stars, and all are flagged.
_MARGINAL_SIGMAS = 0.5


@dataclass(frozen=True)
class Segmented:
    """A band of rows that is divided among objects."""

    objects: Objects  # Their labels count from 1, in order.
    labels: Ints
    summit: Ints  # (n, 2): the row and column of each object's peak


def find_objects(
    signal: Pixels, first_row: int, is_last: bool, sky: Sky, settings: MeasureSettings
) -> Segmented:
    """Return every object in the band. Blank pixels of the signal are set to 0 in place."""
    is_blank = np.isnan(signal)
    has_blanks = bool(is_blank.any())
    if has_blanks:
        signal[is_blank] = 0
    binned = filters.binned(signal, sky.binning)
    is_void = filters.combined(np.logical_and, is_blank, sky.binning) if has_blanks else None
    lit = _lit_pixels(binned, is_void, sky, settings)
    of = np.zeros(0, dtype=int)
    if len(lit):
        of, saddle = separate(lit, binned.shape, sky.threshold, settings.blend_contrast)
        of = gather_lines(lit, of, saddle, sky.binned_fwhm, sky.threshold)

    labels, at = np.zeros(binned.shape, np.int32), lit.row * binned.shape[1] + lit.column
    labels.ravel()[at] = of + 1
    summit = where_greatest(of, lit.height)
    is_blended = blended(lit, of, summit, labels)
    labels = filters.enlarged(labels, sky.binning, signal.shape)
    is_cut = ((lit.row == 0) & (first_row == 0)) | ((lit.row == len(binned) - 1) & is_last)
    is_cut |= (lit.column == 0) | (lit.column == binned.shape[1] - 1)
    if has_blanks:
        labels[is_blank] = -1
        is_cut |= filters.dilated(filters.combined(np.logical_or, is_blank, sky.binning)).take(at)
    objects = _describe(lit, of, summit, is_cut, is_blended, signal, binned, first_row, sky)
    return Segmented(
        objects, labels, np.column_stack([lit.row[summit], lit.column[summit]]) * sky.binning
    )


def _lit_pixels(binned: Pixels, is_void: Bools | None, sky: Sky, settings: MeasureSettings) -> Lit:
    filtered = filters.smoothed(binned, sky.filter_sigma)
    noise = sky.noise_of(filtered, is_void)
    sigmas = noise.apply(np.divide, filtered)
    least = settings.threshold or sky.threshold - _MARGINAL_SIGMAS
    is_lit, is_seed = sigmas > min(settings.edge_threshold, least), sigmas > least
    on_line = faint_lines(sigmas, settings.line_threshold)
    is_lit[on_line] = is_seed[on_line] = True
    if is_void is not None:
        is_seed &= ~is_void
    return lit_pixels(sigmas, noise, is_lit, is_seed)


def _describe(
    lit: Lit,
    of: Ints,
    summit: Ints,
    is_cut: Bools,
    is_blended: Bools,
    signal: Pixels,
    binned: Pixels,
    first_row: int,
    sky: Sky,
) -> Objects:
    n, factor = len(summit), sky.binning
    values = binned.take(lit.row * binned.shape[1] + lit.column)
    # The small constant keeps the total positive where noise makes the signal negative.
    weight = np.maximum(values, 0) + 1e-3 * lit.noise.astype(float)
    total = np.bincount(of, weight, n)

    def mean(quantity: np.ndarray) -> Floats:
        return np.bincount(of, weight * quantity, n) / total

    # The ragged fringe of a faint object has little weight in the centre.
    core = np.maximum(lit.height / lit.noise - 2, 0.05) * lit.noise.astype(float)
    x, y = (
        np.bincount(of, core * along, n) / np.bincount(of, core, minlength=n)
        for along in (lit.column, lit.row)
    )
    dx, dy = lit.column - x[of], lit.row - y[of]
    a, b, angle_rad = ellipse(mean(dx * dx) + 1 / 12, mean(dy * dy) + 1 / 12, mean(dx * dy))
    last = np.array(signal.shape[::-1]) - 1
    xy = np.minimum((np.column_stack([x, y]) + 0.5) * factor - 0.5, last)
    box = np.minimum(
        (lit.boxes(of) + np.array([0, 1, 0, 1])) * factor - [0, 1, 0, 1], last.repeat(2)
    )
    brightest = lit[where_greatest(of, values)]
    rows = np.minimum(brightest.row[:, None] * factor + np.arange(factor), last[1])
    columns = np.minimum(brightest.column[:, None] * factor + np.arange(factor), last[0])
    return Objects(
        label=np.arange(1, n + 1),
        xy=xy,
        box=box,
        a=a * factor,
        b=b * factor,
        angle_rad=angle_rad,
        area=np.bincount(of, minlength=n) * factor**2,
        peak=signal[rows[:, :, None], columns[:, None]].max(axis=(1, 2)).astype(float),
        flux=np.maximum(np.bincount(of, values, n), lit.noise[summit]) * factor**2,
        sky=sky.level_at(xy + np.array([0, first_row])),
        noise=lit.noise[summit].astype(float) * sky.appearance.noise / sky.filtered_noise,
        is_blended=is_blended,
        is_marginal=(lit.height[summit] < sky.threshold * lit.noise[summit])
        & (a < sky.binned_fwhm),
        is_truncated=np.bincount(of[is_cut], minlength=n) > 0,
    )


def ellipse(xx: Floats, yy: Floats, xy: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the RMS major and minor axes, and the angle in radians, from second moments."""
    mean, half = (xx + yy) / 2, np.hypot((xx - yy) / 2, xy)
    return np.sqrt(mean + half), np.sqrt(mean - half), np.arctan2(2 * xy, xx - yy) / 2
