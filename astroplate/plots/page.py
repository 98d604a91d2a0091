"""The style that all the plots share, and the rendering of a figure as a file's content."""

import io
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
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


def render_page(draw: Callable[[Figure], None], path: Path, size_in: tuple[float, float]) -> bytes:
    """Call `draw` on a new figure, whose size is in inches, and return the image file's content.

    The suffix of `path` selects the format. No file is written.
    """
    kind, data = path.suffix.lower().lstrip("."), io.BytesIO()
    with mpl.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = Figure(figsize=size_in, layout="constrained")
        draw(figure)
        figure.savefig(data, format=kind, dpi=120, metadata=_METADATA[kind])
    return data.getvalue()


def printable(text: str) -> str:
    """Return a text without the undecodable bytes of a file name, which matplotlib refuses."""
    return text.encode(errors="replace").decode()


def render_notice(text: str, path: Path) -> bytes:
    """Return the content of an image file that shows a sentence in place of a plot."""

    def draw(figure: Figure) -> None:
        figure.text(0.5, 0.5, printable(text), ha="center", va="center", wrap=True)

    return render_page(draw, path, (6, 2))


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
