"""Keep a trail, a scratch or a réseau line in one piece, and free the stars that lie on it."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from astroplate.arrays import Bools, Floats, Ints
from astroplate.images import filters
from astroplate.images.detection.groups import greatest, renumbered, where_greatest
from astroplate.images.detection.islands import Lit, islands_of
from astroplate.images.image import Pixels

_LEAST_LENGTH_FWHMS = 6
_LEAST_OUTLYING_SHARE = 0.2
_LEAST_ELONGATION = 4  # of an island that may hold a line: its length over its mean width
_STAR_CONTRAST = 0.25  # A star rises above a line by this share of the star's peak.
_FLASHING_SHARE = 0.15
_N_DIRECTIONS = 12
_HALF_LENGTH = 7  # of the filter for faint lines, in pixels that are binned once more
_CLIP_SIGMAS = 2.0
_BRIGHT_SIGMAS = 5.0
_SUMS_AT_ONCE = 2**17  # in each direction; they then stay in the processor's cache


def faint_lines(sigmas: Pixels, threshold: float) -> tuple[Ints, Ints]:
    """Return the rows and columns of the pixels on lines that are too faint to be lit all along.

    The filtered image, in units of its noise, is clipped so that stars count for little, and summed
    along short segments in each direction. A line stands out in one direction, unlike a nebula.
    """
    coarse = filters.binned(sigmas, 2)
    # Stars in a row would pass for a line. A line as bright as they are needs no help.
    is_bright = filters.dilated(filters.dilated(coarse > _BRIGHT_SIGMAS))
    # Small integers make the many sums fast.
    coarse *= 8 / _CLIP_SIGMAS
    levels = np.rint(np.clip(coarse, -8, 8, out=coarse), out=coarse).astype(np.int8) * ~is_bright
    sums = _sums_along_lines(levels)
    sample = np.bincount(sums[:, ::11, ::11].ravel().astype(int) + 128)
    low, middle = np.searchsorted(sample.cumsum(), sample.sum() * np.array([0.16, 0.5])) - 128
    noise = max(middle - low, 12.0)  # White noise gives about this much.
    best = sums.max(axis=0)
    least = min(int(np.floor(middle + 0.7 * threshold * noise)), 127)
    row, column = np.divmod(np.flatnonzero(best > least), best.shape[1])
    around = np.sort(sums[:, row, column].T.astype(np.float32, order="C"))
    usual = (around[:, _N_DIRECTIONS // 2 - 1] + around[:, _N_DIRECTIONS // 2]) / 2
    excess = around[:, -1] - np.maximum(usual, middle)
    is_ridge = excess > 0.6 * threshold * noise
    row, column, excess = row[is_ridge], column[is_ridge], excess[is_ridge]
    of = islands_of(row, column)
    is_line = greatest(of, excess) > threshold * noise
    extent = [greatest(of, v) + greatest(of, -v) for v in (row, column)]
    is_line &= np.hypot(*extent) > 2 * _HALF_LENGTH
    row, column = 2 * row[is_line[of], None], 2 * column[is_line[of], None]
    return (
        np.minimum(row + np.array([0, 0, 1, 1]), sigmas.shape[0] - 1),
        np.minimum(column + np.array([0, 1, 0, 1]), sigmas.shape[1] - 1),
    )


def _sums_along_lines(levels: NDArray[np.int8]) -> NDArray[np.int8]:
    """Return the sum along a segment through each pixel, as (directions, rows, columns)."""
    n_rows, width = len(levels), levels.shape[1] + 2 * _HALF_LENGTH
    # In the flattened image, each term of a sum is one unbroken slice.
    padded = np.pad(levels, ((_HALF_LENGTH, _HALF_LENGTH + 1), (_HALF_LENGTH,) * 2)).ravel()
    angles = np.arange(_N_DIRECTIONS) * np.pi / _N_DIRECTIONS
    directions = np.column_stack([np.sin(angles), np.cos(angles)])
    directions /= np.abs(directions).max(axis=1, keepdims=True)
    steps = np.arange(-_HALF_LENGTH, _HALF_LENGTH + 1)[:, None]
    offsets = (np.rint(steps * directions[:, None]).astype(int) + _HALF_LENGTH) @ [width, 1]
    sums = np.zeros((_N_DIRECTIONS, n_rows * width), np.int8)
    for start in range(0, sums.shape[1], _SUMS_AT_ONCE):
        for total, own in zip(sums[:, start : start + _SUMS_AT_ONCE], offsets + start, strict=True):
            for offset in own.tolist():
                total += padded[offset : offset + len(total)]
    return sums.reshape(_N_DIRECTIONS, n_rows, width)[..., : levels.shape[1]]


def gather_lines(lit: Lit, of: Ints, saddle: Floats, fwhm: float, threshold: float) -> Ints:
    """Return the object of each pixel, after the thin parts of each island are made one object."""
    left, right, top, bottom = lit.boxes(lit.island).T
    length = np.hypot(right - left, bottom - top)
    is_long = length > _LEAST_LENGTH_FWHMS * fwhm
    if not is_long.any():
        return of
    at = np.flatnonzero(is_long.take(lit.island))
    long, objects = lit[at], np.flatnonzero(np.bincount(of[at]))
    long = replace(long, island=renumbered(long.island))
    owner = _owners(long, renumbered(of[at]), saddle[objects], length[is_long], fwhm, threshold)
    of = of.copy()
    of[at] = np.r_[objects, len(saddle) + np.arange(is_long.sum())][owner]
    return renumbered(of)


def _owners(
    lit: Lit, of: Ints, saddle: Floats, length: Floats, fwhm: float, threshold: float
) -> Ints:
    """Return the object of each pixel of some long islands. Lines are numbered after the objects.

    A star fills a disc around its peak. An island with many pixels outside all such discs holds a
    line. There a peak keeps its disc only if it rises well above the line.
    """
    summit = where_greatest(of, lit.height)
    peak, island = lit.height[summit], lit.island[summit]
    distance = np.sqrt(
        (lit.row - lit.row[summit][of]) ** 2 + (lit.column - lit.column[summit][of]) ** 2
    )
    radius = _filled_radius(of, distance)
    is_outlying = distance > 1.3 * radius[of] + 1

    area = np.bincount(lit.island)
    n_outlying = np.bincount(lit.island, is_outlying)
    has_line = (n_outlying > _LEAST_OUTLYING_SHARE * area) | (length**2 > _LEAST_ELONGATION * area)
    if not has_line.any():
        return of

    level = np.maximum(greatest(of[is_outlying], lit.height[is_outlying], len(peak), 0), saddle)
    is_star = peak - level > np.maximum(0.8 * threshold * lit.noise[summit], _STAR_CONTRAST * peak)
    is_star &= ~_are_flashes(lit, has_line[lit.island], summit, is_star, radius, fwhm)
    # The line helps to fill a star's disc, so the part above the line gives the better radius.
    above_line = np.sqrt(np.bincount(of, lit.height > level[of]) / np.pi)
    is_outlying |= distance > 1.5 * above_line[of] + 1
    on_line = has_line[lit.island] & (is_outlying | ~is_star[of])
    # The faint fringe of a group of stars is no line.
    has_line &= np.bincount(lit.island, on_line & lit.is_seed) > _LEAST_LENGTH_FWHMS * fwhm
    on_line &= has_line[lit.island]

    # Diffraction spikes, and the ragged edge of a halo, are centred on their star and stay with it.
    owner = len(peak) + np.arange(len(area))
    main = where_greatest(island, np.where(is_star, radius, -1))
    lines = lit[on_line]
    count = np.maximum(np.bincount(lines.island, minlength=len(area)), 1)
    offset = np.hypot(
        np.bincount(lines.island, lines.row, len(area)) / count - lit.row[summit[main]],
        np.bincount(lines.island, lines.column, len(area)) / count - lit.column[summit[main]],
    )
    is_spiked = is_star[main] & (offset < 1.5 * radius[main]) & (length < 20 * radius[main])
    owner[is_spiked] = main[is_spiked]
    return np.where(on_line, owner[lit.island], of)


def _are_flashes(
    lit: Lit, on_line: Bools, summit: Ints, is_star: Bools, radius: Floats, fwhm: float
) -> Bools:
    """Return which peaks are the flashes of a trail that varies in brightness.

    Flashes lie on the axis of a straight line, and cover more of it than stars do by chance.
    """
    line, peaks, n = lit[on_line], lit[summit], lit.island.max() + 1
    weight = np.clip(line.height / line.noise, 1, 10)
    total = np.maximum(np.bincount(line.island, weight, n), 1e-300)
    z = line.column + 1j * line.row

    def mean(values: np.ndarray) -> np.ndarray:
        real, imaginary = (
            np.bincount(line.island, weight * v, n) for v in (values.real, values.imag)
        )
        return np.asarray((real + 1j * imaginary) / total)

    centre = mean(z)
    spread = mean((z - centre[line.island]) ** 2)  # (a² − b²) exp(2iθ)
    turn = np.exp(-0.5j * np.angle(spread))
    across = ((peaks.column + 1j * peaks.row - centre[peaks.island]) * turn[peaks.island]).imag
    on_axis = is_star & (np.abs(across) < 0.5 + fwhm / 3)
    count, covered = (np.bincount(peaks.island, on_axis * v, n) for v in (1, 2 * radius))
    is_flashing = (count >= 4) & (covered > _FLASHING_SHARE * np.sqrt(12 * np.abs(spread)))
    return np.asarray(on_axis & is_flashing[peaks.island])


def _filled_radius(of: Ints, distance: Floats) -> Floats:
    """Return the radius of the largest circle around each peak that its object mostly fills."""
    radii = 1.5 * 1.25 ** np.arange(28)
    ring = np.searchsorted(radii[:-1], distance)
    counts = np.bincount(of * len(radii) + ring, minlength=(of.max() + 1) * len(radii))
    is_filled = counts.reshape(-1, len(radii)).cumsum(axis=1) > 0.7 * np.pi * radii**2
    return np.asarray(np.max(is_filled * radii, axis=1, initial=radii[0]))
