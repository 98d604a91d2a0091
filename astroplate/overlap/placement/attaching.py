"""The attachment of plates to their placed neighbours, one after another."""

from collections import defaultdict
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import suppress

import numpy as np

from astroplate.arrays import Ints
from astroplate.errors import UntrustedError
from astroplate.overlap.placement.common_stars import agreeing_quads, common_stars
from astroplate.overlap.placement.mapped_plate import Guide, LoosePlate, MappedPlate, map_by_guides
from astroplate.overlap.placement.placed_plate import Tie
from astroplate.overlap.placement.quads import ImageList, matching_quads
from astroplate.sky.stars import UNKNOWN_DRIFT

_MOST_GUIDES, _MOST_TRIED = 2, 6


class Overlaps:
    """Which plates show the same stars. A pair is tested when its stars are first asked for."""

    def __init__(self, plates: Sequence[LoosePlate]) -> None:
        self._plates = plates
        self._guesses: dict[int, dict[int, Ints]] = defaultdict(dict)  # the quads that agree
        self._tested: dict[tuple[int, int], tuple[Ints, Ints] | None] = {}

    def search(self, sought: Collection[int], among: Collection[int], depth: int) -> None:
        """Compare the `depth` brightest images of the `sought` plates with those of the others."""
        indices = sorted({*sought, *among})
        lists = [self._images(index) for index in indices]
        positions = [k for k, index in enumerate(indices) if index in sought]
        for (i, j), hits in matching_quads(lists, depth, positions).items():
            a, b = indices[i], indices[j]
            if not self._tested.get((a, b)) and (sets := agreeing_quads(lists[i], lists[j], hits)):
                self._guesses[a][b] = self._guesses[b][a] = np.concatenate(sets)
                self._tested.pop((a, b), None)

    def candidates(self, index: int) -> dict[int, int]:
        """Return the plates that seem to overlap this one, each with its number of quads."""
        return {other: len(quads) for other, quads in self._guesses[index].items()}

    def rows(self, a: int, b: int) -> tuple[Ints, Ints] | None:
        """Return the rows of two candidates that show the same stars, or None if there are none."""
        if a > b:
            rows = self.rows(b, a)
            return rows and (rows[1], rows[0])
        if (a, b) not in self._tested:
            lists = self._images(a), self._images(b)
            self._tested[a, b] = common_stars(*lists, self._guesses[a][b], len(self._plates))
        return self._tested[a, b]

    def groups(self, indices: Collection[int]) -> list[list[int]]:
        """Divide these plates into groups that are tied within themselves, the largest first."""
        left, groups = set(indices), []
        while left:
            group = [min(left)]
            left.remove(group[0])
            for a in group:
                tied = [b for b in sorted(left & self._guesses[a].keys()) if self.rows(a, b)]
                left.difference_update(tied)
                group += tied
            groups.append(sorted(group))
        return sorted(groups, key=lambda group: -len(group))

    @property
    def ties(self) -> list[Tie]:
        """The pairs of plates that have passed the test so far."""
        return [(a, rows[0], b, rows[1]) for (a, b), rows in self._tested.items() if rows]

    def _images(self, index: int) -> ImageList:
        return ImageList.of(self._plates[index].exposure, self._plates[index].camera)


def attach(
    loose: Mapping[int, LoosePlate],
    mapped: dict[int, MappedPlate],
    overlaps: Overlaps,
    improved: Callable[[LoosePlate, list[Guide], MappedPlate], MappedPlate] | None = None,
) -> None:
    """Add to `mapped` every `loose` plate that a chain of overlaps ties to a mapped plate.

    The plate whose neighbour is placed best goes first, so chains grow from all their ends alike.
    `improved` may refit a plate before its own neighbours rest on it.
    """
    errors = {index: plate.typical_error_rad for index, plate in mapped.items()}
    offers: dict[int, dict[int, float]] = defaultdict(dict)

    def offer(placed: int) -> None:
        for index, n_quads in overlaps.candidates(placed).items():
            if index in loose and index not in mapped:
                offers[index][placed] = errors[placed] / np.sqrt(n_quads)

    for placed in mapped:
        offer(placed)
    while offers:
        index = min(offers, key=lambda index: min(offers[index].values()))
        costs, plate = offers.pop(index), loose[index]
        tied: list[tuple[MappedPlate, tuple[Ints, Ints]]] = []
        for other in sorted(costs, key=costs.__getitem__)[:_MOST_TRIED]:
            if len(tied) < _MOST_GUIDES and (rows := overlaps.rows(index, other)):
                tied.append((mapped[other], rows))
        if not tied:
            continue
        with suppress(UntrustedError):
            guides = [_guide(plate, other, *rows, len(tied)) for other, rows in tied]
            found = map_by_guides(plate, guides)
            mapped[index] = improved(plate, guides, found) if improved else found
            errors[index] = mapped[index].typical_error_rad
            offer(index)


def _guide(plate: LoosePlate, other: MappedPlate, rows: Ints, theirs: Ints, n_guides: int) -> Guide:
    """Return the positions that a placed plate gives to `rows`, from its own rows `theirs`.

    Two neighbours may owe their errors to the same stars. Their variances are therefore multiplied
    by the number of guides, which is safe for any correlation (covariance intersection).
    """
    placed, years = other.placed, (plate.exposure.year, other.placed.exposure.year)
    direction = placed.conditions.astrometric(
        placed.layout.plane.deproject(placed.standard[theirs])
    )
    # The stars' mean motion between the two dates shifts the whole plate.
    drift_rad = UNKNOWN_DRIFT * abs(years[0] - years[1]) if years[0] and years[1] else 0.0
    shared = np.column_stack(
        [other.sky_map.shifts(other.ideal_xy[theirs]), np.full(len(rows), drift_rad)]
    )
    # The neighbour's measuring error is only an estimate. If all of it were subtracted from the
    # scatter, too large an estimate would make this plate's too small.
    variance = other.sky_map.noise_variance / 2
    return Guide(rows, direction, shared * np.sqrt(n_guides), variance, other.sky_map.distortion)
