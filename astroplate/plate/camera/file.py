"""The camera file, which is YAML that people can read and may also write by hand."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from astroplate.arrays import Floats
from astroplate.errors import InputError, count, suggest
from astroplate.notation.numbers import parse_number
from astroplate.notation.yaml_text import Entry, FileInMemory, read_entries
from astroplate.plate.camera import optics
from astroplate.plate.camera.calibrated import (
    MAGNITUDE_TERMS,
    Camera,
    CorrectionMap,
    MagnitudeEquation,
    Thermal,
)
from astroplate.plate.camera.optics import TERMS, Optics
from astroplate.plate.camera.radial_uncertainty import MOST_POWERS
from astroplate.settings import values as parsers
from astroplate.sky.projection import PROJECTIONS
from astroplate.tables.checksums import parsed_once
from astroplate.units import ARCSEC

CAMERA_FORMAT = 1

_TERMS_OF_KEY = {name: [index] for index, name in enumerate(TERMS[:5])} | {
    "distortion": optics.RADIAL,
    "decentring": optics.DECENTRING,
    "tangential": optics.TANGENTIAL,
}
_LISTS = ("distortion", "decentring", "tangential")
_THERMAL = ("scale_coefficient", "scale_coefficient_error", "reference", "spread")
# These keys are written for people to read, and are ignored when the file is read.
_REPORTS = ("scale", "scale_error", "rms_arcsec", "rms", "report")
_SECTIONS = ("variation", "correlation", "temperature", "magnitude_equation", "correction_map")
_KEYS = (
    *(
        "format",
        "projection",
        "mirrored",
        "apparent",
        "measuring_error",
        "radius",
        "radial_error",
        *_REPORTS,
        *_SECTIONS,
    ),
    *(key + ending for key in _TERMS_OF_KEY for ending in ("", "_error")),
)
_COMMENTS = {
    "apparent": "If true, refraction and aberration were removed, so the scale is geometric.",
    "centre_x": "Lengths are in the measuring unit. Errors are one sigma.",
    "scale": "The scale is in arcseconds per unit of x, on the optical axis.",
    "aspect": "The measuring machine multiplies y by aspect, and adds skew times y to x.",
    "distortion": "Distortion moves an image from radius r to r (1 + D3 r² + D5 r⁴ + D7 r⁶).",
    "rms_arcsec": "The RMS residuals are over both axes. The measuring error is on one axis.",
    "radius": "This is the distance from the optical centre to the farthest star that was kept.",
    "radial_error": "The radial law is uncertain by |c1 ρ + c3 ρ³ + …|, where ρ is r / radius.",
    "variation": "The terms really vary this much between plates, and `reduce` allows for that.",
    "temperature": "The coefficient is the relative change of scale per °C above the reference.",
    "correlation": "These are the correlations between the errors of the terms.",
    "correction_map": "Each plane wave is [axis, cycles in x, cycles in y, cosine, sine].",
    "report": "This is a record of the calibration. `reduce` does not read it.",
}


def camera_document(camera: Camera, figures: Mapping[str, Any]) -> dict[str, Any]:
    """Return the contents of a camera file as a dictionary, in the order of the file.

    `figures` holds the results of the calibration: `rms_arcsec`, `rms` and `report`.
    """
    values, sigma = camera.optics.values, np.sqrt(np.diag(camera.covariance))
    document: dict[str, Any] = {
        "format": CAMERA_FORMAT,
        "projection": camera.optics.projection.name,
        "mirrored": camera.optics.mirrored,
        "apparent": camera.is_apparent,
    }
    for key, terms in _TERMS_OF_KEY.items():
        if key == "distortion":
            terms = terms[: max(int(np.count_nonzero(values[terms])), 1)]
        elif key in _LISTS and not values[terms].any():
            continue
        for name, numbers in ((key, values[terms]), (f"{key}_error", _rounded(sigma[terms], 4))):
            document[name] = numbers.tolist() if key in _LISTS else float(numbers[0])
        if key == "focal_length":
            scale = float(1 / values[terms[0]] / ARCSEC)
            document |= {
                "scale": scale,
                "scale_error": float(scale * sigma[terms[0]] / values[terms[0]]),
            }
    document |= {"rms_arcsec": figures["rms_arcsec"], "rms": figures["rms"]}
    document |= {"measuring_error": camera.measuring_error, "radius": camera.radius}
    if camera.radial_error is not None:
        document["radial_error"] = _rounded(camera.radial_error, 8).tolist()
    return document | _sections(camera, sigma) | {"report": figures["report"]}


def as_yaml(document: Mapping[str, Any]) -> bytes:
    """Return a camera document as YAML in UTF-8, with comments that explain its keys."""
    import yaml

    lines = ["# A camera, for `astroplate reduce --camera`.\n"]
    for key, value in document.items():
        lines += [f"\n# {_COMMENTS[key]}\n"] if key in _COMMENTS else []
        text = yaml.safe_dump(
            {key: value}, default_flow_style=None, sort_keys=False, width=100, allow_unicode=True
        )
        is_flat = not isinstance(value, dict | list)
        lines.append(yaml.safe_dump({key: value}, default_flow_style=False) if is_flat else text)
    return "".join(lines).encode()


def read_camera(path: str) -> Camera:
    """Read a camera file. An invalid file raises `InputError`.

    The file is parsed only once while its content stays the same, so the camera is shared and must
    not be altered.
    """
    if isinstance(path, FileInMemory):
        return camera_of(path.entries, path)
    return parsed_once(_parsed, path, Path(path))


def _parsed(path: str) -> Camera:
    return camera_of(read_entries(Path(path), skip=("report",)), path)


def camera_of(entries: list[Entry], source: str) -> Camera:
    """Build a camera from the entries of a camera file, which messages call `source`.

    Raises `InputError` for a key that is unknown or missing, and for a value that is not valid.
    """
    file = _CameraEntries(
        {entry.key: entry for entry in entries if entry.value is not None}, source
    )
    file.parsed("format", parsers.format_number(CAMERA_FORMAT))
    for key, entry in file.entries.items():
        if (top := key.partition(".")[0]) not in _KEYS:
            raise InputError(f"{entry.origin}: a camera has no key '{top}'. {suggest(top, _KEYS)}")
    values = optics.pinhole(
        np.array([file.numbers(key)[0] for key in ("centre_x", "centre_y")]),
        file.parsed("focal_length", parsers.positive),
    )
    sigma, variation = np.zeros(len(TERMS)), np.zeros(len(TERMS))
    for key, terms in _TERMS_OF_KEY.items():
        values[terms] = file.numbers(key, values[terms])
        sigma[terms] = file.numbers(f"{key}_error", sigma[terms])
        variation[terms] = file.numbers(f"variation.{key}", variation[terms])
    values[optics.ASPECT] = file.parsed("aspect", parsers.number(0.1, 10), 1.0)

    correlation = np.eye(len(TERMS))
    fitted = [index for index, name in enumerate(TERMS) if f"correlation.{name}" in file.entries]
    for index in fitted:
        correlation[index, fitted] = file.numbers(
            f"correlation.{TERMS[index]}", np.zeros(len(fitted))
        )
    if np.linalg.eigvalsh((correlation + correlation.T) / 2)[0] < -1e-6:
        raise InputError(
            f"{source}: the correlations are impossible. Restore them, or delete them."
        )
    projection = file.parsed("projection", parsers.choice(PROJECTIONS), PROJECTIONS["gnomonic"])
    mirrored = file.parsed("mirrored", parsers.switch)
    measuring_error = file.parsed("measuring_error", parsers.positive, 0.0) or None
    radial_error = file.numbers("radial_error", np.zeros(MOST_POWERS))
    # The coefficients mean nothing without the radius, which is then a required key.
    radius = file.parsed("radius", parsers.positive, None if radial_error.any() else np.inf)
    thermal, correction_map, equation = file.sections()
    return Camera(
        optics=Optics(projection, mirrored, values),
        covariance=(correlation + correlation.T) / 2 * np.outer(sigma, sigma),
        variation=variation,
        measuring_error=measuring_error,
        thermal=thermal,
        map=correction_map,
        magnitude=equation,
        is_apparent=file.parsed("apparent", parsers.switch, True),
        radius=radius,
        radial_error=radial_error if radial_error.any() else None,
    )


def _sections(camera: Camera, sigma: Floats) -> dict[str, Any]:
    """Return the nested sections of a camera file, such as the correlations and the map."""
    fitted = np.flatnonzero(sigma)
    correlation = camera.covariance[np.ix_(fitted, fitted)] / np.outer(sigma[fitted], sigma[fitted])
    varying = np.flatnonzero(camera.variation).tolist()
    sections: dict[str, Any] = {
        "variation": {TERMS[i]: float(camera.variation[i]) for i in varying}
    }
    if thermal := camera.thermal:
        numbers = (
            thermal.coefficient,
            thermal.coefficient_error,
            thermal.reference_c,
            thermal.spread_c,
        )
        sections["temperature"] = dict(zip(_THERMAL, numbers, strict=True))
    rows = zip(fitted.tolist(), correlation.round(9).tolist(), strict=True)
    sections["correlation"] = {TERMS[index]: row for index, row in rows}
    if equation := camera.magnitude:
        sections["magnitude_equation"] = {
            "origin": equation.origin.tolist(),
            "mean": equation.mean,
            "limits": equation.limits.tolist(),
            **dict(zip(MAGNITUDE_TERMS, equation.constants.tolist(), strict=True)),
        }
    if correction_map := camera.map:
        numbers_of_waves = _rounded(
            np.column_stack([correction_map.cycles, correction_map.amplitudes]), 8
        ).tolist()
        waves = {i: [int(correction_map.axis[i]), *row] for i, row in enumerate(numbers_of_waves)}
        sections["correction_map"] = {"origin": correction_map.origin.tolist(), "waves": waves}
    return sections


def _rounded(numbers: Floats, digits: int) -> Floats:
    """Round each number to `digits` significant digits."""
    return np.array([float(f"{x:.{digits}g}") for x in numbers.ravel()]).reshape(numbers.shape)


class _CameraEntries:
    """The entries of a camera file, and a record of the keys that have been asked for."""

    def __init__(self, entries: dict[str, Entry], source: str) -> None:
        self.entries, self.source = entries, source
        self.asked: set[str] = set()

    def parsed(self, key: str, parse: parsers.Parser[Any], default: Any = None) -> Any:
        """Return the parsed value of a key. Without a `default`, the key is required."""
        self.asked.add(key)
        if key not in self.entries and default is None:
            raise InputError(
                f"{self.source} has no '{key}'. Add it, or name a file that `calibrate` wrote."
            )
        if key not in self.entries:
            return default
        entry = self.entries[key]
        try:
            return parse(
                " ".join(entry.value) if isinstance(entry.value, list) else entry.value or ""
            )
        except ValueError as error:
            raise InputError(f"{entry.origin}: {key}: {str(error).rstrip('.')}.") from None

    def numbers(self, key: str, default: Floats | None = None, size: int = 1) -> Floats:
        """Return the value of a key as `size` numbers, or as many as `default` has.

        A shorter list is padded with zeros.
        """
        size = size if default is None else len(default)

        def parse(text: str) -> Floats:
            given = [parse_number(word) for word in text.split()]
            if len(given) > size or any(abs(number) > 1e12 for number in given):
                raise ValueError(
                    f"'{text}' is too long or too large; give up to {count(size, 'number')}"
                )
            return np.array(given + [0.0] * (size - len(given)))

        return np.asarray(self.parsed(key, parse, default))

    def sections(self) -> tuple[Thermal | None, CorrectionMap | None, MagnitudeEquation | None]:
        """Return the temperature term, the correction map and the magnitude equation, if present.

        Call this last: it refuses any key of a section that has not been asked for.
        """
        present = {key.partition(".")[0] for key in self.entries}
        thermal = correction_map = equation = None
        if "temperature" in present:
            defaults = (None, np.zeros(1), None, np.zeros(1))
            pairs = zip(_THERMAL, defaults, strict=True)
            thermal = Thermal(*(float(self.numbers(f"temperature.{k}", d)[0]) for k, d in pairs))
        if "correction_map" in present:
            keys = [key for key in self.entries if key.startswith("correction_map.waves.")]
            rows = np.array([self.numbers(key, size=5) for key in keys]).reshape(-1, 5)
            origin = self.numbers("correction_map.origin", size=2)
            correction_map = CorrectionMap(
                origin, rows[:, 1:3], (rows[:, 0] > 0).astype(int), rows[:, 3:]
            )
        if "magnitude_equation" in present:
            equation = MagnitudeEquation(
                self.numbers("magnitude_equation.origin", size=2),
                float(self.numbers("magnitude_equation.mean")[0]),
                self.numbers("magnitude_equation.limits", size=2),
                np.concatenate(
                    [self.numbers(f"magnitude_equation.{t}", np.zeros(1)) for t in MAGNITUDE_TERMS]
                ),
            )
        for key, entry in self.entries.items():
            if key.partition(".")[0] in _SECTIONS and key not in self.asked:
                hint = suggest(key, sorted(self.asked))
                raise InputError(f"{entry.origin}: a camera has no key '{key}'. {hint}")
        return thermal, correction_map, equation
