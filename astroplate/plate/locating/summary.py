"""The summary of a stored solution, and of a table that was located with it."""

from collections import Counter

import numpy as np

from astroplate.errors import count
from astroplate.plate.locating.pipeline import Located
from astroplate.plate.reports.summary import figure_rows, summary_lines
from astroplate.plate.solutions.plate_solution import PlateSolution, exposure_entries


def stored_summary(solution: PlateSolution) -> list[str]:
    """Return the lines that summarise a solution file. They describe its first exposure or chip."""
    document, parts = solution.document, list(exposure_entries(solution.document))
    rows = {
        "plate": next(iter(document["sha256"]), "a table in memory"),
        "model": f"{solution.model_label}, {document['projection']}",
        "stars": f"{document['n_reference']} used, {document['n_rejected']} rejected",
        **figure_rows(document),
    }
    n_chips = len({own.get("chip") for own in parts})
    if solution.is_mosaic:
        rows["chips"] = f"{n_chips}; the figures above are those of {document['chip']}"
    if (n_exposures := max(len(parts) // n_chips, len(document.get("exposures", ())))) > 1:
        rows["images"] = f"{n_exposures} exposures"
    return summary_lines(f"{solution.source} (format {document['format']})", rows)


def located_summary(solution: PlateSolution, located: Located) -> list[str]:
    """Return the lines that say what a table has gained, and from which solution."""
    first, flags = solution.parts[0], Counter[str]()
    for piece in located.pieces:
        flags.update({word: int(np.sum(marks)) for word, marks in piece.flags.items()})
    n_located = sum(int(piece.is_located.sum()) for piece in located.pieces)
    gained = "ra and dec" if located.to == "sky" else "x and y"
    rows = {
        "plate": first.list.source.removesuffix(f", chip {first.chip}")
        + (f", {first.time}{' UT' * first.time.has_time_of_day}" if first.time else ""),
        "model": solution.model_label,
        "found": f"{gained} for {count(n_located, 'row')}"
        + (f" of {len(located.table)}" if n_located < len(located.table) else ""),
        "errors": "of the solution and of measuring one image"
        + (", with any that the table gives" if located.to == "plate" else ""),
    }
    if +flags:
        rows["flags"] = ", ".join(f"{n} {word}" for word, n in (+flags).items())
    return summary_lines(located.source, rows, located.notes.remarks)
