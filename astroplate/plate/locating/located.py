"""The result of applying a solution to the rows of one table."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from astroplate.arrays import Bools, Floats, Ints, has_nan
from astroplate.plate.solutions.exposure_solution import SkyPoints


@dataclass
class LocatedRows:
    """The places of a table's rows on the plate and on the sky, which are filled in part by part.

    A row with no result has NaN.
    """

    part_of: Ints  # the index of each row's exposure or chip in the solution; −1 if it has none
    set_of: Ints  # the index of each row's set of repeated images; −1 until it is known
    xy: Floats
    direction: Floats
    covariance: Floats  # of what was computed: x and y, or east and north in radians
    flags: dict[str, Bools] = field(default_factory=dict)
    n_without_magnitude: int = 0  # the rows that have none, though their result depends on it

    @classmethod
    def blank(cls, n_rows: int) -> "LocatedRows":
        """Return rows that belong to no part and have no result."""
        xy, direction, covariance = (np.full((n_rows, *s), np.nan) for s in ((2,), (3,), (2, 2)))
        return cls(np.full(n_rows, -1), np.full(n_rows, -1), xy, direction, covariance)

    @property
    def is_located(self) -> Bools:
        """A mask of the rows that have a place both on the plate and on the sky."""
        return ~(has_nan(self.xy) | has_nan(self.direction))

    def result(self, name: str) -> Floats:
        """Return the array "xy", "direction" or "covariance" by its name."""
        return {"xy": self.xy, "direction": self.direction, "covariance": self.covariance}[name]

    def by_part(self, is_wanted: Bools) -> Iterator[tuple[int, Ints]]:
        """Yield the index of each part that has some of the wanted rows, and those rows."""
        for index in np.unique(self.part_of[is_wanted & (self.part_of >= 0)]).tolist():
            yield index, np.flatnonzero(is_wanted & (self.part_of == index))

    def flag(self, word: str, rows: Ints, marks: Bools | bool = True) -> None:
        """Set a flag on those of these rows that are marked."""
        self.flags.setdefault(word, np.zeros(len(self.xy), dtype=bool))[rows] |= marks

    def take(self, rows: Ints, found: SkyPoints) -> None:
        """Enter the directions, the exposures and the flags that a solution gave these rows."""
        self.direction[rows], self.set_of[rows] = found.positions.direction, found.exposure_of
        self.n_without_magnitude += int(found.lacks_magnitude.sum())
        for word, marks in found.flags.items():
            self.flag(word, rows, marks)
