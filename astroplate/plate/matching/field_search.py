"""The search for a plate in one catalogue: which of its stars to read, near a hint or a guess."""

import math
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from astroplate.arrays import Floats
from astroplate.catalogs.catalogue import Catalogue
from astroplate.catalogs.cone_search import Cone, ConeSearch
from astroplate.plate.input.observing_conditions import ObservingConditions
from astroplate.plate.matching.search import (
    Guess,
    Hint,
    LocatedPlate,
    Match,
    NoMatchError,
    find_plate,
    reach_rad,
)
from astroplate.sky.sphere import separation_rad

_MARGIN = 1.15  # of the field's radius, for distortion
_STARS_PER_IMAGE = 3  # Passbands differ, so the catalogue should go deeper than the plate.
_STARS_ANYWHERE = 400_000

Source = Catalogue | ConeSearch


@dataclass(frozen=True)
class SoughtImages:
    """The images of a plate, with the conditions under which they were exposed."""

    xy: Floats
    magnitude: Floats
    conditions: ObservingConditions
    effort: float = 1.0  # the fraction of the usual number of trials that any search may take

    @property
    def year(self) -> float | None:
        """The Julian year of the plate, or None if it has no date."""
        return self.conditions.year if self.conditions.is_dated else None

    def find(
        self, catalogue: Catalogue, hints: list[Hint] | Guess, effort: float = 1.0
    ) -> LocatedPlate:
        """Locate the plate among the stars of a catalogue, or raise `NoMatchError`."""
        places, magnitude = self.conditions.places(catalogue.stars), catalogue.stars.magnitude
        effort = min(effort, self.effort)
        return find_plate(self.xy, self.magnitude, places, magnitude, hints, effort)


def match_near_hints(
    images: SoughtImages, source: Source, hints: list[Hint]
) -> tuple[Catalogue, Match]:
    """Locate the plate near one of the hints, and match its field in depth."""
    if isinstance(source, Catalogue):
        return source, images.find(source, hints).match()
    located, bright, is_enough = locate_near_hints(images, source, hints)
    return (bright, located.match()) if is_enough else _match_field(images, source, located)


def match_located(
    images: SoughtImages, source: Source, located: LocatedPlate
) -> tuple[Catalogue, Match]:
    """Match a plate that the stars of another catalogue have located."""
    with suppress(NoMatchError):
        return _match_field(images, source, located)
    # The two catalogues share too few stars, or disagree about where the stars were.
    return match_near_hints(images, source, [Hint(located.centre, located.scale_rad)])


def locate_near_hints(
    images: SoughtImages, source: ConeSearch, hints: list[Hint], effort: float = 1.0
) -> tuple[LocatedPlate, Catalogue, bool]:
    """Locate the plate among the bright stars around each hint in turn, or raise the first error.

    Returns the plate, the stars, and whether they cover its field deeply enough. A remote source is
    asked for one cone at a time, the smallest first, because a wide cone may take minutes.
    """
    failures = []
    for hint in hints:
        n_stars = _STARS_ANYWHERE if hint.anywhere else source.search_stars
        centre = images.conditions.astrometric(hint.centre)
        every = [Cone(centre, radius_rad) for radius_rad in _radii_rad(images, source, hint)]
        for cones in [[cone] for cone in every] if source.is_remote else [every]:
            bright = source.brightest(cones, n_stars, images.year)
            try:
                located = images.find(bright, [hint], effort)
            except NoMatchError as error:
                failures.append(error)
                continue
            field = _footprint(images, located)
            n_within = np.sum(
                separation_rad(bright.stars.direction, field.centre) < field.radius_rad
            )
            is_deep = n_within >= _n_wanted(images) or len(bright.stars) < n_stars
            reach = field.radius_rad + separation_rad(centre, field.centre)
            return (
                located,
                bright,
                bool(len(cones) == 1 and reach <= cones[0].radius_rad and is_deep),
            )
    raise failures[0]


def _radii_rad(images: SoughtImages, source: ConeSearch, hint: Hint) -> list[float]:
    if hint.anywhere:
        return [math.pi]
    if hint.scale_rad:
        return [reach_rad(images.xy, hint.scale_rad)]
    return list(map(math.radians, source.search_radii_deg))


def _footprint(images: SoughtImages, located: LocatedPlate) -> Cone:
    return Cone(images.conditions.astrometric(located.centre), _MARGIN * located.radius_rad)


def _n_wanted(images: SoughtImages) -> float:
    """Return how many stars the footprint should hold. It is a circle about a square field."""
    return _STARS_PER_IMAGE * len(images.xy) * math.pi / 2 * _MARGIN**2


def _match_field(
    images: SoughtImages, source: Source, located: LocatedPlate
) -> tuple[Catalogue, Match]:
    """Read the stars of a located plate's footprint, and pair all its images with them."""
    if isinstance(source, Catalogue):
        field = source
    else:
        n_stars = max(2 ** math.ceil(math.log2(_n_wanted(images))), source.search_stars)
        field = source.brightest([_footprint(images, located)], n_stars, images.year)
    places = images.conditions.places(field.stars)
    return field, located.among(places, field.stars.magnitude).match()
