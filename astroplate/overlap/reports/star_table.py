"""The table of a joint solution, with one row for each star and the columns of `propmotion`."""

from collections import Counter
from dataclasses import replace

import numpy as np

from astroplate.arrays import Array, Bools, Ints
from astroplate.motions.epochs import roles_of
from astroplate.motions.flawed_images import flaw_marks
from astroplate.motions.results import TabulatedStars, star_ids, star_table
from astroplate.overlap.solution import JointSolution
from astroplate.plate.reports.result_table import input_hashes
from astroplate.tables.result_table import ResultTable, words_by_index


def overlap_table(solution: JointSolution) -> ResultTable:
    """Return a row for each star, in the ICRS. A motion that the dates do not give is NaN."""
    links, stars = solution.links, solution.stars
    placed = [plate.placed for plate in solution.plates]
    exposures = [plate.exposure for plate in placed]
    given_role = links.first([roles_of(exposure) for exposure in exposures])
    role = words_by_index(("target", "reference"), 1 * stars.is_reference)
    # A row may be marked as a reference star although no catalogue position of it is used.
    is_given = (given_role != "") & (given_role != "reference")
    flags = {
        "doubtful": links.is_doubtful,
        "fast": links.is_fast,
        "measure_rejected": images_of_stars(solution, [~p.is_kept for p in solution.plates]) > 0,
        "poor_fit": stars.is_poor,
        "rejected": stars.is_listed & ~stars.is_reference,
    }
    row_ids = [exposure.measures.id for exposure in exposures]
    measured = TabulatedStars(
        id=_numbered(star_ids(links, row_ids, range(len(placed))), links.by_id),
        direction=stars.direction,
        year=stars.year,
        motion=stars.motion,
        parallax_rad=stars.parallax_rad if solution.with_parallax else None,
        random=stars.random,
        transfer=stars.transfer,
        n_plates=stars.n_plates,
        catalog_id=stars.catalog_id,
        magnitude=links.mean(links.magnitudes),
        role=np.where(is_given & ~stars.is_reference, given_role, role),
        flags=flags | flaw_marks(exposures, links),
    )
    hashes = {k: v for p in placed for k, v in input_hashes(p.exposure, p.pairing).items()}
    return star_table(measured, "overlap", solution.recorded_settings, hashes)


def _numbered(ids: Array, may_repeat: bool) -> Array:
    """Return the ids with (2), (3) and so on after a name that several stars have."""
    if not may_repeat:
        return ids
    seen: Counter[str] = Counter()
    for row, name in enumerate(ids.tolist()):
        seen[name] += 1
        if seen[name] > 1:
            ids[row] = f"{name} ({seen[name]})"
    return ids


def images_of_stars(solution: JointSolution, marks: list[Bools]) -> Ints:
    """Return how many of each star's images are marked. `marks` has a mask for each plate."""
    marked = [stars[mark] for stars, mark in zip(solution.links.objects, marks, strict=True)]
    return np.bincount(np.concatenate(marked) + 1, minlength=len(solution.stars) + 1)[1:]


def some_rows(table: ResultTable, is_wanted: Bools) -> ResultTable:
    """Return the table with only the wanted rows."""
    columns = {name: replace(c, values=c.values[is_wanted]) for name, c in table.columns.items()}
    return replace(table, columns=columns)


def setting_warnings(solution: JointSolution) -> list[str]:
    """Return warnings about the settings that the solution or its table of stars cannot follow."""
    settings = solution.plates[0].placed.exposure.settings
    for_plates = {
        "output.frame": settings.output.frame != "icrs",
        "output.sexagesimal": settings.output.sexagesimal,
    }
    for_others = {
        ("fit.nearest", "reduce"): settings.fit.nearest,
        ("via.file", "reduce"): settings.via.file,
        ("motions.absolute", "propmotion"): settings.motions.absolute not in (None, "catalog"),
    }
    return [
        f"the table of stars is a catalogue in the ICRS, in degrees, so {key} applies only to the "
        "plates' tables that `overlap --out-dir` writes."
        for key, is_set in for_plates.items()
        if is_set
    ] + [
        f"{key} has no effect on a joint solution. Remove it, or use `astroplate {command}`."
        for (key, command), is_set in for_others.items()
        if is_set
    ]
