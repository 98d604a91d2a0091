"""The WCS file of a whole plate, which for a mosaic has a header for each chip."""

import io

from astroplate.errors import InputError
from astroplate.plate.reduction.result import ReducedPlate
from astroplate.plate.reports import HEAD_SUFFIX
from astroplate.plate.reports.wcs import WcsFile, wcs_file

_EMPTY_HEAD = b"END".ljust(80) + b"\n"


def chip_wcs_files(plate: ReducedPlate, option: str, suffix: str) -> dict[int, WcsFile]:
    """Return each chip's own WCS file by the chip's number, which is 0 for an ordinary plate.

    Several exposures on one chip cannot share a header, so the command-line `option` is refused.
    """
    if not plate.is_mosaic:
        return {0: wcs_file(plate.only_exposure(option), suffix)}
    chips = {part.exposure.columns.table.frame_number: part for part in plate.exposures}
    if len(chips) < len(plate.exposures):
        raise InputError(f"{option} is for one exposure, and a chip has several. Split the file.")
    return {number: wcs_file(part, suffix) for number, part in chips.items()}


def least_exact(files: dict[int, WcsFile]) -> WcsFile:
    """Return the file whose header differs most from the result table."""
    return max(files.values(), key=lambda file: file.agreement.worst_rad)


def plate_wcs(plate: ReducedPlate, option: str, suffix: str) -> WcsFile:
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
    for part, file in zip(plate.exposures, files.values(), strict=True):
        hdus.append(fits.ImageHDU(header=fits.Header.fromstring(file.content)))
        hdus[-1].header["EXTNAME"] = part.exposure.frame.encode("ascii", "replace").decode()
    hdus.writeto(data)
    return WcsFile(data.getvalue(), worst.agreement, worst.remarks)
