"""Assign a table's columns to astroplate's standard names.

A heading that is one of the accepted spellings comes first, then a heading that folds to the same
words, and then a column whose UCD declares the quantity. The last two are inferences, so they are
accepted only if the column's unit and cells suit the quantity.
"""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import lru_cache

from astroplate.notation.numbers import is_blank, is_number, parse_number
from astroplate.tables.column_aliases import folded, split_unit
from astroplate.tables.headings import units
from astroplate.tables.headings.descriptors import is_main, names_for, ucd_words
from astroplate.tables.headings.folding import fold
from astroplate.tables.table import Table

Spellings = Mapping[str, tuple[str, ...]]
_Items = tuple[tuple[str, tuple[str, ...]], ...]

_SAMPLED_ROWS = 200
_LABELS = (
    "id",
    "name",
    "role",
    "kind",
    "radesys",
    "dec_sign",
    "crossing",
    "unit",
    "bounce",
    "plate",
    "instrument",
)
_DIMENSIONS = {
    name + end: dimension
    for dimension, names in (
        (units.ANGLE, "ra dec parallax theta rho a raoff decoff"),
        (units.MOTION, "pmra pmdec dpmra dpmdec"),
        (units.SPEED, "radial_velocity rv rv1 rv2"),
        (units.MAGNITUDE, "mag"),
        (units.DURATION, "period delay"),
        (units.LENGTH, "distance"),
    )
    for name in names.split()
    for end in ("", "_error")
}
# Headings that are as often a count, such as the number of observations, as an id.
_COUNTS = ("no", "num", "№")
# The positions that a source extractor computes from an image's rough WCS.
_ROUGH_POSITION = re.compile(r"(alpha|delta)[a-z]*_(j2000|b1950|sky)|.*_world|sky_.*")


@dataclass(frozen=True)
class Assignment:
    """A column that may hold a quantity, and the evidence: "spelling", "words" or "UCD"."""

    heading: str
    evidence: str


def assign(table: Table, spellings: Spellings) -> dict[str, Assignment]:
    """Return the column for each standard name that the table has."""
    found = _candidates(tuple(table.columns), tuple(table.ucds.items()), tuple(spellings.items()))
    chosen: dict[str, Assignment] = {}
    for name, candidates in found.items():
        suitable = [c for c in candidates if c.evidence == "spelling" or _suits(table, c, name)]
        if name == "id" and "mag" in spellings:
            suitable = _without_false_ids(table, suitable, is_plate="x" in spellings)
        if suitable:
            chosen[name] = suitable[0]
    for name, other in (("ra", "dec"), ("dec", "ra")):
        if name not in chosen:
            continue
        # WISE's `ra_pm` is a position, which was fitted together with a proper motion.
        motion = chosen.get(f"pm{name}")
        if motion and motion.evidence == "words" and _agree(table, motion, chosen[name]):
            del chosen[f"pm{name}"]
        is_alone = other in spellings and not {other, "ra_h", "dec_d"} & set(chosen)
        if is_alone and chosen[name].evidence != "spelling":
            del chosen[name]
    return chosen


def sample(table: Table, heading: str) -> list[str]:
    """Return the cells near the top of a column that are not blank. An array column gives none."""
    column = table.columns[heading]
    cells = map(str, column[:_SAMPLED_ROWS].tolist() if column.ndim == 1 else ())
    return [cell.strip() for cell in cells if not is_blank(cell)]


def holds_numbers(table: Table, heading: str) -> bool:
    """Return whether a column is blank or begins with something like a number, angle or date."""
    column = table.columns[heading]
    cells = map(str, column[:_SAMPLED_ROWS].tolist())
    first = next((cell for cell in cells if not is_blank(cell)), "0")
    return column.ndim == 1 and bool(re.match(r"\s*[BJ+\-−]?[.,]?\d", first))


@lru_cache(64)
def _candidates(
    present: tuple[str, ...], ucds: tuple[tuple[str, str], ...], spellings: _Items
) -> dict[str, list[Assignment]]:
    """Return the columns that may hold each quantity, the most likely first."""
    # In reverse, so that the first of two headings that differ only in case wins.
    by_name = {split_unit(heading)[0]: heading for heading in reversed(present)}
    found: dict[str, list[Assignment]] = {}
    for name, accepted in spellings:
        own = [name] if name in present and name in accepted else []
        headings = own + [by_name[s] for s in accepted if s in by_name]
        found[name] = [Assignment(heading, "spelling") for heading in dict.fromkeys(headings)]
    if "node" in found and not found["node"]:
        _tell_omegas_apart(present, found)
    taken = {candidate.heading for candidates in found.values() for candidate in candidates}

    free = [heading for heading in present if heading not in taken]
    in_order, in_any_order = _folded_spellings(spellings) if free else ({}, {})
    matches = []
    for heading in free:
        words = folded(heading)
        if match := in_order.get(words.words) or in_any_order.get(words.in_any_order):
            matches.append((*match, heading))
    for _, name, heading in sorted(matches, key=lambda match: match[0]):
        found[name].append(Assignment(heading, "words"))
        taken.add(heading)

    declared = [(h, ucd) for h, ucd in ucds if h in present and h not in taken]
    for name, candidates in found.items():
        candidates += _by_ucd(name, declared)
    return {name: candidates for name, candidates in found.items() if candidates}


def _tell_omegas_apart(present: Iterable[str], found: dict[str, list[Assignment]]) -> None:
    """Take `Omega` for the node if `omega` stands beside it, as is usual for orbits."""
    cased = {re.split(r"[ (\[]", heading)[0]: heading for heading in present}
    for node, periastron in (("Omega", "omega"), ("OMEGA", "omega"), ("Ω", "ω")):
        if node in cased and periastron in cased:
            found["node"] = [Assignment(cased[node], "spelling")]
            found["omega"] = [Assignment(cased[periastron], "spelling")]


_Index = dict[tuple[str, ...], tuple[int, str]]


@lru_cache(32)
def _folded_spellings(spellings: _Items) -> tuple[_Index, _Index]:
    """Return the rank and standard name for the words of each spelling, in order and in any order.

    Each spelling of a quantity also gives a spelling of its error. Words that would stand for two
    quantities, as those of `ra_pmdec_corr` and `dec_pmra_corr` do in any order, are left out.
    """
    accepted = dict(spellings)
    pairs = [(name, spelling) for name, words in spellings for spelling in words]
    pairs += [(f"{n}_error", f"{s}_error") for n, s in pairs if f"{n}_error" in accepted]
    indexes: tuple[_Index, _Index] = ({}, {})
    for index, is_ordered in zip(indexes, (True, False), strict=True):
        ambiguous = set()
        for rank, (name, spelling) in enumerate(pairs):
            key = fold(spelling).words if is_ordered else fold(spelling).in_any_order
            if index.setdefault(key, (rank, name))[1] != name:
                ambiguous.add(key)
        for key in ambiguous | {()} & set(index):
            del index[key]
    return indexes


def _by_ucd(name: str, declared: list[tuple[str, str]]) -> list[Assignment]:
    """Return the column that a UCD gives for a quantity, unless several have an equal claim."""
    own = [(heading, ucd) for heading, ucd in declared if name in names_for(ucd)]
    if name in ("ra", "dec"):
        own = [
            (heading, ucd)
            for heading, ucd in own
            if not _ROUGH_POSITION.fullmatch(heading.lower())
            and "pos.barycenter" not in ucd_words(ucd)
        ]
    own = [(heading, ucd) for heading, ucd in own if is_main(ucd)] or own
    # A magnitude in any band will do.
    return [Assignment(own[0][0], "UCD")] if len(own) == 1 or (own and name == "mag") else []


def _suits(table: Table, candidate: Assignment, name: str) -> bool:
    """Return whether a column's cells and unit are possible for a quantity.

    An unknown unit does not rule the column out. It is refused when the column is read.
    """
    heading = candidate.heading
    if name in (*_LABELS, "exposure", "time", "n") and folded(heading).unit:
        return False  # `exposure_sec` is a duration, and does not number the exposures.
    if name in _LABELS:
        return table.columns[heading].ndim == 1
    unit = units.plain_unit(table.unit(heading)) or folded(heading).unit
    is_other = (
        name in _DIMENSIONS
        and units.is_known_unit(unit)
        and not units.size_of(unit, _DIMENSIONS[name])
    )
    return not is_other and holds_numbers(table, heading)


def _agree(table: Table, *candidates: Assignment) -> bool:
    """Return whether two columns begin with nearly the same numbers."""
    first, second = (sample(table, candidate.heading)[:3] for candidate in candidates)
    return bool(first) and all(
        is_number(a) and is_number(b) and abs(parse_number(a) - parse_number(b)) < 0.01
        for a, b in zip(first, second, strict=False)
    )


def _without_false_ids(
    table: Table, candidates: list[Assignment], is_plate: bool
) -> list[Assignment]:
    """Drop the candidates for `id` whose values repeat heavily, if a better one remains.

    A plate may list each image several times, so there only a count or a constant is dropped. In a
    catalogue, a count that repeats is dropped even if it is the only candidate.
    """

    def is_count(candidate: Assignment) -> bool:
        return split_unit(candidate.heading)[0].strip(".") in _COUNTS

    def repeats(candidate: Assignment) -> bool:
        cells = sample(table, candidate.heading)
        most = 1 if is_plate and not is_count(candidate) else len(cells) // 2
        return len(cells) > 3 and len(set(cells)) <= most

    if is_plate and len(candidates) < 2:
        return candidates
    distinct = [candidate for candidate in candidates if not repeats(candidate)]
    return distinct or [c for c in candidates if is_plate or not is_count(c)]
