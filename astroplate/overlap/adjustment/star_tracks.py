"""Fit every star's track with the plates held fixed, and reject the images that are off it."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from astroplate.arrays import Bools, Floats, Ints, chunks, propagate
from astroplate.motions.tracks import Images, Tracks, fit_tracks
from astroplate.overlap.adjustment.network import Network
from astroplate.solver import Rejection


@dataclass(frozen=True)
class StarFits:
    """The corrections to the stars' first tracks, and the residuals of their images, in radians.

    The arrays of the images hold one plate after another.
    """

    parameters: Floats  # (stars, q)
    covariance: Floats  # (stars, q, q), with the plates held fixed
    widening: Floats  # the factor that a poor fit has put on that covariance
    is_poor: Bools
    has_parallax: Bools
    is_kept: Bools  # for each image
    residuals: Floats  # (images, 2)
    redundancy: Floats  # for each image: one minus its leverage on its star
    starts: Ints  # the first image of each plate, and then the number of images

    def of_plate(self, index: int) -> slice:
        """Return the place of one plate's images in the arrays."""
        return slice(self.starts[index], self.starts[index + 1])

    def fill(self, stars: Ints, images: Ints, tracks: Tracks) -> None:
        """Store the tracks of some stars, whose images are in the given rows, (stars, m)."""
        self.parameters[stars], self.covariance[stars] = tracks.parameters, tracks.random
        self.widening[stars], self.is_poor[stars] = tracks.widening, tracks.is_poor
        self.has_parallax[stars], self.is_kept[images] = tracks.has_parallax, tracks.kept
        self.residuals[images] = tracks.residuals
        self.redundancy[images] = (tracks.redundancy[..., 0] + tracks.redundancy[..., 1]) / 2


def fit_images(network: Network, rejection: Rejection | None) -> StarFits:
    """Fit each star to its images alone, so that a wrong catalogue entry cannot reject an image."""
    n, q = len(network.stars), network.stars.n_parameters
    starts = np.cumsum([0] + [len(images.star) for images in network.images])
    fits = StarFits(
        parameters=np.empty((n, q)),
        covariance=np.empty((n, q, q)),
        widening=np.empty(n),
        is_poor=np.empty(n, dtype=bool),
        has_parallax=np.empty(n, dtype=bool),
        is_kept=np.empty(starts[-1], dtype=bool),
        residuals=np.empty((starts[-1], 2)),
        redundancy=np.empty(starts[-1]),
        starts=starts,
    )
    priors = network.stars.priors(np.zeros_like(network.uses_catalogue))
    for stars, rows, images in _batches(network, np.ones(n, dtype=bool)):
        fits.fill(stars, rows, fit_tracks(images, rejection, priors[stars]))
    return fits


def with_catalogue(network: Network, alone: StarFits) -> StarFits:
    """Return the fits with the accepted catalogue entries joined to the same kept images."""
    fits = replace(alone, **{name: values.copy() for name, values in vars(alone).items()})
    wanted = np.zeros(len(network.stars), dtype=bool)
    wanted[network.stars.listed[network.uses_catalogue]] = True
    priors = network.stars.priors(network.uses_catalogue)
    for stars, rows, images in _batches(network, wanted):
        is_kept = alone.is_kept[rows]
        kept = replace(images, standard=np.where(is_kept[..., None], images.standard, np.nan))
        widened = kept.measuring * alone.widening[stars, None, None, None]
        tracks = fit_tracks(replace(kept, measuring=widened), None, priors[stars])
        # `catalogue_check` judges the entry, with the errors of the plates in view.
        tracks = replace(
            tracks,
            random=tracks.random / tracks.widening[:, None, None],
            widening=alone.widening[stars],
            is_poor=alone.is_poor[stars],
            residuals=tracks.residuals + np.where(is_kept[..., None], 0, images.standard),
        )
        fits.fill(stars, rows, tracks)
    return fits


def _batches(network: Network, wanted: Bools) -> Iterator[tuple[Ints, Ints, Images]]:
    """Yield batches of wanted stars with equally many images, with the images' rows and data."""
    star = np.concatenate([images.star for images in network.images])
    offset = np.concatenate([images.offset for images in network.images])
    covariance = np.concatenate([_covariance(network, k) for k in range(len(network.images))])
    year = np.repeat([i.year for i in network.images], [len(i.star) for i in network.images])
    factors = np.broadcast_to(0.0, offset.shape)
    if any(images.parallax_factors.any() for images in network.images):
        factors = np.concatenate([images.parallax_factors for images in network.images])

    order = np.flatnonzero(wanted[star])
    order = order[np.argsort(star[order], kind="stable")]
    counts = np.bincount(star[order], minlength=len(wanted))
    first = np.cumsum(counts) - counts
    for m in np.unique(counts[counts > 0]).tolist():
        alike = np.flatnonzero(counts == m)
        for part in chunks(len(alike), 20 * m):
            rows = order[first[alike[part], None] + np.arange(m)]
            none = np.broadcast_to(0.0, (*rows.shape, 2, 2))
            images = Images(year[rows], offset[rows], covariance[rows], none, factors[rows])
            yield alike[part], rows, images


def _covariance(network: Network, index: int) -> Floats:
    """Return the covariances of a plate's images for the fits of their stars.

    The plate was not fitted to a rejected image, so the error of its constants is added there.
    Without that, a corner whose images were all rejected once could never come back.
    """
    plate, images = network.plates[index], network.images[index]
    rows = np.flatnonzero(network.is_discordant(index))
    if plate.local_covariance is None or not len(rows):
        return images.covariance
    covariance = images.covariance.copy()
    added = np.nan_to_num(plate.reduction_covariance(plate.points[rows], plate.local_covariance))
    covariance[rows] += propagate(images.to_sky[rows], added)
    return covariance
