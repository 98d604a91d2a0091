"""Write the settings as text, as a result records them."""

from dataclasses import Field
from functools import cache
from typing import Any

from astroplate.settings.fields import DEFAULTS, FIELDS
from astroplate.settings.schema import Settings

# These sections and settings have no part in the reduction of a single plate.
_OTHER_TASKS = (
    *("forecast.", "doubles.", "amp.", "ratan.", "feature.", "radar.", "budget.", "station."),
    "plate.camera_name",
)
_WITHOUT_EFFECT = ("cache", "gaia.timeout", "gaia.retries")  # They cannot change a result.

Prefixes = str | tuple[str, ...]
Recorded = dict[str, Field[Any]]  # the dataclass field of each dotted key


def as_text(settings: Settings, only: Prefixes = "") -> dict[str, str]:
    """Return the settings as text under dotted keys, in a form that reads back to the same values.

    `only` selects keys by their prefixes. Without it, the settings that have no part in reducing a
    single plate are left out, and so are the settings for measuring an image that are at their
    defaults. Settings that cannot change a result are always left out.
    """
    texts: dict[str, str] = {}
    for name, recorded, usual in _recorded_sections(only, settings.catalog.file == "gaia"):
        is_default = _section(settings, name) is _section(DEFAULTS, name)
        texts |= usual if is_default else _section_text(settings, name, recorded, only)
    return texts


def _section(settings: Settings, name: str) -> Any:
    """Return a section by its name. The empty name stands for the settings that are in none."""
    return getattr(settings, name) if name else settings


def _section_text(
    settings: Settings, name: str, recorded: Recorded, only: Prefixes
) -> dict[str, str]:
    section, texts = _section(settings, name), {}
    for key, spec in recorded.items():
        value = getattr(section, spec.name)
        if name == "measure" and not only and value == spec.default:
            continue
        if value is not None:
            texts[key] = str(value).lower() if isinstance(value, bool) else str(value)
        elif spec.default is not None:
            texts[key] = "off"
    return texts


@cache
def _recorded_sections(
    only: Prefixes, is_online: bool
) -> list[tuple[str, Recorded, dict[str, str]]]:
    """Return each section's name, its recorded settings, and their text at the defaults."""
    unwanted = (
        *_WITHOUT_EFFECT,
        *(() if only else _OTHER_TASKS),
        *(() if is_online else ("gaia.",)),
    )
    sections: dict[str, Recorded] = {}
    for key, spec in FIELDS.items():
        if key.startswith(only) and not key.startswith(unwanted):
            sections.setdefault(key.rpartition(".")[0], {})[key] = spec
    return [(name, own, _section_text(DEFAULTS, name, own, only)) for name, own in sections.items()]
