"""A calibration in figures, after Kiselev's Tables 3-5: for the camera file, and for a person."""

from contextlib import suppress
from typing import Any

import numpy as np

from astroplate.arrays import Floats, rms
from astroplate.calibration.calibrate import Calibration
from astroplate.calibration.joint import Joint, own_estimates
from astroplate.calibration.stack import N_ANGLES
from astroplate.errors import UntrustedError, count, listed
from astroplate.plate.camera.file import camera_document
from astroplate.plate.camera.optics import FOCAL_LENGTH, TERMS
from astroplate.settings import as_text
from astroplate.units import ARCSEC
from astroplate.version import __version__

_MOST_LISTED = 40


def document(calibration: Calibration) -> dict[str, Any]:
    """All that the camera file holds."""
    joint, solos = calibration.joint, calibration.solos
    stars = joint.stack.stars
    misses_arcsec = joint.stack.misses_rad(joint.parameters) / ARCSEC
    plate_rms = np.sqrt(joint.stack.per_plate(misses_arcsec**2) / joint.stack.n_kept)
    focal_lengths, errors = focal_length_by_plate(joint)
    kept = np.split(stars.kept, np.cumsum([len(solo.stars) for solo in solos])[:-1])
    plates = [
        {
            "plate": solo.exposure.source,
            "n_reference": int(kept[i].sum()),
            "rejected": solo.exposure.wild_ids
            + [solo.exposure.ids[j] for j in np.flatnonzero(~kept[i]).tolist()],
            "focal_length": float(f"{focal_lengths[i]:.9g}"),
            "focal_length_error": float(f"{errors[i]:.3g}"),
            "rms_arcsec": float(f"{plate_rms[i]:.4g}"),
        }
        for i, solo in enumerate(solos)
    ]
    report = {
        "n_plates": len(solos),
        "n_reference": int(stars.kept.sum()),
        "n_rejected": int((~stars.kept).sum()) + sum(len(s.exposure.wild_ids) for s in solos),
        "terms": list(joint.terms),
        "rms_before_distortion_arcsec": _rms_without_distortion(calibration.uncorrected),
        "rms_before_map_arcsec": _rms_arcsec(calibration.uncorrected),
        "scatter": _scatter(calibration),
        "plates": plates,
        "left_out": calibration.failures,
        "version": __version__,
        "settings": as_text(calibration.settings, ("camera.", "fit.clip")),
        "sha256": {name: sha for solo in solos for name, sha in solo.exposure.sha256.items()},
    }
    residuals = joint.stack.residuals(joint.parameters)[stars.kept]
    figures = {"rms_arcsec": _rms_arcsec(joint), "rms": rms(residuals), "report": report}
    return camera_document(calibration.camera, figures)


def focal_length_by_plate(joint: Joint) -> tuple[Floats, Floats]:
    """With the camera's shape held, and their errors."""
    own, variance = own_estimates(joint, [FOCAL_LENGTH])
    common = (joint.solved.sharing.maps @ joint.solved.shared)[:, N_ANGLES + FOCAL_LENGTH]
    values = joint.stack.base.values[FOCAL_LENGTH] + common + own[:, FOCAL_LENGTH]
    return values, np.sqrt(joint.unit_variance * variance[:, FOCAL_LENGTH])


def summary(calibration: Calibration, found: dict[str, Any], verbose: bool) -> list[str]:
    camera, report = calibration.camera, found["report"]
    sigma = np.sqrt(np.diag(camera.covariance))
    lines = [
        f"{count(report['n_plates'], 'plate')}, {report['n_reference']} stars used, "
        f"{report['n_rejected']} rejected; {found['projection']}, "
        + ("mirrored" if found["mirrored"] else "not mirrored"),
        f"  {'':16}{'value':>16}{'error':>11}"
        + "  scatter between plates" * bool(report["scatter"]),
    ]
    for index in calibration.joint.free:
        scatter = f"{report['scatter'][TERMS[index]]:11.2g}" if report["scatter"] else ""
        value = _to_its_error(camera.optics.values[index], sigma[index])
        lines.append(f"  {TERMS[index]:16}{value:>16}{sigma[index]:11.2g}{scatter}")
    scale = _to_its_error(found["scale"], found["scale_error"])
    lines.append(f"  {'scale, ″ per unit':17}{scale:>15}{found['scale_error']:11.2g}")
    if thermal := camera.thermal:
        value = _to_its_error(thermal.coefficient, thermal.coefficient_error)
        lines.append(f"  {'scale per °C':16}{value:>16}{thermal.coefficient_error:11.2g}")
    lines.append(f"  RMS {_stages(calibration, found)}")
    if found["variation"]:
        changes = ", ".join(f"{name} by {size:.2g}" for name, size in found["variation"].items())
        lines.append(f"  From plate to plate there is real change: {changes}.")
    lines += [f"  {remark}" for remark in calibration.notes.remarks]
    if verbose or len(report["plates"]) == 1:
        for plate in report["plates"][:_MOST_LISTED]:
            rejected = f"; rejected {listed(plate['rejected'])}" if plate["rejected"] else ""
            lines.append(
                f"  {plate['plate']}: {plate['n_reference']} stars, RMS {plate['rms_arcsec']}″, "
                f"focal length {plate['focal_length']:.7g}{rejected}"
            )
    return lines


def _stages(calibration: Calibration, found: dict[str, Any]) -> str:
    camera, report = calibration.camera, found["report"]
    stages = []
    if (before := report["rms_before_distortion_arcsec"]) not in (
        None,
        report["rms_before_map_arcsec"],
    ):
        stages.append(f"{before:.3f}″ before distortion")
    extras = ["the correction map"] * bool(camera.map) + ["the magnitude equation"] * bool(
        camera.magnitude
    )
    if extras:
        stages.append(f"{report['rms_before_map_arcsec']:.3f}″ before {' and '.join(extras)}")
    final = f"{found['rms_arcsec']:.3f}″ ({found['rms']:.3g} units)"
    return ", ".join([*stages, final + " after" * bool(stages)])


def _to_its_error(value: float, error: float) -> str:
    digits = np.floor(np.log10(abs(value) + 1e-300)) - np.floor(np.log10(error + 1e-300)) + 2
    return f"{value:#.{int(np.clip(digits, 2, 10))}g}".rstrip(".")


def _rms_arcsec(joint: Joint) -> float:
    return rms(joint.stack.misses_rad(joint.parameters)[joint.stack.stars.kept, None]) / ARCSEC


def _rms_without_distortion(joint: Joint) -> float | None:
    """None for a lens so strong that no pinhole camera converges on it."""
    machine = tuple(name for name in joint.terms if name in ("aspect", "skew"))
    with suppress(UntrustedError):
        return _rms_arcsec(joint if machine == joint.terms else joint.refit(terms=machine))
    return None


def _scatter(calibration: Calibration) -> dict[str, float]:
    """The standard deviation of the plates' own solutions, among those with stars enough."""
    joint = calibration.joint
    able = np.array([solo.stands_alone for solo in calibration.solos])
    if able.sum() < 2:
        return {}
    own, _ = own_estimates(joint, joint.free, able)
    return {TERMS[index]: float(f"{own[:, index].std(ddof=1):.3g}") for index in joint.free}
