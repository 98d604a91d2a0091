"""The WCS file of a whole plate, which for a mosaic has a header for each chip."""

import io

from astroplate.errors import InputError
from astroplate.plate.reduction.result import ReducedPlate, Reduction
from astroplate.plate.reports import HEAD_SUFFIX
from astroplate.plate.reports.solution_file import solution
from astroplate.plate.reports.wcs import WcsFile, wcs_file
from astroplate.plate.solutions.exposure_solution import ExposureSolution
from astroplate.plate.solutions.plate_solution import PlateSolution

Solved = ReducedPlate | PlateSolution

_EMPTY_HEAD = b"END".ljust(80) + b"\n"


def chip_wcs_files(plate: Solved, option: str, suffix: str) -> dict[int, WcsFile]:
    """Return each chip's own WCS file by the chip's number, which is 0 for an ordinary plate.

    Several exposures on one chip cannot share a header, so the command-line `option` is refused.
    """
    parts: list[tuple[ExposureSolution, Reduction | None]]
    if isinstance(plate, ReducedPlate):
        parts = [(ExposureSolution.of(solution(part)), part) for part in plate.exposures]
    else:
        parts = [(part, None) for part in plate.parts]
    chips = {own.entries.get("chip_number", 0): (own, reduction) for own, reduction in parts}
    if len(chips) < len(parts):
        has = "a chip has several" if plate.is_mosaic else f"the plate has {len(parts)}"
        raise InputError(f"{option} is for one exposure, and {has}. Split it.")
    return {number: wcs_file(own, suffix, reduction) for number, (own, reduction) in chips.items()}


def least_exact(files: dict[int, WcsFile]) -> WcsFile:
    """Return the file whose header differs most from the result table."""
    return max(files.values(), key=lambda file: file.agreement.worst_rad)


def plate_wcs(plate: Solved, option: str, suffix: str) -> WcsFile:
    """Return the WCS file of a plate. A mosaic's remarks are those of its least exact chip.

    In FITS, each chip is an extension with no data, whose EXTNAME is the chip's frame. A `.head`
    file has a block for each image of the original file, since SWarp finds a block by counting
    the END lines. The block of an image with no solution is empty.
    """
    files = chip_wcs_files(plate, option, suffix)
    worst = least_exact(files)
    if not plate.is_mosaic:
        return worst
    if suffix.lower() == HEAD_SUFFIX:
        numbers = range(1, max(files) + 1)
        content = b"".join(files[n].content if n in files else _EMPTY_HEAD for n in numbers)
        return WcsFile(content, worst.agreement, worst.remarks)

    from astropy.io import fits

    hdus, data = fits.HDUList([fits.PrimaryHDU()]), io.BytesIO()
    for file in files.values():
        hdus.append(fits.ImageHDU(header=fits.Header.fromstring(file.content)))
        hdus[-1].header["EXTNAME"] = file.chip.encode("ascii", "replace").decode()
    hdus.writeto(data)
    return WcsFile(data.getvalue(), worst.agreement, worst.remarks)
