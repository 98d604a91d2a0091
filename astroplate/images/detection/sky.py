"""The model of an image's sky: its sign, background and noise, and the filter for its stars."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import map_coordinates

from astroplate.arrays import Bools, Floats
from astroplate.errors import InputError
from astroplate.images import filters
from astroplate.images.detection import mesh
from astroplate.images.detection.background import background_of
from astroplate.images.detection.emulsion import find_margin
from astroplate.images.detection.preview import Preview, preview_of
from astroplate.images.detection.star_size import FWHM_PER_SIGMA, find_spots
from astroplate.images.detection.threshold import choose_threshold
from astroplate.images.image import BlankImageError, Image, Pixels
from astroplate.images.strip import Appearance
from astroplate.settings.measuring import MeasureSettings

_LEAST_SIDE = 16
_BINNED_FWHM = 3.0  # Detection bins the image until a star is no narrower than this.
_LEAST_FILTER_SIGMA = 0.6
_SKY_CELL_FWHMS = 8
_NOISE_CELL_FWHMS = 20


@dataclass(frozen=True)
class Sky:
    """What the first pass learns about an image. Stars are positive in every array."""

    appearance: Appearance
    background: Pixels  # a mesh
    background_cell: float
    is_margin: Bools  # a mesh
    margin_cell: int
    binning: int  # of the image in which objects are detected
    filter_sigma: float  # of the Gaussian that smooths the binned image
    threshold: float  # in units of the local noise of the filtered image
    filtered_noise: float  # the usual RMS of the binned and filtered sky
    least_noise: float  # of the same, which quantisation sets

    @property
    def binned_fwhm(self) -> float:
        """The width of a faint star in binned pixels."""
        return self.appearance.fwhm / self.binning

    def subtract(self, pixels: Pixels, first_row: int) -> None:
        """Turn rows of the image into signal, in place. The margin becomes NaN."""
        rows, n_columns = range(first_row, first_row + len(pixels)), pixels.shape[1]
        if self.appearance.is_negative:
            np.negative(pixels, out=pixels)
        background = mesh.Surface(self.background, self.background_cell, rows, n_columns, beyond=1)
        background.apply(np.subtract, pixels)
        if self.is_margin.any():
            pixels[_at_pixels(self.is_margin, self.margin_cell, rows, n_columns)] = np.nan

    def level_at(self, xy: Floats) -> Floats:
        """Return the background at positions on the image."""
        cells = (xy[:, ::-1].T + 0.5) / self.background_cell - 0.5
        return np.asarray(map_coordinates(self.background, cells, float, 1, "nearest"))

    def noise_of(self, filtered: Pixels, is_blank: Bools | None) -> mesh.Surface:
        """Return the local RMS of a strip's filtered sky, as measured on the strip itself."""
        cell = max(round(_NOISE_CELL_FWHMS * self.binned_fwhm), 48)
        rms = mesh.cleaned(mesh.cell_statistics(filtered, cell, is_blank)[1])
        # A saturated or clipped area seems to have no noise.
        rms = np.maximum(rms, max(self.filtered_noise / 2, self.least_noise))
        return mesh.Surface(rms, cell, range(len(filtered)), filtered.shape[1])


def study_sky(image: Image, settings: MeasureSettings) -> Sky:
    """Read an image once, and return the model of its sky."""
    preview = _usable_preview(image)
    spots = find_spots(preview)
    is_negative = spots.are_dark if settings.negative is None else settings.negative
    fwhm = settings.fwhm or spots.faint_star_fwhm(is_negative)
    sign = np.float32(-1 if is_negative else 1)
    overview, factor = preview.overview * sign, preview.factor

    margin_cell = max(round(2 * fwhm / factor), 6)
    is_margin = find_margin(overview, margin_cell, preview.step / 2)
    overview[_at_pixels(is_margin, margin_cell, range(len(overview)), overview.shape[1])] = np.nan
    size = settings.background_size or max(_SKY_CELL_FWHMS * fwhm, 32)
    cell = max(round(size / factor), 12 if factor > 1 else 4)
    background, spacing = background_of(overview, cell)

    binning = max(int(fwhm / _BINNED_FWHM), 1)
    if factor == 1:
        detail = mesh.minus(overview, background, spacing)
    else:
        detail = mesh.without_sky(preview.detail * sign, 64 if fwhm < 8 else 128)
    noise = _usual_rms(detail)
    # Rounding hides noise of under a step, and compression then leaves errors that do not average.
    floor = max(preview.step / 12**0.5, 1e-5 * float(np.nanmax(np.abs(detail), initial=0)), 1e-30)
    least_noise = max(floor, preview.step / 2) if noise < max(preview.step, floor) else 0.0
    noise = max(noise, floor)
    detail, star_sigma = filters.binned(detail, binning), fwhm / binning / FWHM_PER_SIGMA
    # A filter a little narrower than a star loses almost nothing, and separates closer pairs.
    filter_sigma = max(0.7 * star_sigma, _LEAST_FILTER_SIGMA)
    impulse = filters.smoothed(np.pad(np.ones((1, 1), np.float32), 16), filter_sigma)
    white_noise = noise / binning * float(np.linalg.norm(impulse))
    grain_area = max(_usual_rms(_filtered(detail, filter_sigma)) / white_noise, 1.0) ** 2
    # Grain has smoothed the noise already. The matched filter's variance is less by A / 2π.
    variance = filter_sigma**2 - (grain_area - 1) / (2 * np.pi * binning**2)
    filter_sigma = max(variance, (0.45 * star_sigma) ** 2, _LEAST_FILTER_SIGMA**2) ** 0.5
    filtered = _filtered(detail, filter_sigma)
    filtered_noise = max(_usual_rms(filtered), least_noise, floor / 100)
    threshold = settings.threshold or choose_threshold(np.nan_to_num(filtered) / filtered_noise)
    edge = min(settings.edge_threshold, threshold) * filtered_noise
    return Sky(
        Appearance(is_negative, fwhm, noise, grain_area, edge),
        background,
        spacing * factor,
        is_margin,
        margin_cell * factor,
        binning,
        filter_sigma,
        threshold,
        filtered_noise,
        least_noise,
    )


def _usable_preview(image: Image) -> Preview:
    if min(image.shape) < _LEAST_SIDE:
        raise InputError(
            f"{image.source} has {image.shape[1]} × {image.shape[0]} pixels, which is too few to "
            f"show the sky around a star. Give an image of at least {_LEAST_SIDE} pixels each way."
        )
    preview = preview_of(image)
    values = preview.overview[np.isfinite(preview.overview)]
    if not len(values) or values.min() == values.max():
        what = f"has the value {values[0]:g}" if len(values) else "is blank"
        raise BlankImageError(
            f"Every pixel of {image.source} {what}, so there is nothing to measure. "
            "Check that this is the right file, and that it was exported with its pixels."
        )
    return preview


def _filtered(pixels: Pixels, sigma: float) -> Pixels:
    return np.where(np.isnan(pixels), pixels, filters.smoothed(np.nan_to_num(pixels), sigma))


def _usual_rms(pixels: Pixels) -> float:
    """Return the median RMS of the cells, ignoring those that are constant."""
    rms = mesh.cell_statistics(pixels, 48)[1]
    varies = rms > 0
    return float(np.median(rms[varies])) if varies.any() else 0.0


def _at_pixels(cells: Bools, cell: int, rows: range, n_columns: int) -> Bools:
    row = np.minimum(np.arange(rows.start, rows.stop) // cell, cells.shape[0] - 1)
    column = np.minimum(np.arange(n_columns) // cell, cells.shape[1] - 1)
    return np.asarray(cells[row[0] : row[-1] + 1].take(column, axis=1)[row - row[0]])
