"""The images of one plate, as the linking needs them."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from astroplate.arrays import Bools, Floats, Ints
from astroplate.motions.linking.fields import Footprint


@dataclass(frozen=True)
class Sightings:
    """The images of one plate on the sky. Each array has one entry for each row."""

    year: float  # 0.0 on all the plates if they are undated
    direction: Floats  # (n, 3)
    variance: Floats  # on one axis, in rad²
    magnitude: Floats  # on the plate's own scale; NaN where unknown
    is_non_star: Bools
    key: Ints  # Rows of different plates with the same key are one object; −1 is no key.
    is_free: Bools  # True if the row may be linked by position.

    def __len__(self) -> int:
        return len(self.direction)

    @cached_property
    def is_usable(self) -> Bools:
        """A mask of the rows that have a position and a variance."""
        return np.asarray(np.isfinite(self.direction @ np.ones(3) + self.variance))

    @cached_property
    def footprint(self) -> Footprint:
        """The part of the sky that the images cover. Every row must be usable."""
        return Footprint.of(self.direction)

    def usable(self) -> "Sightings":
        """Return the usable rows, without any key that occurs twice among them."""
        plate = self
        if not self.is_usable.all():
            names = (name for name in self.__dataclass_fields__ if name != "year")
            plate = replace(self, **{name: getattr(self, name)[self.is_usable] for name in names})
        keys = np.sort(plate.key[plate.key >= 0])
        if len(repeated := keys[1:][keys[1:] == keys[:-1]]):
            plate = replace(plate, key=np.where(np.isin(plate.key, repeated), -1, plate.key))
        return plate
