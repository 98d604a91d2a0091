"""The summary of a mosaic, which stays short however many chips it has."""

from collections import Counter

import numpy as np

from astroplate.arrays import diagonal, rms
from astroplate.errors import count, listed
from astroplate.notation.angles import format_dec, format_ra
from astroplate.plate.reduction.result import ReducedPlate, Reduction
from astroplate.plate.reports.figures import figures, rms_arcsec
from astroplate.plate.reports.summary import details, summary, time_and_site_rows
from astroplate.sky.sphere import to_direction, to_ra_dec
from astroplate.units import ARCSEC, DEG

_MOST_BORROWED_LISTED = 5


def plate_summary(plate: ReducedPlate, *, is_verbose: bool) -> list[str]:
    """Return the summary of a file. A mosaic's chips are summarised singly only if `is_verbose`."""
    wide = plate.exposures[0].wide
    singly = plate.exposures if is_verbose or not plate.is_mosaic else ()
    lines = [
        line
        for part in filter(None, (wide, *singly))
        for line in summary(part) + (details(part) if is_verbose else [])
    ]
    return lines + (_of_mosaic(plate) if plate.is_mosaic else [])


def reduction_error_arcsec(chip: Reduction) -> float:
    """Return the median reduction error of a chip's rows, on one axis."""
    return float(np.sqrt(np.median(diagonal(chip.positions.reduction).mean(axis=1)))) / ARCSEC


def _of_mosaic(plate: ReducedPlate) -> list[str]:
    chips, first = plate.exposures, plate.exposures[0]
    own, borrowed = ([c for c in chips if bool(c.borrowing) is kind] for kind in (False, True))
    found = [figures(chip) for chip in chips]
    n_stars, worst = [f["n_reference"] for f in found], max(own, key=rms_arcsec)
    residuals = np.concatenate([chip.residuals_rad[chip.is_reference] for chip in chips])
    models = Counter(chip.fitted.map.label for chip in own).most_common()
    total = to_direction(*np.radians([f["centre"] for f in found]).T).sum(axis=0)
    ra_deg, dec_deg = (float(angle / DEG) for angle in to_ra_dec(total / np.linalg.norm(total)))
    stars_from = own[0].pairing.catalogue.table.file
    rows = {
        "chips": f"{len(own)} solved alone, {len(borrowed)} borrowed, "
        f"{len(plate.unsolved)} unsolved",
        "models": listed((f"{label} on {n}" for label, n in models), 4),
        "stars": f"{sum(n_stars)} used, from {min(n_stars)} to {max(n_stars)} on a chip; "
        f"{sum(f['n_rejected'] for f in found)} rejected ({stars_from})",
        "targets": str(sum(f["n_target"] for f in found)),
        "RMS": f"{rms(residuals) / ARCSEC:.3f}″, and {rms_arcsec(worst):.3f}″ on the worst chip, "
        f"{worst.exposure.frame}",
        "centre": f"{format_ra(ra_deg, 2)} {format_dec(dec_deg, 1)} {found[0]['frame'].upper()}"
        + (f", epoch {found[0]['ref_epoch']:.3f}" if found[0]["ref_epoch"] else ""),
        "scale": f"{np.median([f['scale'] for f in found]):.6g}″ per unit",
        **time_and_site_rows(first),
    }
    lines = [first.exposure.columns.table.file, *(f"  {k:8}{text}" for k, text in rows.items())]
    for chip in sorted(borrowed, key=reduction_error_arcsec, reverse=True)[:_MOST_BORROWED_LISTED]:
        stars = count(int(chip.is_reference.sum()), "star")
        lines.append(
            f"  Chip {chip.exposure.frame} borrows, with {stars}: its reduction error is "
            f"{reduction_error_arcsec(chip):.3f}″ per axis."
        )
    # The remarks that every chip has are about the file, and so are those on ignored planes.
    shared = [
        r for r in first.remarks if r.startswith("Ignored") or all(r in c.remarks for c in chips)
    ]
    return lines + [f"  {remark}" for remark in shared]
