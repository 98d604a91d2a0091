"""Sort the plates of an archive into series, within which plates should resemble each other.

Plates are grouped by the instrument that the log or the header names, or else by their folder and
the start of their file name. A group is then divided wherever its scales have a gap, because one
folder may hold two telescopes, and one telescope may have been scanned in two ways.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from os.path import commonprefix
from typing import NamedTuple

import numpy as np

from astroplate.arrays import Floats, Ints

_LEAST_GROUP = 5  # Fewer plates that only share a folder or a prefix join a larger group.
# Scales differ if their ratio has a gap of this size. Focus and temperature change a scale by far
# less than the least gap. It is widened, up to the greatest, for a group whose scales scatter.
_LEAST_GAP, _GREATEST_GAP = 0.005, 0.05
_GAP_SPACINGS = 20  # For normal scatter in a large group, this is about 3 sigma.


class Provenance(NamedTuple):
    """What a plate's log, header and path say about the series to which it belongs."""

    instrument: str  # It is blank if nothing names one.
    folder: str
    prefix: str  # the file name up to its first digit


@dataclass(frozen=True)
class PlateSeries:
    """The plates of one series, as their numbers in the run."""

    name: str
    usual: Ints  # the solved plates that have the series' scale
    strays: Ints  # the solved plates with another scale, too few to be a series of their own
    unsolved: Ints


def find_series(provenances: Sequence[Provenance], scale: Floats) -> list[PlateSeries]:
    """Return series that hold each plate once. `scale` is NaN for a plate with no solution."""
    sizes, found = Counter(provenances), []

    def is_set_apart(plates: Ints) -> bool:
        """Return whether several plates have a folder or a prefix all to themselves."""
        own = Counter(provenances[plate] for plate in plates)
        return all(1 < n == sizes[provenance] for provenance, n in own.items())

    for name, members in sorted(_groups(provenances).items()):
        plates, nobody = np.array(members), np.zeros(0, int)
        is_solved = scale[plates] > 0
        largest, *others = _by_scale(plates[is_solved], scale)
        most = most_exceptions(int(is_solved.sum()), bool(provenances[members[0]].instrument))
        is_stray = [len(part) <= most and not is_set_apart(part) for part in others]
        strays = np.concatenate([nobody, *(p for p, s in zip(others, is_stray, strict=True) if s)])
        # An exception needs a rule, which most plates follow and more than a pair may show.
        if 3 * len(strays) > is_solved.sum() or len(largest) < min(3, is_solved.sum() - 1):
            strays, is_stray = nobody, [False] * len(others)
        parts = [largest, *(p for p, s in zip(others, is_stray, strict=True) if not s)]
        for part in parts:
            label = f"{name}, scale {np.median(scale[part]):.4g}″" if len(parts) > 1 else name
            rest = (strays, plates[~is_solved]) if part is largest else (nobody, nobody)
            found.append(PlateSeries(label, part, *rest))
    return found


def most_exceptions(n_plates: int, is_one_instrument: bool = True) -> int:
    """Return how many of these plates may share an oddity before they count as a kind of plate.

    It is about a tenth. A large group that nothing names may well hold a second, rarer instrument.
    """
    if n_plates < 10:
        return 1
    return max(2, min(n_plates // 10, 10), n_plates // (10 if is_one_instrument else 100))


def _groups(provenances: Sequence[Provenance]) -> dict[str, list[int]]:
    """Return the plates of each group, by the group's name."""
    groups: dict[str, list[int]] = defaultdict(list)
    for plate, provenance in enumerate(provenances):
        groups[provenance.instrument].append(plate)
    left = groups.pop("", [])
    namings: list[Callable[[Provenance], str]] = [
        lambda p: f"{p.folder}{p.prefix}*",
        lambda p: f"*/{p.prefix}*",  # A folder for each night may hold only a few plates.
        lambda p: f"{p.folder}*",
    ]
    guessed: dict[str, list[int]] = defaultdict(list)
    for naming in namings:
        names = [naming(provenances[plate]) for plate in left]
        sizes, waiting, left = Counter(names), left, []
        for plate, name in zip(waiting, names, strict=True):
            (guessed[name] if sizes[name] >= _LEAST_GROUP else left).append(plate)
    # An odd plate often has an odd name. It joins the largest group of its folder, or of the run.
    by_size = sorted(guessed, key=lambda name: len(guessed[name]))
    of_folder = {provenances[plate].folder: name for name in by_size for plate in guessed[name]}
    for plate in left:
        name = of_folder.get(provenances[plate].folder) or (by_size or ["unnamed"])[-1]
        guessed[name].append(plate)
    # The names need not repeat the folder that holds all the plates.
    above = commonprefix(list(of_folder)).rpartition("/")[0]  # noqa: RUF071
    for name, plates in guessed.items():
        groups[name.removeprefix(f"{above}/")] += plates
    return groups


def _by_scale(plates: Ints, scale: Floats) -> list[Ints]:
    """Divide plates wherever their sorted scales have a gap, and return the largest part first.

    The scatter is measured between near neighbours in scale, so that the difference between two
    telescopes does not count as scatter.
    """
    if len(plates) < 2:
        return [plates]
    plates = plates[np.argsort(scale[plates], kind="stable")]
    level, step = np.log(scale[plates]), max(len(plates) // 20, 1)
    spans = np.sort(level[step:] - level[:-step])
    gap = np.clip(_GAP_SPACINGS * spans[(len(spans) - 1) // 2], _LEAST_GAP, _GREATEST_GAP)
    parts = np.split(plates, np.flatnonzero(np.diff(level) > gap) + 1)
    return sorted(parts, key=len, reverse=True)
