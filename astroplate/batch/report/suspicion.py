"""Find the plates that were reduced without complaint, but that differ from their series."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from astroplate.arrays import Floats, Ints
from astroplate.batch.report.series import PlateSeries, most_exceptions

# The finding and the remedy for each test, with the gravest first.
TESTS = {
    "centre": (
        "the centre is far from the one given in the log or the header",
        "Check that the file and its row in the log belong together, and the equinox of the log.",
    ),
    "scale": (
        "the scale is unusual for the series",
        "Check the unit of x and y, and the resolution of the scan. If another telescope took the "
        "plate, name the series in a column series of the log.",
    ),
    "handedness": (
        "the plate is a mirror image of the rest of its series",
        "Check whether the plate was measured or scanned from the other side.",
    ),
    "rms": (
        "the RMS is unusual for the series",
        "Look at the plate's plot, and check its date and its model.",
    ),
}

_LEAST_PLATES = 3
_SIGMA_PER_MAD = 1.4826
# A short series says little about its own scatter in ln(RMS). This guess counts as so many plates.
_USUAL_SCATTER, _GUESS_PLATES = 0.25, 4
_RMS_SIGMAS = 4.0
_HIGH_RMS, _LOW_RMS = 2.0, 1 / 3  # A ratio nearer to 1 is harmless, however significant it is.
_NEGLIGIBLE_ARCSEC = 1e-3
_LEAST_OFFSET_RADII, _POINTING_MEDIANS = 0.25, 5.0
_USUAL_POINTING_DEG, _WORST_POINTING_DEG = 0.05, 0.5


@dataclass(frozen=True)
class ArchiveFigures:
    """The figures of every plate in a run. A figure that is unknown is NaN."""

    scale: Floats  # arcseconds per measuring unit
    rms_arcsec: Floats
    n_reference: Floats
    mirrored: Floats  # 1 or 0
    offset_deg: Floats  # from the given centre
    radius_deg: Floats


@dataclass(frozen=True)
class Suspicion:
    """One way in which a plate is unusual."""

    plate: int
    test: str  # a key of `TESTS`
    reason: str


def suspicions(series: PlateSeries, figures: ArchiveFigures) -> Iterator[Suspicion]:
    """Yield what is unusual about the plates of one series, in the order of `TESTS`."""
    solved = np.concatenate([series.usual, series.strays])
    yield from _far_centres(solved[figures.offset_deg[solved] >= 0], figures)
    for plate in series.strays.tolist():
        own, usual = figures.scale[plate], np.median(figures.scale[series.usual])
        yield Suspicion(plate, "scale", f"Scale {own:.4g}″; the series has {usual:.4g}″.")
    yield from _mirror_images(solved, figures)
    # A fit with no degrees of freedom has no residuals, and has its own warning.
    yield from _unusual_rms(solved[figures.rms_arcsec[solved] > _NEGLIGIBLE_ARCSEC], figures)


def _far_centres(plates: Ints, figures: ArchiveFigures) -> Iterator[Suspicion]:
    """Yield the plates whose offset is large both for their field and for the series' pointing.

    An offset of more than the field's radius and half a degree is far, even if all plates have it.
    """
    offset, radius = figures.offset_deg[plates], figures.radius_deg[plates]
    if len(plates) >= _LEAST_PLATES:
        pointing = _POINTING_MEDIANS * np.median(offset)
        excused = np.minimum(pointing, np.maximum(radius, _WORST_POINTING_DEG))
    else:
        excused = np.maximum(radius / 2, _USUAL_POINTING_DEG)
    for plate in plates[offset > np.maximum(_LEAST_OFFSET_RADII * radius, excused)].tolist():
        far, size = (_angle(each[plate]) for each in (figures.offset_deg, figures.radius_deg))
        reason = f"{far} from the given centre; the field's radius is {size}."
        yield Suspicion(plate, "centre", reason)


def _mirror_images(plates: Ints, figures: ArchiveFigures) -> Iterator[Suspicion]:
    is_mirrored = figures.mirrored[plates] == 1
    few = min(plates[is_mirrored], plates[~is_mirrored], key=len)
    if len(plates) > _LEAST_PLATES and len(few) <= most_exceptions(len(plates)):
        for plate in few.tolist():
            state = "Mirrored" if figures.mirrored[plate] else "Not mirrored"
            reason = f"{state}, unlike {len(plates) - len(few)} of its series."
            yield Suspicion(plate, "handedness", reason)


def _unusual_rms(plates: Ints, figures: ArchiveFigures) -> Iterator[Suspicion]:
    """Yield the plates whose ln(RMS) is far from the median, both in sigmas and as a ratio.

    The variance is that of the series, plus 1 / (4n − 12) for the chance of n stars under a linear
    model. Many plates on one side are another kind of plate, and are compared with each other.
    """
    if len(plates) < _LEAST_PLATES:
        return
    usual = np.median(figures.rms_arcsec[plates])
    level = np.log(figures.rms_arcsec[plates] / usual)
    scatter = _SIGMA_PER_MAD * np.median(np.abs(level))
    variance = np.average([scatter**2, _USUAL_SCATTER**2], weights=[len(plates), _GUESS_PLATES])
    chance = 1 / np.maximum(4 * figures.n_reference[plates] - 12, 1)
    is_significant = np.abs(level) > _RMS_SIGMAS * np.sqrt(variance + chance)
    for is_beyond in (level > np.log(_HIGH_RMS), level < np.log(_LOW_RMS)):
        if is_beyond.sum() > 2 * most_exceptions(len(plates)):
            yield from _unusual_rms(plates[is_beyond], figures)
            continue
        for plate in plates[is_beyond & is_significant].tolist():
            rms = figures.rms_arcsec[plate]
            reason = f"RMS {rms:.3g}″; the series has about {usual:.3g}″."
            yield Suspicion(plate, "rms", reason)


def _angle(degrees: float) -> str:
    return f"{degrees:.1f}°" if degrees >= 1 else f"{60 * degrees:.1f}′"
