"""The state of the joint fit: the plates, the stars, and the images that join them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from astroplate.arrays import Bools, Floats, Ints, apply, product, propagate, rows_of
from astroplate.motions.linking import Links
from astroplate.motions.tracks import track_design
from astroplate.overlap.adjustment.plate_terms import PlateTerms
from astroplate.overlap.adjustment.star_field import JointField, plate_years, star_field
from astroplate.settings.schema import MotionsSettings
from astroplate.sky.sphere import east_north
from astroplate.solver.bundle import PointView

_LEAST_VARIANCE = 1e-22  # rad²; exact simulated data would otherwise have infinite weight


@dataclass(frozen=True)
class LinkedImages:
    """One plate's images, in radians east and north of their stars' first tracks."""

    star: Ints
    year: float
    parallax_factors: Floats  # (n, 2)
    to_sky: Floats  # (n, 2, 2): d(east, north)/d(ξ, η)
    xy_to_sky: Floats  # (n, 2, 2): d(east, north)/d(x, y)
    at_zero: Floats  # the offset minus to_sky @ (ξ, η), which does not change with the constants
    offset: Floats
    covariance: Floats
    is_kept: Bools
    star_xy: Floats  # where each image would be if it lay exactly on its star's track

    def under(self, plate: PlateTerms) -> "LinkedImages":
        """Return the images with the offsets that the plate's present constants give."""
        standard = plate.map.standard(plate.constants, plate.points)
        standard = np.where(np.isnan(standard), plate.placed.standard, standard)
        return replace(self, offset=self.at_zero + apply(self.to_sky, standard))

    def weighted(self, plate: PlateTerms) -> "LinkedImages":
        """Return the images with the covariances that the plate's present errors give."""
        covariance = propagate(self.xy_to_sky, plate.measuring_covariance())
        if plate.map.corrections:
            unknown = plate.map.unknown_covariance(plate.constants, plate.points)
            covariance += propagate(self.to_sky, unknown)
        covariance += _LEAST_VARIANCE * np.eye(2)
        return replace(self, covariance=covariance)


@dataclass(frozen=True)
class Network:
    """The plates and the stars, with the present judgement of which data to use."""

    plates: list[PlateTerms]
    images: list[LinkedImages]
    stars: JointField
    links: Links
    is_sound: Bools  # for each star: no image is marked as a target, or as something else
    widening: Floats  # for each star: the factor on its images' covariances, if they disagree
    is_tie: Bools  # for each star: it helps to fit the plates
    uses_catalogue: Bools  # for each listed star
    estimate: Floats  # (stars, q): the latest corrections to the stars' first tracks

    @classmethod
    def of(cls, plates: Sequence[PlateTerms], links: Links, motions: MotionsSettings) -> "Network":
        """Return the network of linked plates, with their present positions and variances."""
        placed = [plate.placed for plate in plates]
        stars = star_field(placed, links, motions)
        images = [
            _images(plate, star, year, stars, with_parallax=motions.parallax)
            for plate, star, year in zip(plates, links.objects, plate_years(placed), strict=True)
        ]
        is_sound = np.ones(len(stars), dtype=bool)
        for plate, star in zip(placed, links.objects, strict=True):
            measures = plate.exposure.measures
            is_sound[star[measures.is_target | measures.is_non_star]] = False
        return cls(
            plates=list(plates),
            images=images,
            stars=stars,
            links=links,
            is_sound=is_sound,
            widening=np.ones(len(stars)),
            is_tie=is_sound,
            uses_catalogue=is_sound[stars.listed],
            estimate=np.zeros((len(stars), stars.n_parameters)),
        )

    def with_plates(self, plates: Sequence[PlateTerms]) -> "Network":
        """Return the network with other constants, and the offsets that follow from them."""
        images = [own.under(plate) for own, plate in zip(self.images, plates, strict=True)]
        return replace(self, plates=list(plates), images=images)

    def reference_stars(self) -> Bools:
        """Mark the stars whose catalogue entries are in use."""
        return np.asarray(np.append(self.uses_catalogue, False)[self.stars.entry])

    def is_discordant(self, index: int) -> Bools:
        """Mark a plate's images that were rejected, or whose star does not lie on one track."""
        images = self.images[index]
        return np.asarray(~images.is_kept | (self.widening[images.star] > 1))

    def tie_rows(self, index: int) -> Ints:
        """Return the rows of a plate that help to fit its constants."""
        images = self.images[index]
        return np.flatnonzero(images.is_kept & self.is_tie[images.star])

    def views(self, stars: Bools, plates: dict[int, PlateTerms] | None = None) -> list[PointView]:
        """Return the solver's views of the kept images of some stars, which are numbered from 0.

        The unknowns are the changes of the constants. `plates` may give other terms for some of
        the plates, and only those plates are then used.
        """
        number = np.cumsum(stars) - 1
        return [
            self._view(plate, self.images[index], stars, number)
            for index, plate in (plates or dict(enumerate(self.plates))).items()
        ]

    def by_star(self, images: LinkedImages, rows: Ints) -> Floats:
        """Return the derivatives of some images' offsets by their stars' parameters, (n, 2, q)."""
        years = images.year - self.stars.year[images.star[rows]]
        return track_design(years, images.parallax_factors[rows], self.stars.n_parameters)

    def _view(
        self, plate: PlateTerms, images: LinkedImages, stars: Bools, number: Ints
    ) -> PointView:
        rows = np.flatnonzero(images.is_kept & stars[images.star])
        star = images.star[rows]

        def design() -> Floats:
            # At the measured x and y, the noise would make a smaller plate fit better, and weakly
            # held plates would shrink. The adjusted x and y have no such bias (Jefferys 1980).
            points = replace(plate.points[rows], xy=rows_of(images.star_xy, rows))
            in_plane = plate.map.design(plate.constants, points)
            in_plane = in_plane if plate.map.model.is_linear else np.nan_to_num(in_plane)
            to_sky: Floats = np.ascontiguousarray(images.to_sky[rows], float)
            return to_sky @ np.ascontiguousarray(in_plane)

        return PointView(
            point=number[star],
            observed=lambda: -rows_of(images.offset, rows),
            covariance=lambda: rows_of(images.covariance, rows) * self.widening[star, None, None],
            by_point=lambda: self.by_star(images, rows),
            design=design,
        )


def _images(
    plate: PlateTerms, star: Ints, year: float, stars: JointField, *, with_parallax: bool
) -> LinkedImages:
    """Return a plate's images where it was placed.

    The Jacobians leave out refraction, which would change a later shift by parts in a thousand.
    """
    placed, earth_au = plate.placed, plate.placed.conditions.earth_au
    axes = east_north(stars.origin[star])
    offset = stars.offsets(star, placed.direction) - stars.first_track(star, year, earth_au)
    # Single precision saves memory. It costs nothing, as `at_zero` takes up the rounding.
    to_sky = product(axes, placed.layout.plane.tangents(placed.standard)).astype(np.float32)
    jacobian = plate.map.jacobian(plate.constants, plate.points.xy)
    jacobian[~np.isfinite(jacobian).all(axis=(1, 2))] = placed.layout.jacobian
    factors = np.broadcast_to(0.0, offset.shape)
    return LinkedImages(
        star=star,
        year=year,
        parallax_factors=-axes @ earth_au if with_parallax and earth_au is not None else factors,
        to_sky=to_sky,
        xy_to_sky=product(to_sky, jacobian).astype(np.float32),
        at_zero=offset - apply(to_sky, placed.standard),
        offset=offset,
        covariance=np.asfortranarray(placed.variance[:, None, None] * np.eye(2)),
        is_kept=np.ones(len(star), dtype=bool),
        star_xy=plate.points.xy,
    )
