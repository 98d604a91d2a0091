"""The settings by their dotted keys, and the parsing of one entry."""

import dataclasses
import os
from pathlib import Path
from typing import Any

from astroplate.errors import InputError, suggest
from astroplate.notation.yaml_text import Entry, FileInMemory
from astroplate.settings.schema import BUILT_IN, Settings
from astroplate.settings.units import parse_with_unit

DEFAULTS = Settings()
SECTIONS = [f.name for f in dataclasses.fields(Settings) if not f.metadata]
FIELDS = {f.name: f for f in dataclasses.fields(Settings) if f.metadata} | {
    f"{section}.{f.name}": f
    for section in SECTIONS
    for f in dataclasses.fields(getattr(DEFAULTS, section))
}


def parse_entry(entry: Entry) -> Any:
    """Return the typed value of an entry, or raise `InputError` that says where it was given."""
    if entry.key in SECTIONS and entry.value is None:
        return None
    if entry.key not in FIELDS:
        raise InputError(f"{entry.origin}: {_unknown_key(entry.key)}")
    if entry.value is None or isinstance(entry.value, FileInMemory):
        return entry.value
    spec = FIELDS[entry.key].metadata
    between = ", " if spec["is_list"] else "+-" if hasattr(spec["parse"], "has_error") else " "
    text = (between.join(entry.value) if isinstance(entry.value, list) else entry.value).strip()
    if not text:
        raise InputError(f"{entry.origin}: {entry.key} is empty. Give a value, or leave it out.")
    if text.lower() in BUILT_IN.get(entry.key, ()):
        return text.lower()
    if spec["is_path"]:
        path = str((entry.folder or Path()) / os.path.expanduser(text))  # noqa: PTH111
        # The folder gaia/ must not become the word that means the online archive.
        return f".{os.sep}{path}" if path in BUILT_IN.get(entry.key, ()) else path
    try:
        return parse_with_unit(entry.key, spec["parse"], text)
    except ValueError as error:
        sentence = str(error) if str(error)[-1] in ".?" else f"{error}."
        raise InputError(f"{entry.origin}: {entry.key}: {sentence}") from None


def _unknown_key(key: str) -> str:
    """Return the message for a key that is not a setting, with the likely correction."""
    if key in SECTIONS:
        inside = ", ".join(name for name in FIELDS if name.startswith(key + "."))
        return f"'{key}' is a section, not a setting. Set one of: {inside}."
    same_ending = [name for name in FIELDS if name.rpartition(".")[2] == key.rpartition(".")[2]]
    offered = " or ".join(f"'{name}'" for name in same_ending)
    hint = f"Did you mean {offered}?" if offered else suggest(key, FIELDS)
    return f"there is no setting '{key}'. {hint}"
