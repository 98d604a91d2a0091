"""The choice that `propmotion` makes between separate reductions and the joint solution.

It is made here because `motions` lies below `overlap`, and may not import it.
"""

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from astroplate.arrays import Floats, apply, inverse
from astroplate.catalogs.loader import CatalogueLoader
from astroplate.messages import Notes
from astroplate.motions.measure import measure_motions
from astroplate.motions.results import motion_table, summary
from astroplate.motions.tracks import MOTION, POSITION
from astroplate.settings import Request
from astroplate.sky.projection import EQUIDISTANT, TangentPlane
from astroplate.sky.sphere import east_north, median_direction
from astroplate.tables import TableSource
from astroplate.tables.result_table import ResultTable


@dataclass(frozen=True)
class MotionResult:
    """The table of `propmotion`, with its messages and what its plot needs."""

    table: ResultTable
    n_plates: int
    standard: Floats  # (n, 2): each object's ξ and η in one plane, in radians
    standard_motion: Floats  # (n, 2): their rates, in radians a year
    summary: Callable[..., list[str]]  # It takes the keyword `verbose`.
    warnings: list[str]


def run_propmotion(
    sources: Sequence[TableSource], request: Request, loader: CatalogueLoader
) -> MotionResult:
    """Measure proper motions, from the joint solution if the setting motions.joint asks for it."""
    first = Path(sources[0]) if isinstance(sources[0], str | os.PathLike) else None
    if request.resolve((), first).settings.motions.joint:
        return _jointly(sources, request, loader)
    motions = measure_motions(sources, request, loader)
    if motions.recorded_settings["motions.joint"] == "true":
        motions.recorded_settings["motions.joint"] = "false"
        motions.notes.warn(
            "motions.joint is ignored in a plate's header. Give it by --set or in a config file."
        )
    table, parameters = motion_table(motions), motions.tracks.parameters
    return MotionResult(
        table=table,
        n_plates=len(motions.epochs),
        standard=parameters[:, POSITION],
        standard_motion=parameters[:, MOTION],
        summary=partial(summary, motions, table),
        warnings=motions.notes.warnings,
    )


def _jointly(
    sources: Sequence[TableSource], request: Request, loader: CatalogueLoader
) -> MotionResult:
    # These import scipy's sparse algebra, which separate reductions do not need.
    from astroplate.overlap.pipeline import solve_overlap
    from astroplate.overlap.reports import summary as joint_summary
    from astroplate.overlap.reports.joint_motions import check_joint, moving_stars
    from astroplate.overlap.reports.star_table import overlap_table, setting_warnings, some_rows

    check_joint(request.settings().motions)
    solution = solve_overlap(sources, request, loader)
    notes = Notes(
        list(solution.notes.remarks), solution.notes.warnings + setting_warnings(solution)
    )
    is_wanted = moving_stars(solution, notes)
    table = some_rows(overlap_table(solution), is_wanted)
    direction = solution.stars.direction[is_wanted]
    plane = TangentPlane(median_direction(direction), EQUIDISTANT)
    standard = plane.project(direction)
    to_plane = inverse(east_north(direction) @ plane.tangents(standard))
    return MotionResult(
        table=table,
        n_plates=len(solution.plates),
        standard=standard,
        standard_motion=apply(to_plane, solution.stars.motion[is_wanted]),
        summary=partial(joint_summary.summary, replace(solution, notes=notes), table),
        warnings=notes.warnings,
    )
