"""The labels of the grid of RA and Dec can all be read."""

from itertools import combinations

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from astroplate.plots.sky_grid import draw_sky_grid
from astroplate.sky.projection import TangentPlane
from astroplate.sky.sphere import to_direction


@pytest.mark.parametrize("dec_deg", [24, -60, 89.5])
@pytest.mark.parametrize("turn_deg", [0, 25, 45, 100])
def test_no_two_labels_overlap(dec_deg, turn_deg):
    x = y = np.linspace(-1, 1, 41)
    z = (x + 1j * y[:, None]) * np.exp(1j * np.radians(turn_deg)) * np.radians(0.8)
    plane = TangentPlane(to_direction(np.radians(56.7), np.radians(dec_deg)))
    figure = Figure(figsize=(6, 6))
    axes = figure.add_subplot(xlim=(-1, 1), ylim=(-1, 1), aspect="equal")
    draw_sky_grid(axes, x, y, plane.deproject(np.stack([z.real, z.imag], axis=-1)))
    FigureCanvasAgg(figure).draw()
    labels = [text.get_text() for text in axes.texts]
    assert sum("°" in label for label in labels) >= 2
    assert sum("h" in label for label in labels) >= 2
    boxes = [text.get_window_extent() for text in axes.texts]
    assert not any(first.overlaps(second) for first, second in combinations(boxes, 2))
