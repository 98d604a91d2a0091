"""The solution of a whole plate, with its exposures and chips, and the reading of its file."""

import hashlib
import json
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NoReturn

import numpy as np

from astroplate.errors import InputError
from astroplate.notation.text import decode, read_bytes, unpack
from astroplate.plate.solutions import SOLUTION_FORMAT
from astroplate.plate.solutions.entries import Entries, as_floats
from astroplate.plate.solutions.exposure_solution import ExposureSolution
from astroplate.plate.solutions.format_1 import upgrade
from astroplate.sky.sphere import separation_rad, to_direction
from astroplate.units import ARCSEC

_FIGURES: dict[str, Any] = {
    **dict.fromkeys(("format", "n_reference", "n_rejected"), int),
    **dict.fromkeys(("dof", "scale", "rotation_deg"), int | float),
    **dict.fromkeys(("ref_epoch", "rms_arcsec", "held_out_rms_arcsec"), int | float | None),
    **dict.fromkeys(("settings", "sha256"), dict),
    "mirrored": bool,
    "tangent_xy": list,
}
_REMAKE = "Reduce the plate again with --solution."
# A newer table of the Earth's rotation may move the centre of a file of format 1 by a few mas.
_MOST_CENTRE_CHANGE_RAD = 0.05 * ARCSEC


@dataclass(frozen=True)
class PlateSolution:
    """The content of a solution file, ready to give positions."""

    source: str  # the name of the file, or of the plate if there is no file
    document: dict[str, Any]
    usable_parts: tuple[ExposureSolution, ...]  # the exposures in order of time, chip by chip
    limits: tuple[str, ...] = ()  # what an older file cannot give, as warnings
    refusal: str = ""  # why an older file can give no positions
    sha256: str = ""

    @classmethod
    def of(cls, document: Any, source: str, sha256: str = "") -> "PlateSolution":
        """Check and read the content of a solution file, or raise `InputError`."""
        _check_format(document, source)
        parts, limits = [], []
        try:
            for entries in exposure_entries(document):
                _check_figures(entries)
                if document["format"] == 1:
                    entries, lacking = upgrade(entries, Path(source).parent)
                    limits += [f"{source}: {text} {_REMAKE}" for text in lacking]
                if entries is None:
                    return cls(source, document, (), (limits[-1],), limits[-1], sha256)
                parts.append(ExposureSolution.of(entries))
                _check_centre(parts[-1])
        except (LookupError, TypeError, ValueError, AttributeError, InputError) as error:
            fault = f"{error} is missing or unknown" if isinstance(error, KeyError) else str(error)
            raise InputError(f"{source} is damaged: {fault.rstrip('.')}. {_REMAKE}") from None
        return cls(source, document, tuple(parts), tuple(dict.fromkeys(limits)), "", sha256)

    @classmethod
    def read(cls, path: Path) -> "PlateSolution":
        """Read a solution file of any format, or raise `InputError`."""
        stored = read_bytes(path)
        data = unpack(stored, str(path))
        if b"{" not in data[:200]:
            raise InputError(_not_a_solution(str(path)))
        try:
            document = json.loads(decode(data, str(path)), parse_constant=_refuse_constant)
        except (ValueError, RecursionError) as error:
            raise InputError(f"{path} is not valid JSON: {error}. {_REMAKE}") from None
        return cls.of(document, str(path), hashlib.sha256(stored).hexdigest())

    @property
    def parts(self) -> tuple[ExposureSolution, ...]:
        """The exposures and chips. If the file cannot give positions, this raises `InputError`."""
        if self.refusal:
            raise InputError(self.refusal)
        return self.usable_parts

    @property
    def chips(self) -> dict[str, list[int]]:
        """The indices of the parts of each chip. An ordinary plate is one chip with no name."""
        chips: dict[str, list[int]] = {}
        for index, part in enumerate(self.parts):
            chips.setdefault(part.chip, []).append(index)
        return chips

    @property
    def model_label(self) -> str:
        """The models with their corrections, such as "six + magnitude", as a result names them."""
        labels = [part.model.fitted.map.label for part in self.usable_parts]
        return "; ".join(dict.fromkeys(labels)) or str(self.document["model"])

    @property
    def is_mosaic(self) -> bool:
        """Whether the plate's file has several chips."""
        return "chip" in self.document


def exposure_entries(document: Entries) -> Iterator[Any]:
    """Yield the entries of each exposure of each chip in a solution file."""
    for chip in (document, *document.get("later_chips", ())):
        yield chip
        yield from chip.get("later_exposures", ())


def _refuse_constant(word: str) -> NoReturn:
    raise ValueError(f"{word} is not a number")


def _not_a_solution(source: str) -> str:
    return (
        f"{source} is not a solution file. Name the JSON file that astroplate reduce --solution "
        "wrote."
    )


def _check_format(document: Any, source: str) -> None:
    if not isinstance(document, dict) or not isinstance(document.get("format"), int):
        raise InputError(_not_a_solution(source))
    if document["format"] > SOLUTION_FORMAT:
        raise InputError(
            f"{source} has format {document['format']}, and this astroplate reads up to format "
            f"{SOLUTION_FORMAT}. Install a newer astroplate."
        )
    if "constants" not in document:
        raise InputError(_not_a_solution(source))


def _check_figures(entries: Entries) -> None:
    """Raise `ValueError` if a figure that is used only later is missing or is of the wrong type."""
    for key, kind in _FIGURES.items():
        if not isinstance(entries[key], kind):
            raise ValueError(f"'{key}' cannot be {entries[key]!r}")


def _check_centre(part: ExposureSolution) -> None:
    """Raise `ValueError` unless the map gives the centre that the file states.

    An edited or damaged file would otherwise give wrong positions with small errors.
    """
    fitted, xy = part.model.fitted, as_floats(part.entries["centre_xy"], 1, 2)
    apparent = fitted.plane.deproject(fitted.map.geometric(fitted.constants, xy))
    stated = to_direction(*np.radians(part.entries["centre"]))
    miss_rad = float(separation_rad(part.conditions.published(apparent)[0], stated))
    if not miss_rad < _MOST_CENTRE_CHANGE_RAD:
        raise ValueError(f"its constants miss its own centre by {miss_rad / ARCSEC:.2f}″")
