"""The record of which image belongs to which object."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from astroplate.arrays import Array, Bools, Floats, Ints


@dataclass(frozen=True)
class Links:
    """The object of every image. An object has at most one image on a plate."""

    objects: list[Ints]  # for each plate, each row's object, or −1 if the row is left out
    is_doubtful: Bools  # for each object
    is_fast: Bools
    magnitudes: list[Floats]  # each plate's, on one scale; NaN where unknown
    magnitude_sigma: float  # the scatter of magnitudes between plates; 0 if unknown
    by_id: bool

    def __len__(self) -> int:
        return len(self.is_fast)

    def images(self, plate: int) -> tuple[Ints, Ints]:
        """Return the rows of a plate that are not left out, and their objects."""
        rows = np.flatnonzero(self.objects[plate] >= 0)
        return rows, self.objects[plate][rows]

    def subset(self, is_kept: Bools) -> "Links":
        """Return the links of the marked objects, which are numbered anew in the same order."""
        number = np.append(np.where(is_kept, np.cumsum(is_kept) - 1, -1), -1)
        return replace(
            self,
            objects=[number[objects] for objects in self.objects],
            is_doubtful=self.is_doubtful[is_kept],
            is_fast=self.is_fast[is_kept],
        )

    def first(self, per_plate: Sequence[Array], order: Sequence[int] | None = None) -> Array:
        """Return each object's first text that is not blank, with the plates taken in `order`."""
        found = np.zeros(len(self), dtype=np.result_type(*{v.dtype for v in per_plate}))
        is_blank = np.ones(len(self), dtype=bool)
        for plate in range(len(per_plate)) if order is None else order:
            rows, objects = self.images(plate)
            wanted = is_blank[objects] & (per_plate[plate] != "")[rows]
            found[objects[wanted]] = per_plate[plate][rows[wanted]]
            is_blank[objects[wanted]] = False
        return found

    def mean(self, per_plate: Sequence[Floats]) -> Floats:
        """Return each object's mean of the plates' values, ignoring NaN, or NaN if it has none."""
        total = np.zeros((len(self), *per_plate[0].shape[1:]))
        n_known = np.zeros(total.shape, dtype=np.int32)
        for plate, values in enumerate(per_plate):
            rows, objects = self.images(plate)
            is_known = ~np.isnan(own := values[rows])
            total[objects] += np.where(is_known, own, 0)
            n_known[objects] += is_known
        total[n_known == 0] = np.nan
        total /= np.maximum(n_known, 1)
        return total

    def span_years(self, years: Sequence[float] | Floats) -> Floats:
        """Return the time from each object's first image to its last, given each plate's year."""
        first, last = np.full(len(self), np.inf), np.full(len(self), -np.inf)
        for plate, year in enumerate(years):
            objects = self.images(plate)[1]
            first[objects] = np.minimum(first[objects], year)
            last[objects] = np.maximum(last[objects], year)
        return np.asarray(last - first)

    @cached_property
    def rows(self) -> Ints:
        """Each object's row on each plate or −1, (objects, plates). It suits one field only."""
        table = np.full((len(self), len(self.objects)), -1)
        for plate in range(len(self.objects)):
            rows, objects = self.images(plate)
            table[objects, plate] = rows
        return table

    def gather(self, per_plate: Sequence[Floats]) -> Floats:
        """Arrange each plate's values as (objects, plates, …), with NaN for a missing image."""
        stacked = np.stack(
            [values[rows] for values, rows in zip(per_plate, self.rows.T, strict=True)], 1
        )
        stacked[self.rows < 0] = np.nan
        return stacked
