"""Supply the entries that a solution file of format 1 lacks, and say what it cannot give.

Format 1 holds the map, the covariance of its constants and the settings. That is enough for
positions, and for the two main parts of their errors.
"""

import math
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from astroplate.errors import InputError
from astroplate.notation.times import Moment, parse_time
from astroplate.plate.camera.attitude import ANGLES, turned
from astroplate.plate.camera.calibrated import Camera
from astroplate.plate.camera.file import read_camera
from astroplate.plate.camera.optics import TERMS
from astroplate.plate.input.observing_conditions import ObservingConditions, earth_at, observer_at
from astroplate.plate.models.registry import COMPANIONS, GEOMETRIC
from astroplate.plate.solutions.entries import Entries, as_floats
from astroplate.plate.solutions.entries.cameras import describe_adjustment
from astroplate.plate.solutions.entries.conditions import describe_conditions
from astroplate.settings import Request
from astroplate.settings.sources import entries_of
from astroplate.solver.long_tails import ErrorDistribution
from astroplate.tables.checksums import sha256_of
from astroplate.units import DAYS_PER_YEAR, J2000_JD

_ROUGH_ERRORS = (
    "a solution file of format 1 gives positions, but only rough errors (flag rough_errors). They "
    "lack the allowances for magnitude, for the choice of the model and for local faults, so they "
    "may be several times too small."
)
_NO_POSITIONS = "this solution file of format 1 gives no positions, because "


def upgrade(entries: Entries, folder: Path) -> tuple[dict[str, Any] | None, list[str]]:
    """Return one exposure's entries in the present format, and what they cannot give.

    The entries are None if they can give no positions. A camera file is sought where the settings
    name it, and in the solution's `folder`.
    """
    settings, lacking = entries["settings"], [_ROUGH_ERRORS]
    if "exposures" in entries:
        return None, [_NO_POSITIONS + "it cannot tell the repeated images apart."]
    added = _conditions(entries) | _errors(entries) | {"list": _list(entries)}
    if entries["model"] == GEOMETRIC and "camera.file" not in settings:
        added["starting_camera"] = _starting_camera(entries, entries["projection"])
    elif name := settings.get("camera.file"):
        if entries["model"] != GEOMETRIC:
            return None, [_NO_POSITIONS + "it lacks the camera under its polynomial model."]
        if (camera := _camera_file(name, entries["sha256"].get(name), folder)) is None:
            return None, [_NO_POSITIONS + f"its camera file {name} is missing or has changed."]
        # The file has the fitted camera, but not the meaning of the constants that changed it.
        kept = {k: v for k, v in entries["constants"].items() if not k.startswith("camera:")}
        entries = {**entries, "constants": kept, "covariance": None}
        added["starting_camera"] = _starting_camera(entries, camera.optics.projection.name)
        added["calibration"] = describe_adjustment(camera.adjustment(undistorts=False))
        lacking = ["a solution file of format 1 that was made with a camera file gives no errors."]
    if entries["model"] in COMPANIONS:
        lacking.append(
            f"format 1 lacks the stars of the method {entries['model']}, so positions come from "
            "the equivalent fit, and may differ from the table's by about their errors."
        )
    if "fit.nearest" in settings:
        lacking.append(
            "format 1 lacks the local solutions, so positions come from the whole plate's solution."
        )
    return {**entries, **added}, lacking


def _conditions(entries: Entries) -> dict[str, Any]:
    """Return the time and the conditions, from the recorded settings and the epoch."""
    recorded, year = entries["settings"], entries["ref_epoch"]
    text = entries.get("time") or recorded.get("plate.time")
    time = parse_time(text) if text else None
    # The rows may have given a time that the settings lack, or that differs from theirs.
    if year and (entries["apparent"] or (time and abs(time.julian_year - year) > 1e-4)):
        time = Moment(J2000_JD + (year - 2000) * DAYS_PER_YEAR)
    observer = None
    if entries["apparent"] and time:
        of_site = {k: v for k, v in recorded.items() if k.startswith(("site.", "weather."))}
        settings = Request.of(None, entries_of(of_site, "settings")).settings()
        observer = observer_at(settings.site, settings.weather, time)
    frame = entries["frame"]
    is_dated = not any("the plate has no date" in text for text in entries["warnings"])
    conditions = ObservingConditions(year, is_dated, earth_at(time), observer, frame, frame)
    return {"time": time and str(time), "conditions": describe_conditions(conditions)}


def _errors(entries: Entries) -> dict[str, Any]:
    """Return the errors of a plate whose every image has the stars' median measuring error."""
    sigma = (entries["measuring_error_arcsec"] or 0) / entries["scale"]
    distribution = ErrorDistribution.gaussian(entries["dof"] if entries["dof"] > 0.5 else math.inf)
    return {
        "errors": {
            "stated_factor": 1.0,
            "log_variance": [2 * math.log(sigma)] if sigma else [],
            "knots_mag": [],
            "contrast": 0.0,
            "tail_factor": 1.0,
            "shared_error_rad": 0.0,
        },
        "error_distribution": {"chi2_95": distribution.chi2_95, "tail": distribution.tail},
        "regions": {"hull": None, "faults": [], "camera_circle": []},
    }


def _list(entries: Entries) -> dict[str, Any]:
    """Return what is known of the list. The field is taken as the square that the stars span."""
    half_width = abs(np.linalg.det(as_floats(entries["axes"]["matrix"], 2, 2))) ** -0.5
    bounds = np.add(entries["centre_xy"], [[-half_width], [half_width]]).tolist()
    equation = entries.get("magnitude")
    return {
        "source": next(iter(entries["sha256"]), "the plate"),
        "unit": "",
        "pixel_origin": float(entries["settings"].get("plate.pixel_origin", 1)),
        "counts_from_top": None,
        "keywords": {},
        "extent": bounds,
        "bounds": bounds,
        "magnitudes": [equation["mean"] + m * equation["spread"] for m in equation["limits"]]
        if equation
        else [],
        "stated_variance": [0.0, 0.0],
        "stated_by_magnitude": [],
        "error_column": None,
        "least_stated_ratio": 1.0,
        "flaws": None,
    }


def _starting_camera(entries: Entries, projection: str) -> dict[str, Any]:
    """Return the camera that the constants turn into the fitted camera of the entry `camera`."""
    fitted, constants = entries["camera"], entries["constants"]
    angles_rad = as_floats([constants[name] for name in ANGLES])
    return {
        "form": GEOMETRIC,
        "projection": projection,
        "mirrored": entries["mirrored"],
        **{term: fitted[term] - constants.get(term, 0.0) for term in TERMS},
        "attitude": turned(as_floats(fitted["attitude"], 3, 3), -angles_rad).tolist(),
        "axes": entries["axes"],
        "names": [term for term in TERMS if term in constants],
        "modes": np.eye(len(TERMS))[[term in constants for term in TERMS]].tolist(),
    }


def _camera_file(name: str, sha256: str | None, folder: Path) -> Camera | None:
    """Return the camera of the file with this checksum, or None if no such file is found."""
    for path in (Path(name), folder / name, folder / Path(name).name):
        with suppress(InputError):
            if sha256 and sha256_of(path) == sha256:
                return read_camera(str(path))
    return None
