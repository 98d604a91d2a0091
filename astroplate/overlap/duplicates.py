"""Find two lists that are measurements of the same exposure, such as two scans of one plate.

They share the errors of the photograph. Taken as two plates, they would seem far more accurate than
they are, and would bend their neighbours.
"""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from astroplate.overlap.adjustment.network import Network
from astroplate.overlap.adjustment.solving import usual_error_rad
from astroplate.plate.input.exposures import Exposure

_SHARED_FRACTION = 0.7
# Two scans differ from the catalogue by this many times the variance that their agreement implies.
_CLEAR_EXCESS, _LEAST_STARS = 6.0, 6
_MEDIAN_CHI2 = 0.455


def copies(exposures: Sequence[Exposure]) -> dict[int, str]:
    """Return a message for each plate that has exactly the x and y of an earlier one, by index."""
    first: dict[int, Exposure] = {}
    messages = {}
    for index, exposure in enumerate(exposures):
        xy = exposure.measures.points.xy
        other = first.setdefault(hash(np.sort(xy, axis=0).tobytes()), exposure)
        if other is not exposure and other.time == exposure.time:
            messages[index] = (
                f"{exposure.measures.source}, which has the same x and y as "
                f"{other.measures.source}. Name each plate once."
            )
    return messages


def second_scans(network: Network) -> dict[int, str]:
    """Return a message for each plate that seems to be a second scan of another, by its index.

    The two have one date and the same stars, and agree with each other far better than with a
    catalogue whose errors are known. Three or more such lists are taken as a series of exposures.
    """
    if not network.stars.states_errors:
        return {}
    by_date = defaultdict(list)
    for index, images in enumerate(network.images):
        if _disagrees_with_catalogue(network, index):
            by_date[images.year].append(index)
    messages = {}
    for suspects in by_date.values():
        alike = {
            a: [b for b in suspects if b != a and _share_stars(network, a, b)] for a in suspects
        }
        for a, others in alike.items():
            if len(others) == 1 and others[0] < a and alike[others[0]] == [a]:
                messages[a] = (
                    f"{network.plates[a].placed.source}, which seems to be another scan of the "
                    f"same exposure as {network.plates[others[0]].placed.source}: they agree with "
                    "each other far better than with the catalogue. If they are separate "
                    "exposures, give each its own time."
                )
    return messages


def _disagrees_with_catalogue(network: Network, index: int) -> bool:
    images, field = network.images[index], network.stars
    rows = np.flatnonzero((field.entry[images.star] >= 0) & network.is_sound[images.star])
    if len(rows) < _LEAST_STARS:
        return False
    stated = float(np.median(field.stated_covariance[field.entry[images.star[rows]], 0, 0]))
    variance = float(np.median(images.offset[rows] ** 2)) / _MEDIAN_CHI2 - stated
    return variance > max(_CLEAR_EXCESS * usual_error_rad(network, index) ** 2, stated)


def _share_stars(network: Network, a: int, b: int) -> bool:
    first, second = network.images[a].star, network.images[b].star
    n_shared = len(np.intersect1d(first, second, assume_unique=True))
    return n_shared > _SHARED_FRACTION * min(len(first), len(second))
