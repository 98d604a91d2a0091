"""The files of measures, and the pair that each of their rows belongs to."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from astroplate.arrays import Ints
from astroplate.doubles.input.gaia import as_measure, is_two_stars
from astroplate.doubles.input.measure_rows import POSITIONS, VELOCITIES
from astroplate.doubles.input.velocity_columns import with_velocities_identified
from astroplate.errors import InputError, count, listed
from astroplate.notation.names import plain_name
from astroplate.notation.yaml_text import Entry
from astroplate.settings import Request, Settings
from astroplate.settings.sources import ResolvedSettings, qualified
from astroplate.tables import Passport, Table, TableSource, passport_for, read_table
from astroplate.tables.column_aliases import MEASURE_SPELLINGS
from astroplate.tables.columns import Columns

HEADER_NAMES = {"object": "doubles.name"} | {
    name: f"doubles.{name}"
    for name in ("name", "position", "primary", "pair", "pair_theta", "parallax", "mass", "rv")
}
_EQUINOX_NAME = {"equinox": "doubles.equinox"}


@dataclass(frozen=True)
class MeasureFile:
    """Some or all of the rows of one file, with the settings that hold for that file."""

    columns: Columns
    settings: Settings
    header: list[Entry]

    @classmethod
    def read(cls, source: TableSource, request: Request) -> "MeasureFile":
        """Read a file, and refuse it unless it has epochs with positions or velocities."""
        table = read_table(source, passport_for(request.settings().plate))
        resolved, columns = measure_columns(table, request)
        columns.require("epoch", *() if holds_measures(columns) else ("theta", "rho"))
        return cls(columns, resolved.settings, _header(table))

    @property
    def table(self) -> Table:
        """The rows as they are in the file."""
        return self.columns.table

    @property
    def stem(self) -> str:
        """The file's name without its folder and endings, or "pair" for a table in memory."""
        return Path(self.table.source).name.split(".")[0] if self.table.sha256 else "pair"

    @property
    def has_positions(self) -> bool:
        """Whether the file has a column of θ, ρ or an offset."""
        return any(name in self.columns for name in POSITIONS)

    def only(self, rows: Ints) -> "MeasureFile":
        """Return the file with these of its rows."""
        return replace(self, columns=replace(self.columns, table=self.table[rows]))

    def with_warning(self, warning: str) -> "MeasureFile":
        """Return the file with a further warning about it."""
        table = replace(self.table, warnings=(*self.table.warnings, warning))
        return replace(self, columns=replace(self.columns, table=table))


def _header(table: Table) -> list[Entry]:
    return qualified(table.header, HEADER_NAMES | _EQUINOX_NAME)


def measure_columns(table: Table, request: Request) -> tuple[ResolvedSettings, Columns]:
    """Return the settings for a table of measures, and its columns under their standard names."""
    resolved = request.resolve(_header(table))
    settings = resolved.settings
    passport = passport_for(settings.plate)
    if is_two_stars(table):
        table, passport = as_measure(table, settings.catalog), Passport()
    return resolved, with_velocities_identified(Columns(table, passport, MEASURE_SPELLINGS))


def holds_measures(columns: Columns) -> bool:
    """Return whether a table has θ and ρ, an offset, or else velocities and no half of a place."""
    if "raoff" in columns or "decoff" in columns or ("theta" in columns and "rho" in columns):
        return True
    has_half = "theta" in columns or "rho" in columns
    return not has_half and any(name in columns for name in VELOCITIES)


def by_name(columns: Columns, unnamed: str) -> dict[str, Ints]:
    """Return the row numbers for each name, in the order of the file.

    A blank name repeats the name above it. Rows before the first name are called `unnamed`.
    """
    if "name" not in columns:
        return {unnamed: np.arange(len(columns.table))}
    groups: dict[str, list[int]] = {}
    name = unnamed
    for row, cell in enumerate(columns.names("name").tolist()):
        groups.setdefault(name := cell or name, []).append(row)
    return {name: np.array(rows) for name, rows in groups.items()}


def files_by_pair(files: Sequence[MeasureFile], wanted: str | None) -> dict[str, list[MeasureFile]]:
    """Return the rows of each pair, or only those of the `wanted` pair, as parts of their files.

    Rows with the same name are merged, and rows with no name belong to the only pair. `wanted`
    renames that pair. Velocities that several companions share are left out, with a warning.
    """
    if not any(file.has_positions for file in files):
        raise InputError(
            f"{files[0].table.source} has velocities, but no column theta or rho, and no offsets. "
            "Give a file of positions as well."
        )
    pairs: dict[str, list[MeasureFile]] = {}
    unnamed: list[MeasureFile] = []
    has_several = _has_several_companions(files)
    for file in files:
        for name, part in _named_parts(file, has_several):
            (pairs.setdefault(name, []) if name else unnamed).append(part)
    wanted = wanted and plain_name(wanted)
    if len(pairs) <= 1:
        parts = [*next(iter(pairs.values()), []), *unnamed]
        order = [file.table.source for file in files]
        parts.sort(key=lambda part: (not part.has_positions, order.index(part.table.source)))
        return {wanted or next(iter(pairs), "") or _default_name(parts[0]): parts}
    if wanted and wanted not in pairs:
        sources = listed([file.table.source for file in files])
        raise InputError(f"{sources} has no pair '{wanted}'. Choose from: {listed(pairs)}.")
    for part in unnamed:
        if has_several and not _has_any(part, (*POSITIONS, "rv")):
            warning = _shared_velocities(part, len(pairs))
            pairs = {name: [own[0].with_warning(warning), *own[1:]] for name, own in pairs.items()}
        elif wanted:
            pairs[wanted].append(part)
        else:
            raise InputError(
                f"{part.table.source} does not say which of the pairs {listed(pairs)} it is of. "
                "Add a column name to it, or choose the pair with --name."
            )
    return {wanted: pairs[wanted]} if wanted else pairs


def _companion_names(file: MeasureFile) -> list[str]:
    if not (companions := file.table.companions):
        return []
    return [name for name in by_name(file.columns, "") if name not in ("", companions.shared)]


def _has_several_companions(files: Sequence[MeasureFile]) -> bool:
    """Return whether the files number more than one companion of one primary."""
    names: dict[str, set[str]] = {}
    for file in files:
        if file.table.companions and (own := _companion_names(file)):
            names.setdefault(file.table.companions.program, set()).update(own)
    has_several = any(len(own) > 1 for own in names.values())
    if has_several and len(names) > 1:
        raise InputError(
            f"the files of {' and '.join(names)} number their companions in different ways. "
            "Give the files of one program at a time."
        )
    return has_several


def _named_parts(file: MeasureFile, has_several: bool) -> list[tuple[str, MeasureFile]]:
    """Split a file by its names. A part's name is "" if it does not tell one pair from another."""
    title = next((str(e.value) for e in file.header if e.key == "doubles.name" and e.value), "")
    title, companions = plain_name(title), file.table.companions
    if not companions:
        groups = by_name(file.columns, title)
        if "" in groups and len(groups) > 1:
            groups = by_name(file.columns, file.stem)
        return [(name, file.only(rows)) for name, rows in groups.items()]
    groups = by_name(file.columns, "")
    if "" in groups and len(groups) > 1:
        file.columns.refuse(np.arange(len(file.table)) == 0, "name", "names no companion; add one")
    shared = groups.pop(companions.shared, None) if companions.shared else None
    if shared is not None:
        file, shared = _without_primary_positions(file, shared)
    if not has_several:
        rows = np.sort(np.concatenate([*groups.values(), *[shared] * (shared is not None)]))
        return [(title, file.only(rows))]
    parts = [(name, file.only(rows)) for name, rows in groups.items()]
    return parts + ([("", file.only(shared))] if shared is not None and len(shared) else [])


def _has_any(file: MeasureFile, names: Sequence[str]) -> bool:
    return any(not np.isnan(file.columns.numbers(name)).all() for name in names)


def _without_primary_positions(file: MeasureFile, rows: Ints) -> tuple[MeasureFile, Ints]:
    """Leave out, with a warning, the primary's rows that hold a position, which is absolute."""
    own = file.only(rows).columns
    is_position = ~np.isnan([own.numbers(name) for name in POSITIONS]).all(0)
    if is_position.any():
        first = own.table.where(int(is_position.argmax()))
        file = file.with_warning(
            f"{file.table.source}: the result ignores {count(int(is_position.sum()), 'row')} with "
            f"a position of the primary itself, such as {first}. Only positions relative to the "
            "primary are fitted."
        )
    return file, rows[~is_position]


def _shared_velocities(part: MeasureFile, n_pairs: int) -> str:
    return (
        f"{part.table.source}: the result ignores {count(len(part.table), 'row')} of the stars' "
        f"own velocities, since those hold the motion of {n_pairs} orbits at once. If one "
        "companion alone matters to them, remove the measures of the others."
    )


def _default_name(file: MeasureFile) -> str:
    companions = file.table.companions
    numbers = _companion_names(file) if companions and companions.is_named_by_number else []
    return next(iter(numbers), file.stem)
