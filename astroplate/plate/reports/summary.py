"""The short summary of a reduction that the command line prints."""

import math
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from astroplate.arrays import length
from astroplate.errors import count
from astroplate.notation.angles import format_dec, format_ra
from astroplate.plate.reduction.result import Reduction
from astroplate.plate.reports.figures import exposures, figures, time_and_site
from astroplate.plate.reports.result_table import flags, local_columns
from astroplate.units import ARCSEC

if TYPE_CHECKING:
    from astroplate.plate.photometry.calibration import Photometry

_FEW_DOF = 60  # With fewer degrees of freedom, the Student-t factor is shown.
_SUSPECT_SIGMA_UNIT_WEIGHT = (
    0.2  # A lower error of unit weight suggests stated errors in the wrong unit.
)
_WRONG_SCALE = math.log(1.5)
_MAX_LISTED = 20
_NOTABLE_MAG = 0.25


def summary(reduction: Reduction) -> list[str]:
    """Return the lines that summarise one exposure: its model, stars, errors and geometry."""
    found = figures(reduction)
    source = reduction.pairing.catalogue.table.source
    paired = {
        "rows": "positions from the plate's ra and dec",
        "id": f"{source}, by id",
        "pattern": f"{source}, by pattern, {_false_alarm(found['log10_chance'])}",
        "layout": f"{source}, by the layout of the mosaic",
    }[found["matched_by"]]
    described = figure_rows(found)
    rows = {
        "model": f"{reduction.fitted.map.label}, {found['projection']}",
        "stars": f"{found['n_reference']} used, {found['n_rejected']} rejected ({paired})",
        "targets": _targets(reduction, found),
        "RMS": described.pop("RMS"),
        "errors": _errors(reduction, found),
        **described,
        **({"images": _exposures(reduction)} if reduction.exposure.repeats else {}),
        **({"mags": _magnitudes(reduction.photometry)} if reduction.photometry else {}),
        **({"x, y": f"{method} centroids"} if (method := reduction.exposure.centroid) else {}),
        **time_and_site_rows(reduction),
    }
    if reduction.local and reduction.local.selections:
        rows["local"] = _local(reduction)
    remarks, given = list(reduction.remarks), reduction.exposure.settings.plate.scale
    if given and abs(math.log(given / found["scale"])) > _WRONG_SCALE:
        remarks.append(f"The given scale, {given:g}″ per unit, does not fit, and was not used.")
    return summary_lines(reduction.exposure.measures.source, rows, remarks)


def summary_lines(title: str, rows: dict[str, str], remarks: Iterable[str] = ()) -> list[str]:
    """Return a title, and under it the labelled rows and then the remarks."""
    lines = [*(f"{name:8}{text}" for name, text in rows.items()), *remarks]
    return [title, *(f"  {line}" for line in lines)]


def figure_rows(found: Mapping[str, Any]) -> dict[str, str]:
    """Describe the RMS, the centre and the scale, from the figures of a reduction or its file."""
    held_out, (ra_deg, dec_deg) = found["held_out_rms_arcsec"], found["centre"]
    rotation_deg = round(found["rotation_deg"], 3) % 360
    return {
        "RMS": (_arcsec(found["rms_arcsec"]) if found["n_reference"] else "none")
        + (f", held out {_arcsec(held_out)}" if held_out else ""),
        "centre": f"{format_ra(ra_deg, 2)} {format_dec(dec_deg, 1)} {found['frame'].upper()}"
        + (f", epoch {found['ref_epoch']:.3f}" if found["ref_epoch"] else ""),
        "scale": f"{found['scale']:.6g}″ per unit, rotation {rotation_deg:.3f}°, "
        + ("mirrored" if found["mirrored"] else "not mirrored"),
    }


def details(reduction: Reduction) -> list[str]:
    """Return the lines that -v adds: the comparison of models, and the rejected stars."""
    lines = _comparison(reduction)
    rows = reduction.pairing.rows[~reduction.is_reference[reduction.pairing.rows]]
    residual_arcsec = length(reduction.residuals_rad[rows]) / ARCSEC
    if len(rows):
        lines.append("  Rejected, worst first:")
    for index in np.argsort(-residual_arcsec)[:_MAX_LISTED]:
        lines.append(
            f"    {reduction.exposure.measures.id[rows[index]]:24}{_arcsec(residual_arcsec[index])}"
        )
    if len(rows) > _MAX_LISTED:
        lines.append(f"    and {len(rows) - _MAX_LISTED} more")
    return lines


def time_and_site_rows(reduction: Reduction) -> dict[str, str]:
    """Describe the time and the site that were used, and where each came from."""
    used, time = time_and_site(reduction), reduction.exposure.time
    rows = {"time": "unknown", "site": "none used"}
    if time:
        rows["time"] = f"{time}{' UT' * time.has_time_of_day} ({used['time_source']})"
    if site := used["site"]:
        longitude_deg, latitude_deg = (
            math.remainder(site["longitude_deg"], 360),
            site["latitude_deg"],
        )
        rows["site"] = (
            f"{abs(longitude_deg):.4f}° {'EW'[longitude_deg < 0]}, {abs(latitude_deg):.4f}° "
            f"{'NS'[latitude_deg < 0]}, {site['height_m']:.0f} m ({used['site_source']})"
        )
    return rows


def _exposures(reduction: Reduction) -> str:
    """Give the number of exposures, and how each lies beside the first."""
    first, *others = exposures(reduction)
    lines = [f"{len(others) + 1} exposures; exposure 1 has {count(first['n_images'], 'image')}"]
    for number, own in enumerate(others, 2):
        east, north = own["shift_arcsec"]
        text = (
            f"exposure {number} has {own['n_images']}, shifted {abs(east):.2f}″ "
            f"{'EW'[east < 0]} and {abs(north):.2f}″ {'NS'[north < 0]}"
        )
        if own["form"] != "shift":
            text += f", turned {own['rotation_deg']:.4f}°, scaled {own['scale_ratio']:.6f}"
        if abs(fainter := own["fainter_mag"]) >= _NOTABLE_MAG:
            text += f", {abs(fainter):.1f} mag {'fainter' if fainter > 0 else 'brighter'}"
        lines.append(text)
    return f"\n{'':10}".join(lines)


def _magnitudes(photometry: "Photometry") -> str:
    """Describe the calibration of the magnitudes, or say why there is none."""
    if not photometry.curves or (curve := photometry.curves[0]) is None:
        return photometry.remark or ""
    band = f"{photometry.band} " if photometry.band else ""
    text = (
        f"{band}{curve.magnitude[0]:.1f} to {curve.magnitude[-1]:.1f}, "
        f"{'curve' if curve.is_bent else 'line'} through {curve.n_stars} stars, "
        f"scatter {curve.scatter_mag:.2f}"
    )
    if curve.colour:
        text += f", colour term {curve.colour.coefficient:+z.2f}"
    for number, own in enumerate(photometry.curves, 1):
        if own is None:
            text += f"\n{'':10}exposure {number} could not be calibrated"
    return text


def _comparison(reduction: Reduction) -> list[str]:
    """Return the table of candidate models, with an asterisk beside the selected model."""
    if not reduction.selection.comparison:
        return []
    width = max(len(candidate.map.label) for candidate in reduction.selection.comparison)
    lines = [f"  {'Candidates:':{width + 2}}  constants  held-out RMS   score"]
    for candidate in reduction.selection.comparison:
        mark = "*" if candidate.map.label == reduction.fitted.map.label else " "
        lines.append(
            f"  {mark} {candidate.map.label:{width}}  {candidate.n_constants:9.0f}  "
            f"{_arcsec(candidate.held_out_rms_rad / ARCSEC):>12}  {candidate.score:6.3f}"
        )
    return lines


def _local(reduction: Reduction) -> str:
    """Describe the local solutions by their mean number of stars and their mean σ₀, σ₁ and σ₂."""
    rows = list(reduction.local_fits)
    n_stars, *sigmas = (column.values[rows].mean() for column in local_columns(reduction).values())
    figures = ", ".join(
        f"σ{i} {'unknown' if np.isnan(sigma) else _arcsec(sigma / 1000)}"
        for i, sigma in zip("₀₁₂", sigmas, strict=True)
    )
    return f"{n_stars:.0f} stars for each target; on average {figures}"


def _targets(reduction: Reduction, found: dict[str, Any]) -> str:
    """Give the number of targets, and how many of them lie outside the reference stars."""
    n_outside = int(np.sum(flags(reduction)["outside"] & reduction.is_target))
    outside = f", {n_outside} of them outside the reference stars" if n_outside else ""
    return f"{found['n_target']}{outside}"


def _errors(reduction: Reduction, found: dict[str, Any]) -> str:
    """Describe the measuring error, where it came from, and any factor that widens it."""
    noise = reduction.fitted.noise
    if not noise.is_known:
        return "unknown"
    if taken := reduction.borrowing:
        how = "by leaving out each of" if taken.is_tested else "assumed, with only"
        return (
            f"measuring as on the other chips; layout {_arcsec(taken.layout_error_rad / ARCSEC)} "
            f"per axis, {how} {count(taken.n_chips, 'chip')}"
        )
    stated, errors = "as stated", "the stated errors"
    if is_measured := reduction.exposure.columns.table.is_measured:
        stated, errors = "from the centroid fits", "the errors of the centroid fits"
    if not reduction.fitted.layout.points.stated_covariance.any():
        origin = (
            "a limit set by the catalogue's errors" if noise.is_hidden else "from the residuals"
        )
    elif (found["sigma_unit_weight"] or 1) < _SUSPECT_SIGMA_UNIT_WEIGHT:
        origin = f"{stated}, though the residuals are far smaller"
        origin += "" if is_measured else ": check the unit of the errors"
    else:
        origin = stated if noise.is_as_stated else f"raised above {errors} to fit the residuals"
    by_magnitude = ", by magnitude" if len(noise.knots_mag) else ""
    text = f"measuring {_arcsec(found['measuring_error_arcsec'])} per axis, {origin}{by_magnitude}"
    if (factor := reduction.fitted.tail_factor) > 1:
        text += f"\n{'':10}widened {factor**0.5:.2f} times, as the residuals have heavy tails"
    if found["student_95"] and found["dof"] < _FEW_DOF:
        freedom = count(math.floor(found["dof"]), "degree")
        text += f"\n{'':10}Student-t 95% factor {found['student_95']:.2f} ({freedom} of freedom)"
    return text


def _false_alarm(log10_chance: float | None) -> str:
    return f"false-alarm probability below 1e{max(math.ceil(log10_chance or 0), -99)}"


def _arcsec(value: float) -> str:
    return f"{value:.3f}″" if value < 10 else f"{value:.1f}″"
