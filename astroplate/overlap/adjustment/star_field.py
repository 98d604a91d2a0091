"""The stars of the joint fit, and what is known of each before its images are fitted.

A star's parameters are corrections to a first track, east and north of its `origin`. The first
track is the catalogue's for a listed star, and otherwise stays at the origin. So every prior is
centred on zero, and the fit is the same at any place on the sky. Angles are in radians, and times
are in years.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from astroplate.arrays import Bools, Floats, Ints, apply, has_nan, propagate, transposed
from astroplate.motions.dates import SAME_DATE_YEARS
from astroplate.motions.linking import Links
from astroplate.motions.tracks import MOTION, PARALLAX, POSITION, TrackPriors
from astroplate.overlap.links import gross_distance_rad
from astroplate.overlap.placement.placed_plate import PlacedPlate
from astroplate.plate.matching.pairing import Pairing
from astroplate.settings.schema import MotionsSettings
from astroplate.sky.sphere import east_north, separation_rad
from astroplate.sky.stars import UNKNOWN_DRIFT, UNKNOWN_MOTION, Stars, propagate_stars
from astroplate.units import MAS

_NEGLIGIBLE_SHIFT = 0.05  # Motion is ignored if a usual one is this fraction of the best error.
# These floors keep a catalogue that states no errors from having infinite weight.
_LEAST_POSITION_ERROR, _LEAST_MOTION_ERROR = 0.01 * MAS, 0.001 * MAS
_LISTED_PARALLAX_ERROR, _USUAL_PARALLAX, _NEAR_PARALLAX = 1 * MAS, 10 * MAS, 100 * MAS


@dataclass(frozen=True)
class JointField:
    """Every linked object, in the order of the links, with the catalogue's entries for some."""

    origin: Floats  # (n, 3)
    year: Floats  # the weighted mean date of the star's images
    has_motion: Bools  # whether those dates give a motion
    listed: Ints  # the stars that the catalogue lists, in increasing order
    catalogue: Stars  # their entries; an unknown motion is zero, with a large error
    lacks_motion: Bools  # for each listed star
    n_parameters: int  # 2 for a position, 4 with a motion, 5 with a parallax
    per_plate: float  # the usual number of stars on a plate
    excess_variance: float = 0.0  # of the catalogue's positions, beyond the stated variance
    excess_motion_variance: float = 0.0  # the same for its motions

    def __len__(self) -> int:
        return len(self.year)

    @cached_property
    def entry(self) -> Ints:
        """Each star's row in `catalogue`, or −1."""
        entry = np.full(len(self), -1)
        entry[self.listed] = np.arange(len(self.listed))
        return entry

    @cached_property
    def usual_error_rad(self) -> float:
        """The median error of the catalogue's positions at the stars' dates, on one axis."""
        return float(np.sqrt(np.median(self.catalogue_covariance()[:, 0, 0])))

    @property
    def states_errors(self) -> bool:
        """Whether the catalogue gives errors for its positions."""
        return bool(self.catalogue.position_covariance.any())

    def offsets(self, stars: Ints, direction: Floats) -> Floats:
        """Return the gnomonic coordinates of directions, east and north of the stars' origins."""
        origin = self.origin[stars]
        cosine: Floats = np.sum(origin * direction, axis=1, keepdims=True)
        return apply(east_north(origin), direction) / cosine

    def first_track(self, stars: Ints, year: float, earth_au: Floats | None) -> Floats:
        """Return the offsets of the stars' first tracks at a date, as seen from the Earth."""
        offsets, rows = np.zeros((len(stars), 2)), np.flatnonzero(self.entry[stars] >= 0)
        if len(rows):
            places = propagate_stars(self.catalogue[self.entry[stars[rows]]], year, earth_au)
            offsets[rows] = self.offsets(stars[rows], places.direction)
        return offsets

    def catalogue_covariance(self) -> Floats:
        """Return the covariance of each listed star's position and motion at its mean date."""
        return propagate(self._transition(1), self._covariance_at_epoch())

    @cached_property
    def stated_covariance(self) -> Floats:
        """The same as `catalogue_covariance`, without the excess of the positions."""
        return replace(self, excess_variance=0.0).catalogue_covariance()

    def priors(self, uses_catalogue: Bools, estimate: Floats | None = None) -> TrackPriors:
        """Return the priors of the stars' corrections. `uses_catalogue` marks listed stars.

        Without an `estimate` of the corrections, whatever the images can give is left free. With
        one, the priors are those for fitting the plates, and add what is known of a field of stars
        as a whole: its mean motion and parallax are small. Each star then has a prior √N times as
        wide as that mean, so that the N stars of a plate know no more together than that. The
        prior of a fast or a near star is wider still, so that it cannot pull a plate.
        """
        q, root_n = self.n_parameters, np.sqrt(self.per_plate)
        weight = np.zeros((len(self), q, q))
        if q >= MOTION.stop:
            of_motion = np.where(self.has_motion, 0.0, UNKNOWN_MOTION**-2)
            if estimate is not None:
                variance = (UNKNOWN_DRIFT * root_n) ** 2 + np.sum(estimate[:, MOTION] ** 2, axis=1)
                of_motion = np.where(self.has_motion, 1 / variance, of_motion)
            weight[:, MOTION, MOTION] = of_motion[:, None, None] * np.eye(2)
        own = slice(min(q, MOTION.stop))
        of_listed = self._catalogue_weight(frees_motion=estimate is None)
        weight[self.listed[uses_catalogue], own, own] = of_listed[uses_catalogue]
        if q > PARALLAX and estimate is not None:
            mean = max(_USUAL_PARALLAX / 2, float(np.median(self.catalogue.parallax_rad)))
            sigma = np.full(len(self), mean * root_n)
            is_known = self.catalogue.parallax_rad != 0
            sigma[self.listed] = np.where(is_known, _LISTED_PARALLAX_ERROR, _USUAL_PARALLAX)
            is_near = np.abs(estimate[:, PARALLAX]) > _NEAR_PARALLAX
            weight[:, PARALLAX, PARALLAX] = np.where(is_near, 0, sigma**-2)
        return TrackPriors(self.year, weight)

    def _catalogue_weight(self, *, frees_motion: bool) -> Floats:
        if self.n_parameters < MOTION.stop:
            return np.linalg.inv(self.catalogue_covariance()[:, POSITION, POSITION])
        weight = np.linalg.inv(self._covariance_at_epoch())
        if frees_motion:
            weight[self.lacks_motion & self.has_motion[self.listed], MOTION, MOTION] = 0
        return propagate(transposed(self._transition(-1)), weight)

    def _covariance_at_epoch(self) -> Floats:
        stars = self.catalogue
        of_position = _LEAST_POSITION_ERROR**2 + self.excess_variance
        least = np.repeat([of_position, _LEAST_MOTION_ERROR**2 + self.excess_motion_variance], 2)
        blocks = [
            [stars.position_covariance, stars.cross_covariance],
            [transposed(stars.cross_covariance), stars.motion_covariance],
        ]
        return np.asarray(np.block(blocks) + np.diag(least))

    def _transition(self, sign: int) -> Floats:
        """Return the matrices that take position and motion from the epoch to the mean date."""
        years = sign * (self.year[self.listed] - self.catalogue.epoch_year)
        return np.eye(4) + years[:, None, None] * np.eye(4, k=2)


def plate_years(placed: Sequence[PlacedPlate]) -> list[float]:
    """Return each plate's Julian year. Undated plates all get one year, that of their catalogue."""
    years = [plate.conditions.year for plate in placed]
    usual = float(np.median([year for year in years if year is not None] or [2000.0]))
    return [usual if (year := plate.exposure.year) is None else year for plate in placed]


def star_field(placed: Sequence[PlacedPlate], links: Links, motions: MotionsSettings) -> JointField:
    """Return the stars of the links, with their mean dates and their catalogue entries."""
    years, n = np.array(plate_years(placed)), len(links)
    origin, sums, is_listed = np.zeros((n, 3)), np.zeros((3, n)), np.zeros(n, dtype=bool)
    listed, entries = [], []
    for plate, stars, year in zip(placed, links.objects, years - years.mean(), strict=True):
        origin[stars] = plate.direction
        sums[:, stars] += (year ** np.arange(3))[:, None] / plate.variance
        if plate.pairing:
            is_new = ~is_listed[stars[plate.pairing.rows]] & _is_near_its_star(plate, plate.pairing)
            listed.append(stars[plate.pairing.rows[is_new]])
            entries.append(plate.pairing.stars[is_new])
            is_listed[listed[-1]] = True
    mean = sums[1] / sums[0]
    motion_weight = sums[2] - sums[0] * mean**2
    ordinary_rad = motions.ordinary * MAS
    is_given = (motion_weight * ordinary_rad**2 > 1) | links.is_fast | motions.joint
    has_motion = is_given & (links.span_years(years) > SAME_DATE_YEARS)
    best_error = min(np.sqrt(plate.variance.min()) for plate in placed)
    moves = has_motion.any() or np.ptp(years) * UNKNOWN_MOTION > _NEGLIGIBLE_SHIFT * best_error

    order = np.argsort(np.concatenate(listed))
    stars, catalogue = np.concatenate(listed)[order], Stars.joined(entries)[order]
    year = mean + years.mean()
    lacks_motion = has_nan(catalogue.motion)
    catalogue = _with_unknowns_filled(catalogue, lacks_motion, year[stars])
    return JointField(
        origin=origin,
        year=year,
        has_motion=has_motion,
        listed=stars,
        catalogue=catalogue,
        lacks_motion=lacks_motion,
        n_parameters=PARALLAX + 1 if motions.parallax else MOTION.stop if moves else POSITION.stop,
        per_plate=max(float(np.median([len(stars) for stars in links.objects])), 25),
    )


def _is_near_its_star(plate: PlacedPlate, pairing: Pairing) -> Bools:
    """Mark the pairs that may be right. A mistaken name pairs a row with a distant star."""
    places = plate.conditions.places(pairing.stars)
    direction = plate.layout.plane.deproject(plate.standard[pairing.rows])
    variance = plate.variance[pairing.rows] + places.covariance[:, 0, 0]
    return separation_rad(direction, places.direction) < gross_distance_rad(variance)


def _with_unknowns_filled(stars: Stars, lacks_motion: Bools, mean_year: Floats) -> Stars:
    """Return the stars with an unknown motion as zero, and an unknown epoch as their mean date."""
    unknown = lacks_motion[:, None, None]
    return replace(
        stars,
        epoch_year=np.where(np.isnan(stars.epoch_year), mean_year, stars.epoch_year),
        motion=np.where(lacks_motion[:, None], 0.0, stars.motion),
        cross_covariance=np.where(unknown, 0.0, stars.cross_covariance),
        motion_covariance=np.where(unknown, UNKNOWN_MOTION**2 * np.eye(2), stars.motion_covariance),
    )
