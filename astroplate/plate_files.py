"""Every file that can be made of one reduced plate, for the command `reduce` and for `Solution`."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from astroplate.errors import InputError
from astroplate.messages import Notes
from astroplate.plate.input.exposures import Exposure
from astroplate.plate.reduction.result import ReducedPlate
from astroplate.plate.reports import WCS_SUFFIXES
from astroplate.plate.reports.result_table import plate_table
from astroplate.plots import PLOT_SUFFIXES
from astroplate.tables.files import Content
from astroplate.tables.result_table import stacked
from astroplate.tables.writing import TABLE_SUFFIXES, render

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from astroplate.images.image import Image

# The extensions of each kind of file. An extension alone stands for the first kind that has it.
SUFFIXES: dict[str, Sequence[str]] = {
    "table": TABLE_SUFFIXES,
    "ades": (".psv",),
    "solution": (".json",),
    "wcs": WCS_SUFFIXES,
    "image": (".fits", ".fit", ".fts"),
    "plot": PLOT_SUFFIXES,
    "dependences": TABLE_SUFFIXES,
}


def check_possible(kind: str, exposure: Exposure) -> None:
    """Raise `InputError` if a plate cannot give this kind of file, however it is solved."""
    table = exposure.columns.table
    if kind == "image" and not table.is_measured:
        raise InputError(
            f"--write-image needs an image, and {table.file} is read as a list. Use --wcs to write "
            "the header alone."
        )
    if kind == "ades":
        from astroplate.plate.reports.ades_header import check_settings

        check_settings(exposure.settings.ades)


@dataclass(frozen=True)
class PlateFiles:
    """A reduced plate, with the list or image that it came from."""

    reduced: ReducedPlate
    source: Any  # a path, or a table or an image in memory

    def content(self, kind: str, path: Path, notes: Notes) -> Content:
        """Return the content of a file of one of the kinds in `SUFFIXES`. No file is written."""
        if kind == "table":
            return render(plate_table(self.reduced), path)
        if kind == "solution":
            from astroplate.plate.reports.solution_file import as_json, plate_solution

            return as_json(plate_solution(self.reduced))
        if kind == "dependences":
            from astroplate.plate.reports.dependences import dependence_table

            return render(stacked(list(map(dependence_table, self.reduced.exposures))), path)
        if kind == "plot":
            from astroplate.plots.page import figure_bytes

            return figure_bytes(self.figure(), path)
        if kind == "wcs":
            from astroplate.plate.reports.mosaic_wcs import plate_wcs

            header = plate_wcs(self.reduced, "--wcs", path.suffix)
            notes.add_new(header.remarks, ())
            return header.content
        return self.ades_report(notes) if kind == "ades" else self._solved_image(notes)

    def figure(self, figure: "Figure | None" = None) -> "Figure":
        """Return the plot of the residuals, drawn on an empty `figure` if one is given."""
        if self.reduced.is_mosaic:
            from astroplate.plots.mosaic import plot_mosaic

            return plot_mosaic(self.reduced, figure)
        from astroplate.plots.backdrop import Backdrop
        from astroplate.plots.reduction import plot_reduction

        reduction = self.reduced.only_exposure("--plot")
        is_image = reduction.exposure.columns.table.is_measured
        return plot_reduction(reduction, Backdrop.of(self._image) if is_image else None, figure)

    def ades_report(self, notes: Notes) -> bytes:
        """Return the report of the targets for the Minor Planet Center."""
        from astroplate.plate.reports.ades import ades_report

        report, warnings = ades_report(self.reduced.exposures)
        notes.add_new((), warnings)
        return report

    def _solved_image(self, notes: Notes) -> Content:
        from astroplate.images.solved_copy import solved_copy
        from astroplate.plate.reports.mosaic_wcs import chip_wcs_files, least_exact

        chips = chip_wcs_files(self.reduced, "--write-image", ".fits")
        notes.add_new(() if notes.remarks else least_exact(chips).remarks, ())
        extension = self.reduced.exposures[0].exposure.settings.measure.extension
        return solved_copy(self._image, extension, {k: own.content for k, own in chips.items()})

    @property
    def _image(self) -> "Image":
        """The image on which the plate was measured, or the first chip of a mosaic."""
        from astroplate.images.measuring import opened

        exposure = self.reduced.exposures[0].exposure
        image, sha256 = opened(self.source, exposure.settings)[0], exposure.columns.table.sha256
        if isinstance(self.source, str | os.PathLike) and image.sha256 != sha256:
            raise InputError(f"{self.source} has changed since it was measured. Solve it again.")
        return image
