"""Report the targets in ADES PSV, the format in which the Minor Planet Center accepts positions."""

import math
import re
from collections.abc import Sequence

import numpy as np

from astroplate.arrays import diagonal
from astroplate.errors import InputError, UntrustedError, count
from astroplate.notation.times import Moment
from astroplate.plate.reduction.result import Reduction
from astroplate.plate.reports.ades_codes import band_code, catalogue_code, code_of, mode_code
from astroplate.plate.reports.ades_header import header_lines
from astroplate.sky import frames
from astroplate.sky.sphere import east_north, to_ra_dec
from astroplate.solver import Fit
from astroplate.units import ARCSEC, DEG

_NUMBERED = re.compile(r"\((\d+)\)(?: \D.*)?|(\d+[PDI](?:-[A-Z]{1,2})?)(?:/.*)?")
_PROVISIONAL = re.compile(
    r"\d{4} [A-HJ-Y][A-HJ-Z]\d*|A[89]\d\d [A-HJ-Y][A-HJ-Z]|\d{4} (P-L|T-[123])"
    r"|[ADCPX]/\d{4} [A-Z]{1,2}\d*(-[A-Z])?"
)
_TRACKLET = re.compile(r"[\w-]{1,8}", re.ASCII)
_FIELDS = (
    *("permID", "provID", "artSat", "trkSub", "mode", "stn", "obsTime", "ra", "dec"),
    *("rmsRA", "rmsDec", "rmsCorr", "astCat", "mag", "rmsMag", "band", "photCat"),
    *("rmsFit", "nStars"),
)
# The schema allows nine decimals in a position, and so few characters in an error that an error
# must lie in this range.
_MOST_DECIMALS = 9
_LEAST_ARCSEC, _MOST_ARCSEC = 1e-4, 99_000.0
# The schema limits a magnitude to this range. A magnitude with a larger error is of no use.
_BRIGHTEST_MAG, _FAINTEST_MAG, _MOST_ERROR_MAG = -5, 35, 2


def ades_report(exposures: Sequence[Reduction]) -> tuple[bytes, list[str]]:
    """Return the ADES report of a plate's targets, in the ICRS, and any warnings about it.

    If any row is marked as a target, only the marked rows are reported.
    """
    first, settings = exposures[0], exposures[0].exposure.settings
    header, site_warnings = header_lines(settings.ades, settings.site, first.fitted.map.model.name)
    mode, mode_warnings = mode_code(settings.ades)
    catalogue, catalogue_warnings = catalogue_code(
        settings.ades.catalog, (first.wide or first).pairing.catalogue.survey
    )
    shared = {"mode": mode, "stn": settings.ades.station or "", "astCat": catalogue}
    only_marked = any(part.exposure.measures.is_target.any() for part in exposures)
    rows = [row | shared for part in exposures for row in _observations(part, only_marked)]
    if not rows:
        raise InputError("the plate has no target to report. Leave ra and dec blank on its row.")
    band_warnings = _name_band(rows, exposures, catalogue)
    fields = [name for name in _FIELDS if any(name in row for row in rows)]
    cells = [fields, *([row.get(name, "") for name in fields] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    table = ["|".join(map(str.ljust, row, widths)).rstrip() for row in cells]
    text = "\n".join([*header, *table, ""])
    return text.encode(), site_warnings + mode_warnings + catalogue_warnings + band_warnings


def _name_band(
    rows: list[dict[str, str]], exposures: Sequence[Reduction], catalogue: str
) -> list[str]:
    """Add the band and the catalogue to the rows that have a magnitude, and return any warnings.

    ADES allows no magnitude without a band, so the magnitudes are removed if the band has no code.
    """
    if not (measured := [row for row in rows if "mag" in row]):
        return []
    part, photometry = next((part, part.photometry) for part in exposures if part.photometry)
    settings = part.exposure.settings.ades
    band, warnings = band_code(settings.band, photometry.band)
    if (part.wide or part).pairing.catalogue.table.source == "tycho2" and not settings.catalog:
        # Its Hipparcos stars have their positions from Hipparcos, but not their magnitudes.
        catalogue = code_of("Tycho-2") or catalogue
    for row in measured:
        if band:
            row |= {"band": band, "photCat": catalogue}
        else:
            del row["mag"], row["rmsMag"]
    return warnings


def _magnitude(reduction: Reduction, row: int) -> dict[str, str]:
    """Return the fields `mag` and `rmsMag` of a target, or none if it has no useful magnitude."""
    photometry = reduction.photometry
    if photometry is None or photometry.magnitude is None or photometry.error is None:
        return {}
    magnitude, error = photometry.magnitude[row], photometry.error[row]
    if not (_BRIGHTEST_MAG <= magnitude <= _FAINTEST_MAG and error <= _MOST_ERROR_MAG):
        return {}
    decimals = 3 if error < 0.1 else 2
    return {"mag": f"{magnitude:z.{decimals}f}", "rmsMag": f"{error:.{decimals}f}"}


def _observations(reduction: Reduction, only_marked: bool) -> list[dict[str, str]]:
    """Return the ADES fields that differ from target to target, for one exposure."""
    plate, conditions = reduction.exposure, reduction.pairing.conditions
    rows = np.flatnonzero(reduction.is_target & (plate.measures.is_target | (not only_marked)))
    if reduction.pairing.method in ("pattern", "layout") and len(rows) and not only_marked:
        raise InputError(
            f"the plate has {count(len(rows), 'unidentified image')}, which need not be moving "
            "objects. Mark those to report with --target, or as target in a role column."
        )
    if np.isnan(plate.jd[rows]).any():
        raise InputError(
            "an ADES report needs the time of day. Give --time like 1975-01-18T22:10:30."
        )
    positions = reduction.positions[rows]
    if not np.isfinite(positions.covariance).all():
        raise UntrustedError(
            "the errors are unknown, so no report is written. Add reference stars."
        )
    icrs = frames.to_icrs(positions.direction, conditions.output_frame, conditions.frame_year)
    rotation = (
        east_north(icrs)
        @ frames.rotation_from_icrs(conditions.output_frame).T
        @ east_north(positions.direction).swapaxes(1, 2)
    )
    covariance = rotation @ positions.covariance @ rotation.swapaxes(1, 2)
    sigma, (ra_rad, dec_rad) = np.sqrt(diagonal(covariance)), to_ra_dec(icrs)

    observations = []
    for i, row in enumerate(rows.tolist()):
        fit = reduction.local_fits.get(row, reduction.fitted).fit
        correlation = np.clip(covariance[i, 0, 1] / sigma[i].prod(), -0.99, 0.99)
        ra_error, dec_error = map(_error_arcsec, sigma[i])
        ra_decimals, dec_decimals = _decimals(ra_error), _decimals(dec_error)
        observations.append({
            **_designation(reduction, row),
            "obsTime": f"{Moment(float(plate.jd[row]))}Z",
            "ra": f"{round(ra_rad[i] / DEG, ra_decimals) % 360:.{ra_decimals}f}",
            "dec": f"{dec_rad[i] / DEG:+z.{dec_decimals}f}",
            "rmsRA": ra_error,
            "rmsDec": dec_error,
            "rmsCorr": f"{correlation:z.2f}",
            **_magnitude(reduction, row),
            **_fit_fields(fit),
        })  # fmt: skip
    return observations


def _fit_fields(fit: Fit) -> dict[str, str]:
    """Return the fields `rmsFit` and `nStars`, or none for a borrowing chip that has no stars."""
    if not fit.kept.any():
        return {}
    rms_rad = np.sqrt(np.mean(fit.residuals[fit.kept] ** 2))
    return {"rmsFit": _error_arcsec(rms_rad), "nStars": str(fit.kept.sum())}


def _designation(reduction: Reduction, row: int) -> dict[str, str]:
    """Return the ADES field that names a target: artSat, permID, provID or trkSub.

    A bare number may be only a running number, so an asteroid's number must be in brackets.
    """
    name = reduction.exposure.measures.id[row]
    if reduction.near.is_satellite[row] and len(name) <= 25 and "|" not in name and name:
        return {"artSat": name}
    if numbered := _NUMBERED.fullmatch(name):
        return {"permID": numbered[1] or numbered[2]}
    if _PROVISIONAL.fullmatch(bare := name.partition(" (")[0]):
        return {"provID": bare}
    if _TRACKLET.fullmatch(name):
        return {"trkSub": name}
    raise InputError(
        f"{reduction.exposure.columns.table.where(row)}: ADES cannot take the id '{name}'. Write a "
        "number like (433), a designation like 1975 AB, or up to 8 letters and digits."
    )


def _error_arcsec(angle_rad: float) -> str:
    """Format an error in arcseconds with two significant figures, and never as zero."""
    rounded = f"{np.clip(angle_rad / ARCSEC, _LEAST_ARCSEC, _MOST_ARCSEC):.1e}"
    exponent = int(rounded.partition("e")[2])
    return f"{float(rounded):.{np.clip(1 - exponent, 0, 4)}f}"


def _decimals(error_arcsec: str) -> int:
    """Return the number of decimals of a coordinate in degrees that has this error.

    It is ceil(1 − log10 σ) with σ in degrees, as in section 4.5 of the description of ADES. The
    last digit is then worth at most a tenth of the error.
    """
    exact = round(1 - math.log10(float(error_arcsec) / 3600), 9)
    return min(max(math.ceil(exact), 0), _MOST_DECIMALS)
