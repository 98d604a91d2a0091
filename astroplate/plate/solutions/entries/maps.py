"""The entries that define a map from the plate to the tangent plane, with its constants."""

from dataclasses import replace
from typing import Any

import numpy as np

from astroplate.arrays import Floats
from astroplate.plate.camera.calibrated import CameraAdjustment, CameraUncertainty
from astroplate.plate.camera.geometric import Geometric
from astroplate.plate.fitting.fitted_map import FittedMap
from astroplate.plate.models.classical import METHODS, Basis
from astroplate.plate.models.magnitude_equation import PhotometricEquation, form_with
from astroplate.plate.models.plate_map import Correction, PlateMap
from astroplate.plate.models.registry import COMPANIONS, GEOMETRIC, MODELS
from astroplate.plate.models.residual_field import ResidualField
from astroplate.plate.models.step import FORMS, Line, Step
from astroplate.plate.solutions.entries import Entries, as_floats
from astroplate.plate.solutions.entries.cameras import (
    describe_adjustment,
    describe_geometric,
    read_adjustment,
    read_axes,
    read_geometric,
)
from astroplate.sky.projection import TangentPlane


def describe_map(plate_map: PlateMap, constants: Floats) -> dict[str, Any]:
    """Return the entries of a map and its constants."""
    entries = {
        "model": plate_map.model.name,
        "corrections": [correction.kind for correction in plate_map.corrections],
        "axes": plate_map.axes.describe(),
        **{correction.kind: correction.describe() for correction in plate_map.corrections},
        **plate_map.model.describe(constants),
        "constants": dict(zip(plate_map.names, constants.tolist(), strict=True)),
    }
    uncertainty = plate_map.correction("camera")
    camera = uncertainty.model if isinstance(uncertainty, CameraUncertainty) else plate_map.model
    if isinstance(camera, Geometric):
        entries["starting_camera"] = describe_geometric(camera)
    if isinstance(plate_map.adjust, CameraAdjustment):
        entries["calibration"] = describe_adjustment(plate_map.adjust)
    return entries


def read_map(entries: Entries, plane: TangentPlane) -> tuple[PlateMap, Floats]:
    """Return the map and the constants that `describe_map` wrote."""
    name = entries["model"]
    plate_map = PlateMap(
        read_geometric(entries["starting_camera"], plane)
        if name == GEOMETRIC
        else (MODELS | COMPANIONS)[name],
        read_axes(entries["axes"]),
        tuple(_correction(kind, entries, plane) for kind in entries["corrections"]),
        read_adjustment(entries["calibration"]) if "calibration" in entries else None,
    )
    if set(plate_map.names) != set(entries["constants"]):
        raise ValueError(f"the constants are not those of model {plate_map.label}")
    return plate_map, as_floats([entries["constants"][name] for name in plate_map.names])


def _correction(kind: str, entries: Entries, plane: TangentPlane) -> Correction:
    own, names = entries[kind], entries["constants"]
    if kind == "camera":
        return CameraUncertainty(read_geometric(entries["starting_camera"], plane))
    if kind == "step":
        return read_step(own, sum(name.startswith("step:") for name in names))
    if kind == "field":
        return ResidualField(
            as_floats(own["origin"], 2),
            as_floats(own["slope"], 2, 2),
            as_floats(own["cycles"], -1, 2),
            np.array(own["axis"], dtype=int),
            as_floats(own["sigma"]),
        )
    (label, terms), (low, high) = form_with(kind, names), own["limits"]
    axes = read_axes(own["axes"])
    return PhotometricEquation(kind, label, terms, axes, own["mean"], own["spread"], (low, high))


def read_step(entries: Entries, n_constants: int) -> Step:
    """Return the step that `Step.describe` wrote. Its form follows from its number of constants."""
    line = Line(
        as_floats(entries["normal"], 2), entries["distance"], as_floats(entries["band"], -1, 4)
    )
    step = Step(line, as_floats(entries["origin"], 2), as_floats(entries["jacobian"], 2, 2))
    labels = {2 + len(terms): label for label, terms in FORMS.items()}
    return replace(step, label=labels[n_constants])


def describe_fit(fitted: FittedMap, *, has_errors: bool) -> dict[str, Any]:
    """Return the entries of a map, with the covariance of its constants if that is known."""
    root, entries = fitted.covariance_root, describe_map(fitted.map, fitted.constants)
    entries["covariance"] = (root @ root.T).tolist() if has_errors else None
    entries["inherited"] = None if fitted.inherited is None else fitted.inherited.tolist()
    if fitted.method:
        stars = fitted.method.basis
        entries["stars"] = {
            "xy": stars.xy.tolist(),
            "standard": stars.standard.tolist(),
            "covariance": stars.covariance.tolist(),
        }
    return entries


def read_fit(entries: Entries, plane: TangentPlane) -> FittedMap:
    """Return the fitted map that `describe_fit` wrote. An unknown covariance is read as zero."""
    plate_map, constants = read_map(entries, plane)
    p, method = len(constants), None
    if stars := entries.get("stars"):
        basis = Basis(
            TangentPlane(plane.centre),
            as_floats(stars["xy"], -1, 2),
            as_floats(stars["standard"], -1, 2),
            as_floats(stars["covariance"], -1, 2, 2),
        )
        method = METHODS[entries["model"]](basis)
    covariance = as_floats(entries["covariance"] or np.zeros((p, p)), p, p)
    inherited = as_floats(entries["inherited"], p, -1) if entries.get("inherited") else None
    return FittedMap(plane, plate_map, constants, square_root(covariance), method, inherited)


def square_root(covariance: Floats) -> Floats:
    """Return S with S Sᵀ equal to a covariance, which may be singular.

    The constants have very different units, so the correlations are factorised instead.
    """
    sigma = np.sqrt(np.abs(np.diag(covariance)))
    unit = np.where(sigma > 0, sigma, 1.0)
    variances, modes = np.linalg.eigh(covariance / np.outer(unit, unit))
    return np.asarray(unit[:, None] * modes * np.sqrt(np.maximum(variances, 0)))
