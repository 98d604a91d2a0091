"""Combine the settings from every place that can give them.

The order is the config file, the plate's header, the plate's row in the log, and the command line.
Each overrides those before it.
"""

import dataclasses
import os
import re
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any, Protocol

from astroplate.errors import InputError, suggest
from astroplate.notation.time_scales import civil_text, is_astropy_time
from astroplate.notation.times import parse_time
from astroplate.notation.yaml_text import FALLBACK, Entry, read_entries
from astroplate.settings.schema import BUILT_IN, Settings

NO_PLATE = "no plate is named. Name the plates, or give a --log that lists them."

_DEFAULTS = Settings()
_SECTIONS = [f.name for f in dataclasses.fields(Settings) if not f.metadata]
_PREFIXES = tuple(section + "." for section in _SECTIONS)
FIELDS = {f.name: f for f in dataclasses.fields(Settings) if f.metadata} | {
    f"{section}.{f.name}": f
    for section in _SECTIONS
    for f in dataclasses.fields(getattr(_DEFAULTS, section))
}
# A plate's header may give these settings without their section. The others need the dotted name.
_HEADER_NAMES = {
    key.partition(".")[2]: key for key in FIELDS if key.startswith(("plate.", "site.", "weather."))
} | {
    "center": "plate.centre",
    "temp": "weather.temperature",
    "lon": "site.longitude",
    "lat": "site.latitude",
    "projection": "projection",
    "model": "model",
}
# These sections and settings have no part in the reduction of a single plate.
_OTHER_TASKS = (
    *("forecast.", "doubles.", "amp.", "ratan.", "feature.", "radar.", "budget.", "station."),
    "plate.camera_name",
)
_WITHOUT_EFFECT = ("cache", "gaia.timeout", "gaia.retries")  # They cannot change a result.
_SITE = ("site.longitude", "site.latitude")
# A run can do without these, so a header's bad value for one of them is only a warning.
_DISPENSABLE = ("site.", "weather.", "plate.centre", "plate.scale")
_DATE_NAMES = ("date_obs", "date")
_CLOCK_NAMES = ("ut", "utc", "time_obs")
_CLOCK = re.compile(r"\d\d?[:h].*|\d\d?[ .]\d\d|\d{4}(\.\d+)?")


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
            _parse(entry)
        return request

    def with_log(
        self,
        path: str | os.PathLike[str] | None,
        read: Callable[[Path, str | None, Iterable[str]], LogLookup],
    ) -> "Request":
        """Return a copy with the log that `read` loads from `path`, or this request if `path` is
        None.
        """
        if path is None:
            return self
        log = read(Path(path), self.settings().plate.date_order, FIELDS)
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
        own = _header_settings(list(header))
        return self._resolved({e.key: e for e in own}, self._logged(plate), []).settings

    def resolve(self, header: Iterable[Entry] = (), plate: Path | None = None) -> ResolvedSettings:
        """Return the settings for a plate with this header and path, with sources and warnings.

        Header lines that name no setting are comments. A line that is overridden is not parsed, so
        a bad value in a header can be corrected on the command line. A bad value that a run can do
        without is ignored with a warning.
        """
        logged = self._logged(plate)
        config = {entry.key: entry for entry in self.config}
        later = {entry.key: entry for entry in (*logged, *self.command_line)}
        own, warnings = _usable(list(header), config, later)
        return self._resolved(own, logged, warnings)

    def _logged(self, plate: Path | None) -> list[Entry]:
        return _header_settings(self.log.entries(plate)) if self.log and plate else []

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
            | {key: _place_in_header(entry) for key, entry in own.items()}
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
    sections: dict[str, dict[str, Any]] = {section: {} for section in _SECTIONS}
    for key, entry in given.items():
        section, _, name = key.rpartition(".")
        (sections[section] if section else top)[name] = _parse(entry)
    for section, values in sections.items():
        default = getattr(_DEFAULTS, section)
        top[section] = type(default)(**values) if values else default
    if top.get("model", _DEFAULTS.model) == "auto":
        top.setdefault("projection", "auto")
    return Settings(**top)


def _usable(
    header: list[Entry], config: Mapping[str, Entry], later: Mapping[str, Entry]
) -> tuple[dict[str, Entry], list[str]]:
    """Return the header's settings that are valid and not overridden, and warnings about them."""
    own = {entry.key: entry for entry in _header_settings(header) if entry.key not in later}
    taken = {key for key, entry in {**config, **own}.items() if entry.value is not None} | set(
        later
    )
    for entry in header:
        if entry.key.startswith(FALLBACK):
            key = _HEADER_NAMES[entry.key.removeprefix(FALLBACK)]
            if key not in taken and not (key.startswith("site.") and taken.issuperset(_SITE)):
                own[key] = dataclasses.replace(entry, key=key)
    warnings = [warning for entry in own.values() for warning in entry.warnings]
    is_explained = any(own[key].warnings for key in _SITE if key in own)
    for key, entry in list(own.items()):
        try:
            if key.startswith(_DISPENSABLE):
                _parse(entry)
        except InputError as error:
            warnings.append(f"{error} The header's value is ignored.")
            is_explained |= key in _SITE
            del own[key]
    in_force = {**config, **own, **later}
    half = [key for key in _SITE if key in in_force and in_force[key].value is not None]
    if len(half) == 1 and half[0] in own:
        entry, other = own.pop(half[0]), _SITE[half[0] == _SITE[0]]
        if not is_explained and other not in later:
            warnings.append(
                f"{entry.origin}: the header gives only half of a site, so no site is used. "
                f"Give {other} too."
            )
    return own, warnings


def _place_in_header(entry: Entry) -> str:
    """Return the place of an entry in a header, without the name of the file."""
    found = re.search(r", (line \d+|meta|keywords? .*)$", entry.origin)
    place = found[1] if found else ""
    return place if place.startswith("keyword") else f"header {place}".strip()


def _enables_network(entry: Entry) -> bool:
    is_gaia = entry.key == "catalog.file" and str(entry.value).strip().lower() == "gaia"
    return is_gaia or entry.key.startswith("gaia.")


def _header_settings(header: list[Entry]) -> list[Entry]:
    """Return the entries of a header that are settings, under their dotted names."""
    own: dict[str, Entry] = {}
    for entry in header:
        key = _HEADER_NAMES.get(entry.key, entry.key)
        if key not in _HEADER_NAMES.values() and not key.startswith(_PREFIXES):
            continue
        if own.setdefault(key, dataclasses.replace(entry, key=key)).value != entry.value:
            raise InputError(f"{entry.origin}: '{entry.key}' is set twice. Keep one.")
    # A logbook often has the date on one line and the time of day on another.
    date, time = next((e for e in header if e.key in _DATE_NAMES), None), own.get("plate.time")
    time = time or next((e for e in header if e.key in _CLOCK_NAMES and date), None)
    if date and time:
        text = str(time.value)
        if _CLOCK.fullmatch(text):
            text = f"{date.value} " + re.sub(r"^(\d\d?) ?(\d\d)$", r"\1:\2", text)
        own["plate.time"] = dataclasses.replace(time, key="plate.time", value=text)
    elif date and not time:
        with suppress(ValueError):
            parse_time(str(date.value))
            own["plate.time"] = dataclasses.replace(date, key="plate.time")
    return list(own.values())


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
    if not isinstance(mapping, Mapping):
        raise InputError(f"{origin} must be a mapping, such as {{'fit.clip': 4}}.")
    entries = []
    for name, value in mapping.items():
        if isinstance(value, Mapping):
            entries += entries_of(value, origin, f"{prefix}{name}.")
        elif hasattr(value, "icrs"):  # an astropy SkyCoord
            position = f"{value.icrs.ra.deg:.10f} {value.icrs.dec.deg:+.10f} ICRS"
            entries.append(Entry(prefix + name, position, origin))
        elif is_astropy_time(value):
            entries.append(Entry(prefix + name, str(civil_text(value)), origin))
        elif isinstance(value, list | tuple):
            entries.append(Entry(prefix + name, [str(item) for item in value], origin))
        else:
            entries.append(Entry(prefix + name, None if value is None else str(value), origin))
    return entries


def as_text(settings: Settings, only: str | tuple[str, ...] = "") -> dict[str, str]:
    """Return the settings as text under dotted keys, in a form that reads back to the same values.

    `only` selects keys by their prefixes. Without it, the settings that have no part in reducing a
    single plate are left out, and so are the settings for measuring an image that are at their
    defaults. Settings that cannot change a result are always left out.
    """
    texts = {}
    for key, section, spec in _recorded_fields(only, settings.catalog.file == "gaia"):
        value = getattr(getattr(settings, section) if section else settings, spec.name)
        if section == "measure" and not only and value == spec.default:
            continue
        if value is not None:
            texts[key] = str(value).lower() if isinstance(value, bool) else str(value)
        elif spec.default is not None:
            texts[key] = "off"
    return texts


@cache
def _recorded_fields(only: str | tuple[str, ...], is_online: bool) -> list[tuple[str, str, Any]]:
    """Return the key, section and dataclass field of each setting that `as_text` records."""
    unwanted = (
        *_WITHOUT_EFFECT,
        *(() if only else _OTHER_TASKS),
        *(() if is_online else ("gaia.",)),
    )
    keys = [key for key in FIELDS if key.startswith(only) and not key.startswith(unwanted)]
    return [(key, key.rpartition(".")[0], FIELDS[key]) for key in keys]


def _parse(entry: Entry) -> Any:
    """Return the typed value of an entry, or raise `InputError` that says where it was given."""
    if entry.key in _SECTIONS and entry.value is None:
        return None
    if entry.key not in FIELDS:
        raise InputError(f"{entry.origin}: {_unknown_key(entry.key)}")
    if entry.value is None:
        return None
    spec = FIELDS[entry.key].metadata
    between = ", " if spec["is_list"] else " "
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
        return spec["parse"](text)
    except ValueError as error:
        sentence = str(error) if str(error)[-1] in ".?" else f"{error}."
        raise InputError(f"{entry.origin}: {entry.key}: {sentence}") from None


def _unknown_key(key: str) -> str:
    """Return the message for a key that is not a setting, with the likely correction."""
    if key in _SECTIONS:
        inside = ", ".join(name for name in FIELDS if name.startswith(key + "."))
        return f"'{key}' is a section, not a setting. Set one of: {inside}."
    same_ending = [name for name in FIELDS if name.rpartition(".")[2] == key.rpartition(".")[2]]
    offered = " or ".join(f"'{name}'" for name in same_ending)
    hint = f"Did you mean {offered}?" if offered else suggest(key, FIELDS)
    return f"there is no setting '{key}'. {hint}"
