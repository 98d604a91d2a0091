"""The figures that describe a reduction, for its summary, its plot and its solution file."""

import math
from typing import Any

import numpy as np

from astroplate.arrays import (
    Floats,
    apply,
    determinant,
    diagonal,
    inverse,
    median,
    propagate,
    rms,
    rows_of,
)
from astroplate.plate.fitting.plate_fit import PlateFit
from astroplate.plate.input.measurements import Points
from astroplate.plate.reduction.quality_checks import predictable
from astroplate.plate.reduction.result import Reduction
from astroplate.sky.sphere import east_north, to_ra_dec
from astroplate.solver import student_factor
from astroplate.units import ARCSEC, DEG


def figures(reduction: Reduction) -> dict[str, Any]:
    """Return the summary figures of a reduction. A figure that the plate cannot give is None."""
    fitted, pairing = reduction.fitted, reduction.pairing
    fit, conditions = fitted.fit, pairing.conditions
    n_reference = int(fit.kept.sum())
    held_out = fit.loo_residuals[predictable(fit)]
    sigma, sigma_unit = _sigma_unit_weight(reduction)
    found = {
        "model": fitted.map.model.name,
        "corrections": [correction.kind for correction in fitted.map.corrections],
        "projection": fitted.layout.plane.projection.name,
        "frame": conditions.output_frame,
        "ref_epoch": conditions.year,
        "apparent": conditions.observer is not None,
        "matched_by": pairing.method,
        "log10_chance": pairing.log10_chance,
        "n_reference": n_reference,
        "n_rejected": len(pairing.rows) - n_reference,
        "n_target": int(reduction.is_target.sum()),
        "n_no_motion": int(reduction.places.lacks_motion.sum()),
        "dof": round(fit.dof, 2),
        "student_95": student_factor(fit.dof),
        "rms_arcsec": rms_arcsec(reduction),
        "held_out_rms_arcsec": rms(held_out) / ARCSEC if len(held_out) else None,
        "sigma_unit_weight": sigma,
        "sigma_unit_weight_unit": sigma_unit,
        "measuring_error_arcsec": _median_error_arcsec(reduction.positions.measuring, reduction),
        "cover": reduction.quality.cover,
        **_geometry(reduction),
    }
    return {
        k: None if isinstance(v, float) and not math.isfinite(v) else v for k, v in found.items()
    }


def time_and_site(reduction: Reduction) -> dict[str, Any]:
    """Return the time and the site that were used, each with its source, or None if none was."""
    exposure, site = reduction.exposure, reduction.exposure.settings.site
    has_site = reduction.pairing.conditions.observer is not None
    place = {
        "longitude_deg": site.longitude,
        "latitude_deg": site.latitude,
        "height_m": site.height,
    }
    return {
        "time": str(exposure.time) if exposure.time else None,
        "time_source": exposure.origins.time if exposure.time else None,
        "site": place if has_site else None,
        "site_source": exposure.origins.site if has_site else None,
    }


def exposures(reduction: Reduction) -> list[dict[str, Any]]:
    """Describe each set of repeated images, with the map that folds it onto the first set."""
    repeats = reduction.exposure.repeats
    assert repeats is not None
    cd_arcsec = np.array(_geometry(reduction)["cd"]) * DEG / ARCSEC
    described = []
    for index, fold in enumerate(repeats.folds):
        shift, factor = repeats.shift(index), fold.similarity.inverse.factor
        described.append(
            {
                "n_images": int(np.sum(repeats.exposure_of == index)),
                "shift_xy": shift.tolist(),
                "shift_arcsec": (cd_arcsec @ shift).tolist(),
                "rotation_deg": math.degrees(np.angle(factor)),
                "scale_ratio": abs(factor),
                "fainter_mag": fold.fainter,
                "form": fold.form,
                "origin_xy": [repeats.middle.real, repeats.middle.imag],
                "unit": repeats.radius,
                "middle_magnitude": fold.middle_magnitude,
                "constants": fold.constants.tolist(),
                "covariance": (fold.covariance_root @ fold.covariance_root.T).tolist(),
            }
        )
    return described


def rms_arcsec(reduction: Reduction) -> float:
    """Return the radial RMS residual of the kept reference stars in arcseconds, or else NaN."""
    residuals = rows_of(reduction.residuals_rad, reduction.is_reference)
    return rms(residuals) / ARCSEC if len(residuals) else math.nan


def tangent_xy(fitted: PlateFit) -> Floats:
    """Return the x and y of the tangent point, found by Newton's method on the fitted model.

    If the point is off the plate, where the model is not valid, the linear solution is used.
    """
    xy = fitted.layout.tangent_xy[None]
    low, high = fitted.layout.bounds
    for _ in range(6):
        if not np.all((xy >= low) & (xy <= high)):
            return fitted.layout.tangent_xy
        xy = xy - apply(inverse(fitted.jacobian(xy)), fitted.map.geometric(fitted.constants, xy))
    return np.asarray(xy[0])


def _geometry(reduction: Reduction) -> dict[str, Any]:
    """Return the scale, rotation and position at the middle of the field, and the tangent point.

    They are in the output frame, and free of refraction if the reduction allowed for it.
    """
    fitted, conditions = reduction.fitted, reduction.pairing.conditions
    layout = fitted.layout
    step = 1e-3 * np.ptp(layout.bounds, axis=0).max()
    xy = layout.middle + step * np.array([[0, 0], [1, 0], [0, 1], [-1, 0], [0, -1]])
    direction = conditions.published(
        layout.plane.deproject(fitted.map.geometric(fitted.constants, xy))
    )
    cd = east_north(direction[0]) @ (direction[1:3] - direction[3:]).T / (2 * step)

    def degrees(unit_vector: Floats) -> list[float]:
        return [float(angle / DEG) for angle in to_ra_dec(unit_vector)]

    return {
        "scale": float(np.sqrt(abs(determinant(cd)))) / ARCSEC,
        "scale_x": math.hypot(*cd[:, 0]) / ARCSEC,
        "scale_y": math.hypot(*cd[:, 1]) / ARCSEC,
        "rotation_deg": math.degrees(math.atan2(*cd[:, 1])) % 360,
        "mirrored": layout.mirrored,
        "cd": (cd / DEG).tolist(),
        "centre": degrees(direction[0]),
        "centre_xy": layout.middle.tolist(),
        "tangent_point": degrees(conditions.published(layout.plane.centre)),
        "tangent_xy": tangent_xy(fitted).tolist(),
    }


def _sigma_unit_weight(reduction: Reduction) -> tuple[float, str]:
    """Return the error of unit weight and its unit. It is NaN with no degrees of freedom.

    With stated measuring errors it is the ratio √(χ²/dof). Otherwise it is √(Σr²/dof) in arcsec.
    """
    fitted = reduction.fitted
    fit, layout = fitted.fit, fitted.layout
    points: Points = layout.points[fit.kept]
    is_stated = points.stated_covariance.any()
    if not fitted.has_dof:
        return math.nan, "" if is_stated else "arcsec"
    if not is_stated:
        residuals = reduction.residuals_rad[reduction.is_reference]
        return float(np.sqrt(np.sum(residuals**2) / fit.dof)) / ARCSEC, "arcsec"
    covariance = propagate(fitted.jacobian(points.xy), points.stated_covariance)
    weight = inverse(covariance + layout.catalogue_covariance[fit.kept])
    residuals = fit.residuals[fit.kept]
    return float(np.sqrt(np.sum(residuals * apply(weight, residuals)) / fit.dof)), ""


def _median_error_arcsec(covariance: Floats, reduction: Reduction) -> float:
    """Return the median error on one axis over the kept reference stars, in arcseconds."""
    variance = diagonal(covariance[reduction.is_reference]).mean(axis=1)
    return float(np.sqrt(median(variance))) / ARCSEC if len(variance) else math.nan
