"""The entries of a camera: the start of a geometric model, and what a calibration corrects."""

from typing import Any

import numpy as np

from astroplate.plate.camera.calibrated import CameraAdjustment, CorrectionMap, MagnitudeEquation
from astroplate.plate.camera.geometric import Geometric
from astroplate.plate.camera.optics import TERMS, Optics
from astroplate.plate.models.linear_solution import Axes
from astroplate.plate.solutions.entries import Entries, as_floats
from astroplate.sky.projection import PROJECTIONS, TangentPlane


def read_axes(entries: Entries) -> Axes:
    """Return the normalised axes that `Axes.describe` wrote."""
    return Axes(as_floats(entries["origin"], 2), as_floats(entries["matrix"], 2, 2))


def describe_optics(optics: Optics) -> dict[str, Any]:
    """Return the projection, the handedness and the terms of a camera."""
    terms = dict(zip(TERMS, optics.values.tolist(), strict=True))
    return {"projection": optics.projection.name, "mirrored": bool(optics.mirrored), **terms}


def _read_optics(entries: Entries) -> Optics:
    values = as_floats([entries[term] for term in TERMS])
    return Optics(PROJECTIONS[entries["projection"]], entries["mirrored"], values)


def describe_geometric(model: Geometric) -> dict[str, Any]:
    """Return the camera from which the constants of a geometric model are departures."""
    return {
        "form": model.label,
        **describe_optics(model.base),
        "attitude": model.attitude.tolist(),
        "axes": model.plate_axes.describe(),
        "names": list(model.camera_names),
        "modes": model.basis.T.tolist(),
    }


def read_geometric(entries: Entries, plane: TangentPlane) -> Geometric:
    """Return the model that `describe_geometric` wrote. It has no priors, so cannot be refitted."""
    names = tuple(entries["names"])
    return Geometric(
        label=entries["form"],
        plane=plane,
        plate_axes=read_axes(entries["axes"]),
        base=_read_optics(entries),
        attitude=as_floats(entries["attitude"], 3, 3),
        basis=as_floats(entries["modes"], len(names), len(TERMS)).T,
        camera_names=names,
        camera_sigma=np.full(len(names), np.inf),
        rough_sigma=np.nan,
    )


def describe_adjustment(adjustment: CameraAdjustment) -> dict[str, Any]:
    """Return what a calibrated camera does to x and y, so that its file is not needed again."""
    waves, equation, optics = adjustment.map, adjustment.magnitude, adjustment.optics
    entries: dict[str, Any] = {"optics": describe_optics(optics)} if optics else {}
    if waves:
        entries["map"] = {
            "origin": waves.origin.tolist(),
            "cycles": waves.cycles.tolist(),
            "axis": waves.axis.tolist(),
            "amplitudes": waves.amplitudes.tolist(),
        }
    if equation:
        entries["magnitude"] = {
            "origin": equation.origin.tolist(),
            "mean": equation.mean,
            "limits": equation.limits.tolist(),
            "constants": equation.constants.tolist(),
        }
    return entries


def read_adjustment(entries: Entries) -> CameraAdjustment:
    """Return the adjustment that `describe_adjustment` wrote."""
    waves = equation = None
    if own := entries.get("map"):
        waves = CorrectionMap(
            as_floats(own["origin"], 2),
            as_floats(own["cycles"], -1, 2),
            np.array(own["axis"], dtype=int),
            as_floats(own["amplitudes"], -1, 2),
        )
    if own := entries.get("magnitude"):
        origin, limits = as_floats(own["origin"], 2), as_floats(own["limits"], 2)
        equation = MagnitudeEquation(origin, own["mean"], limits, as_floats(own["constants"]))
    optics = _read_optics(entries["optics"]) if "optics" in entries else None
    return CameraAdjustment(waves, equation, optics)
