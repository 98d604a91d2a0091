"""The diagnostic plot that `--also png` gives each plate."""

from pathlib import Path

from astroplate.errors import explained
from astroplate.plate.reduction.result import ReducedPlate
from astroplate.plots.backdrop import Backdrop
from astroplate.plots.mosaic import plot_mosaic
from astroplate.plots.page import figure_bytes, plot_notice
from astroplate.plots.reduction import plot_reduction

_PNG = Path("plot.png")


def plate_plot(reduced: ReducedPlate, backdrop: Backdrop | None) -> tuple[bytes, list[str]]:
    """Return a plate's plot as a PNG file, and any warning. Of several exposures it has the first.

    A plot that cannot be drawn must not cost the plate its positions. The file then says why, so
    that the plate is not reduced again in every run.
    """
    try:
        if reduced.is_mosaic:
            return figure_bytes(plot_mosaic(reduced), _PNG), []
        return figure_bytes(plot_reduction(reduced.exposures[0], backdrop), _PNG), []
    except MemoryError:
        raise  # The next run may have more memory.
    except Exception as error:
        warning = f"the plot could not be drawn: {explained(error)}"
        return figure_bytes(plot_notice(warning), _PNG), [warning]
