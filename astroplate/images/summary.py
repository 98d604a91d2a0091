"""The few lines that tell a user what was found on an image."""

from astroplate.errors import count
from astroplate.images.centroids.centres import METHODS
from astroplate.images.source_list import SourceList


def mosaic_summary(lists: list[SourceList]) -> list[str]:
    """Return sentences on all the chips of a mosaic together."""
    sizes, fwhm = [len(f.objects) for f in lists], [f.appearance.fwhm for f in lists]
    return [
        f"Measured {count(sum(sizes), 'object')} on {count(len(lists), 'chip')}, from {min(sizes)} "
        f"to {max(sizes)} on each. Faint stars have a FWHM of {min(fwhm):.1f} to {max(fwhm):.1f} "
        "pixels.",
        *dict.fromkeys(remark for found in lists for remark in found.image.remarks),
    ]


def summary(found: SourceList) -> list[str]:
    """Return sentences on the image's size and stars, and on how many objects have each flag."""
    (n_rows, n_columns), appearance = found.image.shape, found.appearance
    sign = "negative" if appearance.is_negative else "positive"
    lines = [
        f"Measured {count(len(found.objects), 'object')} on a {sign} of {n_columns} × {n_rows} "
        f"pixels. Faint stars have a FWHM of {appearance.fwhm:.1f} pixels.",
        f"The centroid method is {METHODS[found.method]}.",
    ]
    if flagged := [f"{mark.sum()} {word}" for word, mark in found.marks.items() if mark.any()]:
        lines.append(f"Flagged: {', '.join(flagged)}.")
    return lines
