"""Combine the settings from every place that can give them.

The order is the config file, the plate's header, the plate's row in the log, and the command line.
Each overrides those before it.
"""

import dataclasses
import os
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Protocol

from astroplate.errors import InputError
from astroplate.notation.yaml_text import Entry, read_entries
from astroplate.settings.fields import DEFAULTS, FIELDS, SECTIONS, parse_entry
from astroplate.settings.header import header_settings, place_in_header, usable_entries
from astroplate.settings.schema import Settings

NO_PLATE = "no plate is named. Name the plates, or give a --log that lists them."


class LogLookup(Protocol):
    """What a request needs from an observing log. The package `tables` reads the file."""

    warnings: list[str]  # about columns that seem to matter but are not used
    remarks: list[str]

    @property
    def plates(self) -> Iterable[Path]:
        """The paths of the plates that the log lists."""

    def entries(self, plate: Path) -> list[Entry]:
        """Return the values in this plate's row, as if they were lines of its header."""


@dataclass(frozen=True)
class ResolvedSettings:
    """The settings in force for one plate, with where each was given."""

    settings: Settings
    sources: Mapping[str, str]  # a phrase such as "config" or "header line 2" for each dotted key
    from_header: frozenset[str]  # the dotted keys whose values the plate's header gave
    warnings: tuple[str, ...]  # about the values of the header that nothing overrides


@dataclass(frozen=True)
class Request:
    """The config, the log and the command line of a run, before any plate's header is read."""

    config_path: Path | None = None
    config: tuple[Entry, ...] = ()
    command_line: tuple[Entry, ...] = ()
    log: LogLookup | None = None

    @classmethod
    def of(
        cls,
        config_path: str | os.PathLike[str] | None,
        overrides: Iterable[Entry],
    ) -> "Request":
        """Read the config file, if there is one, and check its entries and the `overrides`.

        An unknown setting or a bad value raises `InputError`.
        """
        path = None if config_path is None else Path(config_path)
        request = cls(path, tuple(read_entries(path) if path else ()), tuple(overrides))
        for entry in (*request.config, *request.command_line):
            parse_entry(entry)
        return request

    def with_log(
        self,
        source: Any,
        read: Callable[[Any, str | None, Iterable[str]], LogLookup],
    ) -> "Request":
        """Return a copy with the log that `read` loads from a path or a table, or this request if
        `source` is None.
        """
        if source is None:
            return self
        log = read(source, self.settings().plate.date_order, FIELDS)
        return dataclasses.replace(self, log=log)

    def plates(self, named: Sequence[Any]) -> list[Any]:
        """Return the named plates, or the plates in the log if none is named.

        Having no plate, or the same file twice, raises `InputError`.
        """
        plates = list(named or (self.log.plates if self.log else []))
        if not plates:
            raise InputError(NO_PLATE)
        paths = [os.path.realpath(p) for p in plates if isinstance(p, str | os.PathLike)]
        if twice := [path for path, n in Counter(paths).items() if n > 1]:
            raise InputError(f"{twice[0]} is named twice. Name each plate once.")
        return plates

    def settings(self, header: Iterable[Entry] = (), plate: Path | None = None) -> Settings:
        """Return the settings in force for a plate with this header and path.

        Any bad value in the header raises `InputError`. A command that can do without the header's
        site or pointing calls `resolve` instead.
        """
        own = header_settings(list(header))
        return self._resolved({e.key: e for e in own}, self._logged(plate), []).settings

    def resolve(self, header: Iterable[Entry] = (), plate: Path | None = None) -> ResolvedSettings:
        """Return the settings for a plate with this header and path, with sources and warnings.

        Header lines that name no setting are comments. A line that is overridden is not parsed, so
        a bad value in a header can be corrected on the command line. A bad value that a run can do
        without is ignored with a warning.
        """
        header, logged = list(header), self._logged(plate)
        if not (header or logged):
            return self._shared
        config = {entry.key: entry for entry in self.config}
        later = {entry.key: entry for entry in (*logged, *self.command_line)}
        own, warnings = usable_entries(header, config, later)
        return self._resolved(own, logged, warnings)

    @cached_property
    def _shared(self) -> ResolvedSettings:
        """The settings of every plate that has no header and no row in the log."""
        return self._resolved({}, [], [])

    def _logged(self, plate: Path | None) -> list[Entry]:
        return header_settings(self.log.entries(plate)) if self.log and plate else []

    def _resolved(
        self, own: dict[str, Entry], logged: list[Entry], warnings: list[str]
    ) -> ResolvedSettings:
        """Combine the config and the command line with a plate's own and logged entries."""
        config = {entry.key: entry for entry in self.config}
        later = {entry.key: entry for entry in (*logged, *self.command_line)}
        own = {key: entry for key, entry in own.items() if key not in later}
        for entry in filter(_enables_network, own.values()):
            raise InputError(
                f"{entry.origin}: a plate's header cannot turn on network access. Move "
                f"{entry.key} to a config file or the command line."
            )
        given = {k: e for k, e in (config | own | later).items() if e.value is not None}
        sources = (
            dict.fromkeys(config, "config")
            | {key: place_in_header(entry) for key, entry in own.items()}
            | {entry.key: "log" for entry in logged}
            | {
                e.key: "command line" if e.origin[:1] == "-" else "argument"
                for e in self.command_line
            }
        )
        return ResolvedSettings(
            _settings_of(given),
            {key: sources[key] for key in given},
            frozenset(own),
            tuple(dict.fromkeys(warnings)),
        )


def _settings_of(given: Mapping[str, Entry]) -> Settings:
    """Parse the entries in force, and return them as settings."""
    top: dict[str, Any] = {}
    sections: dict[str, dict[str, Any]] = {section: {} for section in SECTIONS}
    for key, entry in given.items():
        section, _, name = key.rpartition(".")
        (sections[section] if section else top)[name] = parse_entry(entry)
    for section, values in sections.items():
        default = getattr(DEFAULTS, section)
        top[section] = type(default)(**values) if values else default
    if top.get("model", DEFAULTS.model) == "auto":
        top.setdefault("projection", "auto")
    return Settings(**top)


def _enables_network(entry: Entry) -> bool:
    is_gaia = entry.key == "catalog.file" and str(entry.value).strip().lower() == "gaia"
    return is_gaia or entry.key.startswith("gaia.")


def qualified(header: Iterable[Entry], names: Mapping[str, str]) -> list[Entry]:
    """Return a header with its keys renamed by `names`, which maps short names to dotted names.

    A command uses this for the short names that only it accepts, such as `frequency`.
    """
    return [dataclasses.replace(entry, key=names.get(entry.key, entry.key)) for entry in header]


def parse_assignment(text: str) -> Entry:
    """Parse the text of one `--set KEY=VALUE`. An empty value or `null` restores the default."""
    key, equals, value = text.partition("=")
    if not equals:
        raise InputError(f"--set {text}: write KEY=VALUE, such as --set fit.clip=4.")
    value = value.strip()
    if len(value) > 1 and value[0] == value[-1] and value[0] in "'\"":
        value = value[1:-1]
    return Entry(key.strip().lower(), None if value in ("", "null") else value, "--set")


def entries_of(mapping: Mapping[str, Any], origin: str, prefix: str = "") -> list[Entry]:
    """Convert Python values, nested or under dotted keys, to entries of text as a user types them.

    `origin` says in error messages where the values came from.
    """
    from astroplate.notation.python_values import typed_entries

    if not isinstance(mapping, Mapping):
        raise InputError(f"{origin} must be a mapping, such as {{'fit.clip': 4}}.")
    entries = []
    for name, value in mapping.items():
        if isinstance(value, Mapping):
            entries += entries_of(value, origin, f"{prefix}{name}.")
            continue
        try:
            texts = typed_entries(f"{prefix}{name}", value)
        except ValueError as error:
            raise InputError(f"{origin}: {prefix}{name}: {error}.") from None
        entries += [Entry(key, text, origin) for key, text in texts.items()]
    return entries
