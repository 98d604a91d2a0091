"""The entry `images` of a plate with repeated images, which says to what exposure each belongs."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from astroplate.arrays import Bools, Floats, Ints, as_complex, as_xy, length
from astroplate.plate.fitting.local_distortions import nearest_points
from astroplate.plate.input.measurements import Points
from astroplate.plate.input.repeats.folds import FORMS, Fold
from astroplate.plate.input.repeats.repeated_images import ExcessScatter, RepeatedImages
from astroplate.plate.reduction.result import Reduction
from astroplate.plate.solutions.entries import Entries, as_floats
from astroplate.plate.solutions.entries.maps import square_root

# Two measures of one image agree to this many times the RMS residual of the stars.
_SAME_IMAGE_RESIDUALS = 3.0
_SHALLOWER_MAG = 1.5
_UNFOLDING_ROUNDS = 20


@dataclass(frozen=True)
class StoredRepeats:
    """The maps from each set of repeated images to the first, and the images of the list."""

    folds: list[Fold]
    middle: complex
    radius: float
    scatter: list[ExcessScatter]
    xy: Floats  # of the list's images, as measured
    probability: Floats  # (images, exposures)
    exposure_of: Ints  # of each image; the most probable, if it is not certain
    tolerance: float  # A point this near to an image is another measure of that image.

    def sort(self, points: Points, given: Ints) -> RepeatedImages:
        """Return points as images of their exposures, whose indices are `given`, or −1 if unknown.

        A point of unknown exposure takes that of the list's image at the same place. Any other
        point is taken to be in the first exposure, but may be in any of the `_possible` ones.
        """
        from astroplate.plate.input.repeats.grouping import Groups  # It needs scipy.

        n, n_exposures, exposure_of = len(points), len(self.folds), np.maximum(given, 0)
        is_possible = self._possible(points)
        probability = is_possible / is_possible.sum(axis=1, keepdims=True)
        image = self._listed_at(points.xy)
        is_listed = (given < 0) & (image >= 0)
        probability[is_listed] = self.probability[image[is_listed]]
        exposure_of[is_listed] = self.exposure_of[image[is_listed]]
        probability[given >= 0] = np.eye(n_exposures)[given[given >= 0]]
        members = np.full((n, n_exposures), -1)
        members[np.arange(n), exposure_of] = np.arange(n)
        groups = Groups(members, probability)
        return RepeatedImages(points, groups, self.folds, self.middle, self.radius)

    def _listed_at(self, xy: Floats) -> Ints:
        """Return the index of the list's image at each point, or −1 if there is none."""
        nearest = nearest_points(self.xy, xy, 1)[:, 0]
        return np.where(length(xy - self.xy[nearest]) <= self.tolerance, nearest, -1)

    def _possible(self, points: Points) -> Bools:
        """Mark the exposures to which each point may belong, (n, exposures).

        An image in a much shallower exposure has a brighter twin in the first. So that exposure is
        possible only if the list has an image where the twin would be.
        """
        z = (as_complex(points.xy) - self.middle) / self.radius
        is_possible = np.ones((len(points), len(self.folds)), dtype=bool)
        for index, fold in enumerate(self.folds):
            if fold.fainter > _SHALLOWER_MAG:
                twin = as_xy(fold(z, points.magnitude) * self.radius + self.middle)
                is_possible[:, index] = self._listed_at(twin) >= 0
        return is_possible

    def fainter_mag(self, exposure_of: Ints) -> Floats:
        """Return by how many magnitudes each of these exposures is fainter than the first."""
        return np.array([fold.fainter for fold in self.folds])[exposure_of]

    def turning(self, exposure_of: Ints) -> Floats:
        """Return the Jacobian of the fold of each of these exposures, (n, 2, 2)."""
        factor = np.array([fold.similarity.factor for fold in self.folds])[exposure_of]
        return np.stack([as_xy(factor), as_xy(1j * factor)], axis=-1)

    def unfold(self, xy: Floats, magnitude: Floats, exposure_of: Ints) -> Floats:
        """Return where these exposures show the objects that the first exposure shows at `xy`.

        A fold is nearly a similarity, so it is inverted by iteration with that similarity.
        """
        first = (as_complex(xy) - self.middle) / self.radius
        z = first.copy()
        for index, fold in enumerate(self.folds[1:], 1):
            rows = np.flatnonzero(exposure_of == index)
            for _ in range(_UNFOLDING_ROUNDS):
                z[rows] += (first[rows] - fold(z[rows], magnitude[rows])) / fold.similarity.factor
        return np.asarray(xy + as_xy(z - first) * self.radius)


def describe_images(reduction: Reduction) -> dict[str, Any]:
    """Return the list's images with their exposures, and the scatter of the later exposures."""
    repeats, fitted = reduction.exposure.repeats, reduction.fitted
    assert repeats is not None
    residual_rad = np.sqrt(np.mean(length(fitted.fit.residuals[fitted.fit.kept]) ** 2))
    unassigned = np.flatnonzero(repeats.is_unassigned)
    return {
        "xy": repeats.measured.xy.tolist(),
        "exposure": (repeats.exposure_of + 1).tolist(),
        "unassigned": unassigned.tolist(),
        "probability": repeats.groups.probability[unassigned].tolist(),
        "tolerance": float(_SAME_IMAGE_RESIDUALS * residual_rad / fitted.layout.scale_rad),
        "excess_scatter": [
            {"faintest_mag": own.faintest_mag.tolist(), "variance": own.variance.tolist()}
            for own in reduction.excess_scatter
        ],
    }


def read_repeats(exposures: list[Entries], images: Entries) -> StoredRepeats:
    """Return the repeated images from a solution's entries `exposures` and `images`."""
    exposure_of = np.array(images["exposure"], dtype=int) - 1
    probability = np.eye(len(exposures))[exposure_of]
    probability[images["unassigned"]] = as_floats(images["probability"], -1, len(exposures))
    return StoredRepeats(
        folds=list(map(_read_fold, exposures)),
        middle=complex(*exposures[0]["origin_xy"]),
        radius=float(exposures[0]["unit"]),
        scatter=[
            ExcessScatter(as_floats(own["faintest_mag"]), as_floats(own["variance"]))
            for own in images["excess_scatter"]
        ],
        xy=as_floats(images["xy"], len(exposure_of), 2),
        probability=probability,
        exposure_of=exposure_of,
        tolerance=float(images["tolerance"]),
    )


def _read_fold(entries: Entries) -> Fold:
    form, middle_magnitude = entries["form"], entries["middle_magnitude"]
    p = 2 * (len(FORMS[form]) + (middle_magnitude is not None))
    root = square_root(as_floats(entries["covariance"], p, p))
    return Fold(
        form, middle_magnitude, as_floats(entries["constants"], p), root, entries["fainter_mag"]
    )
