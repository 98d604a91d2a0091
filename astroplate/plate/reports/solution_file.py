"""Write the solution file of a reduction. The package `solutions` reads it back."""

import json
from dataclasses import replace
from typing import Any

from astroplate.plate.reduction.positions import PositionModel
from astroplate.plate.reduction.result import ReducedPlate, Reduction
from astroplate.plate.reports.figures import exposures, figures, time_and_site
from astroplate.plate.reports.result_table import input_hashes
from astroplate.plate.solutions import SOLUTION_FORMAT
from astroplate.plate.solutions.entries.conditions import describe_conditions
from astroplate.plate.solutions.entries.maps import describe_fit
from astroplate.plate.solutions.entries.plate_list import describe_list
from astroplate.plate.solutions.entries.position_errors import describe_errors
from astroplate.plate.solutions.entries.regions import describe_regions
from astroplate.plate.solutions.entries.repeats import describe_images
from astroplate.sky.sphere import to_ra_dec
from astroplate.units import ARCSEC, DEG
from astroplate.version import __version__


def plate_solution(plate: ReducedPlate) -> dict[str, Any]:
    """Return the solution of a plate's first exposure, with any others under `later_exposures`.

    For a mosaic it is that of the first chip, with the other chips under `later_chips`.
    """
    chips: dict[str, list[dict[str, Any]]] = {}
    for part in plate.exposures:
        chips.setdefault(part.exposure.frame, []).append(solution(part))
    document, *later_chips = (
        first | ({"later_exposures": later} if later else {}) for first, *later in chips.values()
    )
    if plate.is_mosaic:
        unsolved = {chip.exposure.frame: chip.message for chip in plate.unsolved}
        document |= {"later_chips": later_chips, "unsolved_chips": unsolved}
    wide = plate.exposures[0].wide
    return document | ({"via": solution(wide)} if wide else {})


def _chip(reduction: Reduction) -> dict[str, Any]:
    """Return the entries that name a chip, and that say what it borrowed."""
    if not reduction.exposure.frame:
        return {}
    taken = reduction.borrowing
    borrowed = taken and {
        "n_chips": taken.n_chips,
        "layout_error_arcsec": taken.layout_error_rad / ARCSEC,
        "is_tested": taken.is_tested,
    }
    number = reduction.exposure.columns.table.frame_number
    return {"chip": reduction.exposure.frame, "chip_number": number, "borrowed": borrowed}


def solution(reduction: Reduction) -> dict[str, Any]:
    """Return one exposure's figures, its map, its errors, its settings and its input checksums."""
    model, exposure = PositionModel.of(reduction.selection), reduction.exposure
    distribution = reduction.error_distribution
    if reduction.borrowing:
        model = replace(model, tail_factor=model.tail_factor * reduction.borrowing.tail_factor)
    return {
        "format": SOLUTION_FORMAT,
        **figures(reduction),
        **_chip(reduction),
        **time_and_site(reduction),
        **({"exposures": exposures(reduction)} if exposure.repeats else {}),
        **({"photometry": reduction.photometry.describe()} if reduction.photometry else {}),
        **({"centroid": exposure.centroid} if exposure.centroid else {}),
        "warnings": list(reduction.warnings),
        "comparison": [candidate.describe() for candidate in reduction.selection.comparison],
        "plane_centre": [float(angle / DEG) for angle in to_ra_dec(model.fitted.plane.centre)],
        **describe_fit(model.fitted, has_errors=model.noise.is_known),
        "version": __version__,
        "settings": exposure.recorded_settings,
        "sha256": input_hashes(exposure, reduction.pairing),
        "conditions": describe_conditions(reduction.pairing.conditions),
        "list": describe_list(reduction),
        "errors": describe_errors(model),
        "error_distribution": {"chi2_95": distribution.chi2_95, "tail": distribution.tail},
        **describe_regions(reduction),
        **({"images": describe_images(reduction)} if exposure.repeats else {}),
    }


def as_json(document: dict[str, Any]) -> bytes:
    """Encode a solution as JSON with one key on each line, so a large covariance takes one line."""
    lines = (f"  {json.dumps(k)}: {json.dumps(v, allow_nan=False)}" for k, v in document.items())
    return ("{\n" + ",\n".join(lines) + "\n}\n").encode()
