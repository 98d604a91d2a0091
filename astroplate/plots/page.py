"""The style that all the plots share, and the rendering of a figure as a file's content."""

import io
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.figure import Figure

from astroplate.arrays import Floats
from astroplate.version import __version__

# Colours that colour-blind readers can distinguish (Okabe and Ito 2008).
BLUE, ORANGE, RED, GREY = "#0072B2", "#E69F00", "#D55E00", "#8C8C8C"

_STYLE: Any = {
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.titlelocation": "left",
    "legend.frameon": False,
    "svg.hashsalt": "astroplate",
    "text.parse_math": False,  # A file name may hold dollar signs.
}
# The date is left out, so that the same input gives the same file. A batch knows its own
# plots by their creator.
_METADATA: dict[str, dict[str, Any]] = {
    "pdf": {"CreationDate": None},
    "svg": {"Date": None},
    "png": {"CREATOR": f"astroplate {__version__}"},
}


@contextmanager
def _styled() -> Iterator[None]:
    with mpl.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


class StyledFigure(Figure):
    """A figure that keeps astroplate's style, and that a notebook shows without pyplot."""

    def draw(self, renderer: RendererBase) -> None:
        """Render the figure. Tick labels are made only now, so the style must be in force."""
        with _styled():
            super().draw(renderer)

    def _repr_png_(self) -> bytes:
        return figure_bytes(self, Path("plot.png"))


def draw_page(
    draw: Callable[[Figure], None], size_in: tuple[float, float], figure: Figure | None = None
) -> Figure:
    """Call `draw` on a new figure, whose size is in inches, and return the figure.

    An empty `figure` is used in place of a new one. It keeps its size, unless that is matplotlib's
    default, which is too small for these plots.
    """
    with _styled():
        if figure is None:
            figure = StyledFigure(figsize=size_in)
        elif np.array_equal(figure.get_size_inches(), mpl.rcParams["figure.figsize"]):
            figure.set_size_inches(size_in)
        figure.set_layout_engine("constrained")
        draw(figure)
    return figure


def figure_bytes(figure: Figure, path: Path) -> bytes:
    """Return a figure as the content of an image file, in the format that the suffix selects.

    No file is written.
    """
    kind, data = path.suffix.lower().lstrip("."), io.BytesIO()
    with _styled():
        figure.savefig(data, format=kind, dpi=120, metadata=_METADATA[kind])
    return data.getvalue()


def printable(text: str) -> str:
    """Return a text without the undecodable bytes of a file name, which matplotlib refuses."""
    return text.encode(errors="replace").decode()


def plot_notice(text: str) -> Figure:
    """Return a figure that shows a sentence in place of a plot."""

    def draw(figure: Figure) -> None:
        figure.text(0.5, 0.5, printable(text), ha="center", va="center", wrap=True)

    return draw_page(draw, (6, 2))


def round_down(value: float) -> float:
    """Round a positive value down to 1, 2 or 5 times a power of ten."""
    power = 10.0 ** np.floor(np.log10(value))
    return float(power * max(step for step in (1, 2, 5) if step * power <= value * 1.0001))


def draw_arrows(
    axes: Axes,
    xy: Floats,
    shifts_arcsec: Floats,
    longest: float,
    colour: str = BLUE,
    unit: str = "″",
) -> None:
    """Draw the shifts as arrows, with a key that gives their scale.

    Nine arrows in ten are shorter than `longest`, which is in the units of the axes.
    """
    typical = max(float(np.percentile(np.hypot(*shifts_arcsec.T), 90)), 1e-6)
    arrows = axes.quiver(
        *xy.T, *shifts_arcsec.T, angles="xy", scale_units="xy", scale=typical / longest,
        color=colour, width=0.0028, zorder=3,
    )  # fmt: skip
    key = round_down(typical)
    axes.quiverkey(arrows, 0.93, 1.018, key, f"{key:g}{unit}", labelpos="W", coordinates="axes")
