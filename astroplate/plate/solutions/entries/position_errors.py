"""The entry `errors`, with every part of a position's error but the covariance of the constants."""

from functools import partial
from typing import Any

import numpy as np

from astroplate.plate.camera.radial_uncertainty import RadialUncertainty
from astroplate.plate.fitting.fitted_map import FittedMap
from astroplate.plate.fitting.local_distortions import LocalDistortions
from astroplate.plate.fitting.magnitude_extrapolation import MagnitudeExtrapolation, StarTrends
from astroplate.plate.fitting.measurement_errors import MeasurementErrors
from astroplate.plate.fitting.step_search import FoundStep
from astroplate.plate.reduction.positions import PositionModel
from astroplate.plate.solutions.entries import Entries, as_floats, as_json_list
from astroplate.plate.solutions.entries.maps import describe_map, read_fit, read_map, read_step
from astroplate.sky.projection import TangentPlane


def describe_errors(model: PositionModel) -> dict[str, Any]:
    """Return the measuring error, and those further errors that this model has."""
    noise = model.noise
    entries: dict[str, Any] = {
        "stated_factor": float(noise.stated_factor),
        "log_variance": noise.log_variance.tolist(),
        "knots_mag": noise.knots_mag.tolist(),
        "contrast": noise.contrast,
        "tail_factor": model.tail_factor,
        "shared_error_rad": float(model.shared_error_rad),
    }
    if beyond := model.extrapolation:
        entries["beyond_magnitudes"] = {
            "n_stars": beyond.n_stars,
            "limits_mag": list(beyond.limits_mag),
            "calibrated_mag": beyond.calibrated_mag and list(beyond.calibrated_mag),
            "may_noise_grow": beyond.may_noise_grow,
            "end_covariance": beyond.trends.end_covariance.tolist(),
            "mean_mag": beyond.trends.mean_mag,
            "slope_moment": as_json_list(beyond.trends.slope_moment),
        }
    if model.rival:
        entries["rival"] = describe_map(*model.rival)
    if radial := model.radial:
        entries["radial"] = {
            "centre": radial.centre.tolist(),
            "radius": radial.radius,
            "coefficients": radial.coefficients.tolist(),
        }
    if patches := model.patches:
        step = patches.step
        entries["patches"] = {
            "xy": patches.xy.tolist(),
            "shifts": as_json_list(patches.shifts),
            "step": step and step.step.describe() | {"constants": step.constants.tolist()},
        }
    return entries


def read_position_model(document: Entries, plane: TangentPlane) -> PositionModel:
    """Return the model of which `describe_fit` and `describe_errors` wrote the parts."""
    fitted, entries = read_fit(document, plane), document["errors"]
    noise = MeasurementErrors(
        float(entries["stated_factor"]),
        as_floats(entries["log_variance"]),
        as_floats(entries["knots_mag"]),
        float(entries["contrast"]),
        is_known=document["covariance"] is not None,
    )
    beyond, rival, radial, patches = map(
        entries.get, ("beyond_magnitudes", "rival", "radial", "patches")
    )
    return PositionModel(
        fitted,
        noise,
        float(entries["tail_factor"]),
        float(entries["shared_error_rad"]),
        beyond and _read_extrapolation(beyond, fitted, noise),
        rival and read_map(rival, plane),
        radial and _read_radial(radial),
        patches and _read_patches(patches),
    )


def _read_extrapolation(
    entries: Entries, fitted: FittedMap, noise: MeasurementErrors
) -> MagnitudeExtrapolation:
    trends = partial(
        StarTrends,
        as_floats(entries["end_covariance"], 2, 2, 2),
        float(entries["mean_mag"]),
        as_floats(entries["slope_moment"], 2, 2),
    )
    (bright, faint), calibrated = entries["limits_mag"], entries["calibrated_mag"]
    ranges = (bright, faint), calibrated and tuple(calibrated)
    return MagnitudeExtrapolation(
        fitted, noise, int(entries["n_stars"]), trends, *ranges, entries["may_noise_grow"]
    )


def _read_radial(entries: Entries) -> RadialUncertainty:
    centre, coefficients = as_floats(entries["centre"], 2), as_floats(entries["coefficients"])
    return RadialUncertainty(centre, entries["radius"], coefficients)


def _read_patches(entries: Entries) -> LocalDistortions:
    xy, step = as_floats(entries["xy"], -1, 2), None
    if own := entries["step"]:
        constants = as_floats(own["constants"])
        step = FoundStep(read_step(own, len(constants)), constants, np.ones(len(xy), bool), np.nan)
    return LocalDistortions(xy, as_floats(entries["shifts"], len(xy), 2), step)
