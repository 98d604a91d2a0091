"""The fast routines of detection, against scipy and against plain loops."""

import numpy as np
import pytest
from scipy import ndimage

from astroplate.images import filters
from astroplate.images.detection import mesh, segments
from astroplate.images.detection.islands import islands_of, lit_pixels

EIGHT = np.ones((3, 3))
SHAPES = [(1, 9), (9, 1), (37, 53), (41, 5003)]  # The last takes several blocks.


def noise(shape, seed=1):
    return np.random.default_rng(seed).standard_normal(shape, np.float32)


def lit_above(sigmas, edge, seed):
    unit = mesh.Surface(np.ones((1, 1), np.float32), 8, range(len(sigmas)), sigmas.shape[1])
    return lit_pixels(sigmas, unit, sigmas > edge, sigmas > seed)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("edge", [-9, 0.3, 1.2])
def test_islands_and_their_boxes_are_scipys(shape, edge):
    sigmas = noise(shape)
    labels = ndimage.label(sigmas > edge, EIGHT)[0]
    np.testing.assert_array_equal(islands_of(*np.nonzero(labels)) + 1, labels[labels > 0])

    labels = ndimage.label(np.isin(labels, labels[sigmas > 1.5]), EIGHT)[0]
    lit = lit_above(sigmas, edge, 1.5)
    np.testing.assert_array_equal([lit.row, lit.column], np.nonzero(labels))
    np.testing.assert_array_equal(lit.island + 1, labels[labels > 0])
    boxes = [[x.start, x.stop - 1, y.start, y.stop - 1] for y, x in ndimage.find_objects(labels)]
    assert lit.boxes(lit.island).tolist() == boxes


def test_every_local_peak_is_an_object_if_no_dip_is_too_shallow():
    sigmas = noise(SHAPES[-1])
    lit = lit_above(sigmas, 0.1, 0.1)
    of = segments.separate(lit, sigmas.shape, threshold=0, contrast=0)[0]
    is_peak = (sigmas == ndimage.maximum_filter(sigmas, 3))[lit.row, lit.column]
    np.testing.assert_array_equal(of[is_peak], np.arange(of.max() + 1))


@pytest.mark.parametrize("shape", SHAPES)
def test_the_filters_are_scipys(shape):
    pixels = noise(shape)
    expected = ndimage.gaussian_filter(pixels, 1.7, mode="constant", truncate=2.5)
    np.testing.assert_allclose(filters.smoothed(pixels, 1.7), expected, atol=1e-6)
    is_set = pixels > 1
    np.testing.assert_array_equal(filters.dilated(is_set), ndimage.binary_dilation(is_set, EIGHT))


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("factor", [2, 3])
def test_binning_undoes_enlarging(shape, factor):
    cells = noise([-(-n // factor) for n in shape])
    pixels = filters.enlarged(cells, factor, shape)
    np.testing.assert_array_equal(pixels, cells[tuple(np.indices(shape) // factor)])
    np.testing.assert_allclose(filters.binned(pixels, factor), cells, atol=1e-6)


def test_a_surface_is_bilinear():
    cells, rows, n_columns = noise((9, 400)), range(17, 95), 4001
    row, column = np.indices((len(rows), n_columns))
    at = (np.array([row + rows.start, column]) + 0.5) / 10 - 0.5
    expected = ndimage.map_coordinates(cells, at, order=1, mode="nearest")
    surface = mesh.Surface(cells, 10, rows, n_columns)
    np.testing.assert_allclose(surface.at(row, column), expected, atol=1e-5)
    np.testing.assert_allclose(surface.apply(np.add, np.zeros_like(expected)), expected, atol=1e-5)


def test_a_cell_ignores_stars_and_blank_pixels():
    pixels = 100 + 3 * noise((40, 120))
    pixels[5:12, 5:12] += 500
    is_blank = np.zeros(pixels.shape, bool)
    is_blank[:, 60:] = True
    level, rms = mesh.cell_statistics(pixels - 50 * is_blank, 40, is_blank)
    np.testing.assert_allclose(level, [[100, 100, np.nan]], atol=0.4)
    np.testing.assert_allclose(rms, [[3, 3, np.nan]], rtol=0.1)
    marked = mesh.cell_statistics(np.where(is_blank, np.nan, pixels), 40)
    np.testing.assert_array_equal(marked, (level, rms))
