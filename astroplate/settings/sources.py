"""Settings from each place that can give them. Weakest first: config, header, command line."""

import dataclasses
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from astroplate.errors import InputError, suggest
from astroplate.notation.yaml_text import Entry, read_entries
from astroplate.settings.schema import BUILT_IN_CATALOGUES, Settings

_DEFAULTS = Settings()
_SECTIONS = [f.name for f in dataclasses.fields(Settings) if not f.metadata]
_PREFIXES = tuple(section + "." for section in _SECTIONS)
FIELDS = {f.name: f for f in dataclasses.fields(Settings) if f.metadata} | {
    f"{section}.{f.name}": f
    for section in _SECTIONS
    for f in dataclasses.fields(getattr(_DEFAULTS, section))
}
# What a plate can say of itself by a bare name. Any other setting needs its dotted name there.
_HEADER_NAMES = {
    key.partition(".")[2]: key for key in FIELDS if key.startswith(("plate.", "site.", "weather."))
} | {"center": "plate.centre", "projection": "projection", "model": "model"}


@dataclass(frozen=True)
class Request:
    """What the user asked for, before any plate has spoken for itself."""

    config_path: Path | None = None
    config: tuple[Entry, ...] = ()
    command_line: tuple[Entry, ...] = ()

    @classmethod
    def of(
        cls, config_path: str | os.PathLike[str] | None, overrides: Iterable[Entry]
    ) -> "Request":
        path = None if config_path is None else Path(config_path)
        request = cls(path, tuple(read_entries(path) if path else ()), tuple(overrides))
        for entry in (*request.config, *request.command_line):
            _parse(entry)
        return request

    def settings(self, header: Iterable[Entry] = ()) -> Settings:
        """A header's other lines are comments, and a line that is overruled need not parse."""
        named = [dataclasses.replace(e, key=_HEADER_NAMES.get(e.key, e.key)) for e in header]
        own = [e for e in named if e.key in _HEADER_NAMES.values() or e.key.startswith(_PREFIXES)]
        strongest = {entry.key: entry for entry in (*self.config, *own, *self.command_line)}
        top: dict[str, Any] = {}
        sections: dict[str, dict[str, Any]] = {section: {} for section in _SECTIONS}
        for key, entry in strongest.items():
            if entry.value is not None:
                section, _, name = key.rpartition(".")
                (sections[section] if section else top)[name] = _parse(entry)
        for section, given in sections.items():
            top[section] = dataclasses.replace(getattr(_DEFAULTS, section), **given)
        return Settings(**top)


def parse_assignment(text: str) -> Entry:
    """One `--set KEY=VALUE`."""
    key, equals, value = text.partition("=")
    if not equals:
        raise InputError(f"--set {text}: write KEY=VALUE, such as --set fit.clip=4.")
    value = value.strip()
    if len(value) > 1 and value[0] == value[-1] and value[0] in "'\"":
        value = value[1:-1]
    return Entry(key.strip().lower(), None if value in ("", "null") else value, "--set")


def entries_of(mapping: Mapping[str, Any], origin: str, prefix: str = "") -> list[Entry]:
    """Python values, nested or under dotted keys, as if they had been typed."""
    entries = []
    for name, value in mapping.items():
        if isinstance(value, Mapping):
            entries += entries_of(value, origin, f"{prefix}{name}.")
        elif isinstance(value, list | tuple):
            entries.append(Entry(prefix + name, [str(item) for item in value], origin))
        else:
            entries.append(Entry(prefix + name, None if value is None else str(value), origin))
    return entries


def as_text(settings: Settings) -> dict[str, str]:
    """The settings in force, under dotted keys, in a form that reads back the same."""
    texts = {}
    for key, spec in FIELDS.items():
        section = key.rpartition(".")[0]
        value = getattr(getattr(settings, section) if section else settings, spec.name)
        if value is not None:
            texts[key] = str(value).lower() if isinstance(value, bool) else str(value)
        elif spec.default is not None:
            texts[key] = "off"
    return texts


def _parse(entry: Entry) -> Any:
    if entry.key in _SECTIONS and entry.value is None:
        return None
    if entry.key not in FIELDS:
        raise InputError(f"{entry.origin}: {_unknown_key(entry.key)}")
    if entry.value is None:
        return None
    text = (" ".join(entry.value) if isinstance(entry.value, list) else entry.value).strip()
    spec = FIELDS[entry.key].metadata
    if not text:
        raise InputError(f"{entry.origin}: {entry.key} is empty. Give a value, or leave it out.")
    if entry.key == "catalog.file" and text.lower() in BUILT_IN_CATALOGUES:
        return text.lower()
    if spec["is_path"]:
        return str((entry.folder or Path()) / os.path.expanduser(text))  # noqa: PTH111
    try:
        return spec["parse"](text)
    except ValueError as error:
        sentence = str(error) if str(error)[-1] in ".?" else f"{error}."
        raise InputError(f"{entry.origin}: {entry.key}: {sentence}") from None


def _unknown_key(key: str) -> str:
    if key in _SECTIONS:
        inside = ", ".join(name for name in FIELDS if name.startswith(key + "."))
        return f"'{key}' is a section, not a setting. Set one of: {inside}."
    same_ending = [name for name in FIELDS if name.rpartition(".")[2] == key.rpartition(".")[2]]
    hint = f"Did you mean '{same_ending[0]}'?" if len(same_ending) == 1 else suggest(key, FIELDS)
    return f"there is no setting '{key}'. {hint}"
