"""Each plate of a joint solution as a reduction, from which the reports of `reduce` are made.

The stars of such a plate's fit are all its ties, and few or none of them are in the catalogue. A
plate's table compares its rows with the catalogue, as in `reduce`. The figures that describe the
fit must be those of the ties, so they come from `against_ties`.
"""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from astroplate.arrays import TEXT, Bools, Floats
from astroplate.messages import Notes
from astroplate.overlap.solution import JointSolution
from astroplate.plate.fitting.step_selection import check_step
from astroplate.plate.input.near_objects import NearObjects
from astroplate.plate.matching.pairing import Pairing
from astroplate.plate.reduction.flawed_images import with_flaw_errors
from astroplate.plate.reduction.known_camera import beyond_camera
from astroplate.plate.reduction.multiple_exposures import with_exposure_errors
from astroplate.plate.reduction.positions import locate
from astroplate.plate.reduction.quality_checks import Quality, check_cover
from astroplate.plate.reduction.result import Reduction
from astroplate.plate.reduction.satellites import correct_near_objects
from astroplate.sky.stars import Places, Stars


@dataclass(frozen=True, kw_only=True)
class JointReduction(Reduction):
    """One exposure with the joint constants, whose reference stars are the catalogue's."""

    is_anchor: Bools  # marks the ties whose catalogue positions were used

    @cached_property
    def is_reference(self) -> Bools:
        """A mask of the rows that tie the plate to the catalogue."""
        return self.is_anchor & ~self.is_target


def plate_reduction(solution: JointSolution, index: int) -> Reduction:
    """Compute a position and a covariance for every row of one plate, in its output frame."""
    plate, objects, notes = solution.plates[index], solution.links.objects[index], Notes()
    assert plate.selection is not None
    exposure, selection = plate.placed.exposure, plate.selection()
    settings, points = exposure.settings, exposure.measures.points
    conditions = replace(plate.placed.conditions, output_frame=settings.output.frame)
    pairing = replace(plate.placed.pairing or _no_pairs(solution), conditions=conditions)

    is_target = exposure.star_rows(pairing.rows) < 0
    near = NearObjects.of(exposure.columns, is_target, settings.plate.targets, notes)
    # The solution has reported any step already.
    is_faulty = check_step(selection, points, Notes()) > 0
    if selection.patches:
        is_faulty |= selection.patches.contain(points.xy)
    positions, geocentric = correct_near_objects(
        locate(selection, points, conditions), near, exposure.jd, settings, conditions, notes
    )
    cover = check_cover(selection.fitted, points.xy, 0, False, notes)
    is_beyond_camera = beyond_camera(points, plate.placed.camera, notes)
    reduction = JointReduction(
        exposure=exposure,
        pairing=pairing,
        places=conditions.places(pairing.stars),
        selection=selection,
        quality=Quality(cover, is_faulty, np.zeros(len(points))),
        positions=positions,
        local=None,
        near=near,
        geocentric=geocentric,
        is_beyond_camera=is_beyond_camera,
        camera=plate.placed.camera,
        wide=None,
        remarks=tuple(notes.remarks),
        warnings=tuple(notes.warnings),
        is_anchor=plate.is_tie & solution.stars.is_reference[objects],
    )
    return with_exposure_errors(with_flaw_errors(reduction))


def against_ties(reduction: Reduction) -> Reduction:
    """Return the same reduction with its ties, at their joint positions, as the reference stars.

    Only the catalogue's reference stars have magnitudes, so the photometry does not change.
    """
    layout, pairing = reduction.fitted.layout, reduction.pairing
    n, apparent = len(layout), layout.plane.deproject(layout.standard)

    def of_ties(of_pairs: Floats) -> Floats:
        values = np.full(len(reduction.positions), np.nan)
        values[pairing.rows] = of_pairs
        return np.where(reduction.is_reference, values, np.nan)[layout.rows]

    # The uncertainty of the ties' positions is in the covariance of the constants.
    exact, unknown = np.zeros((n, 2, 2)), np.full((n, 2), np.nan)
    stars = Stars(
        id=np.zeros(n, TEXT),
        direction=pairing.conditions.astrometric(apparent),
        epoch_year=unknown[:, 0],
        motion=unknown,
        parallax_rad=np.zeros(n),
        radial_velocity_km_s=np.zeros(n),
        position_covariance=exact,
        cross_covariance=exact,
        motion_covariance=exact,
        magnitude=of_ties(pairing.stars.magnitude),
        band_magnitude=of_ties(pairing.stars.band_magnitude),
        colour=of_ties(pairing.stars.colour),
    )
    catalogue = replace(pairing.catalogue, stars=stars, rows=np.arange(n))
    changed: dict[str, Any] = {
        "pairing": replace(pairing, catalogue=catalogue, rows=layout.rows, found=np.arange(n)),
        "places": Places(apparent, exact, np.zeros(n, dtype=bool), np.zeros(n)),
    }
    return Reduction(**{f.name: getattr(reduction, f.name) for f in fields(Reduction)} | changed)


def _no_pairs(solution: JointSolution) -> Pairing:
    """Return an empty pairing with the catalogue that the other plates used."""
    other = next(plate.placed.pairing for plate in solution.plates if plate.placed.pairing)
    return Pairing("neighbours", other.catalogue, other.conditions, other.rows[:0], other.found[:0])
