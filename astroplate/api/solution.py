"""The solution of a plate as an object, which can be evaluated, drawn, written and read back."""

import os
from collections.abc import Iterable
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from astropy.coordinates import SkyCoord
from astropy.table import Table
from astropy.wcs import WCS

from astroplate.api.arguments import (
    CatalogueLike,
    PathLike,
    SettingsLike,
    is_path,
    request_of,
    warn_of,
)
from astroplate.api.coordinates import (
    NumbersLike,
    Shape,
    as_coordinates,
    as_wcs,
    points_table,
    positions_table,
)
from astroplate.api.outputs import FigureLike, PlotLike, check_figure, check_outputs, make_plot
from astroplate.arrays import Floats
from astroplate.errors import InputError, listed, suggest
from astroplate.messages import Notes
from astroplate.plate.locating.located import LocatedRows
from astroplate.plate.locating.pipeline import locate_table
from astroplate.plate.locating.summary import stored_summary
from astroplate.plate.reduction.result import ReducedPlate
from astroplate.plate.reports.mosaic_summary import plate_summary
from astroplate.plate.reports.mosaic_wcs import chip_wcs_files, plate_wcs
from astroplate.plate.reports.result_table import plate_table
from astroplate.plate.reports.solution_file import as_json, plate_solution
from astroplate.plate.reports.wcs import WcsFile
from astroplate.plate.solutions.plate_solution import PlateSolution
from astroplate.plate_files import SUFFIXES, PlateFiles, check_possible
from astroplate.settings import Request
from astroplate.tables.files import check_destinations, write_files
from astroplate.tables.formats.astropy_out import to_astropy
from astroplate.units import MAS

if TYPE_CHECKING:
    from matplotlib.figure import Figure
else:
    Figure = FigureLike  # Importing matplotlib takes a second, which most programs need not wait.


class Solution:
    """The solution of one plate, as `solve` returns it or as `Solution.read` reads it from a file.

    `print(solution)` shows its summary. A solution that was read from a file gives the same
    positions and errors, but it has no rows, and so no `table`, `coords` or `plot`.
    """

    def __init__(self, content: PlateFiles | PlateSolution, inputs: Iterable[Path] = ()) -> None:
        if not isinstance(content, PlateFiles | PlateSolution):
            raise InputError("Get a Solution from astroplate.solve(plate) or Solution.read(path).")
        self._content, self._inputs = content, [path.absolute() for path in inputs]

    @classmethod
    def read(cls, path: PathLike) -> Self:
        """Read a solution file that `write` or `astroplate reduce --solution` made.

        A file of format 1 gives a warning that says what it lacks.
        """
        if not is_path(path):
            raise InputError(f"a solution file is named by a path, not by a {type(path).__name__}.")
        stored = PlateSolution.read(Path(path))
        warn_of(list(stored.limits))
        return cls(stored)

    @cached_property
    def table(self) -> Table:
        """The result with a row for each row of the plate, as `reduce` returns it."""
        table = to_astropy(plate_table(self._files("table").reduced))
        table.meta["solution"] = self.figures
        return table

    @cached_property
    def coords(self) -> SkyCoord:
        """The position of each row of `table`, in the output frame and at the plate's date."""
        parts = self._files("coords").reduced.exposures
        order = np.argsort(np.concatenate([part.exposure.rows for part in parts]))
        return self._as_coordinates(np.concatenate([p.positions.direction for p in parts])[order])

    @cached_property
    def figures(self) -> dict[str, Any]:
        """The content of the solution file, with entries such as "rms_arcsec" and "scale"."""
        solved = self._solved
        return solved.document if isinstance(solved, PlateSolution) else plate_solution(solved)

    @cached_property
    def wcs(self) -> WCS | dict[str, WCS]:
        """The solution as an astropy WCS. For a mosaic it is a dict with a WCS for each chip.

        astropy counts pixels from 0, whatever the list does. A WCS cannot hold everything, such as
        a magnitude equation, and a warning then gives the size of the difference.
        """
        warn_of(_inexact(self._wcs_files))
        chips = {file.chip: as_wcs(file.content) for file in self._wcs_files}
        return chips if self._solved.is_mosaic else chips[""]

    def plot(self, to: PathLike | Figure | None = None) -> Figure:
        """Return a matplotlib Figure of the residuals, as `--plot` draws it.

        A notebook shows the figure. `to` is a file in which to save it too, or an empty Figure to
        draw on.
        """
        if isinstance(to, str | os.PathLike):
            self.write(to, "plot")
            to = None
        check_figure(to)
        return self._files("plot").figure(to)

    def pixel_to_world(
        self, x: NumbersLike, y: NumbersLike, mag: NumbersLike | None = None, **columns: Any
    ) -> SkyCoord:
        """Return the positions of points, whose x and y are counted as in the plate's list.

        `x`, `y` and `mag` are numbers or arrays of any shape. `mag` is on the scale of the list,
        and matters if the plate has a magnitude equation. Any other column of a list may be given
        by its name, such as `flux`, `colour`, `x_error`, `exposure`, or `frame` for a chip.
        """
        table, shape = points_table({"x": x, "y": y, "mag": mag, **columns})
        return self._as_coordinates(self._evaluated(table, "sky", "direction", shape))

    def covariance(
        self, x: NumbersLike, y: NumbersLike, mag: NumbersLike | None = None, **columns: Any
    ) -> Floats:
        """Return the total covariance of the positions of points, east and north, in mas².

        The arguments are those of `pixel_to_world`, and the shape is (..., 2, 2). A point with no
        `x_error` has the measuring error that is usual on this plate for its magnitude.
        """
        table, shape = points_table({"x": x, "y": y, "mag": mag, **columns})
        return self._evaluated(table, "sky", "covariance", shape) / MAS**2

    def world_to_pixel(
        self, coords: SkyCoord, mag: NumbersLike | None = None, **columns: Any
    ) -> tuple[Floats, Floats]:
        """Return the x and y of positions on the sky, counted as in the plate's list.

        Positions with proper motions and an `obstime` are propagated to the plate's date. The
        other arguments are those of `pixel_to_world`. A position that the solution cannot reach
        gives NaN. Use `locate` to get errors too, or to find the chip of a mosaic.
        """
        table, shape = positions_table(coords, {"mag": mag, **columns})
        if self._stored.is_mosaic and "frame" not in columns:
            raise InputError(
                "the plate is a mosaic, so x and y need a chip. Give its name as frame, or use "
                "locate, which finds the chip."
            )
        x, y = np.moveaxis(self._evaluated(table, "plate", "xy", shape), -1, 0)
        return x, y

    def locate(
        self,
        table: CatalogueLike,
        *,
        to: str | None = None,
        plot: PlotLike | None = None,
        config: PathLike | None = None,
        settings: SettingsLike | None = None,
    ) -> Table:
        """Add RA and Dec to a table of x and y, or x and y to a table of RA and Dec.

        This is `astroplate locate`. The new columns come with errors and flags. `table` may also be
        a SkyCoord. `to` is "sky" or "plate", for a table that has both pairs of columns. `plot`
        draws a finding chart.
        """
        request = request_of(config, settings, {}, None, None)[0]
        check_outputs(plot, request, [table, *self._inputs])
        located = locate_table(self._stored, table, request, to)
        if plot is not None:
            from astroplate.plots.located import plot_located

            make_plot(plot, plot_located, self._stored, located)
        warn_of(located.notes.warnings)
        return to_astropy(located.table)

    def write(self, path: PathLike, kind: str | None = None, *, overwrite: bool = True) -> None:
        """Write any file that `astroplate reduce` can.

        The extension chooses: .json for the solution; .csv, .ecsv, .fits or .vot for the table;
        .psv for an ADES report; .wcs or .head for a WCS header; .png, .pdf or .svg for the plot.
        For the others, give `kind`: "wcs" for a header in a .fits file, "image" for a copy of the
        image with its WCS, or "dependences". A solution from a file can write only itself and its
        WCS. An existing file is replaced unless `overwrite` is false, but an input never is.
        """
        path, notes = Path(path), Notes()
        kind = _kind_of(path, kind)
        check_destinations({"the file": (path, SUFFIXES[kind])}, self._inputs)
        if path.exists() and not overwrite:
            raise InputError(f"{path} exists already. Choose another name, or allow overwrite.")
        if kind == "solution":
            write_files({path: as_json(self.figures)})
        elif kind == "wcs":
            write_files({path: plate_wcs(self._solved, "a WCS", path.suffix).content})
        else:
            files = self._files(kind)
            check_possible(kind, files.reduced.exposures[0].exposure)
            write_files({path: files.content(kind, path, notes)})
        if kind in ("wcs", "image"):
            notes.add_new((), _inexact(self._wcs_files))
        warn_of(notes.warnings)

    def __str__(self) -> str:
        if isinstance(self._content, PlateSolution):
            return "\n".join(stored_summary(self._content))
        return "\n".join(plate_summary(self._content.reduced, is_verbose=False))

    def __repr__(self) -> str:
        figures = self.figures
        rms = f", RMS {figures['rms_arcsec']:.3f}″" if figures["rms_arcsec"] is not None else ""
        return f"<Solution: {self._stored.model_label}, {figures['n_reference']} stars{rms}>"

    @cached_property
    def _stored(self) -> PlateSolution:
        """The solution as its file holds it. A fresh solution is evaluated in the same form."""
        if isinstance(self._content, PlateSolution):
            return self._content
        return PlateSolution.of(self.figures, "the solution")

    @property
    def _solved(self) -> ReducedPlate | PlateSolution:
        return self._content if isinstance(self._content, PlateSolution) else self._content.reduced

    @cached_property
    def _wcs_files(self) -> list[WcsFile]:
        return list(chip_wcs_files(self._solved, "a WCS", ".fits").values())

    def _files(self, wanted: str) -> PlateFiles:
        """Return the reduced plate, or raise `InputError` if the solution was read from a file."""
        if isinstance(self._content, PlateSolution):
            raise InputError(
                f"{self._content.source} holds no rows, so it has no {wanted}. Apply it to the "
                "plate's list with locate, or solve the plate again."
            )
        return self._content

    def _evaluated(self, table: Table, to: str, result: str, shape: Shape) -> Floats:
        """Return the "xy", the "direction" or the "covariance" of points, in their shape."""
        if not len(table):
            return np.empty((*shape, *LocatedRows.blank(0).result(result).shape[1:]))
        located = locate_table(self._stored, table, Request(), to)
        warn_of([text.removeprefix(f"{located.source}: ") for text in located.notes.warnings])
        values = np.concatenate([piece.result(result) for piece in located.pieces])[located.order]
        return values.reshape(*shape, *values.shape[1:])

    def _as_coordinates(self, direction: Floats) -> SkyCoord:
        return as_coordinates(direction, self.figures["frame"], self.figures["ref_epoch"])


def _kind_of(path: Path, kind: str | None) -> str:
    """Return the kind of file that was asked for, or else the kind that the extension means."""
    if kind is not None and kind not in SUFFIXES:
        raise InputError(f"there is no kind of file '{kind}'. {suggest(kind, SUFFIXES)}")
    kind = kind or next((k for k, own in SUFFIXES.items() if path.suffix.lower() in own), None)
    if kind is None:
        known = dict.fromkeys(suffix for own in SUFFIXES.values() for suffix in own)
        raise InputError(f"{path}: the name must end in one of {listed(known, len(known))}.")
    return kind


def _inexact(files: Iterable[WcsFile]) -> list[str]:
    """Return a warning if the least exact of some WCS headers does not hold its solution."""
    worst = max(files, key=lambda file: file.agreement.worst_rad).agreement
    return [] if worst.is_exact else [worst.report()]
