"""The frozen records that a reduction returns, from which every report is made."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from astroplate.arrays import Bools, Floats, Ints, apply, rows_of
from astroplate.errors import InputError
from astroplate.plate.camera.calibrated import Camera
from astroplate.plate.fitting.measurement_errors import error_distribution
from astroplate.plate.fitting.model_selection import ModelSelection
from astroplate.plate.fitting.plate_fit import PlateFit
from astroplate.plate.input.exposures import Exposure
from astroplate.plate.input.flaws import FlawErrors
from astroplate.plate.input.near_objects import NearObjects
from astroplate.plate.matching.pairing import Pairing
from astroplate.plate.reduction.local.solutions import LocalSolutions
from astroplate.plate.reduction.positions import Positions
from astroplate.plate.reduction.quality_checks import Quality
from astroplate.plate.reduction.satellites import GeocentricPositions
from astroplate.sky.sphere import east_north
from astroplate.sky.stars import Places
from astroplate.solver.long_tails import ErrorDistribution
from astroplate.tables.chips import shared_once

if TYPE_CHECKING:
    from astroplate.plate.input.repeats.repeated_images import ExcessScatter
    from astroplate.plate.photometry.calibration import Photometry


@dataclass(frozen=True)
class Borrowing:
    """What a chip with few stars has taken from the other chips of its mosaic."""

    n_chips: int  # the solved chips to which the layout was fitted
    layout_error_rad: float  # on one axis, before the chip's own stars are used
    is_tested: bool  # False if that error is assumed, because no chip could be left out.
    error_distribution: ErrorDistribution
    tail_factor: float  # on the measuring variance, as the lending chip shows it


@dataclass(frozen=True, kw_only=True)
class Reduction:
    """One reduced exposure: its stars, its fit, and a position for every row."""

    exposure: Exposure
    pairing: Pairing
    places: Places  # the apparent positions of the paired stars
    selection: ModelSelection
    quality: Quality
    positions: Positions  # of every row
    local: LocalSolutions | None
    near: NearObjects
    geocentric: GeocentricPositions | None
    is_beyond_camera: Bools  # marks the rows outside the radius that the camera was calibrated to
    wide: "Reduction | None"  # the wide-field plate of a two-step reduction
    remarks: tuple[str, ...]
    warnings: tuple[str, ...]
    borrowing: Borrowing | None = None  # for a chip that its own stars do not solve
    camera: Camera | None = None  # from a camera file
    flaw_errors: FlawErrors | None = None  # if the list flags any image
    excess_scatter: "Sequence[ExcessScatter]" = ()  # of the further sets of repeated images

    @property
    def shared_error_rad(self) -> float:
        """The systematic error that is common to all the reference stars."""
        return self.selection.shared_error_rad

    @cached_property
    def local_fits(self) -> dict[int, PlateFit]:
        """The fit of each target that has a local solution, by the target's row."""
        return {row: c.fitted for row, c in self.local.selections.items()} if self.local else {}

    @cached_property
    def star_rows(self) -> Ints:
        """For each row, the row of the same object that is paired with a star; −1 for a target."""
        return self.exposure.star_rows(self.pairing.rows)

    @cached_property
    def is_target(self) -> Bools:
        """A mask of the rows that are not images of a reference star."""
        return self.star_rows < 0

    @property
    def fitted(self) -> PlateFit:
        """The selected fit of the whole exposure."""
        return self.selection.fitted

    @cached_property
    def is_reference(self) -> Bools:
        """A mask of the rows that are reference stars kept by the fit."""
        used = np.zeros(len(self.positions), dtype=bool)
        used[self.fitted.layout.rows[self.fitted.fit.kept]] = True
        return used

    @cached_property
    def error_distribution(self) -> ErrorDistribution:
        """The distribution of a position's error relative to its covariance, for `radius_95`."""
        if self.borrowing:
            return self.borrowing.error_distribution
        fitted, layout = self.fitted, self.fitted.layout
        measuring = rows_of(self.positions.measuring, layout.rows)
        return error_distribution(fitted.fit, fitted.noise, measuring, layout.catalogue_covariance)

    @cached_property
    def photometry(self) -> "Photometry | None":
        """The calibrated magnitudes, or None if the plate or its catalogue has no magnitudes."""
        if np.isnan(self.exposure.measures.points.magnitude).all():
            return None
        from astroplate.plate.photometry.calibration import calibrate_magnitudes

        wide = self.wide.photometry if self.wide else None
        if self.wide and wide is None:
            return None
        return calibrate_magnitudes(
            self.exposure, self.pairing, self.star_rows, self.is_reference, wide
        )

    @cached_property
    def residuals_rad(self) -> Floats:
        """Each row's measured minus catalogue position, east and north. A target has NaN."""
        residuals = np.full((len(self.positions), 2), np.nan, order="F")
        catalogue = self.pairing.conditions.published(self.places.direction)
        rows = self.pairing.rows
        if self.exposure.repeats:
            order, rows = np.argsort(rows), np.flatnonzero(~self.is_target)
            stars = np.searchsorted(self.pairing.rows, self.star_rows[rows], sorter=order)
            catalogue = catalogue[order[stars]]
        measured = rows_of(self.positions.direction, rows)
        residuals[rows] = apply(east_north(catalogue), measured - catalogue)
        return residuals


@dataclass(frozen=True)
class UnsolvedChip:
    """A chip of a mosaic that gave no result."""

    exposure: Exposure
    message: str  # It names the chip, and says why.


@dataclass(frozen=True)
class ReducedPlate:
    """A whole plate, as the reductions of its exposures in order of time, or of its chips."""

    exposures: tuple[Reduction, ...]
    unsolved: tuple[UnsolvedChip, ...] = ()

    @property
    def is_mosaic(self) -> bool:
        """Whether the plate's file has several chips."""
        return bool(self.exposures[0].exposure.frame)

    @property
    def failures(self) -> list[str]:
        """A message for each chip that gave no result."""
        return [chip.message for chip in self.unsolved]

    @property
    def warnings(self) -> list[str]:
        """The warnings of all the exposures, each given once, with the chips that it is about."""
        parts = [(part.exposure, part.warnings) for part in self.exposures]
        parts += [(chip.exposure, chip.exposure.warnings) for chip in self.unsolved]
        return shared_once([(e.columns.table.file, e.frame, texts) for e, texts in parts])

    def only_exposure(self, option: str) -> Reduction:
        """Return the plate's single exposure, or refuse the command-line `option` that needs it."""
        if len(self.exposures) > 1:
            raise InputError(
                f"{option} is for one exposure, and the plate has {len(self.exposures)}. Split it."
            )
        return self.exposures[0]
