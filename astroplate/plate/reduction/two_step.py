"""Two-step reduction: the stars of a wide-field plate serve as the catalogue of a narrow plate.

The error has three terms (Kiselev 1989, §4.7, 4.208): the measurement of the target, the
measurements of the shared stars on both plates, and the reduction of the wide-field plate. The last
term is common to the shared stars and does not average down. It is therefore propagated through the
wide-field plate's constants, and not star by star.
"""

from dataclasses import dataclass, replace

import numpy as np

from astroplate.arrays import Floats, Ints, diagonal, inverse, transposed
from astroplate.catalogs.catalogue import Catalogue
from astroplate.errors import InputError, UntrustedError
from astroplate.messages import Notes, about
from astroplate.plate.fitting.model_selection import ModelSelection
from astroplate.plate.fitting.plate_fit import PlateFit
from astroplate.plate.input.exposures import Exposure, read_single_exposure
from astroplate.plate.input.measurements import Measurements
from astroplate.plate.matching.pairing import Pairing
from astroplate.plate.reduction.exposure import reduce_exposure
from astroplate.plate.reduction.multiple_exposures import with_images_averaged
from astroplate.plate.reduction.plan import ReductionPlan
from astroplate.plate.reduction.positions import Positions, sky_jacobian
from astroplate.plate.reduction.reference_stars import MeasuredStars, ReferenceStars
from astroplate.plate.reduction.result import Reduction
from astroplate.settings import Request
from astroplate.settings.wide_plate import wide_request
from astroplate.sky.stars import Places, Stars
from astroplate.tables import Table, TableSource

_WIDE_SETTINGS_HINT = "(The wide plate's settings go in its header, or in via.config.)"


@dataclass(frozen=True)
class WidePlateStars(MeasuredStars):
    """Reference stars from a reduced wide-field plate, with the error of that reduction."""

    reduction: Reduction

    @property
    def wide(self) -> Reduction:
        """The reduced wide-field plate."""
        return self.reduction

    @property
    def warnings(self) -> list[str]:
        """The warnings of the wide-field plate, each under that plate's name."""
        return [about(self.wide.exposure.measures.source, w) for w in self.wide.warnings]

    def add_common_errors(
        self, selection: ModelSelection, pairing: Pairing, places: Places, notes: Notes
    ) -> ModelSelection:
        """Return the selection with the errors of the wide-field plate's reduction added."""
        selection = super().add_common_errors(selection, pairing, places, notes)
        paired = np.searchsorted(pairing.rows, selection.fitted.layout.rows)
        wide_rows = pairing.catalogue_rows[paired]
        variance = selection.shared_error_rad**2 + self.wide.shared_error_rad**2
        if extrapolation := self.wide.selection.extrapolation:
            # Shared stars beyond the magnitudes of the catalogue's stars all shift the same way.
            shared = self.wide.exposure.measures.points[wide_rows]
            variance += np.sqrt(diagonal(extrapolation.equation_covariance(shared))).mean() ** 2
        return replace(
            selection,
            fitted=_inherit(selection.fitted, self.wide, wide_rows),
            shared_error_rad=float(np.sqrt(variance)),
        )


def reduce_wide_plate(
    source: TableSource, request: Request, narrow: Exposure, reference: ReferenceStars
) -> WidePlateStars:
    """Read and reduce a wide-field plate, and return its stars as the narrow plate's reference."""
    try:
        exposure = read_single_exposure(source, wide_request(request, narrow.settings.via))
    except InputError as error:
        raise InputError(f"{error} {_WIDE_SETTINGS_HINT}") from None
    exposure = with_images_averaged(exposure)
    plan = ReductionPlan.of(exposure.settings).as_intermediate()
    wide = reduce_exposure(exposure.with_default_time(narrow.time), reference, plan)
    if not wide.fitted.noise.is_known:
        raise UntrustedError(
            f"{exposure.measures.source}: the plate has too few stars to estimate its errors. Add "
            f"stars, or set plate.measuring_error. {_WIDE_SETTINGS_HINT}"
        )
    year = wide.pairing.conditions.year
    return WidePlateStars(
        as_catalogue(exposure.columns.table, exposure.measures, wide.positions, year), wide
    )


def as_catalogue(
    table: Table, measures: Measurements, positions: Positions, year: float | None
) -> Catalogue:
    """Return a plate's reduced positions as an ICRS catalogue with no proper motions.

    The catalogue's errors are the measuring errors only. The caller must add the reduction error,
    which is correlated between the stars.
    """
    rows = np.flatnonzero(np.isfinite(positions.direction[:, 0]) & ~measures.is_non_star)
    n = len(rows)
    stars = Stars(
        id=measures.id[rows],
        direction=positions.direction[rows],
        epoch_year=np.full(n, year or np.nan),
        motion=np.full((n, 2), np.nan),
        parallax_rad=np.zeros(n),
        radial_velocity_km_s=np.zeros(n),
        position_covariance=np.nan_to_num(positions.measuring[rows]),
        cross_covariance=np.zeros((n, 2, 2)),
        motion_covariance=np.zeros((n, 2, 2)),
        magnitude=measures.points.magnitude[rows],
        band_magnitude=np.full(n, np.nan),
        colour=measures.points.colour[rows],
    )
    return Catalogue(table, stars, rows, "icrs", measures.has_ids)


def _inherit(fitted: PlateFit, reduction: Reduction, wide_rows: Ints) -> PlateFit:
    """Return the narrow plate's fit, with the errors of the wide-field plate's constants added.

    `wide_rows` are the rows on the wide-field plate of the stars in the narrow fit's layout.
    """
    wide, conditions, kept = reduction.fitted, reduction.pairing.conditions, fitted.fit.kept
    shared = reduction.exposure.measures.points[wide_rows[kept]]
    on_the_sky = sky_jacobian(wide.layout.plane, wide.standard(shared), conditions)[1]
    to_plane = inverse(
        sky_jacobian(fitted.layout.plane, fitted.layout.standard[kept], conditions)[1]
    )
    # How the shared stars move in the narrow plane, for each independent error of the wide fit.
    moves: Floats = (
        to_plane @ on_the_sky @ wide.map.design(wide.constants, shared) @ wide.fit.covariance_root
    )
    return replace(fitted, inherited=np.sum(transposed(fitted.gains()) @ moves, axis=0))
